"""Mode decision: which candidates are tried for a macroblock."""

import numpy as np

from halfpel.stages.hybrid.encoder.coder import UNMEASURED, Coder
from halfpel.stages.hybrid.encoder.residual import quantise
from halfpel.stages.hybrid.encoder.search import nearest_allowed, search_blocks, search_whole, set_block_window
from halfpel.stages.hybrid.encoder.syntax import header_bits, infer_direct, must_skip
from halfpel.stages.hybrid.encoder.trial import consider, keep_if_cheaper, predict
from halfpel.stages.hybrid.encoder.tuning import (
    FOUR_MARGIN,
    INTRA_HANDICAP,
    LEAST_INTRA_BITS,
    RIVAL_DIRECTION,
    USUAL_INTRA_BITS,
)
from halfpel.stages.hybrid.picture import (
    B_PICTURE,
    BACKWARD,
    FORWARD,
    FOUR_VECTORS,
    GLOBAL,
    I_PICTURE,
    INTRA,
    WHOLE,
    Macroblock,
)
from halfpel.stages.hybrid.vectors import set_vectors
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new, scratch
from halfpel.stages.jit.structs import I64
from halfpel.stages.video.blocks.spectrum import ERROR_SCALE
from halfpel.stages.video.motion.matching import BOTH, PAST, Motion
from halfpel.stages.video.motion.search import Window, allows

FORCED_UPDATE = 132
"""A macroblock is intra at least once in so many times that it is sent, which bounds the drift between IDCTs."""
_STAGGER = 32
"""Macroblocks are due over so many pictures, and not all in one."""
_LONGEST_DELTA = 31
_MODES = np.array([INTRA, FORWARD, BACKWARD, FORWARD | BACKWARD], np.uint8)
"""By the direction that the motion search found."""


@outline
def decide(coder: Coder) -> None:
    """Leave the cheapest way to code the macroblock in `coder.best`."""
    job, motion = coder.job, coder.job.motion[coder.address]
    coder.best.cost = UNMEASURED
    # The last column that was refreshed may have been filtered against a stale one. It is then refreshed again.
    first_refreshed = job.refresh_start - (coder.rules.stale_pixels > 0)
    if coder.picture.type == I_PICTURE or first_refreshed <= coder.column < job.refresh_end:
        _try_intra(coder, motion)
        return
    if must_skip(coder):
        assign(coder.best.macroblock, new(Macroblock))
        coder.best.macroblock.mode, coder.best.macroblock.skipped = FORWARD, True
        if job.reconstructs:
            predict(coder, coder.best)
        return
    _compare_predictions(coder, motion)
    if coder.picture.type == B_PICTURE:
        return
    is_sent = coder.best.macroblock.bits > 1
    if is_sent and is_due_for_intra(coder):
        coder.best.cost = UNMEASURED
    intra_floor = ERROR_SCALE * (motion.variance - INTRA_HANDICAP * motion.energy)
    if coder.best.cost > max(intra_floor, coder.lambda_ * LEAST_INTRA_BITS):
        _try_intra(coder, motion)


@inline
def is_due_for_intra(coder: Coder) -> bool:
    return bool(coder.job.anchor[coder.address].age >= FORCED_UPDATE - 1 - 7 * coder.address % _STAGGER)


@inline
def _compare_predictions(coder: Coder, motion: Motion) -> None:
    cheapest, negligible = new(Macroblock), coder.lambda_ * coder.tools.early_skip
    if not infer_direct(coder, cheapest):
        cheapest.mode = FORWARD
    consider(coder, cheapest)
    skip_cost = coder.best.bare_cost
    if skip_cost >= negligible:
        try_searched(coder, motion)
        for _ in range(coder.tools.nudges):
            if not nudge(coder):
                break
    if coder.best.bare_cost < negligible:
        _leave_bare(coder)
    elif not coder.best.quantised:
        quantise(coder, coder.best)
    if skip_cost < coder.best.cost:
        assign(coder.best.macroblock, cheapest)
        predict(coder, coder.best)
        coder.best.bare_cost = skip_cost
        _leave_bare(coder)


@inline
def _leave_bare(coder: Coder) -> None:
    best = coder.best
    best.macroblock.pattern, best.cost = 0, best.bare_cost
    best.macroblock.bits = header_bits(coder, best)


@outline
def _try_intra(coder: Coder, motion: Motion) -> None:
    trial = coder.trial
    assign(trial.macroblock, new(Macroblock))
    trial.macroblock.mode = INTRA
    trial.cost = LEAST_INTRA_BITS * coder.lambda_ + min(ERROR_SCALE * motion.variance, USUAL_INTRA_BITS * coder.lambda_)
    predict(coder, trial)
    quantise(coder, trial)
    keep_if_cheaper(coder)


@inline
def searched_vector(coder: Coder, motion: Motion, direction: int) -> tuple[int, int]:
    shift = int(not coder.picture.quarter_sample)
    return nearest_allowed(coder, motion.vectors[2 * direction] >> shift, motion.vectors[2 * direction + 1] >> shift)


@outline
def _consider_whole(coder: Coder, mode: int, vectors: I64) -> None:
    """`vectors` has x and y for both directions."""
    candidate = new(Macroblock)
    candidate.mode = mode
    for direction in range(2):
        if mode & (FORWARD << direction):
            if not allows(coder.window, vectors[2 * direction], vectors[2 * direction + 1]):
                return
            set_vectors(candidate, direction, vectors[2 * direction], vectors[2 * direction + 1])
    consider(coder, candidate)


@inline
def try_searched(coder: Coder, motion: Motion) -> None:
    tools, is_b, vectors, cost = coder.tools, coder.picture.type == B_PICTURE, scratch(np.int64, 4), 0
    for direction in range(1 + is_b):
        x, y = searched_vector(coder, motion, direction)
        is_rounded = coder.rules.vector_step > 1 and ((motion.vectors[0] | motion.vectors[1]) & 3) != 0
        if tools.refines or is_rounded:
            x, y, cost = search_whole(coder, direction, x, y)
        vectors[2 * direction], vectors[2 * direction + 1] = x, y
    _consider_whole(coder, _MODES[motion.direction], vectors)
    if tools.refines:
        for rival in range(PAST, BOTH + 1 if is_b else PAST):
            if rival != motion.direction and motion.costs[rival] < motion.costs[0] * RIVAL_DIRECTION:
                _consider_whole(coder, _MODES[rival], vectors)
        _consider_whole(coder, coder.best.macroblock.mode, coder.predicted)
    candidate = new(Macroblock)
    if coder.rules.has_filter:
        assign(candidate, coder.best.macroblock)
        candidate.is_filtered = True
        consider(coder, candidate)
    elif _may_split(coder) and coder.best.cost > coder.lambda_ * tools.split_bits:
        candidate.mode, candidate.motion_type = FORWARD, FOUR_VECTORS
        set_vectors(candidate, 0, vectors[0], vectors[1])
        if search_blocks(coder, candidate, int(FOUR_MARGIN * cost)):
            consider(coder, candidate)


@inline
def _may_split(coder: Coder) -> bool:
    """If a segment starts with four vectors in mid-row, FFmpeg forgets the vector before, which B pictures need."""
    starts_in_mid_row = coder.own.segment == coder.address and coder.column > 0
    return coder.rules.has_four_vectors and coder.picture.type != B_PICTURE and not starts_in_mid_row


@outline
def nudge(coder: Coder) -> bool:
    """Try each component of the best candidate a step either way. Return whether that helped."""
    cost, candidate, best = coder.best.cost, new(Macroblock), coder.best.macroblock
    components = 2 if best.is_direct else 4 if best.motion_type == WHOLE else 8 * (best.motion_type != GLOBAL)
    for component in range(components):
        for sign in range(-1, 2, 2):
            before = coder.best.cost
            assign(candidate, coder.best.macroblock)
            if _move(coder, candidate, component, sign * coder.rules.vector_step):
                consider(coder, candidate)
            if coder.best.cost < before:
                break
    return coder.best.cost < cost


@inline
def _move(coder: Coder, candidate: Macroblock, component: int, step: int) -> bool:
    """Return whether it has that component, and may have it so."""
    if candidate.is_direct:
        candidate.delta[component] += step
        return abs(candidate.delta[component]) <= _LONGEST_DELTA and infer_direct(coder, candidate)
    is_whole, vectors = candidate.motion_type == WHOLE, candidate.vectors
    at = (8 if is_whole else 2) * (component >> 1)
    vectors[at + (component & 1)] += step
    if is_whole:
        set_vectors(candidate, component >> 1, vectors[at], vectors[at + 1])
    is_used = not is_whole or (candidate.mode & (FORWARD << (component >> 1))) != 0
    window = new(Window)
    set_block_window(coder, window)
    return is_used and allows(coder.window if is_whole else window, vectors[at], vectors[at + 1])
