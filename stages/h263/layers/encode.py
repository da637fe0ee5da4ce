"""The shared encoder's questions, as an upper layer answers them.

They are asked inside the base's kernel, by `UPPER_LAYER` in its rules, since a variant would take long to compile.
"""

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.h263.layers.predict import predict_either_way, set_direct
from halfpel.stages.h263.modes import UPPER_LAYER
from halfpel.stages.h263.reconstruct import predict_h263
from halfpel.stages.h263.syntax.upper.codes import has_vector, is_implied, upper_modes_code
from halfpel.stages.h263.syntax.upper.vectors import predict_in_direction
from halfpel.stages.hybrid.encoder import syntax
from halfpel.stages.hybrid.encoder.coder import Coder
from halfpel.stages.hybrid.encoder.decide import decide, is_due_for_intra, searched_vector
from halfpel.stages.hybrid.encoder.residual import quantise
from halfpel.stages.hybrid.encoder.trial import difference_bits, keep_if_cheaper, predict
from halfpel.stages.hybrid.picture import B_PICTURE, BACKWARD, FORWARD, I_PICTURE, INTRA, Macroblock, Picture
from halfpel.stages.hybrid.predict import References, predict_macroblock
from halfpel.stages.hybrid.vectors import set_vectors
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.video.planes import Planes


@inline
def is_upper(coder: Coder) -> bool:
    return (coder.rules.modes & UPPER_LAYER) != 0


@outline
def upper_header_bits(coder: Coder, macroblock: Macroblock, before: int) -> int:
    bits = upper_modes_code(coder.rules.modes, coder.picture, macroblock, before) & LENGTH
    for direction in range(2):
        if has_vector(coder.picture, macroblock, direction):
            vector, predicted = macroblock.vectors[8 * direction :], coder.predicted[2 * direction :]
            bits += difference_bits(coder, vector[0] - predicted[0], vector[1] - predicted[1])
    return bits


@inline
def _may_skip(coder: Coder, macroblock: Macroblock) -> bool:
    return is_implied(coder.picture, macroblock) if is_upper(coder) else syntax.may_skip(coder, macroblock)


@inline
def _predict_vectors(coder: Coder) -> None:
    if not is_upper(coder):
        syntax.predict_vectors(coder)
        return
    for direction in range(2):
        x, y = predict_in_direction(coder.picture, coder.address, coder.column, direction)
        coder.predicted[2 * direction], coder.predicted[2 * direction + 1] = x, y


@inline
def _infer_direct(coder: Coder, macroblock: Macroblock) -> bool:
    """Annex O's has no delta."""
    if coder.picture.type != B_PICTURE or macroblock.delta[0] or macroblock.delta[1]:
        return False
    set_direct(coder.picture, coder.job.anchor[coder.address], macroblock)
    return True


@inline
def _predict(
    picture: Picture, references: References, macroblock: Macroblock, column: int, row: int, target: Planes
) -> None:
    if macroblock.mode & BACKWARD:
        predict_either_way(picture, references, macroblock, column, row, target)
    else:
        predict_h263(picture, references, macroblock, column, row, target)


@inline
def _decide(coder: Coder) -> None:
    decide(coder)
    if is_upper(coder) and coder.picture.type != B_PICTURE:
        _try_upward(coder)


@outline
def _try_upward(coder: Coder) -> None:
    """Beside the best that the macroblock can do within its own layer: the base alone, and its mean with the past."""
    best = coder.best.macroblock
    if coder.picture.type == I_PICTURE:
        _try(coder, BACKWARD, 0, 0)
        return
    is_forced = best.mode == INTRA and is_due_for_intra(coder)
    if is_forced or coder.best.cost < coder.lambda_ * coder.tools.early_skip:
        return
    x, y = int(best.vectors[0]), int(best.vectors[1])
    if best.mode == INTRA:
        x, y = searched_vector(coder, coder.job.motion[coder.address], 0)
    _try(coder, FORWARD | BACKWARD, x, y)
    if coder.best.macroblock.mode != FORWARD:
        _try(coder, BACKWARD, 0, 0)


@outline
def _try(coder: Coder, mode: int, x: int, y: int) -> None:
    trial = coder.trial
    assign(trial.macroblock, new(Macroblock))
    trial.macroblock.mode, trial.cost = mode, coder.best.cost
    set_vectors(trial.macroblock, 0, x, y)
    predict(coder, trial)
    quantise(coder, trial)
    keep_if_cheaper(coder)


EXCHANGES = {
    syntax.may_skip: _may_skip,
    syntax.predict_vectors: _predict_vectors,
    syntax.infer_direct: _infer_direct,
    predict_macroblock: _predict,
    decide: _decide,
}
