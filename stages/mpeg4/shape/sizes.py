"""Size conversion: a BAB may be coded at a half or a quarter of its size, and is then upsampled (7.5.2.5.3)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import U8
from halfpel.stages.mpeg4.shape.blocks import BORDER, BORDERED, ORIGIN, STRIDE
from halfpel.stages.mpeg4.shape.tables import UPSAMPLING_THRESHOLDS

# The eight pixels around a square of four, anticlockwise and from its top left pixel.
_RING_X = np.array([1, 0, -1, -1, 0, 1, 2, 2], np.int8)
_RING_Y = np.array([-1, -1, 0, 1, 2, 2, 1, 0], np.int8)
_RING_STARTS = np.array([0, 6, 2, 4], np.uint8)
"""By which of the four is the nearest."""


@inline
def _span(place: int, ratio: int) -> tuple[int, int]:
    """The first of the pixels that a smaller block's pixel stands for, and their number. A border keeps its width."""
    if place < 0:
        return place, 1
    return (place * ratio, ratio) if place * ratio < 16 else (16 + place - 16 // ratio, 1)


@outline
def downsample(block: U8, ratio: int) -> None:
    """A bordered block, in place. A pixel is opaque if half of those that it stands for are."""
    for y in range(-BORDER, 16 // ratio + BORDER):
        top, height = _span(y, ratio)
        for x in range(-BORDER, 16 // ratio + BORDER):
            left, width = _span(x, ratio)
            opaque = 0
            for j in range(top, top + height):
                for i in range(left, left + width):
                    opaque += block[ORIGIN + STRIDE * j + i]
            block[ORIGIN + STRIDE * y + x] = 2 * opaque >= width * height


@inline
def _known(block: U8, x: int, y: int, side: int) -> int:
    """What lies to the right and below is not known, so the block's nearest pixel stands for it."""
    if y >= side or (y >= 0 and x >= side):
        x, y = min(max(x, 0), side - 1), min(y, side - 1)
    return int(block[ORIGIN + STRIDE * y + x])


@inline
def _interpolated(block: U8, x: int, y: int, side: int) -> bool:
    """The pixel (x, y) of a block of twice the size."""
    left, top, ring, total = (x - 1) >> 1, (y - 1) >> 1, 0, 2 * _known(block, x >> 1, y >> 1, side)
    for i in range(8):
        outer = _known(block, left + _RING_X[i], top + _RING_Y[i], side)
        ring, total = ring | (outer << i), total + outer
    for i in range(4):
        total += 2 * _known(block, left + (i & 1), top + (i >> 1), side)
    start = _RING_STARTS[2 * (~y & 1) + (~x & 1)]
    return bool(total > UPSAMPLING_THRESHOLDS[((ring * 0x101) >> start) & 0xFF])


@inline
def _smaller_place(place: int, side: int) -> int:
    return place if place < 0 else place >> 1 if place < 2 * side else place - side


@outline
def upsample(block: U8, ratio: int) -> None:
    """In place, back to 16x16. A quarter is doubled twice, and its border then repeats each pixel."""
    small, side = scratch(np.uint8, BORDERED), 16 // ratio
    while side < 16:
        for i in range(BORDERED):
            small[i] = block[i]
        for y in range(-BORDER, 2 * side):
            for x in range(-BORDER, 2 * side + BORDER):
                if y >= 0 and 0 <= x < 2 * side:
                    block[ORIGIN + STRIDE * y + x] = _interpolated(small, x, y, side)
                else:
                    at = ORIGIN + STRIDE * _smaller_place(y, side) + _smaller_place(x, side)
                    block[ORIGIN + STRIDE * y + x] = small[at]
        side *= 2
