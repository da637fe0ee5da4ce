"""A macroblock's neighbours (6.4), and what the syntax predicts from them apart from motion."""

import numpy as np

from halfpel.stages.h264.intra import DC
from halfpel.stages.h264.picture import (
    ABSENT,
    ALL_QUADRANTS,
    CHROMA_AC,
    INTRA_NXN,
    LEFT,
    LUMA_DC,
    TOP,
    TOP_LEFT,
    TOP_RIGHT,
    UNUSED,
    Macroblock,
    Picture,
    Slice,
)
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.structs import Struct
from halfpel.stages.jit.vector import splat, store

# The column of Table 9-5 for each nC from 0 to 16, and that for chroma DC.
_TOKEN_TABLES, CHROMA_DC_TOKENS = np.array([0, 0, 1, 1, 2, 2, 2, 2, *[3] * 9], np.uint8), 4
OUTSIDE = 32
"""Added to a block's number if it lies in the neighbouring macroblock."""


def _adjacent(step_x: int, step_y: int) -> list[int]:
    """The block that lies one step from each block. The neighbour of a DC block is that of the next macroblock."""
    found = []
    for block in range(LUMA_DC):
        first, size = (0, 4) if block < CHROMA_AC else (block & ~3, 2)
        y, x = divmod(block - first, size)
        x, y = x + step_x, y + step_y
        found.append(first + y % size * size + x % size + OUTSIDE * (min(x, y) < 0))
    return found + [OUTSIDE + block for block in range(LUMA_DC, OUTSIDE)]


LEFT_OF, ABOVE = np.array(_adjacent(-1, 0), np.uint8), np.array(_adjacent(0, -1), np.uint8)


class Around(Struct):
    """One macroblock in its place. A neighbour outside the picture or the slice is `absent`."""

    slice: Slice
    address: int
    current: Macroblock
    left: Macroblock
    top: Macroblock
    top_right: Macroblock
    top_left: Macroblock
    absent: Macroblock
    other_left: Macroblock
    """In an MBAFF frame: the other macroblock of the pair that `left` is in."""
    mixing: int
    """There too: how that pair lies beside this macroblock. See `general/neighbours.py`."""
    columns: int
    column: int
    pair_row: int
    is_bottom: int
    """Only the general reader sets these four. In a field, `pair_row` is the row, and otherwise half of it."""


@inline
def clear(macroblock: Macroblock) -> None:
    """Leave the macroblock with no motion and no coefficients."""
    assign(macroblock, new(Macroblock))
    store(macroblock.references, 0, splat(UNUSED, np.int8, 8))
    store(macroblock.slots, 0, splat(UNUSED, np.int8, 8))


@inline
def enter_slice(around: Around, slice: Slice, absent: Macroblock) -> None:
    """Start on a slice. `absent` is filled in so that it gives each context what a missing neighbour should."""
    clear(absent)
    absent.skipped, absent.pattern = True, ALL_QUADRANTS
    around.slice, around.absent = slice, absent


@inline
def locate(around: Around, picture: Picture, column: int, row: int) -> None:
    """Move to a macroblock of the slice, and find its neighbours."""
    macroblocks, first, absent = picture.macroblocks, around.slice.first, around.absent
    address = row * picture.columns + column
    above = address - picture.columns
    around.address, around.current = address, macroblocks[address]
    around.left = macroblocks[address - 1] if column > 0 and address > first else absent
    around.top = macroblocks[above] if above >= first else absent
    around.top_right = macroblocks[above + 1] if column + 1 < picture.columns and above + 1 >= first else absent
    around.top_left = macroblocks[above - 1] if column > 0 and above > first else absent


@inline
def intra_neighbours(around: Around) -> int:
    """The neighbours that intra prediction may use. constrained_intra_pred rules out the inter ones."""
    least = INTRA_NXN if around.slice.constrained_intra_pred else ABSENT + 1
    edges = (LEFT * (around.left.kind >= least)) | (TOP * (around.top.kind >= least))
    return edges | (TOP_RIGHT * (around.top_right.kind >= least)) | (TOP_LEFT * (around.top_left.kind >= least))


@inline
def left_of(around: Around, block: int) -> tuple[Macroblock, int]:
    """The block to the left of one in the current macroblock: the macroblock that it is in, and its number there."""
    place = LEFT_OF[block]
    return (around.left if place >= OUTSIDE else around.current), place & (OUTSIDE - 1)


@inline
def above(around: Around, block: int) -> tuple[Macroblock, int]:
    place = ABOVE[block]
    return (around.top if place >= OUTSIDE else around.current), place & (OUTSIDE - 1)


@inline
def above_left(around: Around, block: int) -> tuple[Macroblock, int]:
    """Of a luma block."""
    x, y = block & 3, block >> 2
    macroblock = (around.current if x else around.left) if y else (around.top if x else around.top_left)
    return macroblock, ((block - 4) & 12) | ((x - 1) & 3)


@inline
def predicted_intra_mode(around: Around, block: int) -> int:
    """The most probable mode of a 4x4 block, or of the 8x8 block that starts there (8.3.1.1, 8.3.2.1)."""
    needed = (LEFT * ((block & 3) == 0)) | (TOP * (block < 4))
    if needed & ~around.current.neighbours:
        return DC
    return lowest_mode_around(around, block)


@inline
def lowest_mode_around(around: Around, block: int) -> int:
    (left, a), (top, b) = left_of(around, block), above(around, block)
    return int(min(left.modes[a] if left.kind == INTRA_NXN else DC, top.modes[b] if top.kind == INTRA_NXN else DC))


@inline
def set_intra_mode(macroblock: Macroblock, block: int, mode: int) -> None:
    macroblock.modes[block] = mode
    if macroblock.transform_8x8:
        macroblock.modes[block + 1] = macroblock.modes[block + 4] = macroblock.modes[block + 5] = mode


@inline
def token_table(around: Around, block: int) -> int:
    """The column of Table 9-5 that codes a block's coeff_token. It follows nC, the neighbours' mean count (9.2.1)."""
    if block > LUMA_DC:
        return CHROMA_DC_TOKENS
    return table_by_neighbours(around, block % LUMA_DC)  # the luma DC block has the neighbours of block 0


@inline
def table_by_neighbours(around: Around, block: int) -> int:
    (left, a), (top, b) = left_of(around, block), above(around, block)
    both = left.counts[a] + top.counts[b]
    return int(_TOKEN_TABLES[(both + 1) >> 1 if (left.kind != ABSENT) & (top.kind != ABSENT) else both])
