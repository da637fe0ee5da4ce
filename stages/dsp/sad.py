"""How far blocks differ. A `block` is 16 pixels wide with its rows packed, and is 8 or 16 high."""

import numpy as np

from halfpel.stages.dsp.dct import difference
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import (
    I32x4,
    I32x8,
    U8x32,
    average,
    convert,
    distances,
    dot_pairs,
    high_half,
    join,
    load,
    low_half,
    splat,
    total,
    zip_high,
    zip_low,
)


@inline
def two_rows(pixels: U8, at: int, stride: int) -> U8x32:
    return join(load(pixels, at, 16), load(pixels, at + stride, 16))


@inline
def sad(block: U8, pixels: U8, stride: int, height: int) -> int:
    """The sum of absolute differences."""
    sums = splat(0, np.int32, 8)
    for top in range(height >> 3):
        for pair in range(4):
            line = 8 * top + 2 * pair
            sums += distances(load(block, 16 * line, 32), two_rows(pixels, line * stride, stride))
    return total(sums)


@inline
def sad_between(block: U8, pixels: U8, stride: int, half_x: int, half_y: int, height: int) -> int:
    """The SAD at a half-pixel position, given as in `interpolate.py`. Diagonal means may be 1 too high."""
    sums = splat(0, np.int32, 8)
    for pair in range(height >> 1):
        at = 2 * pair * stride
        mean = average(two_rows(pixels, at, stride), two_rows(pixels, at + half_x + half_y, stride))
        if half_x and half_y:
            mean = average(mean, average(two_rows(pixels, at + 1, stride), two_rows(pixels, at + stride, stride)))
        sums += distances(load(block, 32 * pair, 32), mean)
    return total(sums)


@inline
def _four_totals(a: I32x8, b: I32x8) -> tuple[int, int, int, int]:
    """The sums of the halves of `a`, then of `b`. A SAD fits 16 bits, so two share each reduction."""
    both = a | b << 16
    low, high = total(low_half(both)), total(high_half(both))
    return low & 0xFFFF, high & 0xFFFF, low >> 16 & 0xFFFF, high >> 16 & 0xFFFF


@inline
def sads_around(block: U8, corner: U8, stride: int) -> tuple[int, int, int, int]:
    """The SADs of a 16x16 block one pixel left, right, up and down. `corner` is one pixel up and left."""
    across, upright = splat(0, np.int32, 8), splat(0, np.int32, 8)
    for line in range(16):
        row = load(block, 16 * line, 16)
        across += distances(join(row, row), two_rows(corner, (line + 1) * stride, 2))
        upright += distances(join(row, row), two_rows(corner, line * stride + 1, 2 * stride))
    return _four_totals(across, upright)


@inline
def half_sads_around(block: U8, corner: U8, stride: int) -> tuple[tuple[int, int, int, int], tuple[int, int, int, int]]:
    """As `sads_around` at half a pixel; and up-left, up-right, down-left and down-right."""
    across, upright = splat(0, np.int32, 8), splat(0, np.int32, 8)
    upper_corners, lower_corners = splat(0, np.int32, 8), splat(0, np.int32, 8)
    above, centre = load(corner, 1, 16), load(corner, stride + 1, 16)
    sides = average(two_rows(corner, stride, 2), join(centre, centre))
    upper = average(average(two_rows(corner, 0, 2), join(above, above)), sides)
    up = average(above, centre)
    for line in range(16):
        row, below = load(block, 16 * line, 16), load(corner, (line + 2) * stride + 1, 16)
        sides_below = average(two_rows(corner, (line + 2) * stride, 2), join(below, below))
        lower, down = average(sides, sides_below), average(centre, below)
        across += distances(join(row, row), sides)
        upright += distances(join(row, row), join(up, down))
        upper_corners += distances(join(row, row), upper)
        lower_corners += distances(join(row, row), lower)
        centre, sides, upper, up = below, sides_below, lower, down
    return _four_totals(across, upright), _four_totals(upper_corners, lower_corners)


@inline
def squared_error(block: U8, other: U8, lines: int) -> int:
    sums = splat(0, np.int32, 8)
    for line in range(lines):
        error = difference(block, other, 16 * line)
        sums += dot_pairs(error, error)
    return total(sums)


@inline
def quarter_totals(a: I32x8, b: I32x8, c: I32x8, d: I32x8) -> I32x8:
    """The sums of the low halves of four vectors, then of their high halves."""
    ab, cd = zip_low(a, b, 1) + zip_high(a, b, 1), zip_low(c, d, 1) + zip_high(c, d, 1)
    sums: I32x8 = zip_low(ab, cd, 2) + zip_high(ab, cd, 2)
    return sums


@inline
def _moments(block: U8, stride: int) -> tuple[I32x8, I32x8]:
    sums, squares = splat(0, np.int16, 16), splat(0, np.int32, 8)
    for line in range(8):
        row = convert(load(block, line * stride, 16), np.int16)
        sums += row
        squares += dot_pairs(row, row)
    return dot_pairs(sums, splat(1, np.int16, 16)), squares


@inline
def block_variances(upper: U8, lower: U8, stride: int) -> I32x4:
    """The squared error about the mean of four 8x8 blocks, two side by side in `upper` and two in `lower`."""
    (upper_sums, upper_squares), (lower_sums, lower_squares) = _moments(upper, stride), _moments(lower, stride)
    totals = quarter_totals(upper_sums, lower_sums, upper_squares, lower_squares)
    sums, squares = zip_low(low_half(totals), high_half(totals), 1), zip_high(low_half(totals), high_half(totals), 1)
    result: I32x4 = squares - (sums * sums >> 6)
    return result
