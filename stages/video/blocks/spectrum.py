"""The forward transform of a macroblock. Its *spectrum* has 64 coefficients a block, as `forward_dct` gives them."""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, difference, forward_dct
from halfpel.stages.dsp.sad import quarter_totals
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16, I32, U8
from halfpel.stages.jit.vector import I32x8, dot_pairs, high_half, load, low_half, splat, store, total
from halfpel.stages.video.planes import TILE, TILE_CHROMA

ERROR_SCALE = GAIN * GAIN
"""Errors and costs are in the units of a spectrum's squared coefficients, which are so many times the true ones."""
NO_PREDICTION = np.zeros(TILE, np.uint8)
"""The tile that an intra macroblock is predicted by."""


@inline
def prefers_field_dct(source: U8, prediction: U8) -> bool:
    """Whether the lines of the tiles' difference are more like those of their own field than like their neighbours."""
    excess = splat(0, np.int16, 16)
    for line in range(14):
        row = difference(source, prediction, 16 * line)
        neighbour = difference(source, prediction, 16 * (line + 1))
        same_field = difference(source, prediction, 16 * (line + 2))
        excess += abs(row - neighbour) - abs(row - same_field)
    return total(dot_pairs(excess, splat(1, np.int16, 16))) > 0


@inline
def transform_macroblock(source: U8, prediction: U8, blocks: int, field_dct: bool, spectrum: I16) -> None:
    """Transform the difference of two tiles of 6 or 8 blocks, two blocks at a time."""
    for pair in range(blocks >> 1):
        by_field = field_dct and (pair < 2 or blocks == 8)
        at = TILE_CHROMA * (pair >> 1) + (pair & 1) * (16 if by_field else 128)
        forward_dct(source[at:], prediction[at:], 16 << by_field, spectrum[128 * pair :])


@inline
def block_energies(spectrum: I16, blocks: int, energies: I32) -> None:
    """The sum of squares of each block, which is its error if it is not coded. There are eight, filled up with 0."""
    nothing = splat(0, np.int32, 8)
    _store_totals(energies, _partial_sums(spectrum), _partial_sums(spectrum[128:]))
    _store_totals(
        energies[4:],
        _partial_sums(spectrum[256:]),
        _partial_sums(spectrum[384:]) if blocks == 8 else (nothing, nothing),
    )


@inline
def _partial_sums(spectrum: I16) -> tuple[I32x8, I32x8]:
    """Of the squares of two blocks."""
    first, second = splat(0, np.int32, 8), splat(0, np.int32, 8)
    for i in range(4):
        a, b = load(spectrum, 16 * i, 16), load(spectrum, 64 + 16 * i, 16)
        first, second = first + dot_pairs(a, a), second + dot_pairs(b, b)
    return first, second


@inline
def _store_totals(energies: I32, first: tuple[I32x8, I32x8], second: tuple[I32x8, I32x8]) -> None:
    totals = quarter_totals(first[0], first[1], second[0], second[1])
    store(energies, 0, low_half(totals) + high_half(totals))
