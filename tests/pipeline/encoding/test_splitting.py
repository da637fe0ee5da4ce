"""Links that take a picture in parts, judged by other programs; and a pipe that is read in the loop."""

import os
import socket
import sys
from fractions import Fraction
from itertools import pairwise

import containers
import judge
import numpy as np
import programs
import pytest
import wiring
from coding import card
from sockets import LOOPBACK, PATIENCE, in_background, read_all, udp_receiver

from halfpel.io.formats.rtp import header
from halfpel.io.formats.ts import packet as ts
from halfpel.io.formats.ts.mux import VIDEO_PID
from halfpel.pipeline import decode, encode
from halfpel.pipeline.encoding import splitting
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import Packet, StreamDescription


@pytest.fixture(autouse=True)
def a_core_to_spare(monkeypatch):
    monkeypatch.setattr(splitting, "parse_threads", lambda _: 2)


LARGE = {"size": "1280x720", "frames": 6, "fps": 60, "threads": 1}


def sent_over_tcp(source, **options):
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE)
        received = in_background(lambda: read_all(server.accept()[0]))
        summary = encode(source, f"tcp://{LOOPBACK}:{server.getsockname()[1]}", **options)
        return received.result(PATIENCE), summary


def pes_lengths(stream):
    packets = (stream[at : at + ts.PACKET] for at in range(0, len(stream), ts.PACKET))
    starts = (packet for packet in packets if int.from_bytes(packet[1:3]) == (ts.UNIT_START >> 8) | VIDEO_PID)
    return [int.from_bytes(ts.payload_of(packet)[4:6]) for packet in starts]


def luma(pictures):
    return np.array([picture[0] for picture in pictures])


@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_parts_in_a_transport_stream_are_the_pictures_of_a_file(codec, tmp_path):
    counted = []
    stream, summary = sent_over_tcp("testcard", codec=codec, progress=lambda count, _: counted.append(count), **LARGE)
    assert (counted, summary.size) == ([1, 2, 3, 4, 5, 6], len(stream))
    assert (0, 3) in pairwise(pes_lengths(stream))  # no length, and then an empty packet
    encode("testcard", tmp_path / "whole.ts", codec=codec, tune="live", **LARGE)
    wanted = luma(judge.decode(tmp_path / "whole.ts"))
    assert np.array_equal(luma(judge.decode(stream)), wanted)
    (tmp_path / "parts.ts").write_bytes(stream)
    assert [frame.y.tobytes() for frame in decode(tmp_path / "parts.ts", strict=True)] == [
        frame.y.tobytes() for frame in decode(tmp_path / "whole.ts")
    ]
    programs.gstreamer(
        f"filesrc location={tmp_path}/parts.ts ! decodebin ! video/x-raw,format=I420 ! filesink location={tmp_path}/raw"
    )
    raw = np.fromfile(tmp_path / "raw", np.uint8).reshape(6, -1, 1280)
    assert judge.psnr(raw[:, :720], wanted) > 48


def test_a_receiver_that_shares_every_core_gets_720p_whole():
    assert 3 not in pes_lengths(sent_over_tcp("testcard", **LARGE | {"threads": 2})[0])


@pytest.mark.parametrize(("period", "work", "pauses"), [(33, 3, True), (33, 12, False), (1, 3, False)])
def test_the_encoder_gives_way_only_with_time_to_spare(period, work, pauses):
    courtesy, free, asked = splitting.Courtesy(), 0, []
    for due in range(0, 20 * period, period):
        taken = max(due, free)
        asked.append(courtesy.pause(taken, taken + work))
        free = taken + work + asked[-1] + work / 2
    assert asked == [0] + [work * pauses] * 19


def test_mpeg1_keeps_the_length_of_every_picture():
    lengths = pes_lengths(sent_over_tcp("testcard", codec="mpeg1", crf=8, **LARGE)[0])
    assert len(lengths) == 7 and 0 not in lengths[1:]  # the first is too long, and the last is the end code


@pytest.mark.parametrize("sizes", [(1, 1, 1), (162, 184, 184), (161, 23, 400), (500, 1, 0), (346, 183, 2)])
def test_parts_of_any_size_make_one_packet(sizes):
    picture = (b"\0\0\1\xb3" + bytes(range(1, 256)) * 4)[: sum(sizes)]
    description = StreamDescription("mpeg2", VideoFormat(64, 48, Fraction(25)), 10**6, 10**6, True, False)
    parts = []
    for pts in (0, 3600):
        for number, end in enumerate(np.cumsum(sizes).tolist()):
            start = end - sizes[number]
            parts.append(Packet(picture[start:end], pts, pts, offset=start, is_unfinished=number < 2))
    stream = containers.joined(containers.through(wiring.muxer("ts", description, live=True), parts))
    with judge.open_stream(stream, "mpegts") as container:
        assert b"".join(map(bytes, container.demux(video=0))) == 2 * picture


def test_rtp_has_no_fragments_and_gstreamer_agrees(tmp_path):
    receiver, port = udp_receiver()
    with receiver:
        encode("testcard", f"rtp://{LOOPBACK}:{port}", codec="h264", q=22, **LARGE)
        datagrams = []
        while sum(header.parse(each).marker for each in datagrams) < 6:
            datagrams.append(receiver.recv(2000))
    assert len(datagrams) > 30 and 28 not in {header.parse(each).payload[0] & 31 for each in datagrams}
    depacketiser = wiring.rtp_receiver()
    for datagram in datagrams:
        depacketiser.push(datagram, 0.0)
    wanted = luma(judge.decode(containers.joined(depacketiser.take(1.0, Packet(b"").trace)), "h264"))
    (tmp_path / "rtp").write_bytes(b"".join(len(each).to_bytes(2) + each for each in datagrams))
    programs.gstreamer(
        f"filesrc location={tmp_path}/rtp ! application/x-rtp-stream,media=video,clock-rate=90000,encoding-name=H264"
        f" ! rtpstreamdepay ! rtph264depay ! decodebin ! video/x-raw,format=I420 ! filesink location={tmp_path}/raw"
    )
    assert np.array_equal(np.fromfile(tmp_path / "raw", np.uint8).reshape(6, -1, 1280)[:, :720], wanted)


def y4m(line=b"FRAME\n"):
    """Its width is no whole number of macroblocks."""
    frames = (line + b"".join(plane.tobytes() for plane in picture) for picture in card(70, 50, 3))
    return b"YUV4MPEG2 W70 H50 F30:1\n" + b"".join(frames)


def sent_from_a_pipe(data, folder, size):
    def write():
        with open(folder / "pipe.y4m", "wb", buffering=0) as pipe:
            for at in range(0, len(data), size):
                pipe.write(data[at : at + size])

    os.mkfifo(folder / "pipe.y4m")
    in_background(write)
    return sent_over_tcp(folder / "pipe.y4m", format="es", q=3)[0]


needs_pipes = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no named pipes in its folders")


@needs_pipes
@pytest.mark.parametrize(("line", "size"), [(b"FRAME\n", 1), (b"FRAME Ip XY=1\n", 997), (b"FRAME\n", 1 << 20)])
def test_a_pipe_gives_the_frames_of_a_file(line, size, tmp_path):
    (tmp_path / "file.y4m").write_bytes(y4m())
    assert sent_from_a_pipe(y4m(line), tmp_path, size) == sent_over_tcp(tmp_path / "file.y4m", format="es", q=3)[0]


@needs_pipes
def test_a_pipe_that_is_cut_short_keeps_its_whole_frames(tmp_path, caplog):
    assert len(judge.decode(sent_from_a_pipe(y4m()[:-9], tmp_path, 4096), "mpegvideo")) == 2
    assert "ends in the middle of a frame" in caplog.text


@needs_pipes
@pytest.mark.parametrize(
    ("data", "cause"),
    [(y4m() + b"rubbish", "damaged after 3"), (y4m()[:99], "no whole frame")],
    ids=["rubbish", "short"],
)
def test_a_damaged_pipe_is_named(data, cause, tmp_path):
    with pytest.raises(HalfpelError, match=cause):
        sent_from_a_pipe(data, tmp_path, 4096)
