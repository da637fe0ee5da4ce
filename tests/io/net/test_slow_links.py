"""What a live job does about receivers whose connections are too slow for it."""

import itertools
import os
import select
import socket
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from sockets import LOOPBACK, PATIENCE, eventually, in_background
from throttled import join, narrow, trickle

from halfpel.io.net import gauge
from halfpel.io.net.keyframes import KeyframePatience
from halfpel.pipeline import Broadcast, Decoder, Encoder, decode, encode
from halfpel.stages.video.controls import Budget, Route

WIDTH, HEIGHT, FPS = 160, 96, 30
SLOW = 400e3
"""Bits a second. The noisy pictures want several times that."""
WEBSOCKET = (
    "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
    + "A" * 22
    + "==\r\n"
)


def image(number):
    return np.random.default_rng(number).integers(64, 192, (HEIGHT, WIDTH, 1), np.uint8).repeat(3, 2)


def get(path, fields=""):
    return f"GET {path} HTTP/1.1\r\nHost: {LOOPBACK}\r\n{fields}\r\n".encode()


class Camera:
    def __init__(self, out):
        self.out, self.controls, self.count = out, out._job.controls, 0
        self.port = int(out.addresses[0].split(":")[2].split("/")[0].split("?")[0])

    def until(self, condition):
        def send():
            self.out.send(image(self.count), self.count / FPS)
            self.count += 1
            time.sleep(1 / FPS - 0.005)
            return condition()

        return eventually(send)

    def limited_routes(self):
        return [route for route in self.controls.routes() if route.budget()]


@contextmanager
def camera(*destinations, **options):
    with Broadcast(destinations, **options) as out:
        yield Camera(out)


@contextmanager
def slowly(connection):
    reader = in_background(trickle, connection, lambda _: SLOW)
    try:
        yield connection
    finally:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
        reader.result(PATIENCE)


def check_it_is_followed(live):
    live.until(lambda: (budget := live.controls.budget()) and budget.room > 0 and budget.rate < 2 * SLOW)
    live.until(lambda: live.controls.keyframes_can_wait)


@pytest.mark.parametrize(
    ("address", "greeting"),
    [
        ("tcp://HOST:0?listen", b""),
        ("http://HOST:0", get("/stream", WEBSOCKET)),
        ("http://HOST:0", get("/stream.ts")),
        ("http://HOST:0", get("/stream.mp4")),
    ],
    ids=["tcp", "websocket", "ts", "mp4"],
)
def test_a_lone_slow_viewer_is_followed(address, greeting):
    with camera(address.replace("HOST", LOOPBACK)) as live, slowly(join(live.port, greeting)):
        check_it_is_followed(live)


def test_so_it_is_where_the_system_tells_nothing(monkeypatch):
    monkeypatch.setattr(gauge, "unacknowledged", lambda _: 0)
    monkeypatch.setattr(gauge, "window", lambda _: None)
    with camera(f"tcp://{LOOPBACK}:0?listen") as live, slowly(join(live.port)):
        check_it_is_followed(live)


def test_a_slow_rtsp_player_is_followed():
    with camera(f"rtsp://{LOOPBACK}:0/a?listen") as live:
        head = f"rtsp://{LOOPBACK}/a RTSP/1.0\r\nCSeq: 1\r\n"
        player = join(live.port, f"SETUP {head}Transport: RTP/AVP/TCP\r\n\r\n".encode())
        live.until(lambda: live.count)
        session = player.recv(1000).decode().partition("Session: ")[2].partition(";")[0]
        player.sendall(f"PLAY {head}Session: {session}\r\n\r\n".encode())
        with slowly(player):
            check_it_is_followed(live)


@contextmanager
def narrow_listener():
    with narrow(socket.socket()) as listener:
        listener.bind((LOOPBACK, 0))
        listener.listen()
        yield listener, listener.getsockname()[1]


def grant(connection):
    """Plays an RTSP server, up to the answer to RECORD."""
    request = b""
    while b"RECORD" not in request:
        request = connection.recv(4000)
        if b" RTSP/1.0" in request:
            connection.sendall(b"RTSP/1.0 200 OK\r\nSession: 1\r\nTransport: RTP/AVP/TCP\r\n\r\n")
    return connection


@pytest.mark.parametrize(
    ("address", "greet"), [("tcp://HERE", lambda connection: connection), ("rtsp://HERE/a", grant)]
)
def test_a_slow_connection_that_halfpel_makes_is_followed(address, greet):
    with narrow_listener() as (listener, port):
        accepted = in_background(lambda: greet(listener.accept()[0]))
        with suppress(Exception), camera(address.replace("HERE", f"{LOOPBACK}:{port}")) as live:
            live.until(accepted.done)
            with slowly(accepted.result()):
                check_it_is_followed(live)
                port = None
    assert port is None


def test_a_quick_viewer_and_a_player_of_hls_each_lift_the_limit():
    with camera(f"http://{LOOPBACK}:0") as live, slowly(join(live.port, get("/stream.ts"))):
        live.until(live.controls.budget)
        quick = join(live.port, get("/stream.mp4"), buffer=8 << 20)
        live.until(lambda: len(list(live.controls.routes())) == 2 and live.limited_routes())
        assert live.controls.budget() is None and not live.controls.keyframes_can_wait
        quick.close()
        live.until(live.controls.budget)
        with join(live.port, get("/hls/index.m3u8")):
            live.until(lambda: len(list(live.controls.routes())) == 2 and live.limited_routes())
            assert live.controls.budget() is None
        live.out._opened[0]._lanes[0].outlet._hls._players.clear()  # or the server would wait for its last request


@pytest.mark.parametrize("option", ["file", "record"])
def test_a_recording_loses_neither_frames_nor_quality(option, tmp_path):
    path = tmp_path / "kept.ts"
    files, options = ([path], {}) if option == "file" else ([], {"record": path})
    with camera(f"tcp://{LOOPBACK}:0?listen", *files, **options) as live, slowly(join(live.port)):
        live.until(live.limited_routes)
        limited_at = live.count
        live.until(lambda: live.count > limited_at + 20)
    errors = [np.mean((frame.to_rgb() - image(n).astype(float)) ** 2) for n, frame in enumerate(decode(path))]
    assert len(errors) == live.count and max(errors[limited_at:]) < 1.2 * max(errors[:limited_at])


def test_a_stalled_lone_viewer_keeps_the_stream_from_nobody(monkeypatch):
    monkeypatch.setattr(gauge, "LONGEST_SILENCE", 0.3)

    def snapshot():
        with urllib.request.urlopen(f"http://{LOOPBACK}:{live.port}/snapshot.jpg", timeout=PATIENCE) as answer:
            return answer.read()

    with camera(f"http://{LOOPBACK}:0") as live, join(live.port, get("/stream.ts")) as viewer:
        live.until(lambda: live.count > 1 and list(live.controls.routes()))
        live.until(lambda: select.select([viewer], [], [], 0)[0] and viewer.recv(1400) and live.controls.budget())
        live.until(lambda: not list(live.controls.routes()))
        first = snapshot()
        live.until(lambda: snapshot() != first)
        with join(live.port, get("/stream.ts"), buffer=0) as newcomer:
            taken = in_background(lambda: newcomer.makefile("rb").read(50_000))
            live.until(taken.done)
        assert len(taken.result()) == 50_000


def y4m(count):
    head = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F{FPS}:1 Ip C420\n".encode()
    return head + b"".join(
        b"FRAME\n" + image(n)[..., 0].tobytes() + b"\x80" * (WIDTH * HEIGHT // 2) for n in range(count)
    )


def sent_to_one(source, rate):
    with narrow_listener() as (listener, port):
        job = in_background(encode, source, f"tcp://{LOOPBACK}:{port}")
        pieces = trickle(listener.accept()[0], lambda _: rate)
        job.result(PATIENCE)
    decoder = Decoder()
    return [frame.y.tobytes() for frame in [*decoder.push(b"".join(data for _, data in pieces)), *decoder.flush()]]


def test_a_file_waits_for_its_only_receiver_and_loses_nothing(tmp_path):
    (path := tmp_path / "film.y4m").write_bytes(y4m(20))
    assert sent_to_one(path, 3 * SLOW) == sent_to_one(path, 1e9)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe_loses_no_frame_to_its_only_receiver(tmp_path):
    os.mkfifo(path := tmp_path / "pipe.y4m")
    in_background(path.write_bytes, y4m(60))
    assert len(sent_to_one(path, 3 * SLOW)) == 60


@pytest.mark.skipif(sys.platform != "linux", reason="no other system is asked")
def test_the_kernel_tells_what_is_unacknowledged_and_the_receivers_window():
    with socket.create_server((LOOPBACK, 0)) as listener, join(listener.getsockname()[1], buffer=0) as reader:
        writer, _ = listener.accept()
        with writer:
            assert gauge.window(writer) > 20_000 and gauge.unacknowledged(writer) == 0
            writer.setblocking(False)
            size = writer.send(bytes(4 << 20))
            eventually(lambda: gauge.window(writer) < 20_000 and gauge.unacknowledged(writer) > 0)
            assert len(reader.makefile("rb").read(size)) == size
            eventually(lambda: gauge.unacknowledged(writer) == 0)
    assert gauge.window(writer) is None and gauge.unacknowledged(writer) == 0


def test_any_number_of_slow_receivers_ask_for_few_keyframes():
    requests, keyframes = [], []
    crowd = [KeyframePatience(lambda: requests.append(1)) for _ in range(20)]
    for now in (tick / 10 for tick in range(300)):
        if requests:
            requests.clear()
            keyframes.append(now)
        for number, each in enumerate(crowd):
            if keyframes and now == keyframes[-1]:
                each.note_keyframe(now)
            elif not keyframes or now > keyframes[-1] + 0.55 + number / 50:
                each.ask(now)
            elif now > keyframes[-1] + 0.45 + number / 50:
                each.note_skip(now)
    gaps = [later - earlier for earlier, later in itertools.pairwise(keyframes)]
    assert keyframes[0] == 0.1 and min(gaps) >= 1 and gaps[-4:] == pytest.approx([4.1] * 4, abs=0.11)


class Fixed(Route):
    rate = None

    def budget(self):
        return self.rate and Budget(self.rate, self.rate / 5)


@pytest.mark.parametrize(
    ("options", "follows"),
    [
        ({}, True),
        ({"bitrate": "2M"}, True),
        ({"maxrate": "3M"}, True),
        ({"q": 4}, False),
        ({"bitrate": "2M", "maxrate": "2M"}, False),
    ],
)
def test_motion_jpeg_follows_a_budget_unless_its_rate_is_fixed(options, follows):
    encoder, route = Encoder(WIDTH, HEIGHT, fps=FPS, codec="mjpeg", **options), Fixed()
    encoder.controls.routes = lambda: (route,)

    def rates(limit):
        route.rate = limit
        return [8 * FPS * len(packet.data) for number in range(10) for packet in encoder.push(image(number))]

    free, ample, limited, again = rates(None), rates(50e6), rates(1e6), rates(None)
    assert min(free) > 1.5e6 and ample + again == pytest.approx(free * 2, rel=0.15)
    assert limited == pytest.approx([1e6] * 10 if follows else free, rel=0.3)
