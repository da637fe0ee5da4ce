"""Compares bordered blocks of shape, and searches for a BAB's vector."""

import numpy as np

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import convert, load, splat, total
from halfpel.stages.mpeg4.shape.blocks import BORDERED, ORIGIN, STRIDE, compensated_block
from halfpel.stages.mpeg4.shape.record import Shape
from halfpel.stages.mpeg4.shape.tables import LONGEST_SHAPE_DIFFERENCE

UNMATCHED = 1 << 30
_BITS_A_PIXEL = 2
"""About what a pixel costs that differs from the reference's."""
_LONGEST_STEP, _MOST_STEPS = 4, 4


class Match(Struct):
    shape: Shape
    reference: Shape
    address: int
    wanted: U8
    """A bordered block."""
    predicted_x: int
    predicted_y: int
    x: int
    y: int
    cost: int
    """Of the best vector so far, which is (x, y)."""


@outline
def differences(block: U8, other: U8) -> int:
    counts = splat(0, np.uint8, 16)
    for at in range(ORIGIN, ORIGIN + 16 * STRIDE, STRIDE):
        counts += load(block, at, 16) ^ load(other, at, 16)
    return total(convert(counts, np.int32))


@outline
def worst_square(block: U8, other: U8) -> int:
    """The most differences in any of the sixteen squares of 4x4."""
    worst = 0
    for square in range(16):
        corner, count = ORIGIN + STRIDE * (square & 12) + 4 * (square & 3), 0
        for pixel in range(16):
            at = corner + STRIDE * (pixel >> 2) + (pixel & 3)
            count += block[at] ^ other[at]
        worst = max(worst, count)
    return worst


@outline
def try_shape_vector(match: Match, x: int, y: int) -> None:
    across, down, block = abs(x - match.predicted_x), abs(y - match.predicted_y), scratch(np.uint8, BORDERED)
    cost = across + down + 4 * (across + down > 0)
    if cost < match.cost and max(across, down) <= LONGEST_SHAPE_DIFFERENCE:
        compensated_block(match.shape, match.address, match.reference, x, y, block)
        cost += _BITS_A_PIXEL * differences(block, match.wanted)
        if cost < match.cost:
            match.x, match.y, match.cost = x, y, cost


@inline
def descend(match: Match) -> None:
    """To the best of the eight vectors around, in ever shorter steps."""
    step = _LONGEST_STEP
    while step:
        for _ in range(_MOST_STEPS):
            x, y, cost = match.x, match.y, match.cost
            for place in range(9):
                if place != 4:
                    try_shape_vector(match, x + step * (place % 3 - 1), y + step * (place // 3 - 1))
            if match.cost == cost:
                break
        step >>= 1
