"""A BAB with its border, and the contexts from which its pixels are coded (7.5.2.5).

A *bordered block* is `BORDERED` bytes of 0 or 1, in rows of `STRIDE`. Its first pixel is at `ORIGIN`, and it has two
more on each side. One that is coded at a smaller size, or that comes from the reference, has the same layout.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import load, splat, store, where
from halfpel.stages.mpeg4.shape.record import Shape, mask_at

BORDER, STRIDE = 2, 20
ORIGIN, BORDERED = BORDER * (STRIDE + 1), STRIDE * STRIDE


@inline
def is_available(shape: Shape, address: int, first: int, across: int, down: int) -> bool:
    """Whether an earlier neighbour lies in the VOP, and in the video packet that starts at the address `first`."""
    return 0 <= address % shape.columns + across < shape.columns and address + down * shape.columns + across >= first


@outline
def cut_block(shape: Shape, left: int, top: int, block: U8) -> None:
    """The bordered block at any pixel of the display. Beyond the VOP, all is transparent."""
    x, y = left - shape.left - BORDER, top - shape.top - BORDER
    width, height = 16 * shape.columns, 16 * shape.rows
    for line in range(STRIDE):
        out, at, has_line = block[STRIDE * line :], (y + line) * width + x, 0 <= y + line < height
        if has_line and 0 <= x <= width - STRIDE:
            store(out, 0, load(shape.mask, at, 16) & 1)
            store(out, STRIDE - 16, load(shape.mask, at + STRIDE - 16, 16) & 1)
        else:
            for i in range(STRIDE):
                out[i] = shape.mask[at + i] & 1 if has_line and 0 <= x + i < width else 0


@inline
def compensated_block(shape: Shape, address: int, reference: Shape, x: int, y: int, block: U8) -> None:
    """What the vector (x, y) of a BAB points at."""
    column, row = address % shape.columns, address // shape.columns
    cut_block(reference, shape.left + 16 * column + x, shape.top + 16 * row + y, block)


@outline
def bordered_block(shape: Shape, address: int, first: int, block: U8) -> None:
    """A BAB as the mask has it. Of its border, only what lies above and to the left counts, and only in its packet."""
    compensated_block(shape, address, shape, 0, 0, block)
    for across in range(-1, 2):
        if not is_available(shape, address, first, across, -1):
            for x in range(max(16 * across + BORDER, 0), min(16 * across + 16 + BORDER, STRIDE)):
                block[x] = block[STRIDE + x] = 0
    if not is_available(shape, address, first, -1, 0):
        for line in range(BORDER, STRIDE):
            block[STRIDE * line] = block[STRIDE * line + 1] = 0


@outline
def put_block(shape: Shape, address: int, block: U8) -> None:
    mask, opaque = mask_at(shape, address), splat(255, np.uint8, 16)
    for line in range(16):
        store(mask, 16 * shape.columns * line, where(load(block, ORIGIN + STRIDE * line, 16) != 0, opaque, 0))


@outline
def fill_block(shape: Shape, address: int, value: int) -> None:
    mask = mask_at(shape, address)
    for line in range(16):
        store(mask, 16 * shape.columns * line, splat(value, np.uint8, 16))


@outline
def transpose(block: U8) -> None:
    for y in range(STRIDE):
        for x in range(y):
            block[STRIDE * y + x], block[STRIDE * x + y] = block[STRIDE * x + y], block[STRIDE * y + x]


@inline
def end_border(block: U8, side: int) -> None:
    """Before a block is transposed: the end of its left border stands for what lies below, which is not yet known."""
    last = STRIDE * (BORDER + side - 1)
    for i in range(BORDER * BORDER):
        block[last + STRIDE * (1 + (i >> 1)) + (i & 1)] = block[last + (i & 1)]


@inline
def end_line(block: U8, line: int, side: int) -> None:
    """Once a line is coded: its last pixel stands for those to its right."""
    last = ORIGIN + STRIDE * line + side - 1
    block[last + 1] = block[last + 2] = block[last]


@inline
def intra_context(block: U8, at: int) -> int:
    """Of the pixel `block[at]`: the two before it, five of the line above, and three of the line above that."""
    above, top = at - STRIDE, at - 2 * STRIDE
    context = 4 * block[top - 1] + 2 * block[top] + block[top + 1]
    for i in range(-2, 3):
        context = 2 * context + block[above + i]
    return int(4 * context + 2 * block[at - 2] + block[at - 1])


@inline
def inter_context(block: U8, compensated: U8, at: int) -> int:
    """The pixel before it and three above it, and a cross of five from the reference."""
    cross = 16 * compensated[at - STRIDE] + 8 * compensated[at - 1] + 4 * compensated[at]
    cross += 2 * compensated[at + 1] + compensated[at + STRIDE]
    above = 4 * block[at - STRIDE - 1] + 2 * block[at - STRIDE] + block[at - STRIDE + 1]
    return int(16 * cross + 2 * above + block[at - 1])
