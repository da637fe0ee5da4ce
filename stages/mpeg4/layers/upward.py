"""Mode decision in a spatial layer, whose VOPs predict *upward*: from the base's VOP of their time, with no vector.

A P-VOP has only that. In a B-VOP it is the backward reference, and the layer's own last VOP the forward one. A flag
in the rules chooses this inside the usual kernel, since a variant would take long to compile.
"""

import numpy as np

from halfpel.stages.hybrid.encoder import syntax
from halfpel.stages.hybrid.encoder.coder import Coder, Trial
from halfpel.stages.hybrid.encoder.decide import nudge, searched_vector, try_searched
from halfpel.stages.hybrid.encoder.search import search_whole
from halfpel.stages.hybrid.encoder.trial import consider, difference_bits
from halfpel.stages.hybrid.picture import B_PICTURE, BACKWARD, FORWARD, Macroblock
from halfpel.stages.hybrid.vectors import set_vectors
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.motion.search import allows

UPWARD = 1
"""In `Rules.modes`."""
_TYPE_BITS = np.array([0, 0, 1, 0, 3, 0, 2], np.uint8)
"""By the mode (Table B-5)."""


@inline
def is_upward(coder: Coder) -> bool:
    return (coder.rules.modes & UPWARD) != 0


@inline
def may_skip(macroblock: Macroblock) -> bool:
    return macroblock.mode == FORWARD and (macroblock.vectors[0] | macroblock.vectors[1]) == 0


@outline
def b_header_bits(coder: Coder, trial: Trial) -> int:
    macroblock, has_blocks = trial.macroblock, trial.macroblock.pattern != 0
    if not has_blocks and may_skip(macroblock):
        return 1
    bits = 2 + _TYPE_BITS[macroblock.mode] + 7 * has_blocks + syntax.changes_quantiser(coder, macroblock)
    return int(bits + trial.vector_bits - difference_bits(coder, 0, 0) * ((macroblock.mode & BACKWARD) != 0))


@outline
def _consider(coder: Coder, mode: int, x: int, y: int) -> None:
    candidate = new(Macroblock)
    candidate.mode = mode
    if mode & FORWARD:
        set_vectors(candidate, 0, x, y)
    if allows(coder.window, x, y):
        consider(coder, candidate)


@inline
def _try_searched(coder: Coder, motion: Motion) -> None:
    if not is_upward(coder):
        try_searched(coder, motion)
    elif coder.picture.type == B_PICTURE:
        x, y = searched_vector(coder, motion, 0)
        if coder.tools.refines:
            x, y, _ = search_whole(coder, 0, x, y)
        _consider(coder, FORWARD, x, y)
        _consider(coder, FORWARD | BACKWARD, x, y)
        _consider(coder, BACKWARD, 0, 0)
        _consider(coder, coder.best.macroblock.mode, coder.predicted[0], coder.predicted[1])


@inline
def _nudge(coder: Coder) -> bool:
    if not is_upward(coder):
        return nudge(coder)
    cost, mode = coder.best.cost, int(coder.best.macroblock.mode)
    for way in range(4 * (coder.picture.type == B_PICTURE and mode != BACKWARD)):
        vectors, step = coder.best.macroblock.vectors, 2 * (way & 1) - 1
        _consider(coder, mode, vectors[0] + step * (way < 2), vectors[1] + step * (way >= 2))
    return coder.best.cost < cost


EXCHANGES = {try_searched: _try_searched, nudge: _nudge}
