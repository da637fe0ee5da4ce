"""Streams of H.261, H.263 and MPEG-4 from FFmpeg's encoders, and ways to compare what is made of them."""

import zlib
from fractions import Fraction
from functools import cache

import av
import judge
import numpy as np

from halfpel.pipeline import Decoder, Packet

QCIF = 176, 144
NTSC = Fraction(30000, 1001)


@cache
def pan(count, width, height):
    """Smooth hills with some grain, which move two pixels left and one up in each frame."""
    y, x = np.mgrid[: height + count, : width + 2 * count]
    grain = np.random.default_rng(0).integers(-6, 7, y.shape)
    luma = (128 + 50 * np.sin(x / 7 + np.sin(y / 11)) + 45 * np.cos(y / 5 + x / 23) + grain).astype(np.uint8)
    views = [luma[index : index + height, 2 * index : 2 * index + width] for index in range(count)]
    return [(view, view[::2, ::2] // 2 + 64, 191 - view[::2, ::2] // 2) for view in views]


@cache
def coded(encoder, count=12, size=QCIF, rate=NTSC, q=6, **options):
    """The bytes of each picture, in coding order."""
    context = av.CodecContext.create(encoder, "w")
    (context.width, context.height), context.pix_fmt, context.thread_count = size, "yuv420p", 1
    context.framerate, context.time_base = Fraction(rate), 1 / Fraction(rate)
    context.options = {name: str(value) for name, value in {"qmin": q, "qmax": q, "g": 6, **options}.items()}
    packets = []
    for index, picture in enumerate(pan(count, *size)):
        frame = judge.to_av(picture)
        frame.pts = index
        packets += context.encode(frame)
    return tuple(bytes(packet) for packet in (*packets, *context.encode(None)))


def decoded(pieces, **options):
    decoder = Decoder(**{"threads": 1, **options})
    return [*(frame for piece in pieces for frame in decoder.push(piece)), *decoder.flush()]


def marks(frames):
    return [(round(frame.time, 4), zlib.crc32(b"".join(map(bytes, judge.planes(frame))))) for frame in frames]


def stamped(pictures):
    return [Packet(data, 3003 * index, ends_picture=True) for index, data in enumerate(pictures)]
