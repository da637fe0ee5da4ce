"""Tries a prediction for a macroblock, and estimates what it would cost."""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, difference
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.vector import dot_pairs, load, minimum, splat, total
from halfpel.stages.mpeg.encoder.coder import ERROR_SCALE, UNMEASURED, Coder, Trial, header_bits
from halfpel.stages.mpeg.encoder.residual import quantise, transform
from halfpel.stages.mpeg.encoder.tuning import (
    CODED_BITS,
    PIXEL_KNEE,
)
from halfpel.stages.mpeg.picture import WHOLE, Macroblock
from halfpel.stages.mpeg.predict import predict_macroblock
from halfpel.stages.mpeg.syntax.codes import (
    vector_bits,
)
from halfpel.stages.mpeg.syntax.tables import FORWARD, INTRA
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
            if candidate.mode & FORWARD << direction:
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
    source, prediction, knee = coder.source, trial.prediction, max(int(coder.knee * PIXEL_KNEE / GAIN), 1)
    squares, estimates = splat(0, np.int32, 8), splat(0, np.int32, 8)
    for pair in range(coder.picture.blocks >> 1):
        for line in range(8):
            size = abs(difference(source, prediction, 128 * pair + 16 * line))
            squares += dot_pairs(size, size)
            estimates += dot_pairs(size, minimum(size, knee))
    _estimate(coder, trial, ERROR_SCALE * total(squares), ERROR_SCALE * total(estimates))


@outline
def measure_spectrum(coder: Coder, trial: Trial) -> None:
    """Estimate the cost without quantising: a small coefficient costs its square, and a large one in proportion."""
    transform(coder, trial)
    spectrum, knee = trial.spectrum, coder.knee
    estimates = splat(0, np.int32, 8)
    for block in range(coder.picture.blocks):
        for i in range(4):
            size = abs(load(spectrum, 64 * block + 16 * i, 16))
            estimates += dot_pairs(size, minimum(size, knee))
    _estimate(coder, trial, total(load(trial.errors, 0, 8)), total(estimates))


@inline
def _estimate(coder: Coder, trial: Trial, squares: int, estimate: int) -> None:
    trial.bare_cost = squares + coder.lambda_ * header_bits(coder, trial)
    trial.cost = min(trial.bare_cost, estimate + coder.lambda_ * (trial.vector_bits + CODED_BITS))
