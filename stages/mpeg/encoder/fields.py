"""The candidates that only interlaced pictures have: a vector for each field, and dual-prime."""

import numpy as np

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new, scratch
from halfpel.stages.jit.vector import load, store
from halfpel.stages.mpeg.encoder.coder import Coder
from halfpel.stages.mpeg.encoder.trial import consider
from halfpel.stages.mpeg.picture import B_PICTURE, BY_FIELDS, DUAL_PRIME, Macroblock
from halfpel.stages.mpeg.predict import dual_prime_vector
from halfpel.stages.mpeg.syntax.tables import BACKWARD, FORWARD
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.motion.search import UNTRIED, Search, Window, allows, settle, try_candidates, try_vector


@outline
def try_fields(coder: Coder, motion: Motion) -> None:
    candidate, window = new(Macroblock), new(Window)
    candidate.motion_type = BY_FIELDS
    both = coder.picture.type == B_PICTURE and coder.job.refines
    searched = FORWARD | BACKWARD if both else coder.best.macroblock.mode
    for direction in range(2):
        if searched & (FORWARD << direction):
            _field_window(window, coder.windows[direction])
            for field in range(2):
                _search_field(coder, window, motion, candidate, field, direction)
    for mode in range(FORWARD, searched + 1, FORWARD):
        if (mode & searched) == mode:
            candidate.mode = mode
            consider(coder, candidate)
    if coder.job.allows_dual_prime:
        frame_x, frame_y = motion.vectors[0] >> 1, motion.vectors[1] >> 2
        _try_dual_prime(coder, window, frame_x, frame_y)
        x, y = coder.predictors.vectors[0], coder.predictors.vectors[1] >> 1
        if coder.job.refines and (x != frame_x or y != frame_y):
            _try_dual_prime(coder, window, x, y)


@inline
def _field_window(window: Window, frame: Window) -> None:
    window.left, window.right, window.top, window.bottom = (
        frame.left,
        frame.right,
        (frame.top + 1) >> 1,
        frame.bottom >> 1,
    )


@inline
def _search_field(
    coder: Coder, window: Window, motion: Motion, candidate: Macroblock, field: int, direction: int
) -> None:
    """Find the reference field and the vector for one field of the macroblock."""
    search, slot = new(Search), 4 * field + 2 * direction
    assign(search, coder.search)
    planes = coder.job.references.backward if direction else coder.job.references.forward
    search.block, search.height, search.window = scratch(np.uint8, 128), 8, window
    for line in range(8):
        store(search.block, 16 * line, load(coder.source, 32 * line + 16 * field, 16))
    search.reference, search.stride = planes.y, 2 * planes.stride
    search.predicted_x, search.predicted_y = coder.predictors.vectors[slot], coder.predictors.vectors[slot + 1] >> 1
    candidates, lowest = scratch(np.int64, 4), UNTRIED + 1
    for parity in range(2):
        search.origin = coder.search.origin + parity * planes.stride
        search.x = search.y = search.cost = UNTRIED
        candidates[0], candidates[1] = (
            motion.vectors[2 * direction] >> 1,
            (motion.vectors[2 * direction + 1] >> 2) + field - parity,
        )
        candidates[2], candidates[3] = search.predicted_x, search.predicted_y
        try_candidates(search, candidates, 2)
        settle(search)
        try_vector(search, search.predicted_x, search.predicted_y)
        if search.cost < lowest:
            lowest, candidate.vectors[slot], candidate.vectors[slot + 1] = search.cost, search.x, search.y
            candidate.field_select[2 * field + direction] = parity


@outline
def _try_dual_prime(coder: Coder, window: Window, x: int, y: int) -> None:
    """With no correction first, and then, if that is the best so far, with each of the others."""
    candidate = new(Macroblock)
    candidate.mode, candidate.motion_type, candidate.vectors[0], candidate.vectors[1] = FORWARD, DUAL_PRIME, x, y
    for correction in range(4, 4 + 9):
        candidate.dual_prime[0], candidate.dual_prime[1] = correction % 3 - 1, correction % 9 // 3 - 1
        top_x, top_y = dual_prime_vector(coder.picture, candidate, 0)
        bottom_x, bottom_y = dual_prime_vector(coder.picture, candidate, 1)
        if allows(window, x, y) and allows(window, top_x, top_y) and allows(window, bottom_x, bottom_y):
            consider(coder, candidate)
        if coder.best.macroblock.motion_type != DUAL_PRIME or not coder.job.refines:
            return
