"""The H.264 decoder against the conformance streams, and against FFmpeg on what x264 writes."""

import hashlib
import random
import re
from functools import cache

import av
import conformance
import judge
import numpy as np
import pytest
from clips import restless

from halfpel.pipeline import Decoder, decode
from halfpel.stages.errors import StreamError, UnsupportedError


@cache
def x264(preset="medium", params="", **options):
    return judge.encode(
        restless(), "libx264", "h264", qmin=0, qmax=51, preset=preset, x264opts=params or "ref=3", **options
    )


def decoded(data, piece=1 << 20, **options):
    decoder = Decoder(**options)
    frames = [frame for at in range(0, len(data), piece) for frame in decoder.push(data[at : at + piece])]
    return [*frames, *decoder.flush()]


def assert_same(frames, expected):
    assert judge.worst_psnr([judge.planes(frame) for frame in frames], expected) == np.inf


def test_conformance_streams_are_bit_exact(corpus):
    for path, md5 in conformance.streams(corpus):
        digest = hashlib.md5()
        for frame in decode(path, strict=True):
            for plane in frame.y, frame.cb, frame.cr:
                # These checksums are of the end of PGM files that close with a newline, so each plane is a byte off.
                digest.update(plane.tobytes()[1:] + b"\n" if path.name.startswith("fmo_") else plane.tobytes())
        assert digest.hexdigest() == md5, path.name


@pytest.mark.parametrize(
    ("preset", "params"),
    [
        ("ultrafast", ""),
        ("veryfast", ""),
        ("medium", ""),
        ("placebo", "ref=16"),
        ("slow", "no-cabac:partitions=all:cqm=jvt:slices=3"),
        ("slow", "direct=temporal:b-adapt=0:deblock=3,-2:chroma-qp-offset=5:constrained-intra"),
        ("medium", "qp=1:psy=0:subme=9"),
        ("medium", "qp=1:no-cabac:psy=0:subme=9"),
        ("medium", "qp=51"),
        ("medium", "open-gop:keyint=5:slice-max-mbs=4"),
        ("medium", "intra-refresh:keyint=4"),
        ("medium", "fake-interlaced"),
    ],
)
def test_x264_streams_are_bit_exact(preset, params):
    data = x264(preset, params)
    assert_same(decoded(data, strict=True), judge.decode(data, "h264"))


@pytest.mark.parametrize("params", ["slices=2", "no-cabac:slices=2"])
@pytest.mark.parametrize("piece", [1, 7, 500])
def test_pieces_of_any_size_give_the_same_frames(params, piece):
    data = x264("medium", params + ":crf=40")
    assert_same(decoded(data, piece, strict=True), judge.decode(data, "h264"))


@pytest.mark.parametrize("params", ["bframes=0", "bframes=0:no-cabac:slices=3"])
def test_no_picture_waits_for_the_next(params):
    with judge.open_stream(x264("medium", params), "h264") as container:
        packets = [bytes(packet) for packet in container.demux() if packet.size]
    decoder = Decoder()
    assert [len(decoder.push(packet)) for packet in packets] == [1] * len(restless())


def test_a_stream_may_start_at_an_open_group():
    data = x264("medium", "open-gop:keyint=6:b-adapt=0:scenecut=0")
    frames = decoded(data[data.index(b"\0\0\0\1\x67", 10) :])
    assert_same(frames, judge.decode(data, "h264")[6:])


def test_the_format_comes_from_the_stream():
    format = decoded(x264("veryfast", "sar=16/15:colormatrix=bt709", rate=50))[0].format
    assert (format.width, format.height, format.rate, format.colour.matrix) == (98, 72, 50, 1)
    assert format.sample_aspect.as_integer_ratio() == (16, 15)


@pytest.mark.parametrize(
    ("pixels", "params", "name"),
    [
        ("yuv444p", "ref=1", "4:4:4"),
        ("yuv420p", "qp=0", "lossless"),
    ],
)
def test_other_kinds_of_stream_are_refused_by_name(pixels, params, name):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.options = 64, 64, pixels, {"x264opts": params}
    packets = encoder.encode(judge.to_av(restless(64, 64, 1)[0]).reformat(format=pixels)) + encoder.encode(None)
    with pytest.raises(UnsupportedError, match=name):
        decoded(b"".join(map(bytes, packets)))


def test_a_lost_slice_is_concealed_or_named():
    data = x264("medium", "bframes=0:slices=3")
    starts = [match.start() for match in re.finditer(b"\0\0\1\x41", data)]
    data = data[: starts[4]] + data[starts[5] :]
    frames = decoded(data)
    assert [frame.concealed is not None for frame in frames] == [index == 2 for index in range(len(restless()))]
    assert judge.psnr(frames[2].y, restless()[2][0]) > 20
    with pytest.raises(StreamError, match="picture 3: macroblocks are missing"):
        decoded(data, strict=True)


@pytest.mark.parametrize("params", ["partitions=all:direct=temporal", "no-cabac:partitions=all:slices=2"])
def test_damaged_bytes_give_frames_or_a_clear_error(params):
    """With HALFPEL_CHECKED=1, any access out of bounds fails this."""
    clean, chance, frames = x264("slow", params), random.Random(1), 0
    for _ in range(40):
        data = bytearray(clean)
        for _ in range(chance.choice([1, 5, 50])):
            data[chance.randrange(len(data))] = chance.randrange(256)
        try:
            frames += len(decoded(bytes(data), 1000))
        except StreamError as error:
            assert "\n" not in str(error)
    assert frames > 300
