"""Macroblocks to pixels. The decoder and the encoder's local decoder both use this, so they cannot drift apart."""

from typing import Annotated

import numpy as np

from halfpel.stages.dsp.dct import add_coefficient, add_residual, begin_inverse, finish_inverse
from halfpel.stages.hybrid.picture import BLOCKS, INTRA, LOST, Macroblock, Picture, position_of, value_of
from halfpel.stages.hybrid.predict import References, predict_macroblock
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import claim, new, scratch, trailing_zeros
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I16, I32, I64, Struct
from halfpel.stages.jit.vector import bitmask, load
from halfpel.stages.video.blocks.layout import locate_block
from halfpel.stages.video.planes import Planes, fetch_ahead, view_macroblock


class Reconstruction(Struct):
    """The job of reconstructing a picture. Threads may share it."""

    picture: Picture
    references: References
    frame: Planes
    rows: Rows
    rows_done: Annotated[I64, 1]


@kernel
def reconstruct_picture(job: Reconstruction) -> None:
    """Lost macroblocks are left as they are. A codec makes its own `Variant` of this."""
    picture, home = job.picture, join_in(job.rows)
    row = claim_row(job.rows, home, picture.rows)
    while row < picture.rows:
        reconstruct_row(picture, job.references, job.frame, row)
        if claim(job.rows_done) == picture.rows - 1:
            filter_picture(picture, job.frame)
        row = claim_row(job.rows, home, picture.rows)


@inline
def filter_picture(picture: Picture, frame: Planes) -> None:
    """The place of a codec's deblocking filter."""


@inline
def reconstruct_row(picture: Picture, references: References, frame: Planes, row: int) -> None:
    target = new(Planes)
    for column in range(picture.columns):
        macroblock = picture.macroblocks[row * picture.columns + column]
        if macroblock.mode != LOST:
            view_macroblock(target, frame, column, row)
            fetch_ahead(frame, column, row, 0)
            if macroblock.mode != INTRA:
                fetch_ahead(references.forward, column, row, macroblock.vectors[1] >> (1 + picture.quarter_sample))
                predict_macroblock(picture, references, macroblock, column, row, target)
            add_blocks(macroblock, picture.coefficients[macroblock.first :], target)


@outline
def add_blocks(macroblock: Macroblock, coefficients: I32, target: Planes) -> None:
    """Add the macroblock's blocks to the prediction that `target` points at, or put them there if it is intra."""
    residual, is_intra = scratch(np.int16, 64), macroblock.mode == INTRA
    blocks, cursor = (1 << BLOCKS) - 1 if is_intra else bitmask(load(macroblock.counts, 0, 8) != 0), 0
    while blocks:
        block = trailing_zeros(blocks)
        blocks &= blocks - 1
        inverse_dct(coefficients[cursor:], macroblock.counts[block], residual)
        pixels, stride = locate_block(target, block, macroblock.field_dct)
        add_residual(pixels, stride, residual, 0 if is_intra else 255)
        cursor += macroblock.counts[block]


@inline
def inverse_dct(coefficients: I32, count: int, residual: I16) -> None:
    rows = scratch(np.float32, 64)
    begin_inverse(rows)
    for i in range(count):
        add_coefficient(rows, position_of(coefficients[i]), value_of(coefficients[i]))
    finish_inverse(rows, residual)
