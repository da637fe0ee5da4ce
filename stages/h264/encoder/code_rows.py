"""Codes a picture row by row: decides each macroblock, runs the local decoder, and may write the finished rows.

Writing and filtering go in order, behind the deciding, on whichever thread has got that far.
"""

import numpy as np

from halfpel.stages.h264.deblock import deblock_row
from halfpel.stages.h264.encoder.bands import Bands, code_bands
from halfpel.stages.h264.encoder.code_macroblock import (
    decide_macroblock,
    inherit_qp,
    load_macroblock,
    record_macroblock,
    start_row,
)
from halfpel.stages.h264.encoder.forward import SPECTRUM
from halfpel.stages.h264.encoder.quantise import LARGEST_CAVLC_LEVEL, LARGEST_LEVEL, Quantiser
from halfpel.stages.h264.encoder.search import Search
from halfpel.stages.h264.encoder.slice_writer import write_located
from halfpel.stages.h264.encoder.trial import Coder, Job, Trial
from halfpel.stages.h264.neighbours import Around, enter_slice, locate
from halfpel.stages.h264.picture import SAMPLES, Macroblock, Picture
from halfpel.stages.h264.syntax.write.output import Output, settled_bytes
from halfpel.stages.h264.syntax.write.slices import has_qp, start_slice
from halfpel.stages.h264.wavefront import report, report_filtered, wait_for_above, wait_to_filter
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import claim, new, scratch
from halfpel.stages.jit.structs import I64
from halfpel.stages.video.motion.search import Window
from halfpel.stages.video.planes import TILE, Planes

_ROOM = SAMPLES + 16
"""For a trial's coefficients."""


@kernel
def code_rows(job: Job, bands: Bands, writes: bool, until: int, progress: I64) -> None:
    """Code the rows that can be claimed from `progress`, or else the `bands`, but stop early once `until` are done.

    If it `writes` a single slice, `job.out` stands after the slice header.
    """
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
    if bands.count:
        code_bands(coder, bands, until, progress)
    else:
        _code_wavefront(coder, writes, until, progress)


@inline
def _code_wavefront(coder: Coder, writes: bool, until: int, progress: I64) -> None:
    job, picture = coder.job, coder.job.picture
    # Without the filter to wait for, a thread writes its own row, which is in its cache. TM5 counts on the lag.
    lag = int(job.is_filtered or job.feedback.reaction != 0)
    row = claim(progress)
    while row < picture.rows + lag:
        if row < picture.rows:
            _code_row(coder, row, progress)
        if row >= lag:
            wait_to_filter(progress, row - lag, picture.columns)
            _finish_row(job, coder.around, row - lag, writes)
            if job.is_filtered:
                deblock_row(picture, job.frame, row - lag)
            report_filtered(progress, row - lag)
        if row - lag + 1 >= until:
            return
        row = claim(progress)
    if until < picture.rows:
        wait_to_filter(progress, until, 0)


@kernel
def filter_picture(picture: Picture, frame: Planes) -> None:
    """For one that `code_rows` has left unfiltered."""
    for row in range(picture.rows):
        deblock_row(picture, frame, row)


@outline
def _code_row(coder: Coder, row: int, progress: I64) -> None:
    columns = coder.job.picture.columns
    start_row(coder, row)
    above = 0
    for column in range(columns):
        load_macroblock(coder, column)
        if above < min(column + 2, columns):  # each look takes the counter from the other thread's cache
            above = wait_for_above(progress, row, column, columns)
        decide_macroblock(coder)
        record_macroblock(coder)
        report(progress, row, column + 1)


@outline
def _finish_row(job: Job, around: Around, row: int, writes: bool) -> None:
    picture, out = job.picture, job.out
    if row == 0:
        start_slice(out, job.slice)
    for column in range(picture.columns):
        macroblock = picture.macroblocks[row * picture.columns + column]
        inherit_qp(macroblock, out)
        if writes:
            locate(around, picture, column, row)
            bits = write_located(out, picture, around)
            if job.feedback.reaction:
                job.feedback.spent += bits - macroblock.bits
            macroblock.bits = bits
        elif has_qp(macroblock):
            out.qp = macroblock.qp
    if writes:
        job.settled[row] = settled_bytes(out, job.slice.cabac)
