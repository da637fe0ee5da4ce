"""The loop filter's edges in deep samples (8.7). The arithmetic is that of `loop_filter.py`, with scaled thresholds."""

import numpy as np

from halfpel.stages.dsp.dct import transpose_pair
from halfpel.stages.h264.deep.residual import chroma_qp
from halfpel.stages.h264.deep.samples import clipped, corner_in, plane_of
from halfpel.stages.h264.loop_filter import (
    CHROMA_LANES,
    INTRA,
    LANE_BITS,
    LANES_OF_422,
    LANES_OF_A_KIND,
    STRONG,
    TOP_EDGE,
    Limits,
    filter_lines,
    halves,
    limits_of,
)
from halfpel.stages.h264.picture import Slice
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_422
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16
from halfpel.stages.jit.vector import I16x16, high_half, join, load, low_half, store
from halfpel.stages.video.planes import Planes


@inline
def in_range(samples: I16x16) -> I16x16:
    """They are clipped when they are stored."""
    return samples


@outline
def _filter_halves(
    parts: tuple[I16, I16], stride: int, limits: Limits, manner: tuple[bool, bool, bool], depth: int
) -> None:
    """`parts` are the two halves of a luma edge, or Cb and Cr. Both start at p3.

    `manner` says whether the edge is vertical, whether bS is 4, and whether it is luma.
    """
    (first, second), (is_vertical, is_strong, is_luma), lines = parts, manner, scratch(np.int16, 128)
    for line in range(8):
        store(lines, 16 * line, join(load(first, line * stride, 8), load(second, line * stride, 8)))
    if is_vertical:
        transpose_pair(lines)
    alpha, beta, clipping = limits
    if filter_lines(lines, (alpha << (depth - 8), beta << (depth - 8), clipping << (depth - 8)), is_strong, is_luma):
        if is_vertical:
            transpose_pair(lines)
        reach = 4 if is_vertical else 3 if is_luma else 1  # other threads may be reading the lines beyond
        for line in range(4 - reach, 4 + reach):
            both = clipped(load(lines, 16 * line, 16), depth)
            store(first, line * stride, low_half(both))
            store(second, line * stride, high_half(both))


@outline
def filter_edge(
    slice: Slice,
    frame: Planes,
    place: tuple[int, int],
    edge: tuple[int, int],
    qps: tuple[int, int],
    strengths: tuple[int, int],
    is_8x8: bool,
) -> None:
    (kind, number), coded, moved = edge, max(strengths[0], INTRA), strengths[1]
    is_vertical, is_strong, lanes = kind != TOP_EDGE, strengths[0] == STRONG, LANE_BITS[LANES_OF_A_KIND * kind :]
    if not (number & 1 and is_8x8):
        luma, stride = plane_of(frame, 0)
        at = corner_in(frame, 0, place) + (4 * number - 4) * (1 if is_vertical else stride)
        limits = limits_of(slice, (qps[0] + qps[1] + 1) >> 1, load(lanes, 0, 16), coded, moved)
        parts = luma[at:], luma[at + 8 * (stride if is_vertical else 1) :]
        _filter_halves(parts, stride, limits, (is_vertical, is_strong, True), slice.luma_depth)
    is_422 = slice.chroma_format == CHROMA_422
    has_every_edge = is_422 and not is_vertical
    if number & 1 and not has_every_edge:
        return
    (cb, stride), (cr, _) = plane_of(frame, 1), plane_of(frame, 2)
    at = corner_in(frame, 1, place) + (number * (4 if has_every_edge else 2) - 4) * (1 if is_vertical else stride)
    for half in range(1 + (is_422 and is_vertical)):
        lane_bits = load(lanes, LANES_OF_422 + 16 * half if is_422 and is_vertical else CHROMA_LANES, 16)
        of_cb = limits_of(slice, _mean_chroma_qp(slice, qps, 1), lane_bits, coded, moved)
        limits = halves(of_cb, limits_of(slice, _mean_chroma_qp(slice, qps, 2), lane_bits, coded, moved))
        parts = cb[at + 8 * half * stride :], cr[at + 8 * half * stride :]
        _filter_halves(parts, stride, limits, (is_vertical, is_strong, False), slice.chroma_depth)


@inline
def _mean_chroma_qp(slice: Slice, qps: tuple[int, int], plane: int) -> int:
    return (chroma_qp(slice, qps[0], plane) + chroma_qp(slice, qps[1], plane) + 1) >> 1
