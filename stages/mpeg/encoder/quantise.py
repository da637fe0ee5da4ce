"""Quantises one block: looks for the levels with the least squared error plus the price of their bits.

Coefficients are as `forward_dct` gives them, so errors and prices are `GAIN` squared times the true ones.
"""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, TRANSPOSED
from halfpel.stages.dsp.zigzag import scan_masks, scanned
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import choose, scratch, trailing_zeros
from halfpel.stages.jit.structs import I16, I32, I64, U8, Struct
from halfpel.stages.jit.vector import bitmask, join, load, scale
from halfpel.stages.mpeg.encoder.tuning import DEAD_ZONE
from halfpel.stages.mpeg.reconstruct import SCANS, dequantised
from halfpel.stages.mpeg.syntax.codes import ESCAPED_LEVEL

SPECTRUM_SCANS = TRANSPOSED[SCANS]
"""Where `forward_dct` puts each place of the zigzag scan, and then of the alternate scan."""
SCAN_MASKS = np.concatenate([scan_masks(scan) for scan in SPECTRUM_SCANS.reshape(2, 64)])
_NEVER = 1 << 60


RECIPROCAL_SHIFT = 24


def step_table(matrices: U8, alternate_scan: bool) -> I64:
    """By quantiser_scale, intra or not, and place in the scan: the step's reciprocal << 16 | 16 times the step."""
    weights = matrices[:128].reshape(2, 64)[::-1][:, SCANS.reshape(2, 64)[int(alternate_scan)]].astype(np.int64)
    steps = np.maximum(np.arange(113), 1)[:, None, None] * weights
    return np.ascontiguousarray((16 << RECIPROCAL_SHIFT) // (GAIN * steps) << 16 | steps)


class Quantiser(Struct):
    weights: I16
    """The matrix, laid out as the spectrum is, times 128."""
    scale: int
    """quantiser_scale."""
    threshold: int
    """What `weights` are scaled by to give the smallest coefficients that are looked at."""
    lambda_: int
    intra: bool
    greedy: bool
    """Decide each level as it comes, and not by a trellis."""
    mpeg2: bool
    steps: I64
    """From `step_table`."""
    scan: U8
    scan_masks: I64
    lengths: U8
    """Of the codes, as in `COEFFICIENT_BITS`."""
    bits: int
    """Grows by what each block takes."""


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
    """Choose levels for the coefficients in `mask`. Return how many are in `out`, and what they save.

    The saving is over a block with no levels. For a non-intra block that is one that is not coded at all.
    """
    in_scan_order = scanned(mask, quantiser.scan_masks)
    if quantiser.greedy:
        return _greedy(quantiser, spectrum, in_scan_order, out)
    return _trellis(quantiser, spectrum, in_scan_order, out)


@inline
def _error_change(size: int, level: int, weight: int, intra: bool, mpeg2: bool) -> int:
    """What coding `level` in place of 0 does to the squared error."""
    restored = GAIN * min(dequantised(level, weight, intra, mpeg2), 2047)
    return restored * (restored - 2 * size)


@outline
def _greedy(quantiser: Quantiser, spectrum: I16, in_scan_order: int, out: I32) -> tuple[int, int]:
    """Round each coefficient with a dead zone, and end the block where it has saved most."""
    intra, lambda_, lengths, scan = quantiser.intra, quantiser.lambda_, quantiser.lengths, quantiser.scan
    steps, most = quantiser.steps[64 * (2 * quantiser.scale + intra) :], 2047 if quantiser.mpeg2 else 255
    offset = (8 * intra - DEAD_ZONE) << (RECIPROCAL_SHIFT - 4)
    last = int(intra) - 1
    # The cost, the number of levels and their bits are summed and compared in one word.
    sums = (0 if intra else lambda_ * lengths[0]) << 19
    best, bit = 0, lambda_ << 19 | 1
    while in_scan_order:
        place = trailing_zeros(in_scan_order)
        in_scan_order &= in_scan_order - 1
        value, step = spectrum[scan[place]], steps[place]
        level = min(max(abs(value) * (step >> 16) + offset >> RECIPROCAL_SHIFT, 1), most)
        restored = (2 * level + 1 - intra) * (step & 0xFFFF) >> 2
        out[sums >> 12 & 127] = choose(value < 0, -level, level) << 16 | place
        sums += (restored * (restored - 2 * abs(value)) << 19 | 1 << 12) + bit * lengths[
            64 * min(level, ESCAPED_LEVEL) + place - last - 1
        ]
        last, best = place, min(best, sums)
    quantiser.bits += best & 0xFFF
    return best >> 12 & 127, -(best >> 19)


@outline
def _trellis(quantiser: Quantiser, spectrum: I16, in_scan_order: int, out: I32) -> tuple[int, int]:
    """The cheapest path through each coefficient's nearest level, the one below it, and zero."""
    intra, lambda_, lengths = quantiser.intra, quantiser.lambda_, quantiser.lengths
    # A node is a choice of levels up to a non-zero one. Node 0 is the start of the block.
    costs, places, levels = scratch(np.int64, 65), scratch(np.int64, 65), scratch(np.int64, 65)
    parents, bits, alive = scratch(np.int64, 65), scratch(np.int64, 65), scratch(np.int64, 65)
    costs[0], places[0], alive[0] = 0, int(intra) - 1, 0
    survivors, node, last = 1, 0, 0
    lowest = 0 if intra else -lambda_ * lengths[0]
    steps = quantiser.steps[64 * (2 * quantiser.scale + intra) :]
    while in_scan_order:
        place = trailing_zeros(in_scan_order)
        in_scan_order &= in_scan_order - 1
        value, step = spectrum[quantiser.scan[place]], steps[place]
        size = abs(value)
        nearest = min(
            max(size * (step >> 16) + (intra << RECIPROCAL_SHIFT - 1) >> RECIPROCAL_SHIFT, 1),
            2047 if quantiser.mpeg2 else 255,
        )
        best, best_level = _NEVER, 0
        for level in range(max(nearest - 1, 1), nearest + 1):
            change = _error_change(size, level, step & 0xFFFF, intra, quantiser.mpeg2)
            row = lengths[64 * min(level, ESCAPED_LEVEL) :]
            for i in range(survivors):
                parent = alive[i]
                length = row[place - places[parent] - 1] - ((place == 0) & (level == 1))
                ranked = (costs[parent] + change + lambda_ * length) << 13 | parent << 6 | length
                best_level, best = choose(ranked < best, level, best_level), min(ranked, best)
        node += 1
        cost = best >> 13
        costs[node], places[node], parents[node], bits[node] = cost, place, best >> 6 & 127, best & 63
        levels[node] = choose(value < 0, -best_level, best_level)
        last, lowest = choose(cost < lowest, node, last), min(cost, lowest)
        while survivors and costs[alive[survivors - 1]] > cost:  # a longer run from a dearer node cannot win
            survivors -= 1
        alive[survivors] = node
        survivors += 1
    count, node = 0, last
    while node:
        alive[count] = node
        quantiser.bits += bits[node]
        count, node = count + 1, parents[node]
    for i in range(count):
        node = alive[count - 1 - i]
        out[i] = levels[node] << 16 | places[node]
    return count, -lowest if intra else -lowest - lambda_ * lengths[0]
