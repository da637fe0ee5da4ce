"""The loop filter (8.7).

An edge is filtered whole: its 16 samples, or 8 of each chroma plane, are the lanes of eight *lines* p3 to q3.
"""

import numpy as np

from halfpel.stages.dsp.interpolate import load_chroma
from halfpel.stages.h264.picture import (
    FILTER_WITHIN,
    INTRA_NXN,
    NO_FILTER,
    QUADRANTS,
    WHOLE,
    Macroblock,
    Picture,
    Slice,
    x_of,
    y_of,
)
from halfpel.stages.h264.residual import chroma_qp
from halfpel.stages.h264.syntax.tables import ALPHA, BETA, CLIPPING, MOST_QP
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
_BLOCKS = np.arange(16)
# For each lane, the bit of its block along the first edge: of luma and chroma, for horizontal and vertical edges.
_LANE_BITS = (1 << np.array([_BLOCKS >> 2, _BLOCKS >> 2 << 2, _BLOCKS >> 1 & 3, (_BLOCKS >> 1 & 3) << 2])).astype(
    np.int16
)
_COLUMNS = (_BLOCKS & 3).astype(np.int32)
# Where the slot of each block lies in its macroblock's and the neighbour's: its own, the one above, the one left.
_SLOT_PICKS = np.concatenate(
    [
        QUADRANTS,
        QUADRANTS[(_BLOCKS - 4) & 15] + 8 * (_BLOCKS < 4),
        QUADRANTS[_BLOCKS & 12 | (_BLOCKS - 1) & 3] + 8 * (_BLOCKS & 3 == 0),
    ]
).astype(np.uint8)


@inline
def _clipped(value: I16x16, limit: I16x16) -> I16x16:
    return minimum(maximum(value, -limit), limit)


@inline
def _is_smooth(lines: I16, limits: Limits) -> I16x16:
    """filterSamplesFlag, as the sign of each lane."""
    alpha, beta, clipping = limits
    p1, p0, q0, q1 = load(lines, _P1, 16), load(lines, _P0, 16), load(lines, _Q0, 16), load(lines, _Q1, 16)
    signs: I16x16 = (abs(p0 - q0) - alpha) & (maximum(abs(p1 - p0), abs(q1 - q0)) - beta) & (clipping ^ -1)
    return signs


@inline
def _move_nearest(lines: I16, limit: I16x16) -> None:
    p1, p0, q0, q1 = load(lines, _P1, 16), load(lines, _P0, 16), load(lines, _Q0, 16), load(lines, _Q1, 16)
    delta = _clipped((((q0 - p0) << 2) + p1 - q1 + 4) >> 3, limit)
    store(lines, _P0, minimum(maximum(p0 + delta, 0), 255))
    store(lines, _Q0, minimum(maximum(q0 - delta, 0), 255))


@inline
def _filter_luma(lines: I16, limits: Limits, active: I16x16) -> None:
    """For bS below 4. `active` is -1 or 0 in each lane."""
    _, beta, clipping = limits
    p2, p1, p0 = load(lines, _P2, 16), load(lines, _P1, 16), load(lines, _P0, 16)
    q0, q1, q2 = load(lines, _Q0, 16), load(lines, _Q1, 16), load(lines, _Q2, 16)
    flat_p, flat_q = (abs(p2 - p0) - beta) >> 15 & active, (abs(q2 - q0) - beta) >> 15 & active
    _move_nearest(lines, (clipping & active) - flat_p - flat_q)
    middle = (p0 + q0 + 1) >> 1
    store(lines, _P1, p1 + _clipped(((p2 + middle) >> 1) - p1, clipping & flat_p))
    store(lines, _Q1, q1 + _clipped(((q2 + middle) >> 1) - q1, clipping & flat_q))


@inline
def _smooth_side(lines: I16, first: int, step: int, beyond: tuple[I16x16, I16x16], masks: Limits) -> None:
    """One side for bS of 4. The masks are of the active lanes, of those with a small step, and beta."""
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
    """Return whether anything may have changed."""
    active = _is_smooth(lines, limits) >> 15
    if bitmask(reinterpret(active, np.int8) < 0) == 0:
        return False
    if is_strong:
        p1, p0, q0, q1 = load(lines, _P1, 16), load(lines, _P0, 16), load(lines, _Q0, 16), load(lines, _Q1, 16)
        is_small = (abs(p0 - q0) - (limits[0] >> 2) - 2) & active & -int(is_luma)
        _smooth_side(lines, _P0, -16, (q0, q1), (active, is_small, limits[1]))
        _smooth_side(lines, _Q0, 16, (p0, p1), (active, is_small, limits[1]))
    elif is_luma:
        _filter_luma(lines, limits, active)
    else:
        _move_nearest(lines, (limits[2] + 1) & active)
    return True


@inline
def _pair_of_rows(upper: U8, lower: U8, at: int, stride: int) -> U8x32:
    first = interleave(load(upper, at, 8), load(upper, at + stride, 8))
    return join(first, interleave(load(lower, at, 8), load(lower, at + stride, 8)))


@inline
def _load_columns(upper: U8, lower: U8, stride: int, lines: I16) -> None:
    """Eight columns of twice eight rows."""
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
    both: I16x16 = load(lines, first, 16) | load(lines, first + 16, 16) << 8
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
    """Of the halves of luma, or of Cb and Cr. They start at p3."""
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
    """`coded` and `moved` have the blocks along the edge whose bS is 2 and 1."""
    a, b = min(max(qp + slice.alpha_offset, 0), MOST_QP), min(max(qp + slice.beta_offset, 0), MOST_QP)
    weak = where((lane_bits & moved) != 0, splat(CLIPPING[a], np.int16, 16), -1)
    clipping = where((lane_bits & coded) != 0, splat(CLIPPING[52 * (1 + (coded < 0)) + a], np.int16, 16), weak)
    return splat(ALPHA[a], np.int16, 16), splat(BETA[b], np.int16, 16), clipping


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
def _differs(a: Macroblock, side_a: int, b: Macroblock, side_b: int) -> bool:
    first, second = a.vectors[16 * side_a], b.vectors[16 * side_b]
    far = max(abs(x_of(first) - x_of(second)), abs(y_of(first) - y_of(second))) > 3
    return bool(far | (a.slots[4 * side_a] != b.slots[4 * side_b]))


@inline
def _blocks_that_differ(current: Macroblock, side: int, other: Macroblock, other_side: int, is_vertical: bool) -> int:
    """Those whose prediction from `side` is unlike that from `other_side` of the block to their left, or above."""
    within, beyond = load(current.vectors, 16 * other_side, 16), load(other.vectors, 16 * other_side, 16)
    before = slide(beyond, within, 12)
    if is_vertical:
        before = where(load(_COLUMNS, 0, 16) == 0, slide(beyond, beyond, 3), slide(within, within, 15))
    apart = reinterpret(load(current.vectors, 16 * side, 16), np.int16) - reinterpret(before, np.int16)
    slots = reinterpret(join(load(current.slots, 0, 8), load(other.slots, 0, 8)), np.uint8)
    own = lookup(slots, load(_SLOT_PICKS, 0, 16) + 4 * side)
    theirs = lookup(slots, load(_SLOT_PICKS, 16 + 16 * is_vertical, 16) + 4 * other_side)
    return bitmask(reinterpret(maximum(abs(apart) - 3, 0), np.int32) != 0) | bitmask(own != theirs)


@inline
def _moved_blocks(current: Macroblock, other: Macroblock, is_vertical: bool) -> int:
    """Those that move unlike the block before them, whichever way their two predictions are paired."""
    if current.partition == WHOLE and other.partition == WHOLE:
        straight = _differs(current, 0, other, 0) | _differs(current, 1, other, 1)
        if straight and (_differs(current, 0, other, 1) | _differs(current, 1, other, 0)):
            return 0x1111 if is_vertical else 0x000F
        return 0
    moved = 0xFFFF
    for crossed in range(2):
        first = _blocks_that_differ(current, 0, other, crossed, is_vertical)
        moved &= first | _blocks_that_differ(current, 1, other, 1 - crossed, is_vertical)
    return moved


@inline
def _filter_edges(
    slice: Slice, pair: tuple[Macroblock, Macroblock], frame: Planes, at: tuple[int, int], first: int, is_vertical: bool
) -> None:
    """Those of a macroblock that run one way, from the `first` on. `pair` is it and its neighbour."""
    (current, other), (luma, chroma) = pair, at
    shift, along = (1, 0x1111) if is_vertical else (4, 0x000F)
    coded, moved = current.coded & 0xFFFF, 0
    if current.kind < INTRA_NXN:
        coded |= (coded << shift & ~along) | (other.coded >> 3 * shift & along)
        moved = _moved_blocks(current, other, is_vertical)
        if coded | moved == 0 and other.kind < INTRA_NXN:
            return
    for edge in range(first, 4):
        here, moved_here = coded >> shift * edge & along, moved >> shift * edge & along
        if current.kind >= INTRA_NXN or (edge == 0 and other.kind >= INTRA_NXN):
            here = _INTRA if edge else _STRONG
        if here | moved_here == 0 or (edge & 1 and current.transform_8x8):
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
        if edge & 1 == 0:
            limits = _chroma_limits(slice, qps, load(_LANE_BITS, 32 + 16 * is_vertical, 16), here, moved_here)
            stride = frame.chroma_stride
            start = chroma + (2 * edge - 4 if is_vertical else (2 * edge - 2) * stride)
            if is_vertical:
                _vertical_edge(frame.cb[start:], frame.cr[start:], stride, limits, is_strong, False)
            else:
                _horizontal_chroma_edge(frame.cb[start:], frame.cr[start:], stride, limits, is_strong)


@outline
def deblock_row(picture: Picture, frame: Planes, row: int) -> None:
    """It changes the last three lines of the row above too, which must have been filtered."""
    for column in range(picture.columns):
        address = row * picture.columns + column
        current = picture.macroblocks[address]
        slice = picture.slices[current.slice]
        left = picture.macroblocks[address - (column > 0)]
        top = picture.macroblocks[address - picture.columns * (row > 0)]
        coarsest = max(current.qp, max(left.qp, top.qp)) + max(max(slice.cb_qp_offset, slice.cr_qp_offset), 0)
        if slice.filter_mode == NO_FILTER or coarsest + min(slice.alpha_offset, slice.beta_offset) < _LOWEST_ACTIVE:
            continue
        is_closed = slice.filter_mode == FILTER_WITHIN
        at = 16 * (row * frame.stride + column), 8 * (row * frame.chroma_stride + column)
        _filter_edges(
            slice, (current, left), frame, at, column == 0 or (is_closed and left.slice != current.slice), True
        )
        _filter_edges(slice, (current, top), frame, at, row == 0 or (is_closed and top.slice != current.slice), False)
