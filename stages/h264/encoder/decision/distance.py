"""How far a block of a tile is from a prediction: SAD, SATD and squared error.

Widths and heights are in 4x4 blocks. All 16 samples of each row are read, and those beyond the width are masked out.
"""

import numpy as np

from halfpel.stages.dsp.dct import difference
from halfpel.stages.dsp.sad import two_rows
from halfpel.stages.h264.encoder.decision.forward import hadamard_distances
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import I32x8, U8x32, average, distances, dot_pairs, load, splat, total

_FOURS = np.array([[-(lane % 4 < width) for lane in range(8)] for width in range(5)], np.int32).ravel()
"""For each width, a mask of the lanes that count, if the lanes hold sums of four samples each from two rows."""
_UPPER = np.array([-1] * 12 + [0] * 4, np.int32)
"""A mask of both those rows, and then one of the upper row alone."""
_TWOS = np.array([[-(lane < 2 * width) for lane in range(8)] for width in range(5)], np.int32).ravel()
"""The same if they hold sums of two samples each from one row."""


@inline
def _rows_apart(block: U8, top: int) -> tuple[U8x32, U8x32, U8x32, U8x32]:
    """Eight rows from `top` on. Each vector holds a row and the one four below it."""
    at = 16 * top
    upper = two_rows(block, at, 64), two_rows(block, at + 16, 64)
    return upper[0], upper[1], two_rows(block, at + 32, 64), two_rows(block, at + 48, 64)


@inline
def _mean_rows(first: U8, second: U8, at: int, apart: int) -> U8x32:
    return average(two_rows(first, at, apart), two_rows(second, at, apart))


@outline
def satd_between(block: U8, first: U8, second: U8, stride: int, width: int, height: int) -> int:
    """The SATD of the block against the mean of two predictions. Even with a height of 1, it reads eight rows."""
    sums = splat(0, np.int32, 8)
    for half in range((height + 1) >> 1):
        at, apart = 8 * half * stride, 4 * stride
        a, b = _mean_rows(first, second, at, apart), _mean_rows(first, second, at + stride, apart)
        c, d = _mean_rows(first, second, at + 2 * stride, apart), _mean_rows(first, second, at + 3 * stride, apart)
        sums += hadamard_distances(_rows_apart(block, 8 * half), (a, b, c, d))
    return total(sums & load(_FOURS, 8 * width, 8) & load(_UPPER, 8 * (height & 1), 8))


@inline
def sad_between(block: U8, first: U8, second: U8, stride: int, width: int, height: int) -> int:
    sums = splat(0, np.int32, 8)
    for half in range(height >> 1):
        for pair in range(4):
            line = 8 * half + 2 * pair
            sums += distances(load(block, 16 * line, 32), _mean_rows(first, second, line * stride, stride))
    return total(sums & load(_FOURS, 8 * width, 8))


@outline
def satd_of_blocks(block: U8, other: U8) -> I32x8:
    """The SATD of each 4x4 block in the first eight rows of two tiles."""
    return hadamard_distances(_rows_apart(block, 0), _rows_apart(other, 0))


@inline
def satd(block: U8, other: U8, width: int, height: int) -> int:
    return satd_between(block, other, other, 16, width, height)


@outline
def squared_error(block: U8, other: U8, width: int, height: int) -> int:
    sums = splat(0, np.int32, 8)
    for strip in range(height):
        for line in range(4):
            error = difference(block, other, 64 * strip + 16 * line)
            sums += dot_pairs(error, error)
    return total(sums & load(_TWOS, 8 * width, 8))
