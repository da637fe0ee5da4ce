"""Quantises a code-block (T.800, E.2)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import bit_length, prefetch
from halfpel.stages.jit.structs import F32
from halfpel.stages.jit.vector import (
    F32x8,
    bitmask,
    convert,
    largest,
    load,
    maximum,
    minimum,
    reinterpret,
    splat,
    store,
    where,
)
from halfpel.stages.jpeg2000.quantised import Quantised
from halfpel.stages.jpeg2000.tile import LANES, MAGNITUDE, SIGN, Block, Tile, samples_at, whole_vectors

_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)

# In steps. Together these gave the best BD-rate on six photographs, about 3% better than plain rounding down.
_WIDEST, _NARROWEST = 1.5, 0.85
"""The least magnitude that is kept, with quiet and with busy neighbours."""
_QUIET, _BUSY, _CORNERS, _NARROWING = 0.3, 1.4, 0.3, 0.3
"""A neighbour counts by what it has above the first, up to the second. A diagonal one counts for less."""
_BIAS = 0.12
"""Toward the smaller of two magnitudes, which is the cheaper."""


@kernel
def quantise(tile: Tile, block: Block, quantised: Quantised) -> None:
    """It also sets the block's count of planes."""
    band, stride, zeros = tile.bands[block.band], whole_vectors(block.width), splat(0, np.int32, LANES)
    component, highest = tile.components[band.component], zeros
    per_step, is_reversible = 1 / component.steps[band.subband], component.is_reversible
    for y in range((block.height + 3) & -4):
        source = samples_at(tile, band, block.x, block.y + min(y, block.height - 1))
        width = block.width if y < block.height else 0
        for x in range(0, stride, LANES):
            prefetch(source, x + stride)  # the next block's, whose rows lie too far apart for the processor to guess
            values = where(load(_LANE_NUMBERS, 0, LANES) < width - x, load(source, x, LANES), zeros)
            if is_reversible:
                magnitudes = maximum(values, -values)
                exact = convert(magnitudes, np.float32) + 0.5  # so that the middle of the last step has no error
            else:
                exact = reinterpret(values & MAGNITUDE, np.float32) * per_step
                magnitudes = convert(exact, np.int32)
            store(quantised.exact, y * stride + x, exact)
            store(quantised.samples, y * stride + x, magnitudes | (values & SIGN))
            highest = maximum(highest, magnitudes)
    quantised.width, quantised.height, quantised.orientation = block.width, block.height, band.orientation
    quantised.planes = bit_length(largest(highest))
    if quantised.planes and not is_reversible:
        _adapt_dead_zone(quantised)
    block.planes = quantised.planes


@inline
def _activity(exact: F32, at: int, last: int) -> F32x8:
    """The ends of a row take the next row's start for a neighbour, which is of little account."""
    return minimum(maximum(load(exact, max(min(at, last), 0), LANES) - _QUIET, 0), _BUSY)


@kernel
def _adapt_dead_zone(block: Quantised) -> None:
    """A lone sample takes many more bits than one among others, so it must be larger to be worth them."""
    stride, highest = whole_vectors(block.width), splat(0, np.int32, LANES)
    last = stride * block.height - LANES
    for at in range(0, last + 1, LANES):
        exact = load(block.exact, at, LANES)
        if not bitmask(exact >= _NARROWEST):
            continue
        across = _activity(block.exact, at - 1, last) + _activity(block.exact, at + 1, last)
        down = _activity(block.exact, at - stride, last) + _activity(block.exact, at + stride, last)
        above = _activity(block.exact, at - stride - 1, last) + _activity(block.exact, at - stride + 1, last)
        below = _activity(block.exact, at + stride - 1, last) + _activity(block.exact, at + stride + 1, last)
        threshold = maximum((across + down + (above + below) * _CORNERS) * -_NARROWING + _WIDEST, _NARROWEST)
        magnitudes = where(exact >= threshold, maximum(convert(exact - _BIAS, np.int32), 1), 0)
        store(block.samples, at, magnitudes | (load(block.samples, at, LANES) & SIGN))
        highest = maximum(highest, magnitudes)
    block.planes = bit_length(largest(highest))
