"""Codes a picture row by row: decides each macroblock, runs the local decoder, and may write the finished rows.

Writing and filtering go in order, a row behind the deciding, on whichever thread has got that far.
"""

import math

import numpy as np

from halfpel.stages.h264.deblock import deblock_row
from halfpel.stages.h264.encoder.decide_inter import SETTLED, decide_inter
from halfpel.stages.h264.encoder.decide_intra import decide_intra, try_samples
from halfpel.stages.h264.encoder.forward import SPECTRUM
from halfpel.stages.h264.encoder.quantise import ERROR_SHIFT, LARGEST_CAVLC_LEVEL, LARGEST_LEVEL, Quantiser
from halfpel.stages.h264.encoder.search import SEARCH_SHIFT, Search
from halfpel.stages.h264.encoder.slice_writer import write_located
from halfpel.stages.h264.encoder.trial import WORST, Coder, Job, Trial, copy_levels, overflows
from halfpel.stages.h264.neighbours import Around, enter_slice, locate
from halfpel.stages.h264.picture import INTRA_NXN, PCM, SAMPLES, Macroblock
from halfpel.stages.h264.reconstruct import add_residual, reconstruct_intra
from halfpel.stages.h264.syntax.slice_header import I_SLICE
from halfpel.stages.h264.syntax.tables import MOST_QP
from halfpel.stages.h264.syntax.write.bit_costs import BIT
from halfpel.stages.h264.syntax.write.output import Output
from halfpel.stages.h264.syntax.write.slices import has_qp, start_slice, write_macroblock
from halfpel.stages.h264.wavefront import report, report_filtered, wait_for_above, wait_to_filter
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, bit_length, claim, new, scratch
from halfpel.stages.jit.structs import I64
from halfpel.stages.video.motion.search import UNTRIED, Window
from halfpel.stages.video.planes import TILE, Planes, fetch_ahead, load_tile, store_tile, view_macroblock
from halfpel.stages.video.rate.feedback import feedback_step

FINEST_STEP, COARSEST_STEP = 0.625, 4096.0
"""QP 51 is a step of 228. Beyond it, only λ rises, so that bits weigh more against errors."""
_ROOM = SAMPLES + 16
"""For a trial's coefficients."""
_FRACTION_BITS, _MANTISSA_BITS = 12, 7
_MANTISSAS = 1 << _MANTISSA_BITS
_PER_OCTAVE = 6 * 16
_OCTAVE = np.array([round(_PER_OCTAVE * math.log2(1 + (i + 0.5) / _MANTISSAS)) for i in range(_MANTISSAS)], np.uint8)
"""Sixteenths of a QP, by the `_MANTISSA_BITS` that follow a step's highest bit."""
SATD_PER_BIT = 0.5
"""In steps."""
_QP_SLACK = 40
"""Sixteenths of a QP. Following the step more closely costs more bits than it gains."""
_SURE_TO_FIT = 96
"""A macroblock with no more coefficients than this stays within the standard's limit on its bits."""


@kernel
def code_rows(job: Job, writes: bool, progress: I64) -> None:
    """Code the rows that can be claimed from `progress`. If it `writes`, `job.out` stands after the slice header."""
    coder, first, second, quantiser, search = new(Coder), new(Trial), new(Trial), new(Quantiser), new(Search)
    first.macroblock, second.macroblock, coder.inferred = new(Macroblock), new(Macroblock), new(Macroblock)
    first.prediction, second.prediction = scratch(np.uint8, TILE), scratch(np.uint8, TILE)
    first.levels, second.levels = scratch(np.int32, _ROOM), scratch(np.int32, _ROOM)
    coder.job, coder.tools, coder.source = job, job.tools, scratch(np.uint8, TILE)
    coder.best, coder.trial = first, second
    coder.around, coder.quantiser, coder.search, coder.bit_counter = new(Around), quantiser, search, new(Output)
    enter_slice(coder.around, job.slice, new(Macroblock))
    coder.bit_counter.is_trial, coder.bit_counter.bit_costs = True, job.out.bit_costs
    quantiser.around, quantiser.bit_costs, quantiser.steps = coder.around, job.out.bit_costs, job.steps
    quantiser.spectrum, quantiser.threshold = scratch(np.int16, SPECTRUM), int(256 * job.tools.threshold)
    quantiser.promising = int(256 * job.tools.promising)
    quantiser.largest_level = LARGEST_LEVEL if job.slice.cabac else LARGEST_CAVLC_LEVEL
    search.window, search.offsets = new(Window), job.offsets
    row = claim(progress)
    while row <= job.picture.rows:
        if row < job.picture.rows:
            _code_row(coder, row, progress)
        if row:
            wait_to_filter(progress, row - 1, job.picture.columns)
            _finish_row(job, coder.around, row - 1, writes)
            if job.is_filtered:
                deblock_row(job.picture, job.frame, row - 1)
            report_filtered(progress, row - 1)
        row = claim(progress)


@outline
def _code_row(coder: Coder, row: int, progress: I64) -> None:
    job, picture, source, view = coder.job, coder.job.picture, new(Planes), new(Planes)
    cursor = row * (SAMPLES * picture.columns + 8)  # `copy_levels` copies eight at a time, and may run past the row
    coder.row, last_qp = row, -1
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
    fixed = int(step * (1 << _FRACTION_BITS))
    highest_bit = bit_length(fixed) - 1
    mantissa = (fixed >> (highest_bit - _MANTISSA_BITS)) & (_MANTISSAS - 1)
    return int(_PER_OCTAVE * (highest_bit - _FRACTION_BITS) + _OCTAVE[mantissa] + 4 * 16)


@inline
def _set_step(coder: Coder, last_qp: int) -> None:
    """λ follows the step exactly. The QP stays as it was unless that is too far off."""
    job, address = coder.job, coder.around.address
    step = job.step * job.scales[address]
    if job.feedback.reaction:
        step = job.step * feedback_step(job.feedback, address, job.scales[address])
    step = min(max(step, FINEST_STEP), COARSEST_STEP)
    wanted = min(max(qp_sixteenths(step), 16 * job.least_qp), 16 * MOST_QP)
    coder.qp = (wanted + 8) >> 4
    if last_qp >= 0 and not job.is_exact and abs(wanted - 16 * last_qp) < _QP_SLACK:
        coder.qp = last_qp
    # Nothing may be left of the last macroblock: at the start of a row, that depends on the thread.
    coder.bit_counter.qp = last_qp if last_qp >= 0 else coder.qp
    coder.bit_counter.qp_changed, coder.bit_counter.skip_run = False, 0
    coder.quantiser.lambda_ = max(int(job.lambda_factor * step * step * ((1 << ERROR_SHIFT) // BIT)), 1)
    coder.search.lambda_ = int(SATD_PER_BIT * step * (1 << (SEARCH_SHIFT - 4)))


@inline
def _choose_mode(coder: Coder) -> None:
    job = coder.job
    coder.best.cost, least = WORST, UNTRIED
    # The last column that was refreshed has been filtered against a stale one, so it is refreshed again.
    if job.slice.type != I_SLICE and not job.refresh_start - 1 <= coder.column < job.refresh_end:
        least = decide_inter(coder)
    motion = job.motion[coder.around.address]
    if least == UNTRIED or (least != SETTLED and motion.energy >= job.tools.intra_doubt * motion.variance):
        decide_intra(coder, least)


@inline
def _decide(coder: Coder) -> None:
    """Where a level would be too large to send, the macroblock gets the finest QP at which it is not."""
    job, quantiser = coder.job, coder.quantiser
    while True:
        quantiser.wanted_level = 0
        _choose_mode(coder)
        if quantiser.wanted_level <= quantiser.largest_level or coder.qp == MOST_QP:
            break
        excess = qp_sixteenths(quantiser.wanted_level / quantiser.largest_level) - qp_sixteenths(1.0)
        coder.qp = min(coder.qp + 1 + (excess >> 4), MOST_QP)
    best = coder.best
    is_illegal = coder.qp >= job.risky_qp and best.macroblock.count > 0 and overflows(coder)
    if job.feedback.reaction or best.macroblock.count > _SURE_TO_FIT:
        coder.around.current, coder.bit_counter.bit_count = best.macroblock, 0
        write_macroblock(coder.bit_counter, coder.around, best.levels)
        best.macroblock.bits = coder.bit_counter.bit_count // BIT
        is_illegal = is_illegal or best.macroblock.bits > 8 * SAMPLES
    if is_illegal:
        best.cost = WORST
        try_samples(coder)
    if job.feedback.reaction:
        job.feedback.spent += coder.best.macroblock.bits


@outline
def _finish_row(job: Job, around: Around, row: int, writes: bool) -> None:
    """Give each macroblock that sends no QP the one that it inherits, which the loop filter needs, and write it."""
    picture, out = job.picture, job.out
    if row == 0:
        start_slice(out, job.slice)
    for column in range(picture.columns):
        macroblock = picture.macroblocks[row * picture.columns + column]
        if not has_qp(macroblock) and macroblock.kind != PCM:
            macroblock.qp = out.qp
        if writes:
            locate(around, picture, column, row)
            bits = write_located(out, picture, around)
            if job.feedback.reaction:
                job.feedback.spent += bits - macroblock.bits
            macroblock.bits = bits
        elif has_qp(macroblock):
            out.qp = macroblock.qp
