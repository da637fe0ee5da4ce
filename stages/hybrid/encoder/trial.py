"""Tries a prediction for a macroblock, and estimates what it would cost."""

from halfpel.stages.hybrid.encoder.coder import LONGEST_DIFFERENCE, UNMEASURED, Coder, Trial
from halfpel.stages.hybrid.encoder.residual import quantise, transform
from halfpel.stages.hybrid.encoder.syntax import header_bits, predict_block_vector
from halfpel.stages.hybrid.encoder.tuning import CODED_BITS
from halfpel.stages.hybrid.picture import BLOCKS, FORWARD, GLOBAL, INTRA, WHOLE, Macroblock
from halfpel.stages.hybrid.predict import predict_macroblock
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.vector import bitmask, load, store, total
from halfpel.stages.video.blocks.estimate import pixel_costs, spectrum_cost
from halfpel.stages.video.effort import BY_CODING, BY_PIXELS
from halfpel.stages.video.planes import Planes, view_tile


@inline
def difference_bits(coder: Coder, x: int, y: int) -> int:
    bits = coder.rules.vector_bits
    return int(bits[min(abs(x), LONGEST_DIFFERENCE)] + bits[min(abs(y), LONGEST_DIFFERENCE)])


@inline
def _vector_bits(coder: Coder, macroblock: Macroblock) -> int:
    vectors, bits = macroblock.vectors, 0
    if macroblock.is_direct:
        return difference_bits(coder, macroblock.delta[0], macroblock.delta[1])
    if macroblock.motion_type == WHOLE:
        for direction in range(2):
            x, y = vectors[8 * direction], vectors[8 * direction + 1]
            own = difference_bits(coder, x - coder.predicted[2 * direction], y - coder.predicted[2 * direction + 1])
            bits += own * ((macroblock.mode & (FORWARD << direction)) != 0)
        return bits
    if macroblock.motion_type == GLOBAL:
        return 0
    store(coder.own.vectors, 0, load(vectors, 0, 8))
    for block in range(4):
        x, y = predict_block_vector(coder, block)
        bits += difference_bits(coder, vectors[2 * block] - x, vectors[2 * block + 1] - y)
    return bits


@inline
def _is_the_best(coder: Coder, candidate: Macroblock) -> bool:
    best = coder.best.macroblock
    is_alike = (candidate.mode == best.mode) & (candidate.motion_type == best.motion_type)
    is_alike &= (candidate.is_direct == best.is_direct) & (candidate.is_filtered == best.is_filtered)
    is_moved = bitmask(load(candidate.vectors, 0, 16) != load(best.vectors, 0, 16)) != 0
    return is_alike & (not is_moved) & (coder.best.cost != UNMEASURED)


@outline
def consider(coder: Coder, candidate: Macroblock) -> None:
    """Measure a non-intra candidate, unless it is the best already, and keep it if it is cheaper."""
    trial = coder.trial
    if _is_the_best(coder, candidate):
        return
    assign(trial.macroblock, candidate)
    predict(coder, trial)
    if coder.tools.measure == BY_PIXELS:
        squares, estimate = pixel_costs(coder.source, trial.prediction, BLOCKS, coder.knee)
    else:
        transform(coder, trial)
        squares, estimate = total(load(trial.errors, 0, 8)), spectrum_cost(trial.spectrum, BLOCKS, coder.knee)
    bits = header_bits(coder, trial)
    trial.bare_cost = squares + coder.lambda_ * bits
    trial.cost = min(trial.bare_cost, estimate + coder.lambda_ * (max(bits, trial.vector_bits) + CODED_BITS))
    if coder.tools.measure == BY_CODING:
        quantise(coder, trial)
    keep_if_cheaper(coder)


@inline
def keep_if_cheaper(coder: Coder) -> None:
    if coder.trial.cost < coder.best.cost:
        coder.best, coder.trial = coder.trial, coder.best


@outline
def predict(coder: Coder, trial: Trial) -> None:
    macroblock = trial.macroblock
    trial.transformed = trial.quantised = False
    macroblock.pattern, macroblock.segment, trial.vector_bits = 0, coder.own.segment, 0
    if macroblock.mode != INTRA:
        target, trial.vector_bits = new(Planes), _vector_bits(coder, macroblock)
        view_tile(target, trial.prediction, 8)
        predict_macroblock(coder.picture, coder.job.references, macroblock, coder.column, coder.row, target)
