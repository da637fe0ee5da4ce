"""Codes a picture row by row: decides each macroblock, records it, and runs the local decoder."""

from typing import Annotated

import numpy as np

from halfpel.stages.dsp.dct import TRANSPOSED
from halfpel.stages.dsp.zigzag import scan_masks
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import assign, claim, new, new_records, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I64, U8, Struct
from halfpel.stages.jit.vector import load, store
from halfpel.stages.mpeg.encoder.coder import LARGEST_LEVELS, Coder, Job, Trial, may_skip, nearest_code
from halfpel.stages.mpeg.encoder.decide import decide
from halfpel.stages.mpeg.encoder.options import table_one_saving
from halfpel.stages.mpeg.encoder.slices import Slices, join_rows, rewrite_intra_rows, write_row
from halfpel.stages.mpeg.encoder.tuning import LAMBDA_FACTORS, SAD_PER_BIT
from halfpel.stages.mpeg.picture import B_PICTURE, I_PICTURE, Macroblock
from halfpel.stages.mpeg.predictors import Predictors, reset_dc
from halfpel.stages.mpeg.reconstruct import SCANS, add_blocks
from halfpel.stages.mpeg.syntax.codes import advance
from halfpel.stages.mpeg.syntax.tables import INTRA
from halfpel.stages.video.blocks.coefficients import (
    level_of,
)
from halfpel.stages.video.blocks.estimate import knee_of
from halfpel.stages.video.blocks.layout import COMPONENTS
from halfpel.stages.video.blocks.quantise import Quantiser
from halfpel.stages.video.blocks.spectrum import (
    ERROR_SCALE,
)
from halfpel.stages.video.motion.search import LAMBDA_SHIFT, Search, Window, frame_window
from halfpel.stages.video.planes import TILE, Planes, fetch_ahead, load_tile, store_tile, view_macroblock, view_tile
from halfpel.stages.video.rate.feedback import feedback_step

_SPECTRUM_SCANS = TRANSPOSED[SCANS]
"""Where `forward_dct` puts each place of the zigzag scan, and then of the alternate scan."""
_SCAN_MASKS = np.concatenate([scan_masks(scan) for scan in _SPECTRUM_SCANS.reshape(2, 64)])
_USUAL_LEVELS = 16
"""So many of each block are copied whether it has them or not, which is quicker than a branch that is often missed."""


class Task(Struct):
    """What the threads that code a picture are given."""

    job: Job
    slices: Slices
    rows: Rows
    until: int
    joins: bool
    """A thread that joins the slices returns once `until` of them are done."""
    concludes: bool
    """The thread that is done last chooses the intra table, and joins the slices."""
    rows_done: Annotated[I64, 1]
    table_one: U8
    """By picture_coding_type, whether the last picture turned out to prefer it. The quantiser counts bits by that."""


@kernel
def code_rows(task: Task) -> None:
    """Code the rows that can be claimed."""
    job, slices, rows, until = task.job, task.slices, task.rows, task.until
    picture, coder, first, second = job.picture, new(Coder), new(Trial), new(Trial)
    first.macroblock, second.macroblock = new(Macroblock), new(Macroblock)
    first.prediction, second.prediction = scratch(np.uint8, TILE), scratch(np.uint8, TILE)
    first.spectrum, second.spectrum = scratch(np.int16, 512), scratch(np.int16, 512)
    first.levels, second.levels = scratch(np.int32, 520), scratch(np.int32, 520)
    coder.job, coder.picture, coder.best, coder.trial = job, picture, first, second
    coder.predictors, coder.source = new(Predictors), scratch(np.uint8, TILE)
    quantiser = coder.quantiser = new(Quantiser)
    quantiser.scan = _SPECTRUM_SCANS[64 * picture.alternate_scan :]
    quantiser.scan_masks, quantiser.greedy = _SCAN_MASKS[2048 * picture.alternate_scan :], job.greedy
    quantiser.makes_odd, quantiser.largest_level = not picture.mpeg2, LARGEST_LEVELS[int(picture.mpeg2)]
    quantiser.first_one_saving = 1  # its code is "1s" there, and "11s" elsewhere
    search = coder.search = new(Search)
    search.block, search.height, search.bits = coder.source, 16, job.bits
    coder.windows = new_records(Window, 2)
    search.stride = job.references.forward.stride
    home = join_in(rows)
    coder.row = claim_row(rows, home, picture.rows)
    while coder.row < picture.rows:
        picture.intra_vlc_format = task.table_one[picture.type] != 0  # only now is it sure that none has concluded
        _code_row(coder)
        if slices.room:
            write_row(slices, picture, coder.row)
        if task.concludes and claim(task.rows_done) == picture.rows - 1:
            _conclude(task)
        if until < picture.rows and coder.row + 1 >= until:
            break
        coder.row = claim_row(rows, home, picture.rows)
    if task.joins:
        join_rows(slices, until)


@inline
def _conclude(task: Task) -> None:
    picture, slices = task.job.picture, task.slices
    if picture.mpeg2 and picture.intra_vlc_format != (table_one_saving(picture) > 0):
        task.table_one[picture.type] = picture.intra_vlc_format = not picture.intra_vlc_format
        if slices.room:
            rewrite_intra_rows(slices, picture)
    if slices.room:
        join_rows(slices, picture.rows)


@inline
def _code_row(coder: Coder) -> None:
    job, picture, row = coder.job, coder.picture, coder.row
    assign(coder.predictors, new(Predictors))
    reset_dc(coder.predictors, picture)
    coder.quantiser_is_free = True
    cursor = row * picture.columns * picture.blocks * 64
    source, view = new(Planes), new(Planes)
    for column in range(picture.columns):
        coder.column = column
        view_macroblock(source, job.source, column, row)
        load_tile(coder.source, source)
        _fetch_ahead(coder)
        _set_step(coder)
        _set_window(coder)
        decide(coder)
        macroblock = picture.macroblocks[row * picture.columns + column]
        cursor = _record(coder, macroblock, cursor)
        if job.reconstructs:
            view_tile(view, coder.best.prediction, job.source.chroma_lines)
            if macroblock.pattern:
                add_blocks(picture, macroblock, view)
            view_macroblock(view, job.reconstruction, column, row)
            store_tile(view, coder.best.prediction)
    if coder.quantiser_is_free:  # no block is coded, so the slice header's quantiser holds throughout
        _share_quantiser(coder, picture.columns, picture.macroblocks[row * picture.columns].quantiser)


@inline
def _fetch_ahead(coder: Coder) -> None:
    job, column, row = coder.job, coder.column, coder.row
    fetch_ahead(job.source, column, row, 0)
    if coder.picture.type != I_PICTURE:
        motion = job.motion[row * coder.picture.columns + column]
        fetch_ahead(job.references.forward, column, row, motion.vectors[1] >> 2)
        if coder.picture.type == B_PICTURE:
            fetch_ahead(job.references.backward, column, row, motion.vectors[3] >> 2)
    if job.reconstructs:
        fetch_ahead(job.reconstruction, column, row, 0)


@inline
def _set_step(coder: Coder) -> None:
    job, picture = coder.job, coder.picture
    address = coder.row * picture.columns + coder.column
    scale = job.scales[address]
    step = job.step * (feedback_step(job.feedback, address, scale) if job.feedback.reaction else scale)
    coder.step = step = min(max(step, 1.0), 4096.0)
    coder.wanted = nearest_code(picture, step)
    if coder.quantiser_is_free:
        coder.predictors.quantiser = coder.wanted
    coder.lambda_ = int(ERROR_SCALE * LAMBDA_FACTORS[picture.type] * step * step)
    coder.knee = knee_of(step)
    coder.search.lambda_ = int(step * SAD_PER_BIT * (1 << LAMBDA_SHIFT))


@inline
def _set_window(coder: Coder) -> None:
    job, picture, search, x, y = coder.job, coder.picture, coder.search, 16 * coder.column, 16 * coder.row
    columns = job.refresh_start if coder.column < job.refresh_start else picture.columns
    for direction in range(2):
        across = min((8 << picture.f_code[2 * direction]) - 1, job.reach[0])
        down = min((8 << picture.f_code[2 * direction + 1]) - 1, job.reach[1])
        frame_window(coder.windows[direction], x, y, (16 * (columns - 1), 16 * (picture.rows - 1)), (across, down))
    search.origin = y * search.stride + x


@inline
def _record(coder: Coder, macroblock: Macroblock, cursor: int) -> int:
    """Copy the best trial into the picture. Return where the next macroblock's coefficients go."""
    picture, predictors, levels = coder.picture, coder.predictors, coder.best.levels
    assign(macroblock, coder.best.macroblock)
    macroblock.first = cursor
    if coder.job.feedback.reaction:
        coder.job.feedback.spent += macroblock.bits
    if macroblock.pattern == 0:
        macroblock.quantiser, macroblock.field_dct = predictors.quantiser, False
        macroblock.skipped = may_skip(picture, predictors, macroblock, coder.column)
        store(macroblock.counts, 0, load(macroblock.counts, 0, 8) & 0)
    else:
        for block in range(picture.blocks):
            count = macroblock.counts[block] = macroblock.counts[block] * ((macroblock.pattern >> block) & 1)
            store(picture.coefficients, cursor, load(levels, 64 * block, _USUAL_LEVELS))
            if count > _USUAL_LEVELS:
                for i in range(_USUAL_LEVELS, 64, 8):
                    store(picture.coefficients, cursor + i, load(levels, 64 * block + i, 8))
            cursor += count
            if macroblock.mode == INTRA:
                predictors.dc[COMPONENTS[block]] = level_of(levels[64 * block])
        if coder.quantiser_is_free:
            _share_quantiser(coder, coder.column, macroblock.quantiser)
            coder.quantiser_is_free = False
    advance(picture, predictors, macroblock)
    return cursor


@inline
def _share_quantiser(coder: Coder, columns: int, code: int) -> None:
    """Give it to the first macroblocks of the row. The slice header takes it from the very first."""
    for column in range(columns):
        coder.picture.macroblocks[coder.row * coder.picture.columns + column].quantiser = code
