"""Small source files of many kinds, written by FFmpeg."""

from fractions import Fraction
from functools import cache

import av
import judge
import numpy as np

from halfpel.io.frames.testcard import frames_of
from halfpel.stages.video.frame import VideoFormat


def smooth_rgb(width, height, index=0):
    """A gentle moving pattern that survives chroma subsampling, and has no symmetry."""
    y, x = np.mgrid[:height, :width]
    waves = np.sin((x + index) / 23), np.cos(y / 19 + index / 9), np.sin((x + 2 * y) / 41)
    return (128 + 90 * np.dstack(waves)).astype(np.uint8)


def write(path, images, *, codec="ffv1", pixels="yuv420p", rate=25, times=None, prepare=None, options=None, **reformat):
    """`images` are RGB arrays, `times` are in seconds, and `prepare` may change the stream before it is opened."""
    frames = [av.VideoFrame.from_ndarray(image, "rgb24").reformat(format=pixels, **reformat) for image in images]
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, Fraction(rate), options)
        stream.width, stream.height, stream.pix_fmt = frames[0].width, frames[0].height, pixels
        stream.colorspace, stream.color_range = frames[0].colorspace, frames[0].color_range
        unit = stream.codec_context.time_base = Fraction(1, 1000) if times else 1 / Fraction(rate)
        if prepare:
            prepare(stream)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base, frame.pict_type = round(times[index] * 1000) if times else index, unit, 0
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def moving(path, width=64, height=48, count=6, **options):
    options = {"dst_colorspace": "itu601", "dst_color_range": "MPEG", **options}
    return write(path, [smooth_rgb(width, height, index) for index in range(count)], **options)


@cache
def restless(width=98, height=72, count=12):
    """The test card, drifting and fading, with noise in one corner."""
    noise = np.random.default_rng(1)
    made = []
    for index, frame in enumerate(frames_of(VideoFormat(width, height), count)):
        y, cb, cr = judge.planes(frame)
        y = (np.roll(y, (index, 3 * index), (0, 1)) * (1 - index / 30)).astype(np.uint8)
        y[:24, :24] = noise.integers(0, 256, (24, 24))
        made.append((y, cb, cr))
    return made
