"""Streams of FFmpeg's H.261, H.263 and MPEG-4 encoders, as halfpel's own would hand them to a muxer."""

from fractions import Fraction
from functools import cache

import av
import judge
import numpy as np
from containers import joined, through

from halfpel.pipeline import Decoder
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet, StreamDescription

RATE = Fraction(30000, 1001)
TICKS = int(CLOCK / RATE)
COUNT, GOP = 12, 6
KINDS = {
    "h261": ("h261", "h261", {}),
    "h263": ("h263", "h263", {"ps": "500"}),
    "h263p": ("h263", "h263", {"ps": "500", "structured_slices": "1", "flags": "+aic"}),
    "mpeg4": ("mpeg4", "m4v", {"ps": "500", "bf": "2"}),
}
"""By FFmpeg's encoder: our codec, FFmpeg's bare format, and options."""


def pictures(count=COUNT):
    texture = np.random.default_rng(1).integers(64, 192, (72, 88 + count), np.uint8).repeat(2, 0).repeat(2, 1)
    grey = np.full((72, 88), 128, np.uint8)
    return [(texture[:, 2 * index : 2 * index + 176], grey, grey) for index in range(count)]


@cache
def coded(kind, q=8):
    codec, _, options = KINDS[kind]
    context = av.CodecContext.create(kind, "w")
    context.width, context.height, context.pix_fmt, context.thread_count = 176, 144, "yuv420p", 1
    context.framerate, context.time_base = RATE, 1 / RATE
    context.options = {"g": str(GOP), "qmin": str(q), "qmax": str(q), "sc_threshold": "1000000000", **options}
    frames = [judge.to_av(picture) for picture in pictures()]
    for index, frame in enumerate(frames):
        frame.pts = index
    packets = [
        Packet(bytes(each), each.pts * TICKS, each.dts * TICKS, "I" if each.is_keyframe else "P", each.is_keyframe)
        for frame in [*frames, None]
        for each in context.encode(frame)
    ]
    return StreamDescription(codec, VideoFormat(176, 144, RATE), 2_000_000, 500_000, False, "bf" in options), packets


def bare(kind, q=8):
    return joined(coded(kind, q)[1])


@cache
def truth(kind, q=8):
    """FFmpeg warns of every H.261 stream that its first frame is no keyframe."""
    return judge.decode(bare(kind, q), KINDS[kind][1], strict=kind != "h261")


def decoded(pieces):
    return through(Decoder(), pieces)


def same(frames, expected):
    """As far as two inverse transforms agree."""
    return len(frames) == len(expected) and judge.worst_psnr(list(map(judge.planes, frames)), expected) >= 48


def on_time(times):
    return np.allclose(np.subtract(times, times[0]), np.arange(len(times)) / float(RATE), atol=0.001)
