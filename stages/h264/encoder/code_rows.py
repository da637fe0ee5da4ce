"""Codes a picture row by row: decides each macroblock, runs the local decoder, and has the finished rows written.

Writing and filtering go in order, a row behind the deciding, on whichever thread has got that far.
"""

import math

import numpy as np

from halfpel.stages.h264.deblock import deblock_row
from halfpel.stages.h264.encoder.decide_inter import SETTLED, decide_inter
from halfpel.stages.h264.encoder.decide_intra import decide_intra, try_samples
from halfpel.stages.h264.encoder.forward import SPECTRUM
from halfpel.stages.h264.encoder.quantise import ERROR_SHIFT, LARGEST_CAVLC_LEVEL, Quantiser
from halfpel.stages.h264.encoder.search import SEARCH_SHIFT, Search
from halfpel.stages.h264.encoder.trial import WORST, Coder, Job, Trial, copy_levels
from halfpel.stages.h264.neighbours import Around, enter_slice, locate
from halfpel.stages.h264.picture import I_SLICE, INTRA_NXN, PCM, SAMPLES, Macroblock
from halfpel.stages.h264.reconstruct import add_residual, reconstruct_intra
from halfpel.stages.h264.syntax.tables import MOST_QP
from halfpel.stages.h264.syntax.write.bit_costs import BIT
from halfpel.stages.h264.syntax.write.output import Output
from halfpel.stages.h264.syntax.write.slices import end_macroblock, has_qp, start_slice, write_macroblock
from halfpel.stages.h264.wavefront import report, report_filtered, wait_for_above, wait_to_filter
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, bit_length, claim, new, scratch
from halfpel.stages.jit.structs import I64
from halfpel.stages.video.motion.search import UNTRIED, Window
from halfpel.stages.video.planes import TILE, Planes, fetch_ahead, load_tile, store_tile, view_macroblock
from halfpel.stages.video.rate.feedback import feedback_step

FINEST_STEP, COARSEST_STEP = 0.625, 4096.0
"""QP 51 is a step of 228. Beyond it, only the price of bits rises."""
_ROOM = SAMPLES + 16
"""For a trial's coefficients."""
_OCTAVE = np.array([round(96 * math.log2(1 + (i + 0.5) / 128)) for i in range(128)], np.uint8)
"""Sixteenths of a QP, by the seven bits after a step's highest."""
SATD_PER_BIT = 0.5
"""In steps."""
_QP_SLACK = 40
"""Sixteenths of a QP. Following the step more closely costs more bits than it gains."""
_SURE_TO_FIT = 96
"""A macroblock with no more coefficients than this stays within the standard's limit on its bits."""


@kernel
def code_rows(job: Job, progress: I64) -> None:
    coder, first, second, quantiser, search = new(Coder), new(Trial), new(Trial), new(Quantiser), new(Search)
    first.macroblock, second.macroblock, coder.inferred = new(Macroblock), new(Macroblock), new(Macroblock)
    first.prediction, second.prediction = scratch(np.uint8, TILE), scratch(np.uint8, TILE)
    first.levels, second.levels = scratch(np.int32, _ROOM), scratch(np.int32, _ROOM)
    coder.job, coder.tools, coder.best, coder.trial, coder.source = (
        job,
        job.tools,
        first,
        second,
        scratch(np.uint8, TILE),
    )
    coder.around, coder.quantiser, coder.search, coder.bit_count = new(Around), quantiser, search, new(Output)
    enter_slice(coder.around, job.slice, new(Macroblock))
    coder.bit_count.is_trial, coder.bit_count.bit_costs = True, job.out.bit_costs
    quantiser.around, quantiser.bit_costs, quantiser.steps = coder.around, job.out.bit_costs, job.steps
    quantiser.spectrum, quantiser.threshold = scratch(np.int16, SPECTRUM), int(256 * job.tools.threshold)
    quantiser.promising = int(256 * job.tools.promising)
    quantiser.largest_level = 32767 if job.slice.cabac else LARGEST_CAVLC_LEVEL
    search.window, search.offsets = new(Window), job.offsets
    row = claim(progress)
    while row <= job.picture.rows:
        if row < job.picture.rows:
            _code_row(coder, row, progress)
        if row:
            wait_to_filter(progress, row - 1, job.picture.columns)
            _write_row(job, coder.around, row - 1)
            if job.is_filtered:
                deblock_row(job.picture, job.frame, row - 1)
            report_filtered(progress, row - 1)
        row = claim(progress)


@outline
def _code_row(coder: Coder, row: int, progress: I64) -> None:
    job, picture, source, view = coder.job, coder.job.picture, new(Planes), new(Planes)
    cursor, coder.row, last_qp = SAMPLES * row * picture.columns + 8 * row, row, -1
    for column in range(picture.columns):
        coder.column = column
        view_macroblock(source, job.source, column, row)
        load_tile(coder.source, source)
        fetch_ahead(job.source, column, row, 0)
        fetch_ahead(job.frame, column, row, 0)
        wait_for_above(progress, row, column, picture.columns)
        locate(coder.around, picture, column, row)
        macroblock = coder.around.current
        _set_step(coder, last_qp)
        _decide(coder)
        assign(macroblock, coder.best.macroblock)
        copy_levels(picture.coefficients[cursor:], coder.best.levels, macroblock.count)
        macroblock.first = cursor
        cursor += macroblock.count
        if has_qp(macroblock):
            last_qp = macroblock.qp
        if macroblock.kind >= INTRA_NXN:
            reconstruct_intra(macroblock, job.slice, coder.best.levels, job.frame, (column, row))
        else:
            view_macroblock(view, job.frame, column, row)
            store_tile(view, coder.best.prediction)
            add_residual(macroblock, job.slice, coder.best.levels, view)
        report(progress, row, column + 1)


@inline
def qp_sixteenths(step: float) -> int:
    """QP 4 is a step of 1, and six more double it."""
    fixed = int(step * 4096)
    octave = bit_length(fixed) - 1
    return int(96 * (octave - 12) + _OCTAVE[fixed >> (octave - 7) & 127] + 64)


@inline
def _set_step(coder: Coder, last_qp: int) -> None:
    """The price of bits follows the step exactly. The QP stays as it was unless that is too far off."""
    job, address = coder.job, coder.around.address
    step = job.step * job.scales[address]
    if job.feedback.reaction:
        step = job.step * feedback_step(job.feedback, address, job.scales[address])
    step = min(max(step, FINEST_STEP), COARSEST_STEP)
    wanted = min(max(qp_sixteenths(step), 0), 16 * MOST_QP)
    coder.qp = (wanted + 8) >> 4
    if last_qp >= 0 and not job.is_exact and abs(wanted - 16 * last_qp) < _QP_SLACK:
        coder.qp = last_qp
    # Nothing may be left of the last macroblock: at the start of a row, that depends on the thread.
    coder.bit_count.qp, coder.bit_count.qp_changed, coder.bit_count.skip_run = (
        last_qp if last_qp >= 0 else coder.qp,
        False,
        0,
    )
    coder.quantiser.lambda_ = max(int(job.lambda_factor * step * step * ((1 << ERROR_SHIFT) // BIT)), 1)
    coder.search.lambda_ = int(SATD_PER_BIT * step * (1 << (SEARCH_SHIFT - 4)))


@inline
def _decide(coder: Coder) -> None:
    job = coder.job
    coder.best.cost, least = WORST, UNTRIED
    # The last column that was refreshed has been filtered against a stale one, so it is refreshed again.
    if job.slice.type != I_SLICE and not job.refresh_start - 1 <= coder.column < job.refresh_end:
        least = decide_inter(coder)
    motion = job.motion[coder.around.address]
    if least == UNTRIED or (least != SETTLED and motion.energy >= job.tools.intra_doubt * motion.variance):
        decide_intra(coder, least)
    best = coder.best
    if job.feedback.reaction or best.macroblock.count > _SURE_TO_FIT:
        coder.around.current, coder.bit_count.bit_count = best.macroblock, 0
        write_macroblock(coder.bit_count, coder.around, best.levels)
        best.macroblock.bits = coder.bit_count.bit_count // BIT
        if best.macroblock.bits > 8 * SAMPLES:
            best.cost = WORST
            try_samples(coder)
    if job.feedback.reaction:
        job.feedback.spent += coder.best.macroblock.bits


@outline
def _write_row(job: Job, around: Around, row: int) -> None:
    picture, out = job.picture, job.out
    if row == 0:
        start_slice(out, job.slice)
    for column in range(picture.columns):
        locate(around, picture, column, row)
        macroblock, start = around.current, out.writer.position + out.queued
        if not has_qp(macroblock) and macroblock.kind != PCM:
            macroblock.qp = out.qp
        write_macroblock(out, around, picture.coefficients[macroblock.first :])
        end_macroblock(out, job.slice, around.address + 1 == picture.rows * picture.columns)
        bits = out.writer.position + out.queued - start
        if job.feedback.reaction:
            job.feedback.spent += bits - macroblock.bits
        macroblock.bits = bits
