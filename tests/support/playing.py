"""For the tests of the decoder: streams to play, and ways to tell frames apart."""

import re
import zlib
from functools import cache

import av
import containers
import judge
import numpy as np

from halfpel.pipeline import Decoder

LOSS = b"\0\0\1\xb4"


def decoded(data, size=1 << 24, **options):
    """The frames of bytes that come in pieces of `size`, or of random sizes if it is None."""
    decoder = Decoder(**{"threads": 1, **options})
    return [frame for piece in containers.cut(data, size) for frame in decoder.push(piece)] + decoder.flush()


def marks(frames):
    return [(frame.time, zlib.crc32(b"".join(plane.tobytes() for plane in judge.planes(frame)))) for frame in frames]


def by_ffmpeg(data):
    """The pictures of an elementary stream. On one thread, as on more it complains of slices that start in mid-row."""
    with judge.complaints() as found, judge.open_stream(data, "mpegvideo") as container:
        container.streams.video[0].thread_count = 1
        pictures = [judge.planes(frame) for frame in container.decode(video=0)]
    assert not found, found
    return pictures


def panning(count, width=160, height=96):
    """A smooth texture that moves two pixels a frame, so that no two frames are alike."""
    noise = np.random.default_rng(0).integers(30, 220, (height // 8, (width + 2 * count) // 8 + 1), np.uint8)
    texture = av.VideoFrame.from_ndarray(noise, "gray").reformat(8 * noise.shape[1], height).to_ndarray()
    views = [texture[:, 2 * index : 2 * index + width] for index in range(count)]
    return [(y, y[::2, ::2] // 2 + 64, 191 - y[::2, ::2] // 2) for y in views]


@cache
def pan(count=30, codec="mpeg2video", format=None, width=160, height=96, **options):
    return judge.encode(panning(count, width, height), codec, format, **{"g": 12, "bf": 2, **options})


def pictures_of(data):
    """An elementary stream cut before each picture's headers."""
    units = re.split(rb"(?=\x00\x00\x01[\x00\xb3\xb8])", data)[1:]
    pictures = [b""]
    for unit in units:
        pictures[-1] += unit
        if unit[3] == 0:
            pictures.append(b"")
    return pictures[:-1]


def slices_of(picture):
    """Its headers, and then each slice."""
    return re.split(rb"(?=\x00\x00\x01[\x01-\xaf])", picture)
