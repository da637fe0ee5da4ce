"""A block's non-zero coefficients as a coded picture keeps them: each is one int32, with its level and its place.

The *place* is where the coefficient comes in the scan, and the *position* is where it lies in the block.
"""

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I32

LEVEL_SHIFT = 16
_PLACE = 63
ESCAPED_LEVEL = 41
"""In no codec has a level from here on a code of its own, so tables of codes by level end with this one."""
LARGEST_COEFFICIENT = 2047
"""Decoders saturate to this, and to -2048."""
LARGEST_SAMPLE = 500
"""Of a block's inverse transform. No residual passes 255, and the rest is room for the errors of coarse steps.

From 512 on, the 16 bits overflow that fast IDCTs such as FFmpeg's have between their two passes.
"""


@inline
def packed(level: int, place: int) -> int:
    return (level << LEVEL_SHIFT) | place


@inline
def level_of(coefficient: int) -> int:
    return coefficient >> LEVEL_SHIFT


@inline
def place_of(coefficient: int) -> int:
    return coefficient & _PLACE


@inline
def dequantised(magnitude: int, weight: int, half_step: bool, makes_odd: bool) -> int:
    """The size of the coefficient that a level stands for, before saturation. `weight` is 16 times the step.

    With `half_step`, it lies half a step further from zero. If the codec `makes_odd`, an even size is lowered by one,
    which keeps different IDCTs from rounding a half in different ways.
    """
    value = ((2 * magnitude + half_step) * weight) >> 5
    return max((value - 1) | 1, 0) if makes_odd else value


@inline
def shrink(coefficients: I32, start: int, end: int, factor: float) -> int:
    """Scale some levels down, each by 1 at least, and drop those that become 0. Return where the rest end."""
    kept = start
    for i in range(start, end):
        level = int(level_of(coefficients[i]) * factor)
        coefficients[kept] = packed(level, place_of(coefficients[i]))
        kept += level != 0
    return kept
