"""Neighbours (6.4) with slice groups, in 4:2:2, and beside a pair of macroblocks that is coded the other way."""

import numpy as np

from halfpel.stages.h264.neighbours import Around
from halfpel.stages.h264.picture import BLOCKS, CHROMA_AC, LOWER_CHROMA, Macroblock, Picture
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_422
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import U8

# `Around.mixing`. Outside MBAFF frames it is always ALIKE.
ALIKE, TOP_BESIDE_FIELDS, BOTTOM_BESIDE_FIELDS, FIELD_BESIDE_FRAME = range(4)
_BLOCK, _NEIGHBOUR, _OTHER = 63, 64, 128
"""An entry of the tables has a block's number, and says if that lies in the neighbour or in `Around.other_left`."""


def _grids(is_422: bool) -> list[U8]:
    """The blocks of each plane, as they lie."""
    chroma = [np.r_[CHROMA_AC + 4 * plane + np.arange(4), LOWER_CHROMA + 4 * plane + np.arange(4)] for plane in (0, 1)]
    return [np.arange(16, dtype=np.uint8).reshape(4, 4), *(each.reshape(4, 2)[: 2 + 2 * is_422] for each in chroma)]


def _to_the_left(is_422: bool, mixing: int) -> U8:
    """Table 6-4 says the same at length: the neighbour is whichever block holds the sample that lies there."""
    found = _NEIGHBOUR + np.arange(BLOCKS)  # which stays so for the DC blocks
    for grid in _grids(is_422):
        height, y = len(grid), np.arange(len(grid))
        other, row = np.divmod((y, y // 2, (y + height) // 2, 2 * y)[mixing], height)
        found[grid[:, 0]], found[grid[:, 1:]] = grid[row, -1] | _NEIGHBOUR | (_OTHER * other), grid[:, :-1]
    return found.astype(np.uint8)


def _upwards(is_422: bool) -> U8:
    found = _NEIGHBOUR + np.arange(BLOCKS)
    for grid in _grids(is_422):
        found[grid[0]], found[grid[1:]] = grid[-1] | _NEIGHBOUR, grid[:-1]
    return found.astype(np.uint8)


_LEFT_OF = np.concatenate([_to_the_left(is_422, mixing) for mixing in range(4) for is_422 in (False, True)])
_ABOVE = np.append(_upwards(False), _upwards(True))


@inline
def left_of(around: Around, block: int) -> tuple[Macroblock, int]:
    entry = _LEFT_OF[BLOCKS * (2 * around.mixing + (around.slice.chroma_format == CHROMA_422)) + block]
    macroblock = around.other_left if entry >= _OTHER else around.left if entry >= _NEIGHBOUR else around.current
    return macroblock, entry & _BLOCK


@inline
def above(around: Around, block: int) -> tuple[Macroblock, int]:
    entry = _ABOVE[BLOCKS * (around.slice.chroma_format == CHROMA_422) + block]
    return (around.top if entry >= _NEIGHBOUR else around.current), entry & _BLOCK


@inline
def place_at(picture: Picture, column: int, row: int) -> tuple[int, int]:
    """The reader goes through a picture as if it were in raster order. This is where it really is."""
    if not picture.has_groups:
        return column, row
    address = picture.order[row * picture.columns + column]
    return address % picture.columns, address // picture.columns


@inline
def is_in_slice(around: Around, picture: Picture, address: int, column: int, row: int) -> bool:
    """Whether the macroblock or pair at a column and row has been read in this slice, before that at `address`."""
    if column < 0 or column >= picture.columns or row < 0:
        return False
    other = row * picture.columns + column
    if picture.has_groups:
        return bool(around.slice.first <= picture.places[other] < picture.places[address])
    return other >= around.slice.first


@inline
def _neighbour(around: Around, picture: Picture, column: int, row: int) -> Macroblock:
    is_there = is_in_slice(around, picture, around.address, column, row)
    return picture.macroblocks[row * picture.columns + column] if is_there else around.absent


@inline
def locate(around: Around, picture: Picture, column: int, row: int) -> None:
    column, row = place_at(picture, column, row)
    around.address, around.columns = row * picture.columns + column, picture.columns
    around.current, around.column = picture.macroblocks[around.address], column
    around.pair_row, around.is_bottom = (row, 0) if around.slice.is_field else (row >> 1, row & 1)
    around.left = _neighbour(around, picture, column - 1, row)
    around.top = _neighbour(around, picture, column, row - 1)
    around.top_right = _neighbour(around, picture, column + 1, row - 1)
    around.top_left = _neighbour(around, picture, column - 1, row - 1)
