"""The deblocking filter (Annex J). It changes two pixels on each side of every block's edge, the level edges first."""

import numpy as np

from halfpel.stages.dsp.interpolate import load_chroma
from halfpel.stages.h263.quantisers import chroma_quantiser
from halfpel.stages.hybrid.picture import LOST, Macroblock, Picture
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import (
    I16x16,
    U8x16,
    convert,
    high_half,
    load,
    low_half,
    maximum,
    minimum,
    reinterpret,
    saturate,
    store,
    where,
)
from halfpel.stages.video.planes import Planes

# Table J.2, by the quantiser.
_STRENGTH = np.array([
    0, 1, 1, 2, 2, 3, 3,  4,  4,  4,  5,  5,  6,  6,  7,  7,
    7, 8, 8, 8, 9, 9, 9, 10, 10, 10, 11, 11, 11, 12, 12, 12,
], np.uint8)  # fmt: skip


@inline
def _filtered(a: I16x16, b: I16x16, c: I16x16, d: I16x16, quantiser: int) -> tuple[I16x16, I16x16, I16x16, I16x16]:
    """The edge lies between `b` and `c`. A step that is large for the quantiser is real, and is left alone."""
    step: I16x16 = (a - d) + ((c - b) << 2)
    size = maximum(step, -step) >> 3
    inner = maximum(minimum(size, -size + 2 * _STRENGTH[quantiser]), 0)
    outer = minimum(maximum(a - d, d - a) >> 2, inner >> 1)
    inner, outer = where(step < 0, -inner, inner), where(a < d, -outer, outer)
    return a - outer, b + inner, c - inner, d + outer


@inline
def _lines(first: U8, second: U8, at: int) -> I16x16:
    return convert(load_chroma(first, second, at), np.int16)


@inline
def _put(first: U8, second: U8, at: int, both: U8x16) -> None:
    store(first, at, low_half(both))
    store(second, at, high_half(both))


@outline
def _filter_level_edges(first: U8, second: U8, stride: int, quantiser: int) -> None:
    """Two edges of eight pixels. Each array starts two lines above its edge."""
    a, b = _lines(first, second, 0), _lines(first, second, stride)
    a, b, c, d = _filtered(a, b, _lines(first, second, 2 * stride), _lines(first, second, 3 * stride), quantiser)
    _put(first, second, 0, saturate(a, np.uint8))
    _put(first, second, stride, saturate(b, np.uint8))
    _put(first, second, 2 * stride, saturate(c, np.uint8))
    _put(first, second, 3 * stride, saturate(d, np.uint8))


@outline
def _filter_upright_edges(first: U8, second: U8, stride: int, quantiser: int) -> None:
    """Each array starts two pixels left of its edge. The four pixels of a line are one lane of 32 bits."""
    fours = scratch(np.uint8, 64)
    for line in range(8):
        store(fours, 4 * line, load(first, line * stride, 4))
        store(fours, 32 + 4 * line, load(second, line * stride, 4))
    lanes = reinterpret(load(fours, 0, 64), np.int32)
    left, right = convert(lanes, np.int16), convert(lanes >> 16, np.int16)
    a, b, c, d = _filtered(left & 255, (left >> 8) & 255, right & 255, (right >> 8) & 255, quantiser)
    left, right = a | (minimum(maximum(b, 0), 255) << 8), minimum(maximum(c, 0), 255) | (d << 8)
    store(fours, 0, reinterpret((convert(left, np.int32) & 0xFFFF) | (convert(right, np.int32) << 16), np.uint8))
    for line in range(8):
        store(first, line * stride, load(fours, 4 * line, 4))
        store(second, line * stride, load(fours, 32 + 4 * line, 4))


@inline
def _edge_quantiser(before: Macroblock, after: Macroblock) -> int:
    """Or 0, if the edge is not filtered."""
    if before.mode == LOST or after.mode == LOST or (before.skipped and after.skipped):
        return 0
    return before.quantiser if after.skipped else after.quantiser


@inline
def _filter_level_row(picture: Picture, frame: Planes, row: int) -> None:
    stride, chroma_stride = frame.stride, frame.chroma_stride
    for column in range(picture.columns):
        address, at = row * picture.columns + column, 16 * (row * stride + column) - 2 * stride
        macroblock = picture.macroblocks[address]
        quantiser = _edge_quantiser(picture.macroblocks[address - picture.columns], macroblock) if row else 0
        if quantiser:
            _filter_level_edges(frame.y[at:], frame.y[at + 8 :], stride, quantiser)
            chroma, quantiser = (8 * row - 2) * chroma_stride + 8 * column, chroma_quantiser(picture, quantiser)
            _filter_level_edges(frame.cb[chroma:], frame.cr[chroma:], chroma_stride, quantiser)
        if _edge_quantiser(macroblock, macroblock):
            at += 8 * stride
            _filter_level_edges(frame.y[at:], frame.y[at + 8 :], stride, macroblock.quantiser)


@inline
def _filter_upright_row(picture: Picture, frame: Planes, row: int) -> None:
    stride, chroma_stride = frame.stride, frame.chroma_stride
    for column in range(picture.columns):
        address, at = row * picture.columns + column, 16 * (row * stride + column) - 2
        macroblock = picture.macroblocks[address]
        quantiser = _edge_quantiser(picture.macroblocks[address - 1], macroblock) if column else 0
        if quantiser:
            _filter_upright_edges(frame.y[at:], frame.y[at + 8 * stride :], stride, quantiser)
            chroma, quantiser = 8 * (row * chroma_stride + column) - 2, chroma_quantiser(picture, quantiser)
            _filter_upright_edges(frame.cb[chroma:], frame.cr[chroma:], chroma_stride, quantiser)
        if _edge_quantiser(macroblock, macroblock):
            at += 8
            _filter_upright_edges(frame.y[at:], frame.y[at + 8 * stride :], stride, macroblock.quantiser)


@outline
def deblock(picture: Picture, frame: Planes) -> None:
    """A row's upright edges wait for the next row's level ones, which change its last two lines."""
    for row in range(picture.rows + 1):
        if row < picture.rows:
            _filter_level_row(picture, frame, row)
        if row:
            _filter_upright_row(picture, frame, row - 1)
