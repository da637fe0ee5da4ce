"""PSNR and SSIM."""

import math

import numpy as np

from halfpel.stages.dsp.colour import Plane, with_plain_rows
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


def psnr(squared_error: int, samples: int) -> float:
    return min(IDENTICAL_PSNR, 10 * math.log10(PEAK**2 * samples / squared_error)) if squared_error else IDENTICAL_PSNR


def squared_error(first: Plane, second: Plane) -> int:
    a, b = _comparable(first, second)
    return _squared_error(a, a.strides[0], b, b.strides[0], a.shape[1], len(a))


def ssim(first: Plane, second: Plane) -> float:
    rows, columns = max(2, first.shape[0] // 4), max(2, first.shape[1] // 4)
    a, b = _comparable(first, second)
    if len(a) < 8 or a.shape[1] < 32:
        margins = (0, max(0, 8 - len(a))), (0, max(0, 32 - a.shape[1]))
        a, b = _comparable(np.pad(a, margins, "edge"), np.pad(b, margins, "edge"))
    sums = np.empty((4, rows, max(8, columns)), np.int32)
    _block_sums(a, a.strides[0], b, b.strides[0], sums.shape[2], rows, sums)
    pairs = sums[:, 1:, :columns] + sums[:, :-1, :columns]
    sum_a, sum_b, squares, products = pairs[..., 1:] + pairs[..., :-1]
    means, energy = sum_a * sum_b, sum_a * sum_a + sum_b * sum_b  # all of this fits in int32
    luminance = (2 * means + MEANS_FLOOR) / (energy + MEANS_FLOOR)
    structure = (2 * (WINDOW * products - means) + VARIANCES_FLOOR) / (WINDOW * squares - energy + VARIANCES_FLOOR)
    return float(np.mean(luminance * structure))


def _comparable(first: Plane, second: Plane) -> tuple[Plane, Plane]:
    if first.shape != second.shape:
        raise ValueError(f"cannot compare planes of {first.shape} and {second.shape}")
    return with_plain_rows(first), with_plain_rows(second)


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
