import itertools
import socket
import subprocess
import sys
import time
from fractions import Fraction

import av
import clips
import judge
import numpy as np
import pytest
from containers import coded, joined, mux, noisy_pictures, transport_packets
from sockets import LOOPBACK, PATIENCE, connect, eventually, free_port, in_background, read_all, udp_receiver
from wiring import open_stream, pieces_of

from halfpel.io import open_sender
from halfpel.io.frames.testcard import frames_of
from halfpel.io.net import links
from halfpel.pipeline import Decoder, Encoder, HalfpelError, SettingError, decode, encode
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import Packet

CARD = {"size": "160x96", "fps": 60}
GROUP = "239.255.42.99"
ON_LOOPBACK = f"?ttl=0&interface={LOOPBACK}"


@pytest.fixture(autouse=True, scope="module")
def _compiled():
    """Datagrams would be lost while a receiver compiled."""
    Decoder().push(joined(coded()[1]))


def frames_from(stream):
    """The port is taken before this returns."""
    decoder = Decoder()

    def receive():
        with stream:
            return [judge.planes(frame) for piece in pieces_of(stream) for frame in decoder.push(piece)]

    return in_background(receive)


def datagrams_until_the_end(receiver):
    found = []
    with receiver:
        while not found or b"\0\0\1\xb7" not in found[-1][1]:
            data = receiver.recv(1 << 16)
            found.append((time.perf_counter(), data))
    return found


@pytest.mark.parametrize(
    ("url", "format"),
    [
        (f"tcp://{LOOPBACK}:0?listen", None),
        (f"tcp://{LOOPBACK}:0?listen", "ps"),
        (f"udp://{LOOPBACK}:0", None),
        (f"rtp://{LOOPBACK}:0", None),
        (f"rtp://{LOOPBACK}:0", "ts"),
    ],
)
def test_300_frames_sent_are_300_received(url, format):
    stream = open_stream(url)
    received = frames_from(stream)
    done = encode("testcard", stream.name, format=format, size="64x48", fps=240, frames=300)
    assert len(received.result(PATIENCE)) == done.frames == 300


def test_multicast_reaches_two_receivers():
    url = f"udp://{GROUP}:{free_port()}{ON_LOOPBACK}"
    try:
        received = [frames_from(open_stream(url)) for _ in range(2)]
    except HalfpelError as error:
        pytest.skip(f"the loopback interface takes no multicast: {error}")
    encode("testcard", url, frames=10, **CARD)
    assert [len(each.result(PATIENCE)) for each in received] == [10, 10]


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
@pytest.mark.parametrize(("url", "format"), [("tcp://{}:0?listen", "ts"), ("udp://{}:0", "ts"), ("rtp://{}:0", "es")])
def test_a_lone_picture_on_a_silent_connection_is_delivered(url, format, codec):
    encoder, decoder = Encoder(16, 16, tune="live", codec=codec, format=format), Decoder()
    with (
        open_stream(url.format(LOOPBACK) + "?&"["?" in url] + "timeout=20") as stream,
        open_sender(stream.name) as sender,
    ):
        frames = (frame for piece in pieces_of(stream) for frame in decoder.push(piece))
        for shade in (0, 255, 0):
            (packet,) = encoder.push(np.full((16, 16), shade, np.uint8))
            sender.send(packet)
            assert next(frames).to_rgb().mean() == pytest.approx(shade, abs=8)


@pytest.mark.parametrize("way", ["tcp", "udp", "rtp", "rtp ts"])
def test_ffmpeg_receives_from_us(way, tmp_path):
    port = free_port()
    url = f"{way[:3]}://{LOOPBACK}:{port}"
    options = {"sdp": tmp_path / "a.sdp", "format": way[4:] or None} if "rtp" in way else {}
    stop = []

    def progress(*_):
        assert not stop

    sending = in_background(encode, "testcard", url + "?listen" * (way == "tcp"), progress=progress, **options, **CARD)
    wanted = {"protocol_whitelist": "file,tcp,udp,rtp", "analyzeduration": "100000", "localaddr": LOOPBACK}
    if options:
        eventually(lambda: options["sdp"].exists() and options["sdp"].stat().st_size)
        url = str(options["sdp"])
    elif way == "tcp":
        connect(port).close()
    try:
        with av.open(url, options=wanted, timeout=PATIENCE) as container:
            pictures = [judge.planes(frame) for frame in itertools.islice(container.decode(video=0), 20)]
    finally:
        stop.append(True)
    assert isinstance(sending.exception(PATIENCE), AssertionError)
    card = [frame.y for frame in frames_of(VideoFormat(160, 96, Fraction(60)), 1200)]
    first = min(range(len(card) - 20), key=lambda index: abs(card[index].astype(int) - pictures[0][0]).sum())
    assert min(judge.psnr(card[first + index], picture[0]) for index, picture in enumerate(pictures)) > 30


@pytest.mark.parametrize(
    ("scheme", "format"), [("tcp", "mpegts"), ("udp", "mpegts"), ("rtp", "rtp"), ("rtp", "rtp_mpegts")]
)
def test_we_receive_from_ffmpeg(scheme, format):
    stream = open_stream(f"{scheme}://{LOOPBACK}:{free_port()}?timeout=1" + "&listen" * (scheme == "tcp"))
    pictures, packets = noisy_pictures(20, 320, 64), []
    with av.open(stream.name + "?pkt_size=1328" * (scheme != "tcp"), "w", format=format) as container:
        received = frames_from(stream)
        video = container.add_stream("mpeg2video", 25, {"bf": "2"}, width=320, height=64)
        for picture in [*pictures, None]:
            for packet in video.encode(picture and judge.to_av(picture)):
                packets.append(bytes(packet))
                container.mux(packet)
    ours, theirs = received.result(PATIENCE), judge.decode(b"".join(packets))
    assert len(ours) >= (18 if format == "rtp_mpegts" else 20)  # that muxer keeps its last packets to itself
    assert judge.worst_psnr(ours, theirs[: len(ours)]) > 50


def test_a_session_description_opens_our_own_stream(tmp_path):
    url, path = f"rtp://{LOOPBACK}:{free_port()}", tmp_path / "stream.sdp"
    with open_sender(url) as sender:
        path.write_bytes(sender.session_description().encode())
    received = frames_from(open_stream(path))
    encode("testcard", url, sdp=path, frames=5, **CARD)
    assert len(received.result(PATIENCE)) == 5
    with pytest.raises(HalfpelError, match="--overwrite"):
        encode("testcard", url, sdp=path, format="ts", frames=1)


def test_a_file_waits_for_its_first_receiver_and_a_late_one_gets_a_keyframe(tmp_path):
    port, counts = free_port(), []
    source = clips.moving(tmp_path / "clip.mkv", count=50)
    url = f"tcp://{LOOPBACK}:{port}?listen"
    sending = in_background(encode, source, url, gop=1000, progress=lambda done, _: counts.append(done))
    time.sleep(0.5)
    assert not counts
    start = time.perf_counter()
    first = in_background(read_all, connect(port))
    eventually(lambda: len(counts) >= 20)
    late, joined_at = connect(port), len(counts)
    late_frames = judge.decode(read_all(late))
    assert sending.result(PATIENCE).frames == len(judge.decode(first.result())) == 50
    assert time.perf_counter() - start > 49 / 25
    assert 50 - joined_at - 6 <= len(late_frames) <= 50 - joined_at + 1


def test_piped_frames_go_as_they_come():
    frame = b"FRAME\n" + bytes([128]) * (32 * 32 * 3 // 2)
    with open_stream(f"tcp://{LOOPBACK}:0?listen&timeout={PATIENCE}") as stream:
        decoder = Decoder()
        frames = (frame for piece in pieces_of(stream) for frame in decoder.push(piece))
        command = [sys.executable, "-m", "halfpel.scripts.main", "encode", "-", stream.name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as sender:
            sender.stdin.write(b"YUV4MPEG2 W32 H32 F25:1\n")
            for index in range(3):
                sender.stdin.write(frame)
                assert next(frames).time == pytest.approx(index / 25)
        assert sender.returncode == 0


@pytest.mark.parametrize("fps", [5, 24])
def test_udp_repeats_its_headers_and_keeps_its_clock_running(fps):
    receiver, port = udp_receiver()
    arriving = in_background(datagrams_until_the_end, receiver)
    encode("testcard", f"udp://{LOOPBACK}:{port}", fps=fps, frames=fps + 2)
    datagrams = [data for _, data in arriving.result(PATIENCE)]
    packets = list(transport_packets(b"".join(datagrams)))
    assert max(map(len, datagrams)) == 7 * 188
    assert np.diff([packet.pts for packet in packets if b"\0\0\1\xb3" in packet.payload]).max() <= 45_000
    assert np.diff([packet.pcr for packet in packets if packet.pcr is not None]).min() > 0
    assert np.diff([packet.pcr for packet in packets if packet.pcr is not None]).max() <= 3600
    assert np.median([packet.pts - packet.pcr for packet in packets if packet.pts]) == 4500
    if fps == 5:
        assert sum(len(data) == 188 for data in datagrams) > 12  # clock references, sent between the pictures


def test_a_file_that_stands_still_keeps_sending(tmp_path):
    source = clips.moving(tmp_path / "clip.mkv", count=6, times=[0, 0.04, 0.08, 0.12, 0.16, 0.8])
    stream = open_stream(f"tcp://{LOOPBACK}:0?listen")
    received = frames_from(stream)
    encode(source, stream.name, fps=25)
    assert len(received.result(PATIENCE)) >= 19


def test_a_large_pictures_datagrams_are_paced(monkeypatch):
    pauses = []

    async def pause(until):
        pauses.append(until)

    monkeypatch.setattr(links, "sleep_until", pause)
    receiver, port = udp_receiver()
    with receiver, open_sender(f"udp://{LOOPBACK}:{port}") as sender:
        sender.send(Packet(bytes(1316 * links.BURST)))
        assert not pauses
        sender.send(Packet(bytes(1316 * links.BURST * 5)))
        assert len(pauses) >= 4


def test_decode_connects_and_stops_after_its_frames():
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE)
        frames = in_background(list, decode(f"tcp://{LOOPBACK}:{server.getsockname()[1]}", frames=5))
        with server.accept()[0] as connection:
            connection.sendall(mux("ts", *coded(8)))
            assert len(frames.result(PATIENCE)) == 5


def test_failures_are_named():
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        url = f"tcp://{LOOPBACK}:{closed.getsockname()[1]}"
        with pytest.raises(HalfpelError, match="connection was refused"):
            encode("testcard", url)
        with pytest.raises(HalfpelError, match="connection was refused"):
            next(decode(url))
        closed.listen()
        with pytest.raises(HalfpelError, match="port is in use"):
            encode("testcard", url + "?listen")
        in_background(lambda: closed.accept()[0].close())
        with pytest.raises(HalfpelError, match="closed the connection"):
            encode("testcard", url, **CARD)
    with open_stream(f"udp://{LOOPBACK}:0?timeout=0.1") as stream:
        with pytest.raises(HalfpelError, match="port is in use"):
            open_stream(stream.name)
        with pytest.raises(HalfpelError, match="nothing has come"):
            list(pieces_of(stream))
    with open_stream(f"udp://{LOOPBACK}:0") as stream, open_sender(stream.name.replace("udp", "rtp")) as sender:
        sender.send(coded()[1][0])
        with pytest.raises(HalfpelError, match="use rtp://"):
            list(pieces_of(stream))


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("udp://127.0.0.1", {}, "no socket address"),
        ("tcp://127.0.0.1:99999", {}, "no socket address"),
        ("tcp://:0", {}, "needs a host and a port"),
        ("udp://127.0.0.1:0?pkt=1", {}, "no option pkt"),
        ("udp://127.0.0.1:0?ttl=x", {}, "must be a number"),
        ("udp://127.0.0.1:0", {"format": "ps"}, "carries --format ts"),
        ("udp://127.0.0.1:0", {"sdp": "a.sdp"}, "rtp://"),
    ],
)
def test_wrong_addresses(url, options, words):
    with pytest.raises(SettingError, match=words):
        encode("testcard", url, **options)
