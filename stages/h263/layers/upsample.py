"""Doubles the width or the height of a reference layer's frame, or both (O.6).

A new sample lies a quarter of the way from an old one to its neighbour, so it takes three parts of the one and one
part of the other. The edge repeats.
"""

from dataclasses import replace

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16, U8, Struct
from halfpel.stages.jit.vector import convert, interleave, load, store
from halfpel.stages.video.frame import Frame, VideoFormat

_LONGEST_LINE = 2048 + 32


class Doubling(Struct):
    """Of a plane. Both arrays are padded to multiples of eight samples."""

    source: U8
    stride: int
    width: int
    height: int
    """Of the source's picture, without the padding."""
    target: U8
    target_stride: int
    target_height: int
    across: bool
    down: bool


def upsampled(frame: Frame, format: VideoFormat) -> Frame:
    """A frame that lies several spatial layers down is doubled for each."""
    while 2 * frame.width < format.width or 2 * frame.height < format.height:
        width, height = min(2 * frame.width, format.width), min(2 * frame.height, format.height)
        frame = _doubled(frame, replace(format, width=width, height=height))
    return _doubled(frame, format)


def _doubled(frame: Frame, format: VideoFormat) -> Frame:
    larger = Frame.allocate(format, frame.time)
    assert frame.padded is not None and larger.padded is not None
    job = Doubling(across=format.width > frame.width, down=format.height > frame.height)
    for source, visible, target in zip(frame.padded, (frame.y, frame.cb, frame.cr), larger.padded, strict=True):
        job.source, job.stride, (job.height, job.width) = source, source.strides[0], visible.shape
        job.target, (job.target_height, job.target_stride) = target, target.shape
        double_plane(job)
    return larger


@inline
def _mix_lines(job: Doubling, line: int, sums: I16) -> None:
    """Four times the samples of a line between two of the source's, from index 1 on, with its edges repeated."""
    nearest = min(line >> job.down, job.height - 1)
    other = min(max((line >> 1) + 2 * (line & 1) - 1, 0), job.height - 1) if job.down else nearest
    near, far = job.source[nearest * job.stride :], job.source[other * job.stride :]
    for at in range(0, job.width, 8):
        store(sums, 1 + at, convert(load(near, at, 8), np.int16) * 3 + convert(load(far, at, 8), np.int16))
    sums[0] = sums[1]
    for at in range(job.width, (job.target_stride >> job.across) + 8):
        sums[1 + at] = sums[job.width]


@kernel
def double_plane(job: Doubling) -> None:
    sums = scratch(np.int16, _LONGEST_LINE)
    for line in range(job.target_height):
        _mix_lines(job, line, sums)
        out = job.target[line * job.target_stride :]
        for at in range(0, job.target_stride, 8):
            if job.across:
                own = load(sums, (at >> 1) + 1, 4) * 3 + 8
                both = interleave(own + load(sums, at >> 1, 4), own + load(sums, (at >> 1) + 2, 4))
                store(out, at, convert(both >> 4, np.uint8))
            else:
                store(out, at, convert((load(sums, at + 1, 8) + 2) >> 2, np.uint8))
