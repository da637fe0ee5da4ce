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
from halfpel.stages.jpeg.syntax.places import AC_PLACES, without_first
from halfpel.stages.jpeg.syntax.symbols import SCAN, SCAN_MASKS
from halfpel.stages.jpeg.syntax.tables import END_OF_BLOCK, SIXTEEN_ZEROS, SYMBOLS, ac_symbol

LARGEST_LEVEL = 1023
"""Baseline JPEG allows an AC level 10 bits, and the difference of two DC levels 11 (F.1.2)."""
_NEVER = 1e30


class Quantiser(Struct):
    reciprocals: F32
    """The factors that turn the DCT's results into steps."""
    grey: U8
    """See `grey_lines`."""
    lambda_: float
    """The squared error, in squared steps, that a bit is worth. Zero means plain rounding."""
    lengths: U8
    """The length of each AC symbol's Huffman code."""


def new_quantiser(steps: Steps, stride: int) -> Quantiser:
    reciprocals = (1 / (GAIN * steps[TRANSPOSED])).astype(np.float32)
    return Quantiser(reciprocals=reciprocals, grey=grey_lines(stride), lengths=np.zeros(SYMBOLS, np.uint8))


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
    spectra = scratch(np.int16, 128)  # the DCT takes two blocks at a time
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
    """Lower or drop the rounded AC levels, so that the squared error plus lambda times the bits is least.

    A level's bits depend on the run of zeros before it, so this is a search for the cheapest path. Each non-zero level
    has a node, which holds the best choice of levels that ends with it, and links to the node of the level before.
    Node 0 is the DC. Errors are counted relative to that of a block of zeros, so a dropped level adds nothing.
    """
    costs, places = scratch(np.float64, 64), scratch(np.int64, 64)
    parents, levels = scratch(np.int64, 64), scratch(np.int64, 64)
    lambda_, lengths = quantiser.lambda_, quantiser.lengths
    costs[0], places[0] = 0.0, 0
    node, last, lowest = 0, 0, lambda_ * lengths[END_OF_BLOCK]
    candidates = scanned(nonzero(block), SCAN_MASKS) & AC_PLACES
    while candidates:
        place = trailing_zeros(candidates)
        candidates = without_first(candidates)
        position = SCAN[place]
        exact, level = abs(spectrum[position]) * quantiser.reciprocals[position], abs(block[position])
        block[position] = 0
        node += 1
        costs[node], places[node] = _NEVER, place
        for size in range(bit_length(level), max(bit_length(level) - 2, 0), -1):  # only a smaller size saves bits
            level = min(level, (1 << size) - 1)
            for parent in range(node):
                run = place - places[parent] - 1
                bits = (run >> 4) * lengths[SIXTEEN_ZEROS] + lengths[ac_symbol(run & 15, size)] + size
                error = level * (level - 2 * exact)  # (exact - level) squared, less exact squared
                cost = costs[parent] + error + lambda_ * bits
                if cost < costs[node]:
                    costs[node], parents[node], levels[node] = cost, parent, level
        ended = costs[node] + lambda_ * lengths[END_OF_BLOCK] * (place < 63)
        if ended < lowest:
            last, lowest = node, ended
    while last:  # back along the cheapest path
        position = SCAN[places[last]]
        block[position] = -levels[last] if spectrum[position] < 0 else levels[last]
        last = parents[last]
