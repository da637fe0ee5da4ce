"""Trellis quantisation of one block: the levels with the least squared error plus the price of their bits.

Coefficients are as `forward_dct` gives them, so errors and prices are `GAIN` squared times the true ones.
"""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, TRANSPOSED
from halfpel.stages.dsp.jit import inline, outline
from halfpel.stages.dsp.machine import choose, scratch, trailing_zeros
from halfpel.stages.dsp.structs import I16, I32, I64, U8, Struct
from halfpel.stages.dsp.vector import bitmask, join, load, scale
from halfpel.stages.dsp.zigzag import scan_masks, scanned
from halfpel.stages.mpeg.codes import ESCAPED_LEVEL
from halfpel.stages.mpeg.reconstruct import SCANS, dequantised

SPECTRUM_SCANS = TRANSPOSED[SCANS]
"""Where `forward_dct` puts each place of the zigzag scan, and then of the alternate scan."""
SCAN_MASKS = np.concatenate([scan_masks(scan) for scan in SPECTRUM_SCANS.reshape(2, 64)])
_RECIPROCALS = (1 << 16) // np.maximum(np.arange(256), 1).astype(np.int32)
_NEVER = 1 << 60


class Quantiser(Struct):
    weights: I16
    """The matrix, laid out as the spectrum is, times 128."""
    scale: int
    """quantiser_scale."""
    threshold: int
    """What `weights` are scaled by to give the smallest coefficients that are looked at."""
    price: int
    intra: bool
    mpeg2: bool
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


@outline
def trellis(quantiser: Quantiser, spectrum: I16, mask: int, out: I32) -> tuple[int, int]:
    """Choose levels for the coefficients in `mask`. Return how many are in `out`, and what they save.

    The saving is over a block with no levels. For a non-intra block that is one that is not coded at all.
    """
    in_scan_order = scanned(mask, quantiser.scan_masks)
    intra, price, lengths = quantiser.intra, quantiser.price, quantiser.lengths
    # A node is a choice of levels up to a non-zero one. Node 0 is the start of the block.
    costs, places, levels = scratch(np.int64, 65), scratch(np.int64, 65), scratch(np.int64, 65)
    parents, bits, alive = scratch(np.int64, 65), scratch(np.int64, 65), scratch(np.int64, 65)
    costs[0], places[0], alive[0] = 0, int(intra) - 1, 0
    survivors, node, last = 1, 0, 0
    lowest = 0 if intra else -price * lengths[0]
    reciprocal = _RECIPROCALS[quantiser.scale]
    while in_scan_order:
        place = trailing_zeros(in_scan_order)
        in_scan_order &= in_scan_order - 1
        position = quantiser.scan[place]
        value, weight = spectrum[position], quantiser.weights[position] >> 7
        size = abs(value)
        halves = size * reciprocal * _RECIPROCALS[weight] >> 30  # half steps in the coefficient
        nearest = min(max((halves + intra) >> 1, 1), 2047 if quantiser.mpeg2 else 255)
        best, best_level = _NEVER, 0
        for level in range(max(nearest - 1, 1), nearest + 1):
            restored = GAIN * min(dequantised(level, weight * quantiser.scale, intra, quantiser.mpeg2), 2047)
            change = restored * (restored - 2 * size)  # in the squared error
            row = lengths[64 * min(level, ESCAPED_LEVEL) :]
            for i in range(survivors):
                parent = alive[i]
                length = row[place - places[parent] - 1] - ((place == 0) & (level == 1))
                ranked = (costs[parent] + change + price * length) << 13 | parent << 6 | length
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
    return count, -lowest if intra else -lowest - price * lengths[0]
