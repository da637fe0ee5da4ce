"""H.264 from libx264, as halfpel's encoder would give it."""

from fractions import Fraction
from functools import cache

import av
import judge
import numpy as np

from halfpel.io.frames.testcard import frames_of
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet, StreamDescription

LIVE = "bframes=0:rc-lookahead=0:sync-lookahead=0:force-cfr=1"


@cache
def coded(count=30, parameters="", width=96, height=64, rate=25, qp=24):
    """A description and packets of the moving test card, with some grain."""
    context = av.CodecContext.create("libx264", "w")
    context.width, context.height, context.pix_fmt, context.thread_count = width, height, "yuv420p", 1
    context.framerate, context.time_base = Fraction(rate), 1 / Fraction(rate)
    usual = f"keyint=12:min-keyint=12:scenecut=0:b-adapt=0:qp={qp}"
    context.options = {"preset": "veryfast", "x264-params": f"{usual}:{parameters}".rstrip(":")}
    format = VideoFormat(width, height, Fraction(rate))
    grain = np.random.default_rng(0).integers(0, 16, (height, width + count), np.uint8)
    frames = []
    for index, frame in enumerate(frames_of(format, count)):
        frames.append(judge.to_av((frame.y + grain[:, index : index + width], frame.cb, frame.cr)))
        frames[-1].pts = index
    packets = [
        Packet(bytes(p), round(p.pts * CLOCK / rate), round(p.dts * CLOCK / rate), "PI"[p.is_keyframe], p.is_keyframe)
        for frame in [*frames, None]
        for p in context.encode(frame)
    ]
    return StreamDescription("h264", format, 4_000_000, 4_000_000, False, packets[0].dts < 0), packets


def same(ours, theirs):
    """Whether two lists of frames or pictures are equal to the bit."""
    ours, theirs = (
        [each if isinstance(each, tuple) else judge.planes(each) for each in side] for side in (ours, theirs)
    )
    return len(ours) == len(theirs) > 0 and judge.worst_psnr(ours, theirs) == float("inf")
