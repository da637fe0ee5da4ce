"""Codes a picture row by row: decides each macroblock, records it, and runs the local decoder."""

import numpy as np

from halfpel.stages.hybrid.encoder.coder import COARSEST_QUANTISER, FREE, Coder, Job, Trial
from halfpel.stages.hybrid.encoder.decide import decide, searched_vector
from halfpel.stages.hybrid.encoder.own_levels import IMPOSING, LISTING, impose_levels, list_coefficients
from halfpel.stages.hybrid.encoder.residual import SCAN_MASKS, SPECTRUM_SCANS, quantise
from halfpel.stages.hybrid.encoder.search import units_of
from halfpel.stages.hybrid.encoder.syntax import enter_macroblock, must_skip, restore_block, skips
from halfpel.stages.hybrid.encoder.trial import predict
from halfpel.stages.hybrid.encoder.tuning import LAMBDA_FACTORS
from halfpel.stages.hybrid.picture import B_PICTURE, BLOCKS, FORWARD, INTRA, P_PICTURE, ROOM, Macroblock
from halfpel.stages.hybrid.reconstruct import add_blocks, filter_picture
from halfpel.stages.hybrid.vectors import set_vectors
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, new, scratch, trailing_zeros
from halfpel.stages.jit.vector import splat, store
from halfpel.stages.video.blocks.estimate import knee_of
from halfpel.stages.video.blocks.quantise import Quantiser
from halfpel.stages.video.blocks.spectrum import ERROR_SCALE
from halfpel.stages.video.motion.search import Window
from halfpel.stages.video.planes import TILE, Planes, fetch_ahead, load_tile, store_tile, view_macroblock, view_tile
from halfpel.stages.video.rate.feedback import feedback_step

_COARSEST_STEP = 4096.0
"""Beyond the coarsest quantiser only λ rises, so that bits weigh more against errors."""
_NEAREST = (
    np.searchsorted(np.arange(1, COARSEST_QUANTISER) * np.arange(2, COARSEST_QUANTISER + 1), (np.arange(256) / 8) ** 2)
    + 1
)
"""The quantiser, by four times the step."""


@kernel
def code_picture(job: Job) -> None:
    """A codec makes its own `Variant` of this."""
    picture, coder, first, second = job.picture, new(Coder), new(Trial), new(Trial)
    first.macroblock, second.macroblock = new(Macroblock), new(Macroblock)
    first.prediction, second.prediction = scratch(np.uint8, TILE), scratch(np.uint8, TILE)
    first.spectrum, second.spectrum = scratch(np.int16, ROOM), scratch(np.int16, ROOM)
    first.levels, second.levels = scratch(np.int32, ROOM), scratch(np.int32, ROOM)
    coder.job, coder.rules, coder.tools, coder.picture = job, job.rules, job.tools, picture
    coder.best, coder.trial, coder.source, coder.window = first, second, scratch(np.uint8, TILE), new(Window)
    quantiser = coder.quantiser = new(Quantiser)
    quantiser.scan, quantiser.scan_masks = SPECTRUM_SCANS, SCAN_MASKS
    quantiser.greedy, quantiser.makes_odd = job.tools.greedy, not job.rules.has_matrices
    quantiser.first_one_saving = job.rules.first_one_saving
    for row in range(picture.rows):
        coder.row, cursor = row, coder.cursor
        is_overlapped = picture.overlapped and picture.type == P_PICTURE
        if job.own_quantiser != IMPOSING:
            _decide_row(coder, is_overlapped)
        if job.own_quantiser == IMPOSING or is_overlapped:
            coder.cursor = cursor
            _code_row_again(coder)
    if job.reconstructs:
        filter_picture(picture, job.frame)


@inline
def _decide_row(coder: Coder, is_overlapped: bool) -> None:
    """An overlapped prediction needs the next macroblock's vectors. It is then decided by a guess, and coded again."""
    for column in range(coder.picture.columns):
        _load(coder, column, True)
        if is_overlapped and column + 1 < coder.picture.columns:
            following = coder.picture.macroblocks[coder.address + 1]
            x, y = searched_vector(coder, coder.job.motion[coder.address + 1], 0)
            following.mode, following.segment = FORWARD, coder.own.segment
            set_vectors(following, 0, x, y)
        decide(coder)
        _record(coder, not is_overlapped)
        coder.segment_bits = coder.segment_bits * (coder.own.segment != coder.address) + coder.own.bits
        if coder.job.feedback.reaction:
            coder.job.feedback.spent += coder.own.bits


@outline
def _code_row_again(coder: Coder) -> None:
    """With the modes, vectors and segments that it has."""
    for column in range(coder.picture.columns):
        _load(coder, column, False)
        best = coder.best
        assign(best.macroblock, coder.own)
        predict(coder, best)
        if not must_skip(coder):
            best.macroblock.skipped = False
            if coder.job.own_quantiser == IMPOSING:
                impose_levels(coder)
            else:
                best.cost = 2 * coder.lambda_ * coder.own.bits
                quantise(coder, best)
        _record(coder, True)


@outline
def _load(coder: Coder, column: int, is_new: bool) -> None:
    job, row, source = coder.job, coder.row, new(Planes)
    coder.column, coder.address = column, row * coder.picture.columns + column
    coder.own = coder.picture.macroblocks[coder.address]
    view_macroblock(source, job.source, column, row)
    load_tile(coder.source, source)
    motion = job.motion[coder.address]
    fetch_ahead(job.source, column, row, 0)
    fetch_ahead(job.references.forward, column, row, motion.vectors[1] >> 2)
    if coder.picture.type == B_PICTURE:
        fetch_ahead(job.references.backward, column, row, motion.vectors[3] >> 2)
    else:
        fetch_ahead(job.frame, column, row, 0)
    enter_macroblock(coder, is_new)
    _set_step(coder, is_new)
    _set_window(coder)


@inline
def _set_step(coder: Coder, is_new: bool) -> None:
    job = coder.job
    step = job.step * job.scales[coder.address]
    if job.feedback.reaction and is_new:
        step = job.step * feedback_step(job.feedback, coder.address, job.scales[coder.address])
    elif job.feedback.reaction:
        step = 2.0 * coder.own.quantiser
    coder.step = step = min(max(step, 1.0), _COARSEST_STEP)
    coder.wanted, coder.knee = _NEAREST[min(int(4 * step), 255)], knee_of(step)
    coder.lambda_ = coder.quantiser.lambda_ = int(ERROR_SCALE * LAMBDA_FACTORS[coder.picture.type] * step * step)


@inline
def _set_window(coder: Coder) -> None:
    job, rules, window, unit = coder.job, coder.rules, coder.window, units_of(coder)
    x, y, right = 16 * coder.column, 16 * coder.row, 16 * coder.picture.columns + rules.outside
    if coder.column < job.refresh_start:
        right = 16 * job.refresh_start - rules.stale_pixels
    window.left, window.top = (
        max(-unit * (x + rules.outside), -rules.reach[0]),
        max(-unit * (y + rules.outside), -rules.reach[1]),
    )
    window.right = max(min(unit * (right - 16 - x), rules.reach[0]), window.left)
    window.bottom = min(unit * (16 * coder.picture.rows + rules.outside - 16 - y), rules.reach[1])


@outline
def _record(coder: Coder, is_final: bool) -> None:
    """Copy the best trial into the picture, and reconstruct it if it `is_final`."""
    job, own, best, is_intra = coder.job, coder.own, coder.best, coder.best.macroblock.mode == INTRA
    best.macroblock.segment, best.macroblock.first = own.segment, coder.cursor
    assign(own, best.macroblock)
    if own.pattern == 0 and not is_intra:
        own.quantiser = coder.wanted if coder.in_force == FREE else coder.in_force
        own.skipped = own.skipped or skips(coder, own)
    if coder.picture.type == P_PICTURE:
        own.age = 0 if is_intra else min(job.anchor[coder.address].age + (not own.skipped), 255)
    blocks = (1 << BLOCKS) - 1 if is_intra else own.pattern
    store(own.counts, 0, splat(0, np.uint8, 8))
    while blocks:
        block = trailing_zeros(blocks)
        blocks &= blocks - 1
        out = coder.picture.coefficients[coder.cursor :]
        own.counts[block] = restore_block(coder, best.macroblock, block, best.levels[64 * block :], out)
        coder.cursor += own.counts[block]
    if is_final and job.own_quantiser == LISTING:
        list_coefficients(coder)
    elif is_final and job.reconstructs:
        view = new(Planes)
        view_tile(view, best.prediction, 8)
        if coder.cursor > own.first or is_intra:
            add_blocks(own, coder.picture.coefficients[own.first :], view)
        view_macroblock(view, job.frame, coder.column, coder.row)
        store_tile(view, best.prediction)
