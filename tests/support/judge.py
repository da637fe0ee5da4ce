"""FFmpeg, through PyAV, as the independent judge. A picture here is a tuple of its Y, Cb and Cr arrays."""

import io
import itertools
import math
from contextlib import contextmanager
from fractions import Fraction

import av
import numpy as np

# Said of any short elementary stream, and of any transport stream whose rate is not constant.
HARMLESS = ("Estimating duration from bitrate", "detected only with low score")


def planes(frame):
    """Copies of the planes of an av.VideoFrame or of a halfpel Frame."""
    if not isinstance(frame, av.VideoFrame):
        return frame.y.copy(), frame.cb.copy(), frame.cr.copy()
    return tuple(np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width].copy() for p in frame.planes)


@contextmanager
def complaints():
    """Yields a list that holds FFmpeg's warnings and errors once the block has ended."""
    found, level = [], av.logging.get_level()
    av.logging.set_level(av.logging.WARNING)
    av.logging.set_skip_repeated(False)
    try:
        with av.logging.Capture(local=False) as logs:
            yield found
    finally:
        av.logging.set_level(level)
    found += [f"{name}: {text.strip()}" for _, name, text in logs if not any(word in text for word in HARMLESS)]


def open_stream(source, format=None):
    """A container, from a path or from bytes."""
    return av.open(io.BytesIO(source) if isinstance(source, bytes) else f"file:{source}", format=format)


def decode_frames(source, format=None, limit=None, strict=True):
    """The av.VideoFrames of a path or of bytes. If `strict`, any warning from FFmpeg fails the test."""
    with complaints() as found, open_stream(source, format) as container:
        container.streams.video[0].thread_count = 1  # or it complains of pictures with fewer rows than it has threads
        frames = list(itertools.islice(container.decode(video=0), limit))
    assert not (strict and found), found
    return frames


def decode(source, format=None, limit=None, strict=True):
    """The pictures of a path or of bytes."""
    return [planes(frame) for frame in decode_frames(source, format, limit, strict)]


def to_av(picture):
    y, cb, _ = picture
    frame = av.VideoFrame(y.shape[1], y.shape[0], "yuv422p" if cb.shape[0] == y.shape[0] > 1 else "yuv420p")
    for plane, samples in zip(frame.planes, picture, strict=True):
        np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width] = samples
    return frame


def encode(pictures, codec="mpeg2video", format=None, rate=25, q=4, **options):
    """The bytes that FFmpeg makes of pictures: an elementary stream, unless `format` names a muxer."""
    frames = [to_av(picture) for picture in pictures]
    output = io.BytesIO()
    with av.open(output, "w", format=format or codec) as container:
        options = {"qmin": q, "qmax": q, **options}
        stream = container.add_stream(codec, Fraction(rate), {name: str(value) for name, value in options.items()})
        stream.width, stream.height, stream.pix_fmt = frames[0].width, frames[0].height, frames[0].format.name
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index, 1 / Fraction(rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return output.getvalue()


def psnr(first, second):
    """Of two arrays; infinite if they are equal."""
    assert first.shape == second.shape
    error = np.mean((first.astype(float) - second) ** 2)
    return 10 * math.log10(255**2 / error) if error else math.inf


def worst_psnr(first, second):
    """The lowest PSNR of any plane of two equally long lists of pictures."""
    return min(psnr(a, b) for pair in zip(first, second, strict=True) for a, b in zip(*pair, strict=True))
