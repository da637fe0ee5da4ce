"""Texture at an object's edge. A *mask* is a tile that is 255 inside the shape and 0 outside."""

import numpy as np

from halfpel.stages.hybrid.encoder.coder import Coverage
from halfpel.stages.hybrid.picture import BLOCKS
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import U8, Records
from halfpel.stages.jit.vector import distances, load, splat, store, total
from halfpel.stages.mpeg4.shape.record import chroma_mask
from halfpel.stages.video.frame import Plane
from halfpel.stages.video.planes import TILE_CHROMA

MASK = 64 * BLOCKS
"""Its bytes."""
_SMOOTHINGS = 2
"""Passes of low-pass extrapolation."""


def masks_of(shape: Plane, has_chroma: bool = True) -> tuple[U8, Records[Coverage]]:
    """For each macroblock of a plane of 0 and 255."""
    rows, columns = len(shape) // 16, shape.shape[1] // 16
    masks, coverage = np.zeros((rows, columns, MASK // 16, 16), np.uint8), Coverage.zeros(rows * columns)
    masks[:, :, :16] = shape.reshape(rows, 16, columns, 16).swapaxes(1, 2)
    if has_chroma:
        chroma = chroma_mask(shape, False).reshape(rows, 8, columns, 8).swapaxes(1, 2)
        masks[:, :, 16:, :8] = masks[:, :, 16:, 8:] = chroma
    lines = masks.view(np.uint64).reshape(-1, BLOCKS // 2, 8, 2)
    coverage["transparent"][:] = np.packbits(~lines.any(2).reshape(-1, BLOCKS), 1, "little").ravel()
    coverage["is_opaque"][:] = ~(~lines).any((1, 2, 3))
    return masks.ravel(), coverage


@inline
def copy_outside(source: U8, prediction: U8, mask: U8) -> None:
    """Leave no residual outside the shape."""
    for at in range(0, MASK, 32):
        inside = load(mask, at, 32)
        store(source, at, (load(source, at, 32) & inside) | (load(prediction, at, 32) & (inside ^ 255)))


@outline
def extrapolate(source: U8, mask: U8) -> None:
    """Low-pass extrapolation, for intra blocks: outside the shape, they go on as smoothly as they can."""
    for block in range(BLOCKS):
        at = (TILE_CHROMA >> 1) * (block >> 1) + 8 * (block & 1)
        pixels, inside, count, sum_ = source[at:], mask[at:], 0, 0
        for place in range(64):
            at = 16 * (place >> 3) + (place & 7)
            count, sum_ = count + (inside[at] & 1), sum_ + (pixels[at] & inside[at])
        if count < 64:
            _smooth(pixels, inside, (sum_ + count // 2) // max(count, 1))


@inline
def _smooth(pixels: U8, inside: U8, mean: int) -> None:
    """From the mean of those inside, each pixel outside becomes the mean of its neighbours in the block."""
    for place in range(64):
        at = 16 * (place >> 3) + (place & 7)
        pixels[at] = pixels[at] if inside[at] else mean
    for step in range(64 * _SMOOTHINGS):
        place = (step ^ -((step >> 6) & 1)) & 63  # forwards and backwards in turn
        y, x = place >> 3, place & 7
        at = 16 * y + x
        if not inside[at]:
            across = pixels[at - 1 if x else at + 1] + pixels[at + 1 if x < 7 else at - 1]
            down = pixels[at - 16 if y else at + 16] + pixels[at + 16 if y < 7 else at - 16]
            pixels[at] = (across + down + 2) >> 2


@inline
def polygon_sad(block: U8, prediction: U8, mask: U8, side: int) -> int:
    """Of a block of 8 or 16 pixels a side with its rows packed, inside the shape. `mask` starts at its corner."""
    sums, packed = splat(0, np.int32, 8), scratch(np.uint8, 64)
    for line in range(8 * (side == 8)):
        store(packed, 8 * line, load(mask, 16 * line, 8))
    for at in range(0, side * side, 32):
        inside = load(packed, at, 32) if side == 8 else load(mask, at, 32)
        sums += distances(load(block, at, 32) & inside, load(prediction, at, 32) & inside)
    return total(sums)
