"""Conversions between RGB, grey and limited-range YCbCr, and between YCbCr matrices.

Samples are int16 lanes with a few fractional bits. A row's last vector overlaps the one before it.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.matrices import BLACK, CHROMA_RANGE, LUMA_RANGE, NEUTRAL, from_rgb
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16, U8, Struct
from halfpel.stages.jit.vector import (
    I16x16,
    U8x16,
    add_pairs,
    convert,
    every,
    interleave,
    join,
    load,
    saturate,
    scale,
    store,
)

Plane = NDArray[np.uint8]

NARROWEST = 34
"""The kernels take even widths from this one up. Other pictures are widened first."""
ONE = 1 << 15
GREY_GAIN = round(ONE * LUMA_RANGE / 255)


class Planes(Struct):
    y: U8
    cb: U8
    cr: U8
    y_stride: int
    cb_stride: int
    cr_stride: int
    width: int
    height: int
    chroma_height: int
    interlaced: bool


def rgb_to_ycbcr(
    pixels: Plane, out: Sequence[Plane], matrix: int, bgr: bool = False, interlaced: bool = False, centred: bool = False
) -> None:
    """`centred` puts chroma between its two luma columns, and not on the left one."""
    rows = with_plain_rows(_widened(pixels, _width(out)).reshape(len(pixels), -1))
    weights = _encoding_weights(matrix, bgr)
    _fill(out, interlaced, lambda planes: _from_rgb(rows, rows.strides[0], planes, weights, 0 if centred else 1))


def grey_to_ycbcr(pixels: Plane, out: Sequence[Plane]) -> None:
    rows = with_plain_rows(_widened(pixels, _width(out)))
    _fill(out, False, lambda planes: _from_grey(rows, rows.strides[0], planes))
    out[1][:] = out[2][:] = NEUTRAL


def change_matrix(source: Sequence[Plane], matrix: int, out: Sequence[Plane], new: int, interlaced: bool) -> None:
    planes = _readable(source, interlaced)
    _fill(out, interlaced, lambda target: _rematrix(planes, target, _changing_weights(matrix, new)))


def ycbcr_to_rgb(source: Sequence[Plane], matrix: int, interlaced: bool = False, full_range: bool = False) -> Plane:
    height, width = source[0].shape
    pixels = np.empty((height, _width(source), 3), np.uint8)
    _to_rgb(_readable(source, interlaced), pixels, _decoding_weights(matrix, full_range), 0 if full_range else BLACK)
    return np.ascontiguousarray(pixels[:, :width])


def with_plain_rows(plane: Plane) -> Plane:
    """The plane itself if a kernel can walk it, or else a copy."""
    return plane if plane.strides[1] == 1 and plane.strides[0] >= plane.shape[1] else plane.copy()


@cache
def _encoding_weights(matrix: int, bgr: bool) -> NDArray[np.int16]:
    return _fixed(from_rgb(matrix)[:, :: -1 if bgr else 1])


@cache
def _decoding_weights(matrix: int, full_range: bool) -> NDArray[np.int16]:
    shares = np.array([LUMA_RANGE, CHROMA_RANGE, CHROMA_RANGE]) / 255 if full_range else 1
    return _fixed(np.linalg.inv(from_rgb(matrix)) * shares / 4)


@cache
def _changing_weights(matrix: int, new: int) -> NDArray[np.int16]:
    return _fixed(from_rgb(new) @ np.linalg.inv(from_rgb(matrix)) / 4)


def _fixed(weights: NDArray[np.floating]) -> NDArray[np.int16]:
    return np.rint(weights * ONE).astype(np.int16).ravel()


def _width(planes: Sequence[Plane]) -> int:
    return max(NARROWEST, 2 * int(planes[1].shape[1]))


def _widened(array: Plane, width: int) -> Plane:
    if array.shape[1] == width:
        return array
    return np.pad(array, [(0, 0), (0, width - array.shape[1]), (0, 0)][: array.ndim], "edge")


def _describe(planes: Sequence[Plane], interlaced: bool) -> Planes:
    y, cb, cr = planes
    strides = {"y_stride": y.strides[0], "cb_stride": cb.strides[0], "cr_stride": cr.strides[0]}
    return Planes(
        y=y, cb=cb, cr=cr, **strides, width=y.shape[1], height=len(y), chroma_height=len(cb), interlaced=interlaced
    )


def _wide_enough(planes: Sequence[Plane]) -> list[Plane]:
    width = _width(planes)
    return [_widened(plane, width // step) for plane, step in zip(planes, (1, 2, 2), strict=True)]


def _readable(planes: Sequence[Plane], interlaced: bool) -> Planes:
    return _describe([with_plain_rows(plane) for plane in _wide_enough(planes)], interlaced)


def _fill(out: Sequence[Plane], interlaced: bool, compute: Callable[[Planes], None]) -> None:
    wide = [with_plain_rows(plane) for plane in _wide_enough(out)]
    compute(_describe(wide, interlaced))
    for plane, result in zip(out, wide, strict=True):
        if result is not plane:
            plane[:] = result[:, : plane.shape[1]]


@inline
def _mix(a: I16x16, b: I16x16, c: I16x16, weights: I16, bits: int, offset: int) -> U8x16:
    """A weighted sum with so many fractional bits, rounded to samples."""
    value = scale(a, weights[0]) + scale(b, weights[1]) + scale(c, weights[2])
    return saturate(((value + (1 << bits >> 1)) >> bits) + offset, np.uint8)


@inline
def _spread(samples: U8x16, zero: int) -> I16x16:
    """With seven fractional bits."""
    centred: I16x16 = convert(samples, np.int16) - zero
    return centred << 7


@kernel
def _from_rgb(pixels: U8, stride: int, out: Planes, weights: I16, shift: int) -> None:
    for row in range(out.chroma_height):
        upper, lower = _luma_rows(out, row)
        first, second, at_cb, at_cr = (
            pixels[upper * stride :],
            pixels[lower * stride :],
            row * out.cb_stride,
            row * out.cr_stride,
        )
        for step in range(-30, out.width, 32):  # the first column has no left neighbour, so it takes a step of its own
            x = max(0, min(step, out.width - 32))
            _chroma_of(first, second, x, max(0, x - shift), weights, out.cb[at_cb:], out.cr[at_cr:])
    for row in range(out.height):
        for step in range(0, out.width, 16):
            x = min(step, out.width - 16)
            rgb = load(pixels, row * stride + 3 * x, 48)
            r, g, b = _spread(every(rgb, 0, 3), 0), _spread(every(rgb, 1, 3), 0), _spread(every(rgb, 2, 3), 0)
            store(out.y, row * out.y_stride + x, _mix(r, g, b, weights, 7, BLACK))


@inline
def _chroma_of(first: U8, second: U8, x: int, left: int, weights: I16, cb: U8, cr: U8) -> None:
    """Pairs of columns from `x` and from `left` are added: a filter of 1 2 1, or a plain mean if the two are equal."""
    r0, g0, b0 = _pair_sums(first, x)
    r1, g1, b1 = _pair_sums(first, left)
    r2, g2, b2 = _pair_sums(second, x)
    r3, g3, b3 = _pair_sums(second, left)
    r, g, b = (r0 + r1 + r2 + r3) << 4, (g0 + g1 + g2 + g3) << 4, (b0 + b1 + b2 + b3) << 4
    store(cb, x >> 1, _mix(r, g, b, weights[3:], 7, NEUTRAL))
    store(cr, x >> 1, _mix(r, g, b, weights[6:], 7, NEUTRAL))


@inline
def _pair_sums(row: U8, x: int) -> tuple[I16x16, I16x16, I16x16]:
    rgb = load(row, 3 * x, 96)
    return add_pairs(every(rgb, 0, 3)), add_pairs(every(rgb, 1, 3)), add_pairs(every(rgb, 2, 3))


@inline
def _luma_rows(planes: Planes, row: int) -> tuple[int, int]:
    """The two that a row of chroma covers. In an interlaced picture they are of its own field."""
    last = planes.height - 1
    if planes.chroma_height == planes.height:
        return row, row
    if planes.interlaced:
        upper = min(2 * row - (row & 1), last)
        return upper, upper + 2 if upper + 2 <= last else upper
    return 2 * row, min(2 * row + 1, last)


@inline
def _chroma_row(planes: Planes, row: int) -> int:
    if planes.chroma_height == planes.height:
        return row
    return min((row >> 2 << 1) + (row & 1), planes.chroma_height - 1) if planes.interlaced else row >> 1


@inline
def _pixels_at(planes: Planes, row: int, x: int, black: int) -> tuple[I16x16, I16x16, I16x16]:
    """Sixteen pixels, each with the chroma that covers it."""
    chroma_row = _chroma_row(planes, row)
    cb = load(planes.cb, chroma_row * planes.cb_stride + (x >> 1), 8)
    cr = load(planes.cr, chroma_row * planes.cr_stride + (x >> 1), 8)
    y = load(planes.y, row * planes.y_stride + x, 16)
    return _spread(y, black), _spread(interleave(cb, cb), NEUTRAL), _spread(interleave(cr, cr), NEUTRAL)


@kernel
def _from_grey(pixels: U8, stride: int, out: Planes) -> None:
    for row in range(out.height):
        for step in range(0, out.width, 16):
            x = min(step, out.width - 16)
            grey = convert(load(pixels, row * stride + x, 16), np.int16)
            store(out.y, row * out.y_stride + x, saturate(scale(grey, GREY_GAIN) + BLACK, np.uint8))


@kernel
def _to_rgb(planes: Planes, pixels: U8, weights: I16, black: int) -> None:
    for row in range(planes.height):
        for step in range(0, planes.width, 16):
            x = min(step, planes.width - 16)
            y, cb, cr = _pixels_at(planes, row, x, black)
            r, g = _mix(y, cb, cr, weights, 5, 0), _mix(y, cb, cr, weights[3:], 5, 0)
            store_pixels(pixels, 3 * (row * planes.width + x), r, g, _mix(y, cb, cr, weights[6:], 5, 0))


@inline
def store_pixels(pixels: U8, at: int, r: U8x16, g: U8x16, b: U8x16) -> None:
    """Evens before odds, four times over, turns three runs of sixteen into sixteen triples."""
    runs = scratch(np.uint8, 48)
    store(runs, 0, join(r, g))
    store(runs, 32, b)
    a = load(runs, 0, 48)
    a = join(every(a, 0, 2), every(a, 1, 2))
    a = join(every(a, 0, 2), every(a, 1, 2))
    a = join(every(a, 0, 2), every(a, 1, 2))
    store(pixels, at, join(every(a, 0, 2), every(a, 1, 2)))


@kernel
def _rematrix(planes: Planes, out: Planes, weights: I16) -> None:
    for row in range(planes.height):
        for step in range(0, planes.width, 16):
            x = min(step, planes.width - 16)
            y, cb, cr = _pixels_at(planes, row, x, BLACK)
            store(out.y, row * out.y_stride + x, _mix(y, cb, cr, weights, 5, BLACK))
    for row in range(planes.chroma_height):
        for step in range(0, planes.width >> 1, 16):
            x = min(step, (planes.width >> 1) - 16)
            cb = _spread(load(planes.cb, row * planes.cb_stride + x, 16), NEUTRAL)
            cr = _spread(load(planes.cr, row * planes.cr_stride + x, 16), NEUTRAL)
            # Grey stays grey under any matrix, so luma's weight is zero and any vector can stand in for it.
            store(out.cb, row * out.cb_stride + x, _mix(cb, cb, cr, weights[3:], 5, NEUTRAL))
            store(out.cr, row * out.cr_stride + x, _mix(cb, cb, cr, weights[6:], 5, NEUTRAL))
