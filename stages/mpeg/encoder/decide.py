"""Mode decision: which candidates are tried for a macroblock."""

import numpy as np

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.vector import load, store
from halfpel.stages.mpeg.encoder.coder import UNMEASURED, Coder, header_bits
from halfpel.stages.mpeg.encoder.fields import try_fields
from halfpel.stages.mpeg.encoder.residual import quantise
from halfpel.stages.mpeg.encoder.trial import consider, keep_if_cheaper, predict
from halfpel.stages.mpeg.encoder.tuning import INTRA_HANDICAP, LEAST_INTRA_BITS, RIVAL_DIRECTION, USUAL_INTRA_BITS
from halfpel.stages.mpeg.picture import B_PICTURE, I_PICTURE, P_PICTURE, WHOLE, Macroblock
from halfpel.stages.mpeg.syntax.tables import BACKWARD, FORWARD, INTRA
from halfpel.stages.video.blocks.spectrum import (
    ERROR_SCALE,
)
from halfpel.stages.video.motion.matching import BOTH, PAST, Motion
from halfpel.stages.video.motion.search import UNTRIED, refine, try_vector

FORCED_UPDATE = 132
"""A macroblock is coded intra at least once in so many P pictures, which bounds the drift between IDCTs (annex A)."""
_MODES = np.array([INTRA, FORWARD, BACKWARD, FORWARD | BACKWARD], np.uint8)
"""By the direction that the motion search found."""


@inline
def decide(coder: Coder) -> None:
    """Leave the cheapest way to code the macroblock in `coder.best`."""
    job, address = coder.job, coder.row * coder.picture.columns + coder.column
    coder.best.cost = UNMEASURED
    refreshed = job.refresh_start <= coder.column < job.refresh_end
    overdue = job.forced_phase >= 0 and address % (FORCED_UPDATE // 2) == job.forced_phase
    motion = job.motion[address]
    if coder.picture.type == I_PICTURE or refreshed or overdue:
        _try_intra(coder, motion)
        return
    if ERROR_SCALE * motion.energy > coder.lambda_ * job.sure_bits and coder.picture.frame_pred_frame_dct:
        _take_searched(coder, motion)
    else:
        _compare_predictions(coder, motion)
    intra_floor = ERROR_SCALE * (motion.variance - INTRA_HANDICAP * motion.energy)
    if coder.best.cost > max(intra_floor, coder.lambda_ * LEAST_INTRA_BITS):
        _try_intra(coder, motion)


@inline
def _take_searched(coder: Coder, motion: Motion) -> None:
    """With so large a residual, the few bits that another vector might save are not worth looking for."""
    best = coder.best
    assign(best.macroblock, new(Macroblock))
    best.macroblock.mode, best.cost = _MODES[motion.direction], ERROR_SCALE * motion.energy
    for direction in range(2):
        x, y = _searched_vector(coder, motion, direction)
        best.macroblock.vectors[2 * direction], best.macroblock.vectors[2 * direction + 1] = x, y
    predict(coder, best)
    quantise(coder, best)


@inline
def _searched_vector(coder: Coder, motion: Motion, direction: int) -> tuple[int, int]:
    window, x, y = coder.windows[direction], motion.vectors[2 * direction] >> 1, motion.vectors[2 * direction + 1] >> 1
    return min(max(x, window.left), window.right), min(max(y, window.top), window.bottom)


@inline
def _compare_predictions(coder: Coder, motion: Motion) -> None:
    job, inherited, candidate = coder.job, new(Macroblock), new(Macroblock)
    negligible = coder.lambda_ * job.early_skip
    if _inherit(coder, inherited):
        consider(coder, inherited)
    skip_cost = coder.best.bare_cost if coder.best.cost < UNMEASURED else UNMEASURED
    if skip_cost >= negligible:
        _try_searched(coder, motion, candidate)
        for _ in range(job.joint_passes):
            if not _nudge(coder, candidate):
                break
        if not coder.picture.frame_pred_frame_dct and coder.best.cost > coder.lambda_ * LEAST_INTRA_BITS:
            try_fields(coder, motion)
    if coder.best.bare_cost < negligible:
        _leave_bare(coder)
    elif not coder.best.quantised:
        quantise(coder, coder.best)
    if skip_cost < coder.best.cost:
        assign(coder.best.macroblock, inherited)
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
def _inherit(coder: Coder, candidate: Macroblock) -> bool:
    """Make the candidate what a skipped macroblock would be. Return whether there is such a thing."""
    if coder.picture.type == P_PICTURE:
        candidate.mode = FORWARD
        return True
    candidate.mode = coder.predictors.mode
    store(candidate.vectors, 0, load(coder.predictors.vectors, 0, 4))
    return candidate.mode > INTRA


@inline
def _try_searched(coder: Coder, motion: Motion, candidate: Macroblock) -> None:
    directions = 2 if coder.picture.type == B_PICTURE else 1
    for direction in range(directions):
        x, y = _searched_vector(coder, motion, direction)
        if coder.job.refines:
            x, y = _search_again(coder, direction, x, y)
        candidate.vectors[2 * direction], candidate.vectors[2 * direction + 1] = x, y
    candidate.mode = _MODES[motion.direction]
    consider(coder, candidate)
    if not coder.job.refines:
        return
    for rival in range(PAST, BOTH + 1 if directions == 2 else PAST):
        if rival != motion.direction and motion.costs[rival] < motion.costs[0] * RIVAL_DIRECTION:
            candidate.mode = _MODES[rival]
            consider(coder, candidate)
    candidate.mode = coder.best.macroblock.mode
    store(candidate.vectors, 0, load(coder.predictors.vectors, 0, 4))
    if coder.picture.type == P_PICTURE or candidate.mode != coder.predictors.mode:
        consider(coder, candidate)


@inline
def _search_again(coder: Coder, direction: int, x: int, y: int) -> tuple[int, int]:
    """Refine a vector on the reconstruction, now that its predictor is known."""
    search, references = coder.search, coder.job.references
    search.reference = references.backward.y if direction else references.forward.y
    predicted = coder.predictors.vectors[2 * direction :]
    search.predicted_x, search.predicted_y = predicted[0], predicted[1]
    search.window, search.cost = coder.windows[direction], UNTRIED
    try_vector(search, x, y)
    if search.predicted_x != x or search.predicted_y != y:
        try_vector(search, search.predicted_x, search.predicted_y)
    refine(search)
    return search.x, search.y


@inline
def _nudge(coder: Coder, candidate: Macroblock) -> bool:
    """Try each component of the best candidate half a pixel either way. Return whether that helped."""
    cost = coder.best.cost
    for slot in range(4):
        if coder.best.macroblock.mode & (FORWARD << (slot >> 1)) and coder.best.macroblock.motion_type == WHOLE:
            for step in range(-1, 2, 2):
                before = coder.best.cost
                assign(candidate, coder.best.macroblock)
                candidate.vectors[slot] += step
                consider(coder, candidate)
                if coder.best.cost < before:
                    break
    return coder.best.cost < cost
