"""The loop filter in an MBAFF frame (8.7).

A field macroblock is filtered within its field. Two kinds of edge lie between one macroblock and *two* others: the left
edge beside a pair that is coded the other way, and the top edge of a frame pair below a field pair. Each is filtered
once for each of the two. Across such a *mixed* edge bS is at least 1, since the motion cannot be compared.
"""

from halfpel.stages.h264.deblock import filter_edges, is_filtered_across
from halfpel.stages.h264.loop_filter import BESIDE_FIELDS, BESIDE_FRAME, INTRA, STRONG, TOP_EDGE, filter_edge
from halfpel.stages.h264.picture import INTRA_NXN, LEFT_BLOCKS, TOP_BLOCKS, Macroblock, Picture, Slice
from halfpel.stages.h264.syntax.slice_header import NO_FILTER
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new
from halfpel.stages.video.planes import Planes, view_field


@inline
def is_mixed(current: Macroblock, other: Macroblock) -> bool:
    return current.is_field != other.is_field


@outline
def deblock_pairs(picture: Picture, frame: Planes, row: int) -> None:
    """Filter a row of pairs."""
    field = new(Planes)
    for column in range(picture.columns):
        for is_bottom in range(2):
            address = (2 * row + is_bottom) * picture.columns + column
            current = picture.macroblocks[address]
            if picture.slices[current.slice].filter_mode != NO_FILTER:
                view_field(field, frame, is_bottom)
                view, row_in_view = (field, row) if current.is_field else (frame, 2 * row + is_bottom)
                _filter_across(picture, address, is_bottom, view, (column, row_in_view))
                _filter_down(picture, address, is_bottom, view, (column, row_in_view))


@inline
def _filter_across(picture: Picture, address: int, is_bottom: int, view: Planes, place: tuple[int, int]) -> None:
    """A macroblock's vertical edges."""
    current, left = picture.macroblocks[address], picture.macroblocks[address - (place[0] > 0)]
    slice = picture.slices[current.slice]
    has_edge = place[0] > 0 and is_filtered_across(picture, slice, left)
    if has_edge and is_mixed(current, left):
        has_edge = False
        for which in range(2):
            other = picture.macroblocks[address - 1 + (which - is_bottom) * picture.columns]
            _filter_mixed_left(slice, (current, other), (is_bottom, which), view, place)
    filter_edges(slice, (current, left), view, place, not has_edge, True)


@inline
def _filter_down(picture: Picture, address: int, is_bottom: int, view: Planes, place: tuple[int, int]) -> None:
    """A macroblock's horizontal edges."""
    current, columns = picture.macroblocks[address], picture.columns
    slice, top, has_edge = picture.slices[current.slice], current, place[1] > 0
    if has_edge:
        above = address - columns * (1 + (is_bottom & current.is_field))
        top = picture.macroblocks[above]
        if current.is_field and top.is_field and not is_bottom:
            top = picture.macroblocks[above - columns]
        has_edge = is_filtered_across(picture, slice, top)
        if has_edge and top.is_field and not current.is_field:
            has_edge = False
            for parity in range(2):
                other = picture.macroblocks[above + (parity - 1) * columns]
                _filter_below_field(slice, (current, other), parity, view, place)
    filter_edges(slice, (current, top), view, place, not has_edge, False)


@inline
def _filter_mixed_left(
    slice: Slice, pair: tuple[Macroblock, Macroblock], halves: tuple[int, int], view: Planes, place: tuple[int, int]
) -> None:
    """`halves` says of each of the two whether it is the bottom one of its pair.

    They touch in eight lines, of which each two have the same blocks on both sides.
    """
    (current, other), (is_bottom, which), coded = pair, halves, STRONG
    if max(current.kind, other.kind) < INTRA_NXN:
        coded = 0
        for i in range(4):
            own, theirs = (2 * which + (i >> 1), i) if current.is_field else (i, 2 * is_bottom + (i >> 1))
            coded |= (((current.coded >> (4 * own)) | (other.coded >> (4 * theirs + 3))) & 1) << (4 * i)
    kind = (BESIDE_FRAME if current.is_field else BESIDE_FIELDS) + which
    _filter_outer_edge(slice, view, place, kind, (current.qp, other.qp), (coded, LEFT_BLOCKS))


@inline
def _filter_below_field(
    slice: Slice, pair: tuple[Macroblock, Macroblock], parity: int, frame: Planes, place: tuple[int, int]
) -> None:
    (current, other), field = pair, new(Planes)
    view_field(field, frame, parity)
    coded = INTRA if max(current.kind, other.kind) >= INTRA_NXN else (current.coded | (other.coded >> 12)) & TOP_BLOCKS
    _filter_outer_edge(slice, field, (place[0], place[1] >> 1), TOP_EDGE, (current.qp, other.qp), (coded, TOP_BLOCKS))


@outline
def _filter_outer_edge(
    slice: Slice, view: Planes, place: tuple[int, int], kind: int, qps: tuple[int, int], strengths: tuple[int, int]
) -> None:
    filter_edge(slice, view, place, (kind, 0), qps, strengths, False)
