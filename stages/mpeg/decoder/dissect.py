"""Kernels that lay a picture's vectors, levels, residual and prediction out as plain arrays."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import F32, I16, Struct
from halfpel.stages.jit.vector import load, splat, store
from halfpel.stages.mpeg.picture import BOTTOM_FIELD, DUAL_PRIME, FRAME_PICTURE, LOST, WHOLE, Macroblock, Picture
from halfpel.stages.mpeg.predict import References, predict_macroblock
from halfpel.stages.mpeg.predictors import COMPONENTS, vector_count
from halfpel.stages.mpeg.reconstruct import SCANS, decode_block
from halfpel.stages.mpeg.syntax.tables import FORWARD, INTRA
from halfpel.stages.video.planes import TILE, Planes, store_tile, view_field, view_macroblock

UNUSED = float("nan")
_NOTHING = np.zeros(TILE, np.uint8)


class Sheets(Struct):
    """Three planes of numbers, in whole macroblocks."""

    y: I16
    cb: I16
    cr: I16
    stride: int
    """Of luma. Chroma has half of it."""


@kernel
def gather_vectors(picture: Picture, out: F32) -> None:
    """Four numbers for each macroblock, in pixels of the frame."""
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        for direction in range(2):
            x = y = UNUSED
            if macroblock.mode & FORWARD << direction:
                x, y = _mean_vector(picture, macroblock, direction)
            out[4 * address + 2 * direction], out[4 * address + 2 * direction + 1] = x, y


@inline
def _mean_vector(picture: Picture, macroblock: Macroblock, direction: int) -> tuple[float, float]:
    """Dual prime is given by its vector between fields of the same parity."""
    vectors, frame = macroblock.vectors[2 * direction :], picture.structure == FRAME_PICTURE
    if frame and macroblock.motion_type == WHOLE:
        return vectors[0] / 2, vectors[1] / 2
    x = y = 0
    count = vector_count(macroblock)
    for number in range(count):
        # Half a line of a field is one of the frame, and the bottom field lies one lower than the top field.
        x, y = x + vectors[4 * number], y + vectors[4 * number + 1]
        if macroblock.motion_type != DUAL_PRIME:
            parity = number if frame else int(picture.structure == BOTTOM_FIELD)
            y += macroblock.field_select[2 * number + direction] - parity
    return x / (2 * count), y / count


@kernel
def spread_blocks(picture: Picture, as_pixels: bool, out: Sheets) -> None:
    """Write each coded block's residual where its pixels are, or its levels at its place in the grid of macroblocks."""
    values, scan = scratch(np.int16, 64), SCANS[64 * picture.alternate_scan :]
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        cursor = macroblock.first
        for block in range(picture.blocks):
            if macroblock.mode == LOST or not macroblock.pattern >> block & 1:
                continue
            coefficients = picture.coefficients[cursor:]
            cursor += macroblock.counts[block]
            if as_pixels:
                decode_block(picture, macroblock, block, coefficients, values)
            else:
                for line in range(8):
                    store(values, 8 * line, splat(0, np.int16, 8))
                for i in range(macroblock.counts[block]):
                    values[scan[coefficients[i] & 63]] = coefficients[i] >> 16
            target, stride = _locate(picture, address, block, as_pixels, out)
            for line in range(8):
                store(target, line * stride, load(values, 8 * line, 8))


@inline
def _locate(picture: Picture, address: int, block: int, as_pixels: bool, out: Sheets) -> tuple[I16, int]:
    row, column, chroma = address // picture.columns, address % picture.columns, block >= 4
    height = 8 if chroma and picture.blocks == 6 else 16
    split = as_pixels and picture.macroblocks[address].field_dct and height == 16
    line, step = (block >> 1 & 1) * (1 if split else 8), 1 + split
    line += row * height
    plane = out.y if not chroma else out.cb if COMPONENTS[block] == 1 else out.cr
    stride = out.stride >> chroma
    return plane[line * stride + 8 * (column if chroma else 2 * column + (block & 1)) :], step * stride


@kernel
def predict_picture(picture: Picture, references: References, frame: Planes) -> None:
    """An intra macroblock is predicted by nothing, which is zero. A lost one is left as it is."""
    planes, target = frame, new(Planes)
    if picture.structure != FRAME_PICTURE:
        planes = new(Planes)
        view_field(planes, frame, picture.structure == BOTTOM_FIELD)
    for row in range(picture.rows):
        for column in range(picture.columns):
            macroblock = picture.macroblocks[row * picture.columns + column]
            view_macroblock(target, planes, column, row)
            if macroblock.mode == INTRA:
                store_tile(target, _NOTHING)
            elif macroblock.mode != LOST:
                predict_macroblock(picture, references, macroblock, column, row, target)
