"""Quantises one block: looks for the levels with the least squared error plus λ times their bits.

A codec describes its codes and its rule of reconstruction in a `Quantiser`. Coefficients are as `forward_dct` gives
them, so errors and λ are `ERROR_SCALE` times the true ones.
"""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, TRANSPOSED
from halfpel.stages.dsp.zigzag import scanned
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import choose, scratch, trailing_zeros
from halfpel.stages.jit.structs import I16, I32, I64, U8, Struct
from halfpel.stages.jit.vector import bitmask, join, load, scale
from halfpel.stages.video.blocks.coefficients import ESCAPED_LEVEL, LARGEST_COEFFICIENT, dequantised, packed

DEAD_ZONE = 2
"""Sixteenths of a step by which the greedy quantiser rounds towards the smaller, cheaper level.

It gave the smallest MPEG-2 streams at equal PSNR, on foreman, bus, bikes and akiyo.
"""
_RECIPROCAL_SHIFT = 24
_NEVER = 1 << 60

# An entry of a `step_table` is the step's reciprocal above its weight, which is 16 times the step.
_WEIGHT_BITS = 16
# The greedy quantiser sums three numbers in one word, and compares them in it: the cost, the levels and their bits.
_COST_SHIFT, _COUNT_SHIFT = 19, 12
_COUNT_MASK, _BITS_MASK = (1 << (_COST_SHIFT - _COUNT_SHIFT)) - 1, (1 << _COUNT_SHIFT) - 1
# The trellis ranks a step of a path by one word too: its cost, the node that it comes from, and its code's length.
_RANK_SHIFT, _PARENT_SHIFT = 13, 6
_PARENT_MASK, _LENGTH_MASK = (1 << (_RANK_SHIFT - _PARENT_SHIFT)) - 1, (1 << _PARENT_SHIFT) - 1


def step_table(matrix: U8, scan: U8, largest_scale: int) -> I64:
    """By quantiser_scale and place in the scan. A step is quantiser_scale times the matrix's entry, over 16."""
    weights = np.maximum(np.arange(largest_scale + 1), 1)[:, None] * matrix[scan].astype(np.int64)
    reciprocals = (16 << _RECIPROCAL_SHIFT) // (GAIN * weights)
    return np.asarray((reciprocals << _WEIGHT_BITS) | weights)


def threshold_weights(matrix: U8) -> I16:
    """A matrix as `Quantiser.weights` wants it."""
    return matrix[TRANSPOSED].astype(np.int16) << 7


class Quantiser(Struct):
    scan: U8
    """Where in the spectrum each place of the scan lies."""
    scan_masks: I64
    """The `scan_masks` of that."""
    intra: bool
    """The DC is left to the codec, and the block is ended whether it has levels or not."""

    # The rule of reconstruction. `dequantised` says what the flags mean.
    steps: I64
    """The row of a `step_table`."""
    half_step: bool
    makes_odd: bool
    largest_level: int

    # The codes.
    lengths: U8
    """At 64 * level + run, with the sign, for levels up to `ESCAPED_LEVEL`. The first entry is the end of the block."""
    first_one_saving: int
    """The bits by which a level of 1 in the very first place is shorter than `lengths` says."""

    # The search.
    weights: I16
    """From `threshold_weights`."""
    threshold: int
    """The smallest coefficient that is looked at: 128 times quantiser_scale, times its share of a step."""
    lambda_: int
    greedy: bool
    """Decide each level as it comes, and not by a trellis."""
    bits: int
    """Grows by what each block's levels take."""


@inline
def significant(quantiser: Quantiser, spectrum: I16) -> int:
    """A bit for each coefficient that is worth looking at."""
    weights, threshold = quantiser.weights, quantiser.threshold
    mask = 0
    for half in range(2):
        at = 32 * half
        limits = join(scale(load(weights, at, 16), threshold), scale(load(weights, at + 16, 16), threshold))
        mask |= bitmask(abs(load(spectrum, at, 32)) > limits) << at
    return mask & ~int(quantiser.intra)


@inline
def choose_levels(quantiser: Quantiser, spectrum: I16, mask: int, out: I32) -> tuple[int, int]:
    """Choose levels for the coefficients in `mask`. Return how many are in `out`, `packed`, and what they save.

    The saving is over a block with no levels. For a non-intra block that is one that is not coded at all.
    """
    in_scan_order = scanned(mask, quantiser.scan_masks)
    if quantiser.greedy:
        return _greedy(quantiser, spectrum, in_scan_order, out)
    return _trellis(quantiser, spectrum, in_scan_order, out)


@inline
def ending_bits(quantiser: Quantiser, entry: int) -> int:
    """How much longer a block's last code is than its entry of `lengths`. A codec with a LAST flag replaces this."""
    return 0


@inline
def _weight_of(step: int) -> int:
    return step & ((1 << _WEIGHT_BITS) - 1)


@inline
def _level(size: int, step: int, rounding: int, largest: int) -> int:
    """`size` over an entry of a `step_table`, but at least 1. `rounding` is added first, in sixteenths of a step."""
    quotient = size * (step >> _WEIGHT_BITS) + (rounding << (_RECIPROCAL_SHIFT - 4))
    return min(max(quotient >> _RECIPROCAL_SHIFT, 1), largest)


@inline
def _error_change(size: int, restored: int) -> int:
    """What it does to the squared error if a coefficient is restored to that, and not to 0."""
    return restored * (restored - 2 * size)


@outline
def _greedy(quantiser: Quantiser, spectrum: I16, in_scan_order: int, out: I32) -> tuple[int, int]:
    """Round each coefficient with a dead zone, and end the block where it has saved most."""
    intra, lambda_, lengths, scan = quantiser.intra, quantiser.lambda_, quantiser.lengths, quantiser.scan
    steps, half_step, largest = quantiser.steps, quantiser.half_step, quantiser.largest_level
    rounding = 8 * (not half_step) - DEAD_ZONE
    last = int(intra) - 1
    sums = (0 if intra else lambda_ * lengths[0]) << _COST_SHIFT
    best, one_bit, one_level = 0, (lambda_ << _COST_SHIFT) | 1, 1 << _COUNT_SHIFT
    while in_scan_order:
        place = trailing_zeros(in_scan_order)
        in_scan_order &= in_scan_order - 1
        value, step = spectrum[scan[place]], steps[place]
        level = _level(abs(value), step, rounding, largest)
        restored = ((2 * level + half_step) * _weight_of(step)) >> 2  # about `GAIN` times `dequantised`
        out[(sums >> _COUNT_SHIFT) & _COUNT_MASK] = packed(choose(value < 0, -level, level), place)
        entry = 64 * min(level, ESCAPED_LEVEL) + place - last - 1
        sums += ((_error_change(abs(value), restored) << _COST_SHIFT) | one_level) + one_bit * lengths[entry]
        last, best = place, min(best, sums + one_bit * ending_bits(quantiser, entry))
    quantiser.bits += best & _BITS_MASK
    return (best >> _COUNT_SHIFT) & _COUNT_MASK, -(best >> _COST_SHIFT)


@outline
def _trellis(quantiser: Quantiser, spectrum: I16, in_scan_order: int, out: I32) -> tuple[int, int]:
    """The cheapest path through each coefficient's nearest level, the one below it, and zero."""
    intra, lambda_, lengths, half_step = quantiser.intra, quantiser.lambda_, quantiser.lengths, quantiser.half_step
    # A node is a choice of levels up to a non-zero one. Node 0 is the start of the block.
    costs, places, levels = scratch(np.int64, 65), scratch(np.int64, 65), scratch(np.int64, 65)
    parents, bits, alive = scratch(np.int64, 65), scratch(np.int64, 65), scratch(np.int64, 65)
    costs[0], places[0], alive[0] = 0, int(intra) - 1, 0
    survivors = 1
    node = last = last_ending = 0
    lowest = 0 if intra else -lambda_ * lengths[0]
    while in_scan_order:
        place = trailing_zeros(in_scan_order)
        in_scan_order &= in_scan_order - 1
        value, step = spectrum[quantiser.scan[place]], quantiser.steps[place]
        nearest = _level(abs(value), step, 8 * (not half_step), quantiser.largest_level)
        best, best_level = _NEVER, 0
        for level in range(max(nearest - 1, 1), nearest + 1):
            restored = min(dequantised(level, _weight_of(step), half_step, quantiser.makes_odd), LARGEST_COEFFICIENT)
            change = _error_change(abs(value), GAIN * restored)
            by_run = lengths[64 * min(level, ESCAPED_LEVEL) :]
            saving = choose((place == 0) & (level == 1), quantiser.first_one_saving, 0)
            for i in range(survivors):
                parent = alive[i]
                length = by_run[place - places[parent] - 1] - saving
                rank = ((costs[parent] + change + lambda_ * length) << _RANK_SHIFT) | (parent << _PARENT_SHIFT) | length
                best_level, best = choose(rank < best, level, best_level), min(rank, best)
        node += 1
        cost = best >> _RANK_SHIFT
        costs[node], places[node], levels[node] = cost, place, choose(value < 0, -best_level, best_level)
        parents[node], bits[node] = (best >> _PARENT_SHIFT) & _PARENT_MASK, best & _LENGTH_MASK
        ending = ending_bits(quantiser, 64 * min(best_level, ESCAPED_LEVEL) + place - places[parents[node]] - 1)
        ended = cost + lambda_ * ending
        last, last_ending = choose(ended < lowest, node, last), choose(ended < lowest, ending, last_ending)
        lowest = min(ended, lowest)
        while survivors and costs[alive[survivors - 1]] > cost:  # a longer run from a costlier node cannot win
            survivors -= 1
        alive[survivors] = node
        survivors += 1
    count, node = 0, last
    quantiser.bits += last_ending
    while node:
        alive[count] = node
        quantiser.bits += bits[node]
        count, node = count + 1, parents[node]
    for i in range(count):
        node = alive[count - 1 - i]
        out[i] = packed(levels[node], places[node])
    return count, -lowest if intra else -lowest - lambda_ * lengths[0]
