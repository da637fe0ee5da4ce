"""Macroblocks to pixels: inverse quantisation (H.262, 7.4), inverse DCT and prediction.

The decoder and the encoder's local decoder both use this, so they cannot drift apart.
"""

import numpy as np

from halfpel.stages.dsp.dct import add_coefficient, add_residual, begin_inverse, finish_inverse
from halfpel.stages.dsp.zigzag import ALTERNATE_SCAN, ZIGZAG
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import choose, new, scratch, trailing_zeros
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I16, I32, U8
from halfpel.stages.mpeg.picture import B_PICTURE, BOTTOM_FIELD, FRAME_PICTURE, LOST, Macroblock, Picture
from halfpel.stages.mpeg.predict import References, predict_macroblock
from halfpel.stages.mpeg.predictors import quantiser_scale
from halfpel.stages.mpeg.syntax.tables import INTRA
from halfpel.stages.video.blocks.coefficients import (
    LARGEST_COEFFICIENT,
    dequantised,
    level_of,
    place_of,
)
from halfpel.stages.video.blocks.layout import locate_block
from halfpel.stages.video.planes import Planes, fetch_ahead, view_field, view_macroblock

SCANS = np.concatenate([ZIGZAG, np.argsort(ALTERNATE_SCAN)]).astype(np.uint8)
"""The position in the block of each place in the zigzag scan, and then in the alternate scan."""


@kernel
def reconstruct_rows(picture: Picture, references: References, frame: Planes, first: int, end: int, rows: Rows) -> int:
    """Reconstruct those from `first` to `end` that can be claimed. Return how many of their macroblocks are lost."""
    planes, target = frame, new(Planes)
    if picture.structure != FRAME_PICTURE:
        planes = new(Planes)
        view_field(planes, frame, picture.structure == BOTTOM_FIELD)
    lost = 0
    home = join_in(rows)
    row = first + claim_row(rows, home, end - first)
    while row < end:
        for column in range(picture.columns):
            macroblock = picture.macroblocks[row * picture.columns + column]
            if macroblock.mode == LOST:
                lost += 1
                continue
            view_macroblock(target, planes, column, row)
            fetch_ahead(planes, column, row, 0)
            if macroblock.mode != INTRA:
                fetch_ahead(references.forward, column, row, macroblock.vectors[1] >> 1)
                if picture.type == B_PICTURE:
                    fetch_ahead(references.backward, column, row, macroblock.vectors[3] >> 1)
                predict_macroblock(picture, references, macroblock, column, row, target)
            if macroblock.pattern:
                add_blocks(picture, macroblock, target)
        row = first + claim_row(rows, home, end - first)
    return lost


@outline
def add_blocks(picture: Picture, macroblock: Macroblock, target: Planes) -> None:
    """Add the coded blocks to the prediction that `target` points at."""
    residual = scratch(np.int16, 64)
    cursor, pattern = macroblock.first, macroblock.pattern
    keep = 0 if macroblock.mode == INTRA else 255
    while pattern:
        block = trailing_zeros(pattern)
        pattern &= pattern - 1
        decode_block(picture, macroblock, block, picture.coefficients[cursor:], residual)
        pixels, stride = locate_block(target, block, macroblock.field_dct)
        add_residual(pixels, stride, residual, keep)
        cursor += macroblock.counts[block]


@inline
def matrix_of(picture: Picture, macroblock: Macroblock, block: int) -> U8:
    """A block's quantiser matrix, row by row."""
    return picture.matrices[128 * (block >= 4) + 64 * (macroblock.mode != INTRA) :]


@inline
def decode_block(picture: Picture, macroblock: Macroblock, block: int, coefficients: I32, residual: I16) -> None:
    intra, mpeg2 = macroblock.mode == INTRA, picture.mpeg2
    scan = SCANS[64 * picture.alternate_scan :]
    matrix = matrix_of(picture, macroblock, block)
    scale = quantiser_scale(picture, macroblock.quantiser)
    rows = scratch(np.float32, 64)
    begin_inverse(rows)
    parity = value = position = 0
    if intra:
        dc = level_of(coefficients[0]) << (3 - picture.intra_dc_precision)
        parity = min(max(dc, -LARGEST_COEFFICIENT - 1), LARGEST_COEFFICIENT)
        add_coefficient(rows, 0, parity)
    for i in range(int(intra), macroblock.counts[block]):
        level, position = level_of(coefficients[i]), scan[place_of(coefficients[i])]
        sign = level >> 63
        size = dequantised(abs(level), matrix[position] * scale, not intra, not mpeg2)
        value = (min(size, LARGEST_COEFFICIENT - sign) ^ sign) - sign
        add_coefficient(rows, position, value)
        parity ^= value
    if mpeg2:  # mismatch control: the last coefficient makes the sum odd
        add_coefficient(rows, 63, (~parity & 1) * choose((position == 63) & ((value & 1) == 1), -1, 1))
    finish_inverse(rows, residual)
