"""What a slow viewer of temporal layers gets, by each protocol. The tests choose its layers: nothing is timed."""

import http.client
import socket
import time
import wave

import av
import judge
import numpy as np
import pytest
from sockets import LOOPBACK, PATIENCE, eventually, in_background, read_all

from halfpel.io.congestion.layers import LayerChoice
from halfpel.io.net.gauge import Gauge
from halfpel.pipeline import Broadcast, decode
from halfpel.stages.video.controls import Budget

FPS, COUNT = 30, 41


def image(number):
    return np.random.default_rng(number).integers(64, 192, (12, 20, 3), np.uint8).repeat(8, 0).repeat(8, 1)


@pytest.fixture
def thinned(monkeypatch):
    """The first viewer that meets an upper layer gets only the lower two."""
    made = []

    def choose(self):
        made.extend([self] * (self not in made))
        self.top = 1 if self is made[0] else None

    monkeypatch.setattr(LayerChoice, "choose", choose)


def broadcast(address, viewer, count=2, **options):
    """What each viewer returns, the shorter first."""
    with Broadcast(address.replace("HOST", LOOPBACK), codec="h264", layers="temporal", **options) as out:
        port, started = int(out.addresses[0].split(":")[2].split("/")[0].split("?")[0]), iter(range(10_000))
        viewers = [in_background(viewer, port) for _ in range(count)]

        def send():
            out.send(image(number := next(started)), number / FPS)
            time.sleep(1 / FPS)
            return len(list(out._job.controls.routes())) == count

        eventually(send)
        for _ in range(COUNT):
            send()
    return sorted((each.result(PATIENCE) for each in viewers), key=len)


def over_tcp(port):
    return read_all(socket.create_connection((LOOPBACK, port), PATIENCE))


def over_http(path):
    def viewer(port):
        (connection := http.client.HTTPConnection(LOOPBACK, port, timeout=PATIENCE)).request("GET", path)
        with connection.getresponse() as response:
            data = response.read()
        connection.close()
        return data

    return viewer


def check_halves(thin, whole):
    """Of FFmpeg's frames."""
    thin, whole = thin[-12:], {judge.planes(frame)[0].tobytes(): frame for frame in whole}
    same = [whole[judge.planes(frame)[0].tobytes()] for frame in thin]
    assert [list(whole.values()).index(frame) for frame in same][::-1] == [
        list(whole.values()).index(same[-1]) - 2 * back for back in range(12)
    ]
    if thin[0].pts is not None:
        assert np.diff([frame.time for frame in thin]) == pytest.approx([2 / FPS] * 11, abs=1e-3)


def sound_of(data):
    with judge.open_stream(data) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size]


@pytest.fixture
def tone(tmp_path):
    with wave.open(str(path := tmp_path / "tone.wav"), "wb") as file:
        file.setparams((1, 2, 48000, 0, "NONE", ""))
        file.writeframes((8000 * np.sin(np.arange(20 * 48000) ** 1.1 / 50)).astype(np.int16).tobytes())
    return path


@pytest.mark.parametrize(
    ("address", "viewer"),
    [
        ("tcp://HOST:0?listen", over_tcp),
        ("http://HOST:0", over_http("/stream.ts")),
        ("http://HOST:0", over_http("/stream.mp4")),
    ],
    ids=["tcp", "ts", "mp4"],
)
def test_half_of_the_frames_and_all_of_the_sound(thinned, tone, tmp_path, address, viewer):
    thin, whole = broadcast(address, viewer, audio=tone)
    check_halves(judge.decode_frames(thin), judge.decode_frames(whole))
    assert sound_of(thin)[-30:] == sound_of(whole)[-30:]
    (path := tmp_path / "thin").write_bytes(thin)
    assert len(list(decode(path, strict=True))) == len(judge.decode_frames(thin))


def test_bare_video(thinned):
    thin, whole = broadcast("tcp://HOST:0?listen", over_tcp, format="es")
    check_halves(judge.decode_frames(thin, "h264"), judge.decode_frames(whole, "h264"))


def test_rtsp_has_no_gap_in_its_numbers(thinned):
    def viewer(port):
        options = {"rtsp_transport": "tcp", "analyzeduration": "1", "probesize": "32"}
        with av.open(f"rtsp://{LOOPBACK}:{port}/a", options=options, timeout=PATIENCE) as container:
            return list(container.decode(video=0))

    with judge.complaints() as found:
        thin, whole = broadcast("rtsp://HOST:0/a?listen", viewer)
    check_halves(thin, whole)
    assert not [each for each in found if "missed" in str(each) or "cseq" in str(each)]


def test_a_viewer_that_the_encoder_follows_keeps_every_frame(thinned, monkeypatch):
    monkeypatch.setattr(Gauge, "budget", lambda _: Budget(1e6, 1e6))
    (only,) = broadcast("tcp://HOST:0?listen", over_tcp, count=1)
    assert np.diff([frame.time for frame in judge.decode_frames(only)]).max() < 1.5 / FPS
