"""Samples to levels: the DCT, and then rounding or trellis quantisation. Blocks stay `TRANSPOSED`."""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, TRANSPOSED, forward_dct
from halfpel.stages.dsp.zigzag import nonzero, scanned
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import bit_length, scratch, trailing_zeros
from halfpel.stages.jit.structs import F32, I16, U8, Struct
from halfpel.stages.jit.vector import convert, join, load, maximum, minimum, rounded, saturate, store
from halfpel.stages.jpeg.encoder.steps import Steps
from halfpel.stages.jpeg.layout import LEVEL_SHIFT
from halfpel.stages.jpeg.syntax.symbols import SCAN, SCAN_MASKS
from halfpel.stages.jpeg.syntax.tables import END_OF_BLOCK, SIXTEEN_ZEROS

LARGEST_LEVEL = 1023
"""Baseline JPEG has 10 bits for the size of an AC level, and 11 for the difference of two DC levels (F.1.2)."""
_NEVER = 1e30


class Quantiser(Struct):
    reciprocals: F32
    grey: U8
    lambda_: float
    """Of a bit, in squared steps. Zero means plain rounding."""
    lengths: U8
    """Of each AC symbol's code."""


def new_quantiser(steps: Steps, stride: int) -> Quantiser:
    reciprocals = (1 / (GAIN * steps[TRANSPOSED])).astype(np.float32)
    return Quantiser(reciprocals=reciprocals, grey=grey_lines(stride), lengths=np.zeros(256, np.uint8))


def grey_lines(stride: int) -> U8:
    """The DCT takes a prediction from the samples. JPEG's is the level shift: a row of blocks that are all grey."""
    return np.full(8 * stride, LEVEL_SHIFT, np.uint8)


@kernel
def transform_plane(samples: U8, grey: U8, stride: int, lines: int, coefficients: I16) -> None:
    """The DCT alone. Its results are `GAIN` times those of the orthonormal one."""
    for y in range(0, lines, 8):
        for x in range(0, stride, 16):
            forward_dct(samples[y * stride + x :], grey, stride, coefficients[y * stride + 8 * x :])


@kernel
def quantise_plane(quantiser: Quantiser, samples: U8, stride: int, lines: int, levels: I16) -> None:
    spectra = scratch(np.int16, 128)
    for y in range(0, lines, 8):
        for x in range(0, stride, 16):
            forward_dct(samples[y * stride + x :], quantiser.grey, stride, spectra)
            for half in range(2):
                block = levels[y * stride + 8 * x + 64 * half :]
                _round(spectra[64 * half :], quantiser.reciprocals, block)
                if quantiser.lambda_:
                    _trellis(quantiser, spectra[64 * half :], block)


@inline
def _round(spectrum: I16, reciprocals: F32, block: I16) -> None:
    for at in range(0, 64, 16):
        low = rounded(convert(load(spectrum, at, 8), np.float32) * load(reciprocals, at, 8))
        high = rounded(convert(load(spectrum, at + 8, 8), np.float32) * load(reciprocals, at + 8, 8))
        store(block, at, minimum(maximum(saturate(join(low, high), np.int16), -LARGEST_LEVEL), LARGEST_LEVEL))


@outline
def _trellis(quantiser: Quantiser, spectrum: I16, block: I16) -> None:
    """Lower or drop AC levels, to the least squared error plus the price of the bits.

    A node is the best choice of levels that ends with a non-zero one at its place. Node 0 is the DC. Costs are
    counted from that of a block of zeros.
    """
    costs, places = scratch(np.float64, 64), scratch(np.int64, 64)
    parents, levels = scratch(np.int64, 64), scratch(np.int64, 64)
    lambda_, lengths = quantiser.lambda_, quantiser.lengths
    costs[0], places[0] = 0.0, 0
    node, last, lowest = 0, 0, lambda_ * lengths[END_OF_BLOCK]
    candidates = scanned(nonzero(block), SCAN_MASKS) & ~1
    while candidates:
        place = trailing_zeros(candidates)
        candidates &= candidates - 1
        position = SCAN[place]
        exact, level = abs(spectrum[position]) * quantiser.reciprocals[position], abs(block[position])
        block[position] = 0
        node += 1
        costs[node], places[node] = _NEVER, place
        for size in range(bit_length(level), max(bit_length(level) - 2, 0), -1):  # only a smaller size saves bits
            level = min(level, (1 << size) - 1)
            for parent in range(node):
                run = place - places[parent] - 1
                bits = (run >> 4) * lengths[SIXTEEN_ZEROS] + lengths[(run & 15) << 4 | size] + size
                cost = costs[parent] + level * (level - 2 * exact) + lambda_ * bits
                if cost < costs[node]:
                    costs[node], parents[node], levels[node] = cost, parent, level
        ended = costs[node] + lambda_ * lengths[END_OF_BLOCK] * (place < 63)
        if ended < lowest:
            last, lowest = node, ended
    while last:
        position = SCAN[places[last]]
        block[position] = -levels[last] if spectrum[position] < 0 else levels[last]
        last = parents[last]
