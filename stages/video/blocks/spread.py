"""Lays blocks of levels or of residual out in planes, for inspection."""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16, I32, U8, Struct
from halfpel.stages.jit.vector import load, splat, store
from halfpel.stages.video.blocks.coefficients import level_of, place_of
from halfpel.stages.video.blocks.layout import COMPONENTS, first_line
from halfpel.stages.video.frame import MACROBLOCK


class Sheets(Struct):
    """Three planes of numbers, in whole macroblocks."""

    y: I16
    cb: I16
    cr: I16
    columns: int
    chroma_lines: int
    """Of a macroblock: 8 in 4:2:0, and 16 in 4:2:2."""


def new_sheets(columns: int, rows: int, blocks: int) -> Sheets:
    """Of zeros, for macroblocks of 6 or 8 blocks."""
    chroma_lines = 8 if blocks == 6 else 16
    y = np.zeros((MACROBLOCK * rows, MACROBLOCK * columns), np.int16)
    cb, cr = np.zeros((2, chroma_lines * rows, 8 * columns), np.int16)
    return Sheets(y=y, cb=cb, cr=cr, columns=columns, chroma_lines=chroma_lines)


@inline
def unpack_levels(coefficients: I32, count: int, scan: U8, levels: I16) -> None:
    """A block's 64 levels, row by row. `scan` gives the position of each place."""
    for line in range(8):
        store(levels, 8 * line, splat(0, np.int16, 8))
    for i in range(count):
        levels[scan[place_of(coefficients[i])]] = level_of(coefficients[i])


@inline
def put_block(sheets: Sheets, address: int, block: int, field_dct: bool, values: I16) -> None:
    """Write 64 values where the pixels lie of a block of the macroblock at `address`."""
    row, column, component = address // sheets.columns, address % sheets.columns, COMPONENTS[block]
    plane = sheets.y if component == 0 else sheets.cb if component == 1 else sheets.cr
    width, height = (16, 16) if component == 0 else (8, sheets.chroma_lines)
    stride, by_field = width * sheets.columns, field_dct and height == 16
    left = width * column + (8 * (block & 1) if component == 0 else 0)
    target = plane[(row * height + first_line(block, by_field)) * stride + left :]
    for line in range(8):
        store(target, line * (stride << by_field), load(values, 8 * line, 8))
