"""Filters one edge between blocks (8.7.2). `deblock.py` says which edges, and how hard.

An edge of a macroblock is filtered whole. The standard names the samples across it p3 to p0 and q0 to q3. Here each of
those is a *line*: a vector whose lanes are the 16 samples along the edge, or 8 of each chroma plane.
"""

import numpy as np

from halfpel.stages.dsp.interpolate import load_chroma
from halfpel.stages.h264.picture import (
    Slice,
)
from halfpel.stages.h264.residual import chroma_qp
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
    low_half,
    maximum,
    minimum,
    reinterpret,
    saturate,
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
INTRA, STRONG = -1, -2
"""In place of the blocks with coefficients: bS is 3, or 4, all along the edge."""

TOP_EDGE, LEFT_EDGE, BESIDE_FIELDS, BESIDE_FRAME = 0, 1, 2, 4
"""The kinds of edge. The last two are the left edges in an MBAFF frame that touch both macroblocks of a pair. They have
only the lanes beside the top one; or with 1 added, those beside the bottom one."""
CHROMA_LANES, LANES_OF_422, LANES_OF_A_KIND = 16, 32, 64


def _lane_bits(kind: int) -> I16:
    line, row, which = np.arange(16), np.arange(16) % 8, kind & 1
    luma, beside = 1 << (line // 4 * (4 if kind else 1)), 2 * row
    if kind >= BESIDE_FRAME:
        luma = (line // 8 == which) << (line % 8 // 2 * 4)
    elif kind >= BESIDE_FIELDS:
        luma, beside = luma * (line % 2 == which), 2 * row - row % 2
    return np.concatenate([luma, luma[beside], luma[row], luma[8 + row]]).astype(np.int16)


LANE_BITS = np.concatenate([_lane_bits(kind) for kind in range(BESIDE_FRAME + 2)])
"""The bit of each lane's block, by the kind of edge: for luma, chroma, and the halves of a left edge in 4:2:2."""


@inline
def in_range(samples: I16x16) -> I16x16:
    return minimum(maximum(samples, 0), 255)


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
    store(lines, _P0, in_range(p0 + delta))
    store(lines, _Q0, in_range(q0 - delta))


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
def filter_lines(lines: I16, limits: Limits, is_strong: bool, is_luma: bool) -> bool:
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
    if filter_lines(lines, limits, is_strong, is_luma):
        _store_columns(upper, lower, stride, lines)


@inline
def _horizontal_luma_edge(pixels: U8, stride: int, limits: Limits, is_strong: bool) -> None:
    lines = scratch(np.int16, 128)
    for line in range(8):
        store(lines, 16 * line, convert(load(pixels, line * stride, 16), np.int16))
    if filter_lines(lines, limits, is_strong, True):
        for line in range(1, 7):
            store(pixels, line * stride, saturate(load(lines, 16 * line, 16), np.uint8))


@inline
def _horizontal_chroma_edge(cb: U8, cr: U8, stride: int, limits: Limits, is_strong: bool) -> None:
    """The planes start at p1."""
    lines = scratch(np.int16, 128)
    for line in range(8):
        store(lines, 16 * line, convert(load_chroma(cb, cr, min(max(line - 2, 0), 3) * stride), np.int16))
    if filter_lines(lines, limits, is_strong, False):
        for line in range(1, 3):
            both = saturate(load(lines, _P1 + 16 * line, 16), np.uint8)
            store(cb, line * stride, low_half(both))
            store(cr, line * stride, high_half(both))


@inline
def limits_of(slice: Slice, qp: int, lane_bits: I16x16, coded: int, moved: int) -> Limits:
    """The thresholds of an edge (8.7.2.2). `coded` has the blocks along it whose bS is 2, and `moved` those with 1.

    If `coded` is INTRA, bS is 3 all along.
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
    cb = limits_of(slice, cb_qp, lane_bits, coded, moved)
    if slice.cb_qp_offset == slice.cr_qp_offset:
        return cb
    cr_qp = (chroma_qp(first, slice.cr_qp_offset) + chroma_qp(second, slice.cr_qp_offset) + 1) >> 1
    return halves(cb, limits_of(slice, cr_qp, lane_bits, coded, moved))


@inline
def halves(cb: Limits, cr: Limits) -> Limits:
    alpha, beta = join(low_half(cb[0]), high_half(cr[0])), join(low_half(cb[1]), high_half(cr[1]))
    return alpha, beta, join(low_half(cb[2]), high_half(cr[2]))


@inline
def filter_edge(
    slice: Slice,
    frame: Planes,
    place: tuple[int, int],
    edge: tuple[int, int],
    qps: tuple[int, int],
    strengths: tuple[int, int],
    is_8x8: bool,
) -> None:
    """Filter luma and chroma at one edge of the macroblock at a column and row.

    `edge` is its kind, and its number from 0 to 3. `strengths` are the blocks along it whose bS is 2, or else INTRA or
    STRONG; and those with 1.
    """
    (column, row), (kind, number), coded, moved = place, edge, max(strengths[0], INTRA), strengths[1]
    if number & 1 and is_8x8:
        return
    is_strong, lanes, stride = strengths[0] == STRONG, LANE_BITS[LANES_OF_A_KIND * kind :], frame.stride
    limits, at = (
        limits_of(slice, (qps[0] + qps[1] + 1) >> 1, load(lanes, 0, 16), coded, moved),
        16 * (row * stride + column),
    )
    if kind == TOP_EDGE:
        _horizontal_luma_edge(frame.y[at + (4 * number - 4) * stride :], stride, limits, is_strong)
    else:
        pixels = frame.y[at + 4 * number - 4 :]
        _vertical_edge(pixels, pixels[8 * stride :], stride, limits, is_strong, True)
    if (number & 1) == 0:  # chroma has half as many edges
        limits, stride = _chroma_limits(slice, qps, load(lanes, CHROMA_LANES, 16), coded, moved), frame.chroma_stride
        at = 8 * (row * stride + column) + ((2 * number - 2) * stride if kind == TOP_EDGE else 2 * number - 4)
        if kind == TOP_EDGE:
            _horizontal_chroma_edge(frame.cb[at:], frame.cr[at:], stride, limits, is_strong)
        else:
            _vertical_edge(frame.cb[at:], frame.cr[at:], stride, limits, is_strong, False)
