"""Overlapped motion compensation (H.263, F.3; MPEG-4, 7.6.6).

Each luma pixel is a weighted mean of three predictions: by its block's vector, by that of the nearer block above or
below, and by that of the nearer block to the left or right. So a macroblock needs the vectors of the next one.
"""

import numpy as np

from halfpel.stages.hybrid.picture import INTRA, LOST, Macroblock, Picture
from halfpel.stages.hybrid.predict import chroma_component, predict_8x8, predict_chroma
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import recast, scratch
from halfpel.stages.jit.structs import I32, U8
from halfpel.stages.jit.vector import I16x16, convert, high_half, load, low_half, saturate, store, where
from halfpel.stages.video.planes import Planes

# Figures F.3 and F.4, in eighths. The block's own vector has the rest.
_ABOVE_OR_BELOW = np.array([
    2, 2, 2, 2, 2, 2, 2, 2,
    1, 1, 2, 2, 2, 2, 1, 1,
    1, 1, 1, 1, 1, 1, 1, 1,
    1, 1, 1, 1, 1, 1, 1, 1,
    1, 1, 1, 1, 1, 1, 1, 1,
    1, 1, 1, 1, 1, 1, 1, 1,
    1, 1, 2, 2, 2, 2, 1, 1,
    2, 2, 2, 2, 2, 2, 2, 2,
], np.int16)  # fmt: skip
_LEFT_OR_RIGHT = np.array([
    2, 1, 1, 1, 1, 1, 1, 2,
    2, 2, 1, 1, 1, 1, 2, 2,
    2, 2, 1, 1, 1, 1, 2, 2,
    2, 2, 1, 1, 1, 1, 2, 2,
    2, 2, 1, 1, 1, 1, 2, 2,
    2, 2, 1, 1, 1, 1, 2, 2,
    2, 2, 1, 1, 1, 1, 2, 2,
    2, 1, 1, 1, 1, 1, 1, 2,
], np.int16)  # fmt: skip
_IS_LEFT = np.array([1, 1, 1, 1, 0, 0, 0, 0] * 2, np.int16)


@inline
def predict_block(
    picture: Picture, source: Planes, place: tuple[int, int], vector: int, target: U8, stride: int
) -> None:
    """Luma for the pixel `place`, by a vector with y above x's 16 bits. Quarter pixels replace this in a `Variant`."""
    left, top = place
    predict_8x8(picture, source, 2 * left + ((vector << 48) >> 48), 2 * top + (vector >> 16), target, stride, False)


@inline
def lends_vectors(picture: Picture, macroblock: Macroblock, neighbour: Macroblock) -> bool:
    if picture.has_slices and neighbour.segment != macroblock.segment:
        return False
    return neighbour.mode != LOST and (neighbour.mode != INTRA or picture.is_pb_frame)


@inline
def _vectors_of(picture: Picture, macroblock: Macroblock, address: int, exists: bool, flip: int, out: I32) -> None:
    """For each block, the vector of the block next to it if that is in the neighbour at `address`; else its own."""
    own = recast(macroblock.vectors, np.int32)
    store(out, 0, load(own, 0, 4))
    if exists and lends_vectors(picture, macroblock, picture.macroblocks[address]):
        theirs = recast(picture.macroblocks[address].vectors, np.int32)
        for block in range(4):
            out[block] = theirs[block ^ flip]


@outline
def overlap_luma(
    picture: Picture, source: Planes, macroblock: Macroblock, column: int, row: int, target: Planes
) -> None:
    """`macroblock` need not be the picture's own record of that place."""
    address, own = row * picture.columns + column, recast(macroblock.vectors, np.int32)
    above, left, right = scratch(np.int32, 4), scratch(np.int32, 4), scratch(np.int32, 4)
    _vectors_of(picture, macroblock, address - picture.columns, row > 0, 2, above)
    _vectors_of(picture, macroblock, address - 1, column > 0, 1, left)
    _vectors_of(picture, macroblock, address + 1, column + 1 < picture.columns, 1, right)
    for block in range(4):
        x, y = 8 * (block & 1), 4 * (block & 2)
        upper, lower = own[block & 1] if y else above[block], own[block | 2]  # the macroblock below never counts
        before, after = own[block - 1] if x else left[block], right[block] if x else own[block + 1]
        remote, pixels = (int(upper), int(lower), int(before), int(after)), target.y[y * target.stride + x :]
        _overlap_block(picture, source, (16 * column + x, 16 * row + y), own[block], remote, pixels, target.stride)


@inline
def _predicted(
    picture: Picture, source: Planes, place: tuple[int, int], vector: int, own: int, tiles: U8, at: int
) -> U8:
    """The first of the tiles has the prediction by the block's `own` vector. Another vector's is put `at` another."""
    if vector == own:
        return tiles
    predict_block(picture, source, place, vector, tiles[at:], 8)
    return tiles[at:]


@inline
def _two_lines(tile: U8, pair: int) -> I16x16:
    return convert(load(tile, 16 * pair, 16), np.int16)


@inline
def _overlap_block(
    picture: Picture,
    source: Planes,
    place: tuple[int, int],
    own: int,
    remote: tuple[int, int, int, int],
    target: U8,
    stride: int,
) -> None:
    upper, lower, before, after = remote
    if ((upper ^ own) | (lower ^ own) | (before ^ own) | (after ^ own)) == 0:
        predict_block(picture, source, place, own, target, stride)
        return
    tiles = scratch(np.uint8, 5 * 64)
    predict_block(picture, source, place, own, tiles, 8)
    above = _predicted(picture, source, place, upper, own, tiles, 64)
    below = _predicted(picture, source, place, lower, own, tiles, 128)
    left = _predicted(picture, source, place, before, own, tiles, 192)
    right = _predicted(picture, source, place, after, own, tiles, 256)
    for pair in range(4):
        middle, vertical = _two_lines(tiles, pair), _two_lines(above if pair < 2 else below, pair)
        sideways = where(load(_IS_LEFT, 0, 16) != 0, _two_lines(left, pair), _two_lines(right, pair))
        change = (vertical - middle) * load(_ABOVE_OR_BELOW, 16 * pair, 16)
        change = change + (sideways - middle) * load(_LEFT_OR_RIGHT, 16 * pair, 16)
        lines = saturate(middle + ((change + 4) >> 3), np.uint8)
        store(target, 2 * pair * stride, low_half(lines))
        store(target, (2 * pair + 1) * stride, high_half(lines))


@inline
def predict_overlapped(
    picture: Picture, source: Planes, macroblock: Macroblock, column: int, row: int, target: Planes
) -> None:
    """A whole macroblock of a P picture, to half a pixel. Its chroma does not overlap."""
    overlap_luma(picture, source, macroblock, column, row, target)
    vectors = macroblock.vectors
    x = 16 * column + chroma_component(vectors[0] + vectors[2] + vectors[4] + vectors[6])
    y = 16 * row + chroma_component(vectors[1] + vectors[3] + vectors[5] + vectors[7])
    predict_chroma(picture, source, x, y, target, False)
