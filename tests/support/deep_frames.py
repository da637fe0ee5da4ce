"""Frames of more than 8 bits, made by hand or by FFmpeg."""

from fractions import Fraction

import av
import numpy as np

from halfpel.io.frames.avframes import to_av, with_field_order
from halfpel.stages.video.frame import Frame, VideoFormat


def planes(frame):
    """Of an av.VideoFrame or a halfpel Frame, at any depth."""
    if not isinstance(frame, av.VideoFrame):
        return frame.y, frame.cb, frame.cr
    dtype = "<u2" if frame.format.components[0].bits > 8 else "u1"
    return tuple(np.frombuffer(p, dtype).reshape(p.height, -1)[:, : p.width] for p in frame.planes)


def same(ours, theirs):
    """Two lists of frames are equal to the bit."""
    assert len(ours) == len(theirs) > 0
    for number, pair in enumerate(zip(ours, theirs, strict=True)):
        for a, b in zip(*map(planes, pair), strict=True):
            np.testing.assert_array_equal(a, b, f"frame {number}", strict=True)


def waves(count=3, width=96, height=64, bit_depth=10, **fields):
    """Smooth and moving, with every low bit in use."""
    format = VideoFormat(width, height, bit_depth=bit_depth, **fields)
    frames = [Frame.allocate(format, float(number / format.rate)) for number in range(count)]
    for number, frame in enumerate(frames):
        for index, plane in enumerate(planes(frame)):
            rows, columns = np.indices(plane.shape)
            wave = np.sin((columns + 2 * number) / 7 + index) * np.cos(3 * (rows + 0.5) / len(plane))
            plane[:] = np.rint((128 + (30 if index else 80) * wave) * 2 ** (bit_depth - 8))
        frame.extend_edges()
    return frames


def coded(path, pixels="yuv422p10le", parameters="", count=16, size=(96, 64)):
    """A file of H.264 from x264, at 25 frames a second and with a keyframe in every eight."""
    options = {"preset": "veryfast", "x264-params": f"keyint=8:scenecut=0:b-adapt=0:qp=20:{parameters}".rstrip(":")}
    with av.open(str(path), "w", "h264" if path.suffix == ".264" else None) as container:
        stream = container.add_stream("libx264", 25, options)
        (stream.width, stream.height), stream.pix_fmt, stream.thread_count = size, pixels, 1
        for number, frame in enumerate(waves(count, *size, chroma="422", field_order="top")):
            frame.y[1::2] = np.roll(frame.y[1::2], 3, 1)  # so that some macroblocks are coded as fields
            image = to_av(frame).reformat(format=pixels)
            image.pts = number
            if "interlaced" in parameters or "ff=1" in parameters:
                image = with_field_order(image, "bottom" if "bff=1" in parameters else "top")
            image.time_base = Fraction(1, 25)
            container.mux(stream.encode(image))
        container.mux(stream.encode())
    return path
