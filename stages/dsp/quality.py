"""PSNR and SSIM."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.colour import with_plain_rows
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I32, U8
from halfpel.stages.jit.vector import convert, dot_pairs, every, load, splat, store, total

PEAK = 255
IDENTICAL_PSNR = 100.0
"""Stands for infinity, which JSON cannot hold."""
WINDOW = 64
"""SSIM looks at 8x8 pixels, every four. With the constants below, it gives the figures of FFmpeg's `ssim` filter."""
MEANS_FLOOR = (0.01 * PEAK) ** 2 * WINDOW
VARIANCES_FLOOR = (0.03 * PEAK) ** 2 * WINDOW * (WINDOW - 1)


def psnr(squared_error: int, samples: int, bit_depth: int = 8) -> float:
    peak = (1 << bit_depth) - 1
    return min(IDENTICAL_PSNR, 10 * math.log10(peak**2 * samples / squared_error)) if squared_error else IDENTICAL_PSNR


def squared_error(first: NDArray[Any], second: NDArray[Any]) -> int:
    a, b = _comparable(first, second)
    if a.itemsize > 1:
        error = np.subtract(a, b, dtype=np.int32)
        return int(np.einsum("ij,ij->", error, error, dtype=np.int64))
    return _squared_error(a, a.strides[0], b, b.strides[0], a.shape[1], len(a))


def ssim(first: NDArray[Any], second: NDArray[Any], bit_depth: int = 8) -> float:
    rows, columns = max(2, first.shape[0] // 4), max(2, first.shape[1] // 4)
    a, b = _comparable(first, second)
    if len(a) < 8 or a.shape[1] < 32:
        margins = (0, max(0, 8 - len(a))), (0, max(0, 32 - a.shape[1]))
        a, b = _comparable(np.pad(a, margins, "edge"), np.pad(b, margins, "edge"))
    if a.itemsize > 1:
        sums = _deep_block_sums(a[: 4 * rows, : 4 * columns], b[: 4 * rows, : 4 * columns])
    else:
        sums = np.empty((4, rows, max(8, columns)), np.int32)
        _block_sums(a, a.strides[0], b, b.strides[0], sums.shape[2], rows, sums)
    means_floor, variances_floor = (
        floor * (((1 << bit_depth) - 1) / PEAK) ** 2 for floor in (MEANS_FLOOR, VARIANCES_FLOOR)
    )
    pairs = sums[:, 1:, :columns] + sums[:, :-1, :columns]
    sum_a, sum_b, squares, products = pairs[..., 1:] + pairs[..., :-1]
    means, energy = sum_a * sum_b, sum_a * sum_a + sum_b * sum_b  # with 8 bits, all of this fits in int32
    luminance = (2 * means + means_floor) / (energy + means_floor)
    structure = (2 * (WINDOW * products - means) + variances_floor) / (WINDOW * squares - energy + variances_floor)
    return float(np.mean(luminance * structure))


def _comparable(first: NDArray[Any], second: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    if (first.shape, first.dtype) != (second.shape, second.dtype):
        raise ValueError(f"cannot compare {first.dtype} of {first.shape} with {second.dtype} of {second.shape}")
    return (first, second) if first.itemsize > 1 else (with_plain_rows(first), with_plain_rows(second))


def _deep_block_sums(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """As `_block_sums`."""
    a, b = first.astype(np.int64), second.astype(np.int64)
    strips = np.stack([values.reshape(len(a) // 4, 4, -1).sum(1) for values in (a, b, a * a + b * b, a * b)])
    return np.asarray(sum(strips[..., column::4] for column in range(4)))


@kernel
def _squared_error(a: U8, a_stride: int, b: U8, b_stride: int, width: int, height: int) -> int:
    error = 0
    for row in range(height):
        first, second = a[row * a_stride :], b[row * b_stride :]
        for start in range(0, width & ~15, 4096):  # in stretches whose error fits in a lane
            sums = splat(0, np.int32, 8)
            for x in range(start, min(start + 4096, width & ~15), 16):
                difference = convert(load(first, x, 16), np.int16) - convert(load(second, x, 16), np.int16)
                sums = sums + dot_pairs(difference, difference)
            error += total(sums)
        for x in range(width & ~15, width):
            error += (first[x] - second[x]) * (first[x] - second[x])
    return error


@kernel
def _block_sums(a: U8, a_stride: int, b: U8, b_stride: int, columns: int, rows: int, sums: I32) -> None:
    """Four planes, with a value for each 4x4 block: the sums of a, of b, of their squares, and of their products."""
    ones = splat(1, np.int16, 32)
    for row in range(rows):
        for step in range(0, columns, 8):
            column = min(step, columns - 8)
            sum_a = sum_b = squares = products = splat(0, np.int32, 16)
            for line in range(4 * row, 4 * row + 4):
                p = convert(load(a, line * a_stride + 4 * column, 32), np.int16)
                q = convert(load(b, line * b_stride + 4 * column, 32), np.int16)
                sum_a, sum_b = sum_a + dot_pairs(p, ones), sum_b + dot_pairs(q, ones)
                squares, products = squares + dot_pairs(p, p) + dot_pairs(q, q), products + dot_pairs(p, q)
            at, plane = row * columns + column, rows * columns
            store(sums, at, every(sum_a, 0, 2) + every(sum_a, 1, 2))
            store(sums, at + plane, every(sum_b, 0, 2) + every(sum_b, 1, 2))
            store(sums, at + 2 * plane, every(squares, 0, 2) + every(squares, 1, 2))
            store(sums, at + 3 * plane, every(products, 0, 2) + every(products, 1, 2))
