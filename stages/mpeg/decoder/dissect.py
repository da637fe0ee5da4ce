"""Kernels that lay a picture's vectors, levels, residual and prediction out as plain arrays."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import F32
from halfpel.stages.mpeg.picture import BOTTOM_FIELD, DUAL_PRIME, FRAME_PICTURE, LOST, WHOLE, Macroblock, Picture
from halfpel.stages.mpeg.predict import References, predict_macroblock
from halfpel.stages.mpeg.predictors import vector_count
from halfpel.stages.mpeg.reconstruct import SCANS, decode_block
from halfpel.stages.mpeg.syntax.tables import FORWARD, INTRA
from halfpel.stages.video.blocks.spectrum import NO_PREDICTION
from halfpel.stages.video.blocks.spread import Sheets, put_block, unpack_levels
from halfpel.stages.video.planes import Planes, store_tile, view_field, view_macroblock

UNUSED = float("nan")


@kernel
def gather_vectors(picture: Picture, out: F32) -> None:
    """Four numbers for each macroblock, in pixels of the frame."""
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        for direction in range(2):
            x = y = UNUSED
            if macroblock.mode & (FORWARD << direction):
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
            if macroblock.mode == LOST or (macroblock.pattern & (1 << block)) == 0:
                continue
            coefficients = picture.coefficients[cursor:]
            cursor += macroblock.counts[block]
            if as_pixels:
                decode_block(picture, macroblock, block, coefficients, values)
            else:
                unpack_levels(coefficients, macroblock.counts[block], scan, values)
            put_block(out, address, block, as_pixels and macroblock.field_dct, values)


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
                store_tile(target, NO_PREDICTION)
            elif macroblock.mode != LOST:
                predict_macroblock(picture, references, macroblock, column, row, target)
