"""The loop filter, or deblocking filter (8.7): which edges are filtered, and how hard.

The boundary strength bS says that. Beside an intra macroblock it is 4 on the macroblock's own edge, and 3 within or
along the lines of a field. Otherwise it is 2 beside a block with coefficients, 1 between blocks that move differently,
and else 0.
"""

import numpy as np

from halfpel.stages.h264.loop_filter import INTRA, LEFT_EDGE, STRONG, TOP_EDGE, filter_edge
from halfpel.stages.h264.picture import (
    INTRA_NXN,
    LEFT_BLOCKS,
    LUMA_BLOCKS,
    QUADRANTS,
    TOP_BLOCKS,
    WHOLE,
    Macroblock,
    Picture,
    Slice,
    pack_vector,
    slot_of,
    vector_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.syntax.slice_header import FILTER_WITHIN, NO_FILTER
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.vector import (
    bitmask,
    join,
    load,
    lookup,
    maximum,
    reinterpret,
    slide,
    splat,
    where,
)
from halfpel.stages.video.planes import Planes

_LOWEST_ACTIVE = 16
"""Below this index, alpha or beta is zero."""

_BLOCKS = np.arange(16)
_COLUMNS = (_BLOCKS % 4).astype(np.int32)
_BLOCKS_ABOVE, _BLOCKS_TO_THE_LEFT = (_BLOCKS - 4) % 16, _BLOCKS - _COLUMNS + (_COLUMNS - 1) % 4
_SLOT_PICKS = np.concatenate(
    [QUADRANTS, QUADRANTS[_BLOCKS_ABOVE] + 8 * (_BLOCKS < 4), QUADRANTS[_BLOCKS_TO_THE_LEFT] + 8 * (_COLUMNS == 0)]
).astype(np.uint8)
"""Indices into a macroblock's eight `slots` followed by its neighbour's.

They pick the slot of each block, then that of the block above each, and then that of the block to the left.
"""


@inline
def _differs(a: Macroblock, list_a: int, b: Macroblock, list_b: int, near: int) -> bool:
    """Whether two 16x16 predictions come from different pictures, or their vectors are further apart than `near`."""
    first, second = vector_of(a, list_a, 0), vector_of(b, list_b, 0)
    far = (abs(x_of(first) - x_of(second)) > x_of(near)) | (abs(y_of(first) - y_of(second)) > y_of(near))
    return bool(far | (slot_of(a, list_a, 0) != slot_of(b, list_b, 0)))


@inline
def _blocks_that_differ(
    current: Macroblock, ref_list: int, other: Macroblock, other_list: int, is_vertical: bool, near: int
) -> int:
    """`_differs` for all blocks at once. Return a mask.

    Each block's prediction from `ref_list` is compared with that from `other_list` of the block to its left, or above
    it. `other` is the neighbouring macroblock in that direction.
    """
    within, beyond = load(current.vectors, 16 * other_list, 16), load(other.vectors, 16 * other_list, 16)
    before = slide(beyond, within, 12)
    if is_vertical:
        before = where(load(_COLUMNS, 0, 16) == 0, slide(beyond, beyond, 3), slide(within, within, 15))
    apart = reinterpret(load(current.vectors, 16 * ref_list, 16), np.int16) - reinterpret(before, np.int16)
    slots = reinterpret(join(load(current.slots, 0, 8), load(other.slots, 0, 8)), np.uint8)
    own = lookup(slots, load(_SLOT_PICKS, 0, 16) + 4 * ref_list)
    theirs = lookup(slots, load(_SLOT_PICKS, 16 + 16 * is_vertical, 16) + 4 * other_list)
    return bitmask(
        reinterpret(maximum(abs(apart) - reinterpret(splat(near, np.int32, 16), np.int16), 0), np.int32) != 0
    ) | bitmask(own != theirs)


@inline
def _moved_blocks(current: Macroblock, other: Macroblock, is_vertical: bool, is_field: bool) -> int:
    """The blocks that move unlike the block before them, whichever way the two lists are paired (8.7.2.1)."""
    near = pack_vector(3, 1 if is_field else 3)  # less than a pixel of the frame
    if current.partition == WHOLE and other.partition == WHOLE:
        straight = _differs(current, 0, other, 0, near) | _differs(current, 1, other, 1, near)
        if straight and (_differs(current, 0, other, 1, near) | _differs(current, 1, other, 0, near)):
            return LEFT_BLOCKS if is_vertical else TOP_BLOCKS
        return 0
    moved = LUMA_BLOCKS
    for crossed in range(2):
        first = _blocks_that_differ(current, 0, other, crossed, is_vertical, near)
        moved &= first | _blocks_that_differ(current, 1, other, 1 - crossed, is_vertical, near)
    return moved


@inline
def is_mixed(current: Macroblock, other: Macroblock) -> bool:
    """Whether one is a field macroblock and the other is not, as can be in an MBAFF frame."""
    return False


@inline
def is_filtered_across(picture: Picture, slice: Slice, neighbour: Macroblock) -> bool:
    return slice.filter_mode != FILTER_WITHIN or picture.slices[neighbour.slice].first == slice.first


@inline
def filter_edges(
    slice: Slice,
    pair: tuple[Macroblock, Macroblock],
    frame: Planes,
    place: tuple[int, int],
    first: int,
    is_vertical: bool,
) -> None:
    """Filter the vertical or horizontal edges of the macroblock at a column and row, from edge `first` on.

    `pair` is the macroblock and its neighbour across edge 0.
    """
    (current, other), kind = pair, LEFT_EDGE if is_vertical else TOP_EDGE
    shift, along = (1, LEFT_BLOCKS) if is_vertical else (4, TOP_BLOCKS)  # from one edge to the next, and the first
    coded, moved = current.coded & LUMA_BLOCKS, 0
    if current.kind < INTRA_NXN:
        after_coded, after_others = (coded << shift) & ~along, (other.coded >> (3 * shift)) & along
        coded |= after_coded | after_others
        moved = _moved_blocks(current, other, is_vertical, slice.is_field) | (along * is_mixed(current, other))
        if (coded | moved) == 0 and other.kind < INTRA_NXN:
            return
    for edge in range(first, 4):
        here, moved_here = (coded >> (shift * edge)) & along, (moved >> (shift * edge)) & along
        if current.kind >= INTRA_NXN or (edge == 0 and other.kind >= INTRA_NXN):
            here = INTRA if edge or (slice.is_field and not is_vertical) else STRONG
        if here | moved_here:
            qps = current.qp, current.qp if edge else other.qp
            filter_edge(slice, frame, place, (kind, edge), qps, (here, moved_here), current.transform_8x8)


@outline
def deblock_row(picture: Picture, frame: Planes, row: int) -> None:
    """Filter a row of macroblocks. That also changes three lines of the row above, which must be filtered already."""
    for column in range(picture.columns):
        address = row * picture.columns + column
        current = picture.macroblocks[address]
        slice = picture.slices[current.slice]
        left = picture.macroblocks[address - (column > 0)]
        top = picture.macroblocks[address - picture.columns * (row > 0)]
        coarsest = max(current.qp, max(left.qp, top.qp)) + max(max(slice.cb_qp_offset, slice.cr_qp_offset), 0)
        if slice.filter_mode == NO_FILTER or coarsest + min(slice.alpha_offset, slice.beta_offset) < _LOWEST_ACTIVE:
            continue
        skips_left = column == 0 or not is_filtered_across(picture, slice, left)
        filter_edges(slice, (current, left), frame, (column, row), skips_left, True)
        skips_top = row == 0 or not is_filtered_across(picture, slice, top)
        filter_edges(slice, (current, top), frame, (column, row), skips_top, False)
