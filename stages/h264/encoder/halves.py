"""A reference's luma at all four half-pixel phases, with a margin. The motion search reads these.

Any quarter-pixel sample is the mean of two of them (8.4.2.2.1), so every vector costs the same to try.
"""

import numpy as np

from halfpel.stages.h264.inter import AREA, Frames, centre_samples, half_samples, luma_taps
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import claim, scratch
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I32, I64
from halfpel.stages.jit.vector import load, store
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.motion.fades import faded_luma
from halfpel.stages.video.planes import Planes

MARGIN = 16
_SPARE_LINES = 4
"""After the last phase, for what `satd_between` reads below a part of four lines."""


def _layout(frames: Frames) -> tuple[int, int]:
    """The stride, and the distance between phases. The extra line keeps them from sharing places in the cache."""
    stride = frames.width + 2 * MARGIN
    return stride, stride * (frames.height + 2 * MARGIN + 1)


def phase_offsets(frames: Frames) -> I32:
    """Where the two samples lie whose mean is a quarter sample, counted from the whole sample before it.

    The pair for the fraction (x, y) is at 2 * (4 * y + x).
    """
    stride, size = _layout(frames)
    offsets = []
    for y in range(4):
        for x in range(4):
            diagonal = [(1, y - 1), (x - 1, 1)]
            for across, down in diagonal if x & y & 1 else [(x >> 1, y >> 1), ((x + 1) >> 1, (y + 1) >> 1)]:
                offsets.append(((across & 1) + 2 * (down & 1)) * size + (down >> 1) * stride + (across >> 1))
    return np.array(offsets, np.int32)


def interpolated(frames: Frames, slot: int, workers: Workers) -> Planes:
    """The four phases of a reference, one after another in `y`: whole, half across, half down, and half in both."""
    stride, size = _layout(frames)
    halves, next_row = Planes(y=pooled_bytes(4 * size + _SPARE_LINES * stride), stride=stride), np.zeros(1, np.int64)
    workers.share(lambda: _interpolate_rows(frames, slot, halves, size, next_row))
    return halves


def weighted(frames: Frames, halves: Planes, weight: float, offset: int) -> Planes:
    """The same with explicit weights. Those belong after the mean of two phases, but this is near enough to search."""
    stride, size = _layout(frames)
    return faded_luma(halves, stride, 4 * size // stride + _SPARE_LINES, weight, offset)


@kernel
def _interpolate_rows(frames: Frames, slot: int, halves: Planes, size: int, next_row: I64) -> None:
    spare, width = scratch(np.uint8, AREA), halves.stride
    y = 16 * claim(next_row)
    while y < frames.height + 2 * MARGIN:
        for x in range(0, width, 16):
            source, stride = luma_taps(frames, slot, x - MARGIN, y - MARGIN, 16, spare)
            out = halves.y[y * width + x :]
            for line in range(16):
                store(out, line * width, load(source, (line + 2) * stride + 2, 16))
            half_samples(source[2 * stride :], stride, 1, out[size:], width, 16, False)
            half_samples(source[2:], stride, stride, out[2 * size :], width, 16, False)
            centre_samples(source, stride, out[3 * size :], width, 16)
        y = 16 * claim(next_row)
