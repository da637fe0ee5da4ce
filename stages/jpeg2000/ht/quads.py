"""What the encoder and the decoder of a cleanup pass must agree on (T.814, 7.3). Vectors have a lane for each quad."""

from typing import Annotated

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I32, Struct
from halfpel.stages.jit.vector import I32x8, convert, load, maximum, reinterpret, splat, store, where
from halfpel.stages.jpeg2000.tile import LANES

ROW = 512 + 2 * LANES
"""The most quads in a row, and room to either side."""
MEL_EXPONENTS = np.array([0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5], np.uint8)
"""Table 2: in each state of the run-length coder, one bit stands for 2 to this power of zeros."""
LAST_MEL_STATE = len(MEL_EXPONENTS) - 1
LONGEST_SUFFIX = 4079
"""Of a cleanup segment: the MEL and VLC bytes, whose count its last twelve bits hold."""

OFFSET_PREFIXES = ((0b1, 1, 1, 0), (0b10, 2, 2, 0), (0b100, 3, 3, 1), (0b000, 3, 5, 5))
"""Table 3: the codeword from its lowest bit, its length, the least offset, and the bits of the suffix that is added.

Offsets over 32 have an extension as well, which no block within `MOST_PLANES` needs.
"""


class QuadRow(Struct):
    count: int
    lefts: Annotated[I32, ROW]
    rights: Annotated[I32, ROW]
    """The lower samples of the row above, from index 1: twice the magnitude less one, or 0."""
    contexts: Annotated[I32, ROW]
    """As far as they depend on the row above."""
    exponents: Annotated[I32, ROW]
    """The largest of the four samples above each quad."""
    codes: Annotated[I32, ROW]


@inline
def bit_lengths(values: I32x8) -> I32x8:
    """Of numbers above 0. Without its second bit, none is rounded up to the next power of 2."""
    return (reinterpret(convert(values & ((values >> 1) ^ -1), np.float32), np.int32) >> 23) - 126


@inline
def flags(is_set: I32x8, flag: int) -> I32x8:
    return where(is_set != 0, splat(flag, np.int32, LANES), 0)


@inline
def begin_block(row: QuadRow, width: int) -> None:
    row.count = (width + 1) >> 1
    for quad in range(0, row.count + 2 + LANES, LANES):
        store(row.lefts, quad, splat(0, np.int32, LANES))
        store(row.rights, quad, splat(0, np.int32, LANES))


@inline
def begin_row(row: QuadRow) -> None:
    for quad in range(0, row.count, LANES):
        west = load(row.rights, quad, LANES) | load(row.lefts, quad + 1, LANES)
        east = load(row.rights, quad + 1, LANES) | load(row.lefts, quad + 2, LANES)
        store(row.contexts, quad, flags(west, 1) | flags(east, 4))
        store(row.exponents, quad, bit_lengths(west | east | 1))


@inline
def keep_lower_samples(row: QuadRow, quad: int, lefts: I32x8, rights: I32x8) -> None:
    store(row.lefts, quad + 1, lefts)
    store(row.rights, quad + 1, rights)


@inline
def context_of(row: QuadRow, quad: int, before: int, is_first_row: bool) -> int:
    """`before` is the pattern of significance of the quad to the left."""
    return (before >> 1) | (before & 1) if is_first_row else row.contexts[quad] | (int(before > 3) << 1)


@inline
def predicted_bounds(row: QuadRow, quad: int, significant: I32x8) -> I32x8:
    """Kappa. Only a quad with several significant samples goes by the row above."""
    return where((significant & (significant - 1)) != 0, maximum(load(row.exponents, quad, LANES) - 1, 1), 1)


@inline
def bit_counts(bounds: I32x8, significant: I32x8, known: I32x8) -> I32x8:
    """In MagSgn, of the sample that has the lowest bit of each pattern."""
    return where((significant & 1) != 0, bounds - (known & 1), 0)


@inline
def low_lanes(values: I32x8, counts: I32x8) -> I32x8:
    """So many of the lowest bits of each."""
    masks: I32x8 = (splat(1, np.int32, LANES) << counts) - 1
    return values & masks
