"""Replaces a decided picture's levels by those of the caller's own quantiser.

Modes and vectors stay. Prediction uses only other pictures, so any levels are free of drift once the local decoder has
reconstructed from them. Blocks are listed macroblock by macroblock, in the order of the stream.
"""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, TRANSPOSED
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import F32, I16, I32
from halfpel.stages.jit.vector import largest, load, maximum
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.encoder.coder import LARGEST_LEVELS, Job, may_skip, nearest_code
from halfpel.stages.mpeg.picture import Macroblock, Picture
from halfpel.stages.mpeg.predict import predict_macroblock
from halfpel.stages.mpeg.predictors import Predictors, quantiser_scale
from halfpel.stages.mpeg.reconstruct import SCANS, decode_block, matrix_of
from halfpel.stages.mpeg.syntax.codes import advance
from halfpel.stages.mpeg.syntax.tables import INTRA
from halfpel.stages.video.blocks.coefficients import LARGEST_COEFFICIENT, LARGEST_SAMPLE, packed, shrink
from halfpel.stages.video.blocks.own_quantiser import Quantise, own_levels
from halfpel.stages.video.blocks.spectrum import NO_PREDICTION, prefers_field_dct, transform_macroblock
from halfpel.stages.video.planes import TILE, Planes, load_tile, view_macroblock, view_tile

_STEP_SLACK = 1.3
"""Within this factor of the wanted step, a macroblock keeps the quantiser in force, since a change costs a byte."""


def requantise(job: Job, quantise: Quantise, workers: Workers) -> None:
    """For the picture that `code_rows` has just decided. It must be reconstructed afterwards."""
    picture = job.picture
    coefficients, steps = np.empty((2, picture.rows * picture.columns * picture.blocks, 8, 8), np.float32)
    workers.share_rows(_gather_rows, job, coefficients, steps)
    levels = own_levels(quantise, coefficients, steps, -LARGEST_COEFFICIENT, LARGEST_COEFFICIENT)
    workers.share_rows(_put_rows, picture, levels)


@kernel
def _gather_rows(job: Job, coefficients: F32, steps: F32, rows: Rows) -> None:
    picture, spectrum = job.picture, scratch(np.int16, 8 * 64)
    home = join_in(rows)
    row = claim_row(rows, home, picture.rows)
    while row < picture.rows:
        for column in range(picture.columns):
            address = row * picture.columns + column
            macroblock, first = picture.macroblocks[address], 64 * picture.blocks * address
            if not macroblock.pattern:
                macroblock.quantiser = _quantiser_if_coded(job, address)
            _transform(job, macroblock, column, row, spectrum)
            for block in range(picture.blocks):
                at = first + 64 * block
                _list_steps(picture, macroblock, block, steps[at:])
                _list_coefficients(spectrum[64 * block :], steps[at:], macroblock.mode != INTRA, coefficients[at:])
        row = claim_row(rows, home, picture.rows)


@inline
def _quantiser_if_coded(job: Job, address: int) -> int:
    """A macroblock with no coded blocks has only inherited its quantiser, which may be far from the wanted one."""
    inherited = job.picture.macroblocks[address].quantiser
    if job.feedback.reaction:  # what it wanted here is no longer known, but it changes slowly
        return inherited
    step = max(job.step * job.scales[address], 1.0)
    is_near = 1 / _STEP_SLACK < quantiser_scale(job.picture, inherited) / step < _STEP_SLACK
    return inherited if is_near and not job.exact else nearest_code(job.picture, step)


@inline
def _transform(job: Job, macroblock: Macroblock, column: int, row: int, spectrum: I16) -> None:
    picture, source, tile = job.picture, scratch(np.uint8, TILE), scratch(np.uint8, TILE)
    original, predicted = new(Planes), new(Planes)
    view_macroblock(original, job.source, column, row)
    load_tile(source, original)
    if macroblock.mode != INTRA:
        view_tile(predicted, tile, job.source.chroma_lines)
        predict_macroblock(picture, job.references, macroblock, column, row, predicted)
    prediction = NO_PREDICTION if macroblock.mode == INTRA else tile
    macroblock.field_dct = not picture.frame_pred_frame_dct and prefers_field_dct(source, prediction)
    transform_macroblock(source, prediction, picture.blocks, macroblock.field_dct, spectrum)


@inline
def _list_steps(picture: Picture, macroblock: Macroblock, block: int, steps: F32) -> None:
    matrix, scale = matrix_of(picture, macroblock, block), quantiser_scale(picture, macroblock.quantiser)
    for position in range(64):
        steps[position] = matrix[position] * scale / 16
    if macroblock.mode == INTRA:
        steps[0] = 8 >> picture.intra_dc_precision


@inline
def _list_coefficients(spectrum: I16, steps: F32, half_step: bool, coefficients: F32) -> None:
    """With `half_step`, they move towards zero by the half step that the decoder will add."""
    for position in range(64):
        value, shift = spectrum[TRANSPOSED[position]] / GAIN, steps[position] / 2 if half_step else 0.0
        coefficients[position] = value - min(max(value, -shift), shift)


@kernel
def _put_rows(picture: Picture, levels: I16, rows: Rows) -> None:
    home = join_in(rows)
    row = claim_row(rows, home, picture.rows)
    while row < picture.rows:
        cursor = 64 * picture.blocks * picture.columns * row
        for address in range(row * picture.columns, (row + 1) * picture.columns):
            macroblock = picture.macroblocks[address]
            macroblock.first, macroblock.pattern = cursor, 0
            for block in range(picture.blocks):
                given = levels[64 * (picture.blocks * address + block) :]
                _put_block(picture, macroblock, block, given, picture.coefficients[cursor:])
                macroblock.pattern |= (macroblock.counts[block] > 0) << block
                cursor += macroblock.counts[block]
        _mend_row(picture, row)
        row = claim_row(rows, home, picture.rows)


@outline
def _put_block(picture: Picture, macroblock: Macroblock, block: int, levels: I16, out: I32) -> None:
    """Pack a block's levels, as far as every decoder will make the same of them."""
    intra, scan = macroblock.mode == INTRA, SCANS[64 * picture.alternate_scan :]
    matrix, scale = matrix_of(picture, macroblock, block), quantiser_scale(picture, macroblock.quantiser)
    count = int(intra)
    if intra:
        out[0] = packed(min(max(levels[0], 0), (256 << picture.intra_dc_precision) - 1), 0)
    for place in range(int(intra), 64):
        level = levels[scan[place]]
        if level:
            # Not every decoder saturates coefficients, so no level may stand for one that needs it.
            most = (32 * LARGEST_COEFFICIENT // (matrix[scan[place]] * scale) - (not intra)) // 2
            most = min(most, LARGEST_LEVELS[int(picture.mpeg2)])
            out[count] = packed(min(max(level, -most), most), place)
            count += most > 0
    macroblock.counts[block] = count
    while macroblock.counts[block] > int(intra):
        peak = _peak(picture, macroblock, block, out)
        if peak <= LARGEST_SAMPLE:
            break
        macroblock.counts[block] = shrink(out, int(intra), macroblock.counts[block], LARGEST_SAMPLE / peak)


@inline
def _peak(picture: Picture, macroblock: Macroblock, block: int, coefficients: I32) -> int:
    """The size of the largest sample of a block's inverse transform."""
    samples = scratch(np.int16, 64)
    decode_block(picture, macroblock, block, coefficients, samples)
    upper = maximum(abs(load(samples, 0, 16)), abs(load(samples, 16, 16)))
    lower = maximum(abs(load(samples, 32, 16)), abs(load(samples, 48, 16)))
    return largest(maximum(upper, lower))


@inline
def _mend_row(picture: Picture, row: int) -> None:
    """Settle what follows from the coded blocks: the skips, and the quantisers of macroblocks that have none."""
    macroblocks, predictors = picture.macroblocks[row * picture.columns :], new(Predictors)
    first_coded = 0
    while first_coded < picture.columns - 1 and not macroblocks[first_coded].pattern:
        first_coded += 1
    predictors.quantiser = macroblocks[first_coded].quantiser  # the slice header sets it
    for column in range(picture.columns):
        macroblock = macroblocks[column]
        macroblock.skipped = not macroblock.pattern and may_skip(picture, predictors, macroblock, column)
        if not macroblock.pattern:
            macroblock.quantiser, macroblock.field_dct = predictors.quantiser, False
        advance(picture, predictors, macroblock)
