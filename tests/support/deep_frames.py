"""Frames of more than 8 bits, made by hand or by FFmpeg."""

import av
import numpy as np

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
