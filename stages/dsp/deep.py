"""Samples of more than 8 bits: to another depth, to another matrix, and to RGB without passing through 8 bits.

Limited range scales by powers of two, so 10-bit black is 64 and white 940. Full range takes every value.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.colour import store_pixels
from halfpel.stages.dsp.matrices import BLACK, CHROMA_RANGE, LUMA_RANGE, NEUTRAL, from_rgb
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import F32, I16, I32, U8, Struct
from halfpel.stages.jit.vector import (
    I32x8,
    convert,
    interleave,
    join,
    load,
    maximum,
    minimum,
    rounded,
    saturate,
    store,
)

Samples = NDArray[Any]

STEP = 16
"""Pixels that the kernels take at a time. Rows are padded to a multiple of it."""
WHITE = 0xFFFF


class Source(Struct):
    """Planes without gaps between their rows. Kernels have no unsigned 16-bit arrays, so they mask the sign off."""

    y: I16
    cb: I16
    cr: I16
    chroma_rows: I32
    """The one for each row of luma."""
    width: int
    height: int
    black: int
    neutral: int
    weights: F32


def at_depth(planes: Sequence[Samples], depth: int, new: int, full_range: bool = False) -> list[Samples]:
    """New planes of Y, Cb and Cr, each sample being the nearest. Values past the old depth's largest are clipped."""
    most, new_most, dtype = (1 << depth) - 1, (1 << new) - 1, np.uint16 if new > 8 else np.uint8
    if full_range:
        zeros = (0, 0), *2 * [(1 << depth - 1, 1 << new - 1)]
        exact = (
            (plane - np.float32(old)) * (new_most / most) + zero
            for plane, (old, zero) in zip(planes, zeros, strict=True)
        )
        return [np.rint(plane).clip(0, new_most).astype(dtype) for plane in exact]
    if new >= depth:
        return [np.left_shift(np.minimum(plane, most).astype(dtype), new - depth) for plane in planes]
    return [_shifted(plane, depth - new, new_most).astype(dtype, copy=False) for plane in planes]


def _shifted(plane: Samples, bits: int, most: int) -> Samples:
    result: Samples = np.minimum(plane, most << bits)
    result += 1 << bits - 1
    result >>= bits
    return result


def change_matrix(
    source: Sequence[Samples], matrix: int, out: Sequence[Samples], new: int, depth: int, interlaced: bool
) -> None:
    """In limited range."""
    weights, neutral = from_rgb(new) @ np.linalg.inv(from_rgb(matrix)), NEUTRAL << depth - 8
    luma, (cb, cr) = source[0], (plane.astype(np.float32) - neutral for plane in source[1:])
    # Grey stays grey under any matrix, so luma adds only to itself.
    extra, new_cb, new_cr = (float(row[1]) * cb + float(row[2]) * cr for row in weights)
    extra = extra[_chroma_rows(len(luma), len(cb), interlaced)].repeat(2, 1)[:, : luma.shape[1]]
    for plane, exact in zip(out, (luma + extra, new_cb + neutral, new_cr + neutral), strict=True):
        plane[:] = np.rint(exact).clip(0, (1 << depth) - 1)


def ycbcr_to_rgb(
    planes: Sequence[Samples], depth: int, matrix: int, interlaced: bool, full_range: bool, rgb_depth: int
) -> Samples:
    """`rgb_depth` is 8 or 16, and the planes may have any."""
    height, width = planes[0].shape
    padded = -(-width // STEP) * STEP
    ranges = np.array([LUMA_RANGE, CHROMA_RANGE, CHROMA_RANGE])
    to_eight_bits = ranges / ((1 << depth) - 1) if full_range else 1 / (1 << depth - 8)
    weights = np.linalg.inv(from_rgb(matrix)) * to_eight_bits * ((1 << rgb_depth) - 1) / 255
    source = Source(
        y=_packed(planes[0], padded),
        cb=_packed(planes[1], padded // 2),
        cr=_packed(planes[2], padded // 2),
        chroma_rows=_chroma_rows(height, len(planes[1]), interlaced),
        width=padded,
        height=height,
        black=0 if full_range else BLACK << depth - 8,
        neutral=NEUTRAL << depth - 8,
        weights=weights.astype(np.float32).ravel(),
    )
    pixels: Samples = np.empty((height, padded, 3), np.uint8 if rgb_depth == 8 else np.uint16)
    if rgb_depth == 8:
        _to_rgb(source, pixels)
    else:
        _to_deep_rgb(source, pixels.view(np.int16))
    return np.ascontiguousarray(pixels[:, :width])


def _packed(plane: Samples, width: int) -> NDArray[np.int16]:
    whole = plane if plane.shape[1] == width else np.pad(plane, ((0, 0), (0, width - plane.shape[1])))
    return np.require(whole, np.uint16, ("C", "A")).view(np.int16)


def _chroma_rows(height: int, chroma_height: int, interlaced: bool) -> NDArray[np.int32]:
    """In an interlaced picture, a row's chroma is of its own field."""
    rows = np.arange(height, dtype=np.int32)
    if chroma_height == height:
        return rows
    return np.minimum((rows >> 2 << 1) + (rows & 1) if interlaced else rows >> 1, chroma_height - 1)


@inline
def _channel(source: Source, row: int, x: int, channel: int) -> I32x8:
    """Red, green or blue of eight pixels, not yet clipped."""
    at = (source.chroma_rows[row] * source.width + x) >> 1
    y = (convert(load(source.y, row * source.width + x, 8), np.int32) & WHITE) - source.black
    cb = (convert(load(source.cb, at, 4), np.int32) & WHITE) - source.neutral
    cr = (convert(load(source.cr, at, 4), np.int32) & WHITE) - source.neutral
    weights = source.weights[3 * channel :]
    colour = convert(cb, np.float32) * weights[1] + convert(cr, np.float32) * weights[2]
    return rounded(convert(y, np.float32) * weights[0] + interleave(colour, colour))


@kernel
def _to_rgb(source: Source, pixels: U8) -> None:
    for row in range(source.height):
        for x in range(0, source.width, STEP):
            r = saturate(join(_channel(source, row, x, 0), _channel(source, row, x + 8, 0)), np.uint8)
            g = saturate(join(_channel(source, row, x, 1), _channel(source, row, x + 8, 1)), np.uint8)
            b = saturate(join(_channel(source, row, x, 2), _channel(source, row, x + 8, 2)), np.uint8)
            store_pixels(pixels, 3 * (row * source.width + x), r, g, b)


@kernel
def _to_deep_rgb(source: Source, pixels: I16) -> None:
    run = scratch(np.int16, 8)
    for row in range(source.height):
        for x in range(0, source.width, 8):
            for channel in range(3):
                store(run, 0, convert(minimum(maximum(_channel(source, row, x, channel), 0), WHITE), np.int16))
                for lane in range(8):
                    pixels[3 * (row * source.width + x + lane) + channel] = run[lane]
