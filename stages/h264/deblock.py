"""The loop filter, or deblocking filter (8.7).

Each edge of a macroblock is filtered whole. The standard names the samples across an edge p3 to p0 and q0 to q3. Here
each of those is a *line*: a vector whose lanes are the 16 samples along the edge, or 8 of each chroma plane.

The boundary strength bS says how hard to filter. Beside an intra macroblock it is 4 on the macroblock's own edge, and 3
within. Otherwise it is 2 beside a block with coefficients, 1 between blocks that move differently, and else 0.
"""

import numpy as np

from halfpel.stages.dsp.interpolate import load_chroma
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
    slot_of,
    vector_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.residual import chroma_qp
from halfpel.stages.h264.syntax.slice_header import FILTER_WITHIN, NO_FILTER
from halfpel.stages.h264.syntax.tables import ALPHA, BETA, CLIPPING, MOST_QP, QP_COUNT
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jit.vector import (
    I16x16,
    U8x32,
    bitmask,
    convert,
    high_half,
    interleave,
    join,
    load,
    lookup,
    low_half,
    maximum,
    minimum,
    reinterpret,
    saturate,
    slide,
    splat,
    store,
    where,
    zip_high,
    zip_low,
)
from halfpel.stages.video.planes import Planes

Limits = tuple[I16x16, I16x16, I16x16]
"""Alpha, beta and tC0 by lane. A negative tC0 leaves its lane alone."""

_P3, _P2, _P1, _P0, _Q0, _Q1, _Q2, _Q3 = range(0, 128, 16)
_LOWEST_ACTIVE = 16
"""Below this index, alpha or beta is zero."""
_INTRA, _STRONG = -1, -2
"""In place of the blocks with coefficients: bS is 3, or 4, all along the edge."""

_LANES = np.arange(16)
_LUMA_STEPS, _CHROMA_STEPS = _LANES // 4, (_LANES // 2) % 4
"""How many luma blocks along the edge each lane lies."""
_LANE_BITS = (1 << np.array([_LUMA_STEPS, 4 * _LUMA_STEPS, _CHROMA_STEPS, 4 * _CHROMA_STEPS])).astype(np.int16)
"""The bit of each lane's block: for the top and the left edge of luma, and then for those of chroma."""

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
def _clipped(value: I16x16, limit: I16x16) -> I16x16:
    return minimum(maximum(value, -limit), limit)


@inline
def _is_smooth(lines: I16, limits: Limits) -> I16x16:
    """filterSamplesFlag: a lane is negative if its step is small enough to be an artefact and no real edge."""
    alpha, beta, clipping = limits
    p1, p0, q0, q1 = load(lines, _P1, 16), load(lines, _P0, 16), load(lines, _Q0, 16), load(lines, _Q1, 16)
    signs: I16x16 = (abs(p0 - q0) - alpha) & (maximum(abs(p1 - p0), abs(q1 - q0)) - beta) & (clipping ^ -1)
    return signs


@inline
def _move_nearest(lines: I16, limit: I16x16) -> None:
    """Move p0 and q0 towards each other, by at most `limit` (8.7.2.3)."""
    p1, p0, q0, q1 = load(lines, _P1, 16), load(lines, _P0, 16), load(lines, _Q0, 16), load(lines, _Q1, 16)
    delta = _clipped((((q0 - p0) << 2) + p1 - q1 + 4) >> 3, limit)
    store(lines, _P0, minimum(maximum(p0 + delta, 0), 255))
    store(lines, _Q0, minimum(maximum(q0 - delta, 0), 255))


@inline
def _filter_luma(lines: I16, limits: Limits, active: I16x16) -> None:
    """The filter for bS below 4. `active` is -1 in the lanes to filter, and 0 in the others."""
    _, beta, clipping = limits
    p2, p1, p0 = load(lines, _P2, 16), load(lines, _P1, 16), load(lines, _P0, 16)
    q0, q1, q2 = load(lines, _Q0, 16), load(lines, _Q1, 16), load(lines, _Q2, 16)
    flat_p, flat_q = ((abs(p2 - p0) - beta) >> 15) & active, ((abs(q2 - q0) - beta) >> 15) & active
    _move_nearest(lines, (clipping & active) - flat_p - flat_q)
    middle = (p0 + q0 + 1) >> 1
    store(lines, _P1, p1 + _clipped(((p2 + middle) >> 1) - p1, clipping & flat_p))
    store(lines, _Q1, q1 + _clipped(((q2 + middle) >> 1) - q1, clipping & flat_q))


@inline
def _smooth_side(lines: I16, first: int, step: int, beyond: tuple[I16x16, I16x16], masks: Limits) -> None:
    """The filter for bS of 4, on one side of the edge (8.7.2.4). `beyond` is the nearest two lines of the other side.

    `masks` has the lanes to filter and the lanes whose step is small, each as negative numbers, and then beta.
    """
    (q0, q1), (active, is_small, beta) = beyond, masks
    p0, p1 = load(lines, first, 16), load(lines, first + step, 16)
    p2, p3 = load(lines, first + 2 * step, 16), load(lines, first + 3 * step, 16)
    wide, near = ((abs(p2 - p0) - beta) & is_small) < 0, p1 + p0 + q0
    weak = where(active < 0, (p1 + p1 + p0 + q1 + 2) >> 2, p0)
    store(lines, first, where(wide, (p2 + near + near + q1 + 4) >> 3, weak))
    store(lines, first + step, where(wide, (p2 + near + 2) >> 2, p1))
    store(lines, first + 2 * step, where(wide, (p3 + p3 + p2 * 3 + near + 4) >> 3, p2))


@inline
def _filter(lines: I16, limits: Limits, is_strong: bool, is_luma: bool) -> bool:
    """Filter the lines in place, and return whether anything may have changed."""
    alpha, beta, clipping = limits
    active = _is_smooth(lines, limits) >> 15
    if bitmask(reinterpret(active, np.int8) < 0) == 0:
        return False
    if is_strong:
        p1, p0, q0, q1 = load(lines, _P1, 16), load(lines, _P0, 16), load(lines, _Q0, 16), load(lines, _Q1, 16)
        is_small = (abs(p0 - q0) - (alpha >> 2) - 2) & active & -int(is_luma)
        _smooth_side(lines, _P0, -16, (q0, q1), (active, is_small, beta))
        _smooth_side(lines, _Q0, 16, (p0, p1), (active, is_small, beta))
    elif is_luma:
        _filter_luma(lines, limits, active)
    else:
        _move_nearest(lines, (clipping + 1) & active)
    return True


@inline
def _pair_of_rows(upper: U8, lower: U8, at: int, stride: int) -> U8x32:
    first = interleave(load(upper, at, 8), load(upper, at + stride, 8))
    return join(first, interleave(load(lower, at, 8), load(lower, at + stride, 8)))


@inline
def _load_columns(upper: U8, lower: U8, stride: int, lines: I16) -> None:
    """Turn eight columns into lines. Each has eight rows of `upper` and then eight of `lower`."""
    a, b = _pair_of_rows(upper, lower, 0, stride), _pair_of_rows(upper, lower, 2 * stride, stride)
    c, d = _pair_of_rows(upper, lower, 4 * stride, stride), _pair_of_rows(upper, lower, 6 * stride, stride)
    zero = splat(0, np.uint8, 32)
    for half in range(2):
        first, second = (zip_high(a, b, 2), zip_high(c, d, 2)) if half else (zip_low(a, b, 2), zip_low(c, d, 2))
        for pair in range(2):
            columns = zip_high(first, second, 4) if pair else zip_low(first, second, 4)
            store(lines, 64 * half + 32 * pair, reinterpret(zip_low(columns, zero, 1), np.int16))
            store(lines, 64 * half + 32 * pair + 16, reinterpret(zip_high(columns, zero, 1), np.int16))


@inline
def _two_columns(lines: I16, first: int) -> I16x16:
    both: I16x16 = load(lines, first, 16) | (load(lines, first + 16, 16) << 8)
    return both


@inline
def _store_columns(upper: U8, lower: U8, stride: int, lines: I16) -> None:
    a, b, c, d = _two_columns(lines, _P3), _two_columns(lines, _P1), _two_columns(lines, _Q0), _two_columns(lines, _Q2)
    for half in range(2):
        left, right = (zip_high(a, b, 1), zip_high(c, d, 1)) if half else (zip_low(a, b, 1), zip_low(c, d, 1))
        for pair in range(2):
            rows = reinterpret(zip_high(left, right, 2) if pair else zip_low(left, right, 2), np.uint8)
            at = (4 * half + 2 * pair) * stride
            store(upper, at, low_half(low_half(rows)))
            store(upper, at + stride, high_half(low_half(rows)))
            store(lower, at, low_half(high_half(rows)))
            store(lower, at + stride, high_half(high_half(rows)))


@outline
def _vertical_edge(upper: U8, lower: U8, stride: int, limits: Limits, is_strong: bool, is_luma: bool) -> None:
    """`upper` and `lower` are the two halves of a luma edge, or Cb and Cr. Both start at p3."""
    lines = scratch(np.int16, 128)
    _load_columns(upper, lower, stride, lines)
    if _filter(lines, limits, is_strong, is_luma):
        _store_columns(upper, lower, stride, lines)


@inline
def _horizontal_luma_edge(pixels: U8, stride: int, limits: Limits, is_strong: bool) -> None:
    lines = scratch(np.int16, 128)
    for line in range(8):
        store(lines, 16 * line, convert(load(pixels, line * stride, 16), np.int16))
    if _filter(lines, limits, is_strong, True):
        for line in range(1, 7):
            store(pixels, line * stride, saturate(load(lines, 16 * line, 16), np.uint8))


@inline
def _horizontal_chroma_edge(cb: U8, cr: U8, stride: int, limits: Limits, is_strong: bool) -> None:
    """The planes start at p1."""
    lines = scratch(np.int16, 128)
    for line in range(8):
        store(lines, 16 * line, convert(load_chroma(cb, cr, min(max(line - 2, 0), 3) * stride), np.int16))
    if _filter(lines, limits, is_strong, False):
        for line in range(1, 3):
            both = saturate(load(lines, _P1 + 16 * line, 16), np.uint8)
            store(cb, line * stride, low_half(both))
            store(cr, line * stride, high_half(both))


@inline
def _limits(slice: Slice, qp: int, lane_bits: I16x16, coded: int, moved: int) -> Limits:
    """The thresholds of an edge (8.7.2.2). `coded` has the blocks along it whose bS is 2, and `moved` those with 1.

    If `coded` is _INTRA, bS is 3 all along.
    """
    index_a, index_b = min(max(qp + slice.alpha_offset, 0), MOST_QP), min(max(qp + slice.beta_offset, 0), MOST_QP)
    weak = where((lane_bits & moved) != 0, splat(CLIPPING[index_a], np.int16, 16), -1)
    stronger = splat(CLIPPING[QP_COUNT * (1 + (coded < 0)) + index_a], np.int16, 16)
    clipping = where((lane_bits & coded) != 0, stronger, weak)
    return splat(ALPHA[index_a], np.int16, 16), splat(BETA[index_b], np.int16, 16), clipping


@inline
def _chroma_limits(slice: Slice, qps: tuple[int, int], lane_bits: I16x16, coded: int, moved: int) -> Limits:
    first, second = qps
    cb_qp = (chroma_qp(first, slice.cb_qp_offset) + chroma_qp(second, slice.cb_qp_offset) + 1) >> 1
    cb = _limits(slice, cb_qp, lane_bits, coded, moved)
    if slice.cb_qp_offset == slice.cr_qp_offset:
        return cb
    cr_qp = (chroma_qp(first, slice.cr_qp_offset) + chroma_qp(second, slice.cr_qp_offset) + 1) >> 1
    cr = _limits(slice, cr_qp, lane_bits, coded, moved)
    return _halves(cb[0], cr[0]), _halves(cb[1], cr[1]), _halves(cb[2], cr[2])


@inline
def _halves(a: I16x16, b: I16x16) -> I16x16:
    return join(low_half(a), high_half(b))


@inline
def _differs(a: Macroblock, list_a: int, b: Macroblock, list_b: int) -> bool:
    """Whether two 16x16 predictions come from different frames, or their vectors are a pixel or more apart."""
    first, second = vector_of(a, list_a, 0), vector_of(b, list_b, 0)
    far = max(abs(x_of(first) - x_of(second)), abs(y_of(first) - y_of(second))) > 3
    return bool(far | (slot_of(a, list_a, 0) != slot_of(b, list_b, 0)))


@inline
def _blocks_that_differ(
    current: Macroblock, ref_list: int, other: Macroblock, other_list: int, is_vertical: bool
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
    return bitmask(reinterpret(maximum(abs(apart) - 3, 0), np.int32) != 0) | bitmask(own != theirs)


@inline
def _moved_blocks(current: Macroblock, other: Macroblock, is_vertical: bool) -> int:
    """The blocks that move unlike the block before them, whichever way the two lists are paired (8.7.2.1)."""
    if current.partition == WHOLE and other.partition == WHOLE:
        straight = _differs(current, 0, other, 0) | _differs(current, 1, other, 1)
        if straight and (_differs(current, 0, other, 1) | _differs(current, 1, other, 0)):
            return LEFT_BLOCKS if is_vertical else TOP_BLOCKS
        return 0
    moved = LUMA_BLOCKS
    for crossed in range(2):
        first = _blocks_that_differ(current, 0, other, crossed, is_vertical)
        moved &= first | _blocks_that_differ(current, 1, other, 1 - crossed, is_vertical)
    return moved


@inline
def _filter_edges(
    slice: Slice, pair: tuple[Macroblock, Macroblock], frame: Planes, at: tuple[int, int], first: int, is_vertical: bool
) -> None:
    """Filter a macroblock's vertical or horizontal edges, from edge `first` on.

    `pair` is the macroblock and its neighbour across edge 0. `at` is where it starts in the luma and chroma planes.
    """
    (current, other), (luma, chroma) = pair, at
    shift, along = (1, LEFT_BLOCKS) if is_vertical else (4, TOP_BLOCKS)  # from one edge to the next, and the first
    coded, moved = current.coded & LUMA_BLOCKS, 0
    if current.kind < INTRA_NXN:
        after_coded, after_others = (coded << shift) & ~along, (other.coded >> (3 * shift)) & along
        coded |= after_coded | after_others
        moved = _moved_blocks(current, other, is_vertical)
        if (coded | moved) == 0 and other.kind < INTRA_NXN:
            return
    for edge in range(first, 4):
        here, moved_here = (coded >> (shift * edge)) & along, (moved >> (shift * edge)) & along
        if current.kind >= INTRA_NXN or (edge == 0 and other.kind >= INTRA_NXN):
            here = _INTRA if edge else _STRONG
        if (here | moved_here) == 0 or (edge & 1 and current.transform_8x8):
            continue
        qps = current.qp, current.qp if edge else other.qp
        here, is_strong = max(here, _INTRA), here == _STRONG
        limits = _limits(slice, (qps[0] + qps[1] + 1) >> 1, load(_LANE_BITS, 16 * is_vertical, 16), here, moved_here)
        stride = frame.stride
        if is_vertical:
            pixels = frame.y[luma + 4 * edge - 4 :]
            _vertical_edge(pixels, pixels[8 * stride :], stride, limits, is_strong, True)
        else:
            _horizontal_luma_edge(frame.y[luma + (4 * edge - 4) * stride :], stride, limits, is_strong)
        if (edge & 1) == 0:  # chroma has half as many edges
            limits = _chroma_limits(slice, qps, load(_LANE_BITS, 32 + 16 * is_vertical, 16), here, moved_here)
            stride = frame.chroma_stride
            start = chroma + (2 * edge - 4 if is_vertical else (2 * edge - 2) * stride)
            if is_vertical:
                _vertical_edge(frame.cb[start:], frame.cr[start:], stride, limits, is_strong, False)
            else:
                _horizontal_chroma_edge(frame.cb[start:], frame.cr[start:], stride, limits, is_strong)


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
        stops_at_slices = slice.filter_mode == FILTER_WITHIN
        at = 16 * (row * frame.stride + column), 8 * (row * frame.chroma_stride + column)
        skips_left = column == 0 or (stops_at_slices and left.slice != current.slice)
        _filter_edges(slice, (current, left), frame, at, skips_left, True)
        skips_top = row == 0 or (stops_at_slices and top.slice != current.slice)
        _filter_edges(slice, (current, top), frame, at, skips_top, False)
