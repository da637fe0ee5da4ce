"""The quantiser. It picks the levels of a block by their error and their bit cost together (RDO quantisation).

A *cost* is the squared error, shifted left by `ERROR_SHIFT`, plus λ times the bit cost.
"""

from functools import lru_cache
from typing import Annotated

import numpy as np

from halfpel.stages.h264.encoder.decision.forward import GAIN, SPECTRUM, SQUARES_8X8
from halfpel.stages.h264.neighbours import Around
from halfpel.stages.h264.picture import CHROMA_AC, LUMA_DC, QUADRANT_BLOCKS, SAMPLES, index_of, pack_coefficient
from halfpel.stages.h264.residual import (
    CORNERS,
    INDICES,
    POSITIONS,
    SCALE_SET,
    SCALES_4X4,
    STRIP,
    UNSCALED,
    chroma_qp,
    level_scales,
    scale_set,
)
from halfpel.stages.h264.syntax.contexts import AFTER_LARGE, AFTER_ONE, UNARY_LEVELS, coded_context
from halfpel.stages.h264.syntax.macroblock_types import BLOCK_8X8, FIRST_PLACES, first_index
from halfpel.stages.h264.syntax.tables import SCANS
from halfpel.stages.h264.syntax.write.bit_costs import BIT, BitCosts, level_costs
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, scratch, trailing_zeros
from halfpel.stages.jit.structs import I16, I32, I64, Struct
from halfpel.stages.jit.vector import bitmask, load

_FRACTION = 6
"""Steps have so many more fractional bits than the coefficients of a spectrum. Large levels need them."""
ERROR_SHIFT = 2 * (_FRACTION + GAIN.bit_length() - 1)
LARGEST_LEVEL = 32767
LARGEST_CAVLC_LEVEL = 2063
"""Any larger may need a level_prefix that only High profile allows."""
_LEAST_STEP = 0.13
"""At a finer step, the DC levels of Intra 16x16 may pass 16 bits in their inverse transform (8.5.10)."""
_RISKY_STEP = 64
"""From here on, quantisation errors may add up to 256, and so push a residual of 255 past 16 bits (8.5.12)."""
_FINEST = UNSCALED
"""Where a set of steps has its smallest."""

# Each of the 64 coefficients of a strip has a bit in a mask: 16 bits for each of its four rows.
_LANES_4X4, _LANES_8X8 = 0x000F000F000F000F, 0x00FF00FF00FF00FF
"""The coefficients of the strip's leftmost block."""
_STRIPS = (np.append(CORNERS, [SAMPLES] * 3) // STRIP).astype(np.uint8)
"""The strip that each block lies in."""
_LANES = np.array(
    [_LANES_4X4 << int(corner % 16) for corner in CORNERS] + [0xFFFF, 0xF << 16, 0xF << 32], np.uint64
).view(np.int64)
"""The coefficients of each block within its strip. The three DC blocks have a row each."""
_PLACES = np.concatenate(
    [
        np.concatenate([np.argsort(small) & 15, np.argsort(large[:256]) & 63, np.zeros(INDICES - 256, int)])
        for small, large in POSITIONS.reshape(2, 2, INDICES)
    ]
).astype(np.uint8)
"""The place in its block's scan of each position in a spectrum. It is laid out as `POSITIONS` is."""


@lru_cache(maxsize=2)
def quantiser_steps(matrices: tuple[bytes, ...], is_field: bool = False) -> I32:
    """What a level is worth in a spectrum, laid out as `level_scales`."""
    small, large = np.array([4, 2.5, 4, 2.5]), SQUARES_8X8  # of the inverse transforms
    scan_4x4, scan_8x8 = SCANS[is_field]
    lengths = np.sqrt([*np.outer(large, large).ravel()[scan_8x8], *[*np.outer(small, small).ravel()[scan_4x4]] * 4])
    steps = np.rint(level_scales(matrices, is_field).reshape(-1, SCALE_SET) * lengths * ((GAIN << _FRACTION) / 4096))
    steps[:, _FINEST] = steps[:, :UNSCALED].min(axis=1)
    return np.asarray(steps, np.int32).ravel()


def safe_qps(matrices: tuple[bytes, ...]) -> range:
    """The QPs at which no inverse transform overflows with these matrices. With flat ones, they are 0 to 39."""
    steps = quantiser_steps(matrices).reshape(-1, 2, SCALE_SET)[:, :, :UNSCALED] / (GAIN << _FRACTION)
    finest, coarsest = steps.min(axis=(1, 2)), steps.max(axis=(1, 2))
    return range(np.searchsorted(finest, _LEAST_STEP), np.searchsorted(coarsest, _RISKY_STEP))


class Quantiser(Struct):
    """It adds blocks to the current macroblock of `around`."""

    around: Around
    bit_costs: BitCosts
    steps: I32
    scan: int
    """Where the picture's scans start in `POSITIONS`: fields have their own."""
    lambda_: int
    """What one unit of bit cost, a `BIT`th of a bit, adds to a cost."""
    threshold: int
    """Coefficients below so many 256ths of a step are not looked at."""
    promising: int
    """Nor is a block in which none reaches so many."""
    largest_level: int
    """That the entropy coder can send."""
    wanted_level: int
    """The largest that a block has needed. If it is above `largest_level`, that block has come out wrong."""
    spectrum: I16
    levels: I32
    """The macroblock's coefficients."""
    sets: Annotated[I32, 2]
    """Where the steps of its luma and its chroma start."""
    above_threshold: Annotated[I64, SPECTRUM // STRIP]
    above_promising: Annotated[I64, SPECTRUM // STRIP]
    """For each strip of the spectrum, the masks of the coefficients that pass those two sizes."""


@inline
def set_steps(quantiser: Quantiser, qp: int, is_inter: bool) -> None:
    quantiser.sets[0] = scale_set(qp, is_inter)
    quantiser.sets[1] = scale_set(chroma_qp(qp, quantiser.around.slice.cb_qp_offset), is_inter)


@inline
def size_of(quantiser: Quantiser, share: int, is_chroma: bool) -> int:
    """The size in a spectrum of `share` 256ths of the finest step."""
    return int(min((quantiser.steps[quantiser.sets[is_chroma] + _FINEST] * share) >> (8 + _FRACTION), 32767))


@inline
def mark_large_coefficients(quantiser: Quantiser, strip: int, is_chroma: bool) -> None:
    """Note which coefficients are worth a look, in a strip that has just been transformed."""
    sizes = abs(load(quantiser.spectrum, STRIP * strip, 64))
    quantiser.above_threshold[strip] = bitmask(sizes > size_of(quantiser, quantiser.threshold, is_chroma))
    quantiser.above_promising[strip] = bitmask(sizes > size_of(quantiser, quantiser.promising, is_chroma))


@inline
def quadrant_is_quiet(quantiser: Quantiser, block: int) -> bool:
    """Whether nothing in the 8x8 samples from this block on is worth a look."""
    strip = _STRIPS[block]
    promising = quantiser.above_promising[strip] | quantiser.above_promising[strip + 1]
    return bool((promising & (_LANES_8X8 << (CORNERS[block] & 8))) == 0)


@inline
def _candidates(quantiser: Quantiser, block: int, category: int) -> int:
    """A bit for each place in the scan whose coefficient is worth a look."""
    is_8x8, places = category == BLOCK_8X8, 0
    for strip in range(_STRIPS[block], _STRIPS[block] + 1 + is_8x8):
        lanes = quantiser.above_threshold[strip] & (_LANES_8X8 << (4 * (block & 2)) if is_8x8 else _LANES[block])
        while lanes:
            places |= 1 << _PLACES[quantiser.scan + INDICES * is_8x8 + STRIP * strip + trailing_zeros(lanes)]
            lanes &= lanes - 1
    return int(places >> FIRST_PLACES[category])


@inline
def _level_bits(levels: I32, size: int) -> int:
    """The bit cost of a level. `levels` is as `level_costs` gives it."""
    escape = BIT * (2 * bit_length(size - UNARY_LEVELS + 1) - 1) if size >= UNARY_LEVELS else 0
    return int(levels[min(size, UNARY_LEVELS)] + escape)


@inline
def quantise_block(quantiser: Quantiser, block: int, category: int) -> int:
    """Add a block's levels to the macroblock. Return its cost, less the error that it would have without them.

    So a negative result is a gain. `mark_large_coefficients` must have seen the block's strips.
    """
    if category == BLOCK_8X8:
        return 0 if quadrant_is_quiet(quantiser, block) else _quantise(quantiser, block, category, 0, 0)
    flag = quantiser.bit_costs.bins[2 * coded_context(quantiser.around, block, category) :]
    empty: int = quantiser.lambda_ * flag[0]
    lanes = _LANES[block] & (_LANES[block] - FIRST_PLACES[category])  # an AC block loses its lowest bit, the DC
    if (quantiser.above_promising[_STRIPS[block]] & lanes) == 0:
        return empty
    return _quantise(quantiser, block, category, empty, quantiser.lambda_ * flag[1])


@outline
def _quantise(quantiser: Quantiser, block: int, category: int, empty: int, coded: int) -> int:
    """`empty` and `coded` are the costs of a coded_block_flag of 0 and of 1."""
    bit_costs, lambda_, candidates = quantiser.bit_costs, quantiser.lambda_, _candidates(quantiser, block, category)
    steps = quantiser.steps[quantiser.sets[block >= CHROMA_AC and block != LUMA_DC] :]
    if category != BLOCK_8X8:
        plane = max(block - LUMA_DC, 0) if block >= LUMA_DC else max((block >> 2) - 3, 0)
        steps = steps[SCALES_4X4 + 16 * plane + FIRST_PLACES[category] :]
    entries, costs = scratch(np.int32, 64), scratch(np.int64, 64)
    found = _choose_levels(quantiser, (block, category), candidates, steps, entries, costs)
    first, best, count = first_index(block, category), empty, 0
    macroblock = quantiser.around.current
    out = quantiser.levels[macroblock.count :]
    for i in range(found):  # find the best place to end
        entry = entries[found - 1 - i]
        out[i] = entry + first
        coded += costs[found - 1 - i]
        ended = coded + lambda_ * bit_costs.last[64 * category + index_of(entry)]
        if ended < best:
            best, count = ended, i + 1
    if count:
        macroblock.counts[block] = count
        macroblock.count += count
        macroblock.coded |= QUADRANT_BLOCKS << block if category == BLOCK_8X8 else 1 << block
    return best


@inline
def _choose_levels(
    quantiser: Quantiser, which: tuple[int, int], candidates: int, steps: I32, entries: I32, costs: I64
) -> int:
    """Choose for each candidate between the nearest level, one less, and none. Return how many got a level.

    It goes from the last to the first, as CABAC codes them. `entries` gets the levels with their places, and `costs`
    gets what each changes the block's cost by.
    """
    (block, category), bit_costs, lambda_, spectrum = which, quantiser.bit_costs, quantiser.lambda_, quantiser.spectrum
    positions = POSITIONS[quantiser.scan + INDICES * (category == BLOCK_8X8) + first_index(block, category) :]
    found = history = 0
    while candidates:
        place = bit_length(candidates) - 1
        candidates ^= 1 << place
        value, step = spectrum[positions[place]], steps[place if block < LUMA_DC else 0]
        size, levels = abs(value) << _FRACTION, level_costs(bit_costs, category, history)
        # The error falls from size² to (level * step - size)².
        level, cost = 1, step * (step - 2 * size) + lambda_ * levels[1]
        if 2 * size > 3 * step:
            level = (2 * size + step) // (2 * step)
            quantiser.wanted_level = max(quantiser.wanted_level, level)
            level = min(level, quantiser.largest_level)
            cost = level * step * (level * step - 2 * size) + lambda_ * _level_bits(levels, level)
            lower = (level - 1) * step * ((level - 1) * step - 2 * size) + lambda_ * _level_bits(levels, level - 1)
            level, cost = level - (lower < cost), min(cost, lower)
        cost += lambda_ * bit_costs.significant[64 * category + place]
        entries[found], costs[found] = pack_coefficient(-level if value < 0 else level, place), cost
        if cost < 0:
            found += 1
            history = AFTER_ONE[history] if level == 1 else AFTER_LARGE[history]
    return found
