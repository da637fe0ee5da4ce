"""Kernels that lay a picture's levels, residual and prediction out as plain arrays."""

import numpy as np

from halfpel.stages.h264.inter import Frames, predict_inter
from halfpel.stages.h264.intra import (
    CHOICES,
    CHROMA_MODES,
    EDGE,
    block_neighbours,
    gather_edge,
    predict_4x4,
    predict_8x8,
    predict_16x16,
    predict_chroma,
    prepare_4x4,
    prepare_8x8,
)
from halfpel.stages.h264.picture import (
    FIRST_OF_QUADRANT,
    INTRA_16X16,
    INTRA_NXN,
    PCM,
    SAMPLES,
    Macroblock,
    Picture,
    block_x,
    block_y,
    index_of,
    level_of,
)
from halfpel.stages.h264.reconstruct import put_4x4, put_8x4
from halfpel.stages.h264.residual import CORNERS, INDICES, STRIP, decode_residual
from halfpel.stages.h264.syntax.tables import ZIGZAG_4X4, ZIGZAG_8X8
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jit.vector import load, store
from halfpel.stages.video.planes import Planes, view_macroblock

_NO_RESIDUAL = np.zeros(STRIP, np.int16)


def _places() -> I16:
    """As `residual.POSITIONS`, but with no block transposed, and with the DC levels in the blocks that they are for."""
    places = np.zeros((2, INDICES), np.int16)
    places[:, :SAMPLES] = (CORNERS[:, None] + 16 * (ZIGZAG_4X4 >> 2) + (ZIGZAG_4X4 & 3)).ravel()
    places[1, :256] = (CORNERS[[0, 2, 8, 10], None] + 16 * (ZIGZAG_8X8 >> 3) + (ZIGZAG_8X8 & 7)).ravel()
    dc = places[:, SAMPLES:]
    dc[:, :16], dc[:, 16:20], dc[:, 32:36] = CORNERS[ZIGZAG_4X4], CORNERS[16:20], CORNERS[20:24]
    return places.ravel()


_PLACES = _places()


@kernel
def gather_tiles(picture: Picture, as_pixels: bool, tiles: I16) -> None:
    """Put each macroblock's residual, or else its levels, in its own tile. `tiles` must start as zeros."""
    residual = scratch(np.int16, INDICES)
    for address in range(picture.rows * picture.columns):
        macroblock, tile = picture.macroblocks[address], tiles[SAMPLES * address :]
        if macroblock.kind == PCM or not macroblock.count:
            continue
        coefficients = picture.coefficients[macroblock.first :]
        if as_pixels:
            decode_residual(macroblock, picture.slices[macroblock.slice], coefficients, residual)
            for at in range(0, SAMPLES, 16):
                store(tile, at, load(residual, at, 16))
        else:
            for i in range(macroblock.count):
                place = _PLACES[INDICES * macroblock.transform_8x8 + index_of(coefficients[i])]
                tile[place] = level_of(coefficients[i])


@kernel
def predict_picture(picture: Picture, frames: Frames, unfiltered: Planes, out: Planes) -> None:
    """Intra prediction reads the frame as it was before the loop filter. PCM macroblocks are left as they are."""
    target = new(Planes)
    for row in range(picture.rows):
        for column in range(picture.columns):
            macroblock = picture.macroblocks[row * picture.columns + column]
            view_macroblock(target, out, column, row)
            if macroblock.kind < INTRA_NXN:
                predict_inter(frames, picture.slices[macroblock.slice], macroblock, column, row, target)
            elif macroblock.kind != PCM:
                _predict_intra(macroblock, unfiltered, (column, row), target)


@inline
def _predict_intra(macroblock: Macroblock, frame: Planes, place: tuple[int, int], target: Planes) -> None:
    (column, row), edge, neighbours = place, scratch(np.uint8, EDGE), macroblock.neighbours
    at, stride = 16 * (row * frame.stride + column), frame.stride
    if macroblock.kind == INTRA_16X16:
        gather_edge(frame.y, at, stride, 16, neighbours, edge)
        predict_16x16(edge, neighbours, macroblock.luma_mode, target.y, stride)
    else:
        _predict_blocks(macroblock, frame.y, at, stride, target.y)
    at, stride = 8 * (row * frame.chroma_stride + column), frame.chroma_stride
    for plane in range(2):
        gather_edge(frame.cr if plane else frame.cb, at, stride, 8, neighbours, edge)
        out = target.cr if plane else target.cb
        predict_chroma(edge, neighbours, CHROMA_MODES[macroblock.chroma_mode], out, stride)


@inline
def _predict_blocks(macroblock: Macroblock, pixels: U8, corner: int, stride: int, out: U8) -> None:
    choices, is_8x8 = scratch(np.uint8, CHOICES), macroblock.transform_8x8
    for block in range(16):
        at, mode = block_y(block) * stride + block_x(block), macroblock.modes[block]
        neighbours = block_neighbours(macroblock.neighbours, block, is_8x8)
        if not is_8x8:
            prepare_4x4(pixels, corner + at, stride, neighbours, choices)
            put_4x4(out[at:], stride, predict_4x4(choices, mode), _NO_RESIDUAL)
        elif block == (block & FIRST_OF_QUADRANT):
            prepare_8x8(pixels, corner + at, stride, neighbours, choices)
            for half in range(2):
                put_8x4(out[at + 4 * half * stride :], stride, predict_8x8(choices, mode, half), _NO_RESIDUAL)
