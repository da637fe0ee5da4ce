"""Tries a prediction for a macroblock, and estimates what it would cost."""

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.vector import load, total
from halfpel.stages.mpeg.encoder.coder import UNMEASURED, Coder, Trial, header_bits
from halfpel.stages.mpeg.encoder.residual import quantise, transform
from halfpel.stages.mpeg.encoder.tuning import CODED_BITS
from halfpel.stages.mpeg.picture import WHOLE, Macroblock
from halfpel.stages.mpeg.predict import predict_macroblock
from halfpel.stages.mpeg.syntax.codes import vector_bits
from halfpel.stages.mpeg.syntax.tables import FORWARD, INTRA
from halfpel.stages.video.blocks.estimate import pixel_costs, spectrum_cost
from halfpel.stages.video.effort import BY_CODING, BY_PIXELS
from halfpel.stages.video.motion.search import allows
from halfpel.stages.video.planes import Planes, view_tile


@outline
def consider(coder: Coder, candidate: Macroblock) -> None:
    """Measure a non-intra candidate, unless it is the best already or points too far, and keep it if it is cheaper."""
    best, trial, vectors = coder.best.macroblock, coder.trial, candidate.vectors
    if candidate.motion_type == WHOLE:
        differs = (coder.best.cost == UNMEASURED) | (candidate.mode != best.mode) | (best.motion_type != WHOLE)
        for direction in range(2):
            if candidate.mode & (FORWARD << direction):
                x, y = vectors[2 * direction], vectors[2 * direction + 1]
                if not allows(coder.windows[direction], x, y):
                    return
                differs |= (x != best.vectors[2 * direction]) | (y != best.vectors[2 * direction + 1])
        if not differs:
            return
    assign(trial.macroblock, candidate)
    predict(coder, trial)
    if coder.job.measure == BY_PIXELS:
        measure_pixels(coder, trial)
    else:
        measure_spectrum(coder, trial)
        if coder.job.measure == BY_CODING:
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
    macroblock.pattern, trial.vector_bits = 0, vector_bits(coder.picture, coder.predictors, macroblock)
    if macroblock.mode != INTRA:
        target = new(Planes)
        view_tile(target, trial.prediction, coder.job.source.chroma_lines)
        predict_macroblock(coder.picture, coder.job.references, macroblock, coder.column, coder.row, target)


@outline
def measure_pixels(coder: Coder, trial: Trial) -> None:
    """Estimate the cost from the residual itself, as `measure_spectrum` does from its transform."""
    squares, estimate = pixel_costs(coder.source, trial.prediction, coder.picture.blocks, coder.knee)
    _estimate(coder, trial, squares, estimate)


@outline
def measure_spectrum(coder: Coder, trial: Trial) -> None:
    """Estimate the cost without quantising."""
    transform(coder, trial)
    estimate = spectrum_cost(trial.spectrum, coder.picture.blocks, coder.knee)
    _estimate(coder, trial, total(load(trial.errors, 0, 8)), estimate)


@inline
def _estimate(coder: Coder, trial: Trial, squares: int, estimate: int) -> None:
    trial.bare_cost = squares + coder.lambda_ * header_bits(coder, trial)
    trial.cost = min(trial.bare_cost, estimate + coder.lambda_ * (trial.vector_bits + CODED_BITS))
