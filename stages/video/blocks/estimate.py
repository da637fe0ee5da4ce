"""Estimates what a macroblock's residual will cost, in error and bits together, without quantising it.

A small coefficient is not coded, and costs its square. From the *knee* on it is, and costs in proportion to its size.
Both constants gave the smallest MPEG-2 streams at equal PSNR, on foreman, bus, bikes and akiyo.
"""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, difference
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jit.vector import dot_pairs, load, minimum, splat, total
from halfpel.stages.video.blocks.spectrum import ERROR_SCALE

KNEE = 0.8
"""In quantiser steps."""
PIXEL_KNEE = 0.6
"""The same for a residual's pixels, relative to `KNEE`."""


@inline
def knee_of(step: float) -> int:
    """In the units of a spectrum."""
    return min(int(GAIN * KNEE * step), 32767)


@inline
def spectrum_cost(spectrum: I16, blocks: int, knee: int) -> int:
    costs = splat(0, np.int32, 8)
    for block in range(blocks):
        for i in range(4):
            size = abs(load(spectrum, 64 * block + 16 * i, 16))
            costs += dot_pairs(size, minimum(size, knee))
    return total(costs)


@inline
def pixel_costs(source: U8, prediction: U8, blocks: int, knee: int) -> tuple[int, int]:
    """From two tiles, with no transform: the error if nothing is coded, and a rougher `spectrum_cost`."""
    pixel_knee = max(int(knee * PIXEL_KNEE / GAIN), 1)
    squares, costs = splat(0, np.int32, 8), splat(0, np.int32, 8)
    for pair in range(blocks >> 1):
        for line in range(8):
            size = abs(difference(source, prediction, 128 * pair + 16 * line))
            squares += dot_pairs(size, size)
            costs += dot_pairs(size, minimum(size, pixel_knee))
    return ERROR_SCALE * total(squares), ERROR_SCALE * total(costs)
