"""`Shape`: the binary shape of a VOP. It is coded in *binary alpha blocks* (BABs), one to a macroblock."""

import numpy as np

from halfpel.stages.hybrid.picture import BLOCKS
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.structs import U8, Int16, Int32, Records, Struct, UInt8
from halfpel.stages.jit.vector import bitmask, load
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.mpeg4.shape.tables import INTRA_CAE, MOVED, TRANSPARENT_BAB
from halfpel.stages.video.frame import MACROBLOCK, Plane

ALL_BLOCKS = (1 << BLOCKS) - 1
"""`Macroblock.transparent` of one that lies outside the shape."""


class Bab(Struct):
    bits: Int32
    x: Int16
    y: Int16
    """Its vector, in whole pixels, if its type has one."""
    type: UInt8
    ratio: UInt8
    """If it is arithmetically coded: at its size over 1, 2 or 4."""
    is_transposed: bool
    """And column by column."""


class Shape(Struct):
    left: int
    top: int
    columns: int
    rows: int
    mask: U8
    """0 or 255 for each pixel of the macroblocks, with no gaps between the rows."""
    babs: Records[Bab]


def new_shape(box: Box) -> Shape:
    """All transparent. Even an empty box gets one block."""
    shape = Shape(left=box.left, top=box.top, columns=max(box.columns, 1), rows=max(box.rows, 1))
    shape.mask = np.zeros((MACROBLOCK * shape.rows, MACROBLOCK * shape.columns), np.uint8)
    shape.babs = Bab.zeros(shape.rows * shape.columns)
    shape.babs["type"][:] = TRANSPARENT_BAB
    return shape


def box_of(shape: Shape) -> Box:
    """In whole macroblocks."""
    return Box(shape.left, shape.top, MACROBLOCK * shape.columns, MACROBLOCK * shape.rows)


def chroma_mask(mask: Plane, is_interlaced: bool) -> Plane:
    """A sample is opaque if any of its four luma pixels is. With interlace, those lie in its own field."""
    across = mask[:, ::2] | mask[:, 1::2]
    lines = across.reshape(-1, 2, (1 + is_interlaced) * across.shape[1])
    return np.asarray(lines[:, 0] | lines[:, 1]).reshape(-1, across.shape[1])


@inline
def has_vector(bab: Bab) -> bool:
    return bab.type <= MOVED or bab.type > INTRA_CAE


@inline
def mask_at(shape: Shape, address: int) -> U8:
    """From a macroblock's first pixel on. Its stride is `16 * shape.columns`."""
    column = address % shape.columns
    return shape.mask[256 * (address - column) + 16 * column :]


@outline
def coverage(shape: Shape, address: int) -> tuple[int, bool]:
    """`Macroblock.transparent`, and whether the macroblock is opaque throughout."""
    mask, stride, anywhere, everywhere = mask_at(shape, address), 16 * shape.columns, 0, 0xFFFF
    for line in range(16):
        opaque = bitmask(load(mask, line * stride, 16) != 0)
        anywhere, everywhere = anywhere | (opaque << (16 * (line >> 3))), everywhere & opaque
    transparent = 0
    for block in range(4):
        transparent |= ((anywhere >> (8 * block)) & 0xFF == 0) << block
    return transparent if anywhere else ALL_BLOCKS, everywhere == 0xFFFF
