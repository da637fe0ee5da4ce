"""Makes the pictures of a spatial base layer: half as wide and half as high."""

import numpy as np

from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I16, U8, Struct
from halfpel.stages.jit.vector import convert, load, splat, store
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.planes import Planes

CENTRED = np.array([-1, -3, 8, 28, 28, 8, -3, -1], np.int16)
COSITED = np.array([-2, 0, 18, 32, 18, 0, -2, 0], np.int16)
"""Bicubic filters, in 64ths. A new sample lies midway between two old ones, or on the first of them."""
_TAPS, _BEFORE = 8, 3


class _Halving(Struct):
    source: U8
    stride: int
    width: int
    height: int
    """Of the source, with its padding."""
    target: U8
    target_stride: int
    target_width: int
    target_height: int
    taps: I16
    line: I16
    """A line of the source once it is filtered downwards, with its edges repeated."""


def halved(planes: Planes, large: VideoFormat, small: VideoFormat, taps: I16) -> Frame:
    frame, job = Frame.allocate(small), _Halving(taps=taps, line=np.empty(16 * large.columns + 2 * _TAPS, np.int16))
    sources = (planes.y, planes.stride, 16), (planes.cb, planes.chroma_stride, 8), (planes.cr, planes.chroma_stride, 8)
    for (source, stride, side), target in zip(sources, (frame.y, frame.cb, frame.cr), strict=True):
        job.source, job.stride, job.width, job.height = source, stride, side * large.columns, side * large.rows
        job.target, job.target_stride, (job.target_height, job.target_width) = target, target.strides[0], target.shape
        halve_plane(job)
    frame.extend_edges()
    return frame


@kernel
def halve_plane(job: _Halving) -> None:
    line, taps = job.line, job.taps
    for y in range(job.target_height):
        for x in range(0, job.width, 8):
            sums = splat(0, np.int16, 8)
            for tap in range(_TAPS):
                at = min(max(2 * y + tap - _BEFORE, 0), job.height - 1) * job.stride + x
                sums += convert(load(job.source, at, 8), np.int16) * splat(taps[tap], np.int16, 8)
            store(line, _TAPS + x, sums)
        store(line, 0, splat(line[_TAPS], np.int16, 8))
        store(line, _TAPS + job.width, splat(line[_TAPS + job.width - 1], np.int16, 8))
        for x in range(job.target_width):
            total = 1 << 11
            for tap in range(_TAPS):
                total += taps[tap] * line[_TAPS + 2 * x + tap - _BEFORE]
            job.target[y * job.target_stride + x] = min(max(total >> 12, 0), 255)
