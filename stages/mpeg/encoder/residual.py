"""Codes the residual of a macroblock: the DCT, and the choice of quantiser, levels and coded blocks."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import choose, scratch, trailing_zeros
from halfpel.stages.jit.vector import load, store, total
from halfpel.stages.mpeg.encoder.coder import Coder, Trial, header_bits
from halfpel.stages.mpeg.encoder.tuning import (
    INTRA_FIRST_LEVEL,
    NON_INTRA_FIRST_LEVEL,
    QUANTISER_CHANGE_BITS,
    QUANTISER_MISMATCH_LOSS,
)
from halfpel.stages.mpeg.predictors import quantiser_scale
from halfpel.stages.mpeg.syntax.codes import (
    COEFFICIENT_BITS,
    TABLE_SIZE,
    dc_code,
    pattern_code,
)
from halfpel.stages.mpeg.syntax.tables import INTRA
from halfpel.stages.video.blocks.coefficients import (
    LARGEST_COEFFICIENT,
    packed,
)
from halfpel.stages.video.blocks.layout import COMPONENTS
from halfpel.stages.video.blocks.quantise import choose_levels, significant
from halfpel.stages.video.blocks.spectrum import (
    ERROR_SCALE,
    NO_PREDICTION,
    block_energies,
    prefers_field_dct,
    transform_macroblock,
)

COARSEST_STEP = 62


@outline
def transform(coder: Coder, trial: Trial) -> None:
    picture, macroblock = coder.picture, trial.macroblock
    prediction = NO_PREDICTION if macroblock.mode == INTRA else trial.prediction
    macroblock.field_dct = not picture.frame_pred_frame_dct and prefers_field_dct(coder.source, prediction)
    transform_macroblock(coder.source, prediction, picture.blocks, macroblock.field_dct, trial.spectrum)
    block_energies(trial.spectrum, picture.blocks, trial.errors)
    trial.transformed = True


@outline
def quantise(coder: Coder, trial: Trial) -> None:
    """Choose the quantiser, the levels and the coded blocks, and set the true cost."""
    if not trial.transformed:
        transform(coder, trial)
    picture, macroblock, quantiser = coder.picture, trial.macroblock, coder.quantiser
    intra = macroblock.mode == INTRA
    macroblock.quantiser = _choose_quantiser(coder, trial)
    if coder.quantiser_is_free:
        coder.predictors.quantiser = macroblock.quantiser
    scale = quantiser_scale(picture, macroblock.quantiser)
    quantiser.intra, quantiser.half_step, quantiser.lambda_, quantiser.bits = intra, not intra, coder.lambda_, 0
    quantiser.weights, quantiser.steps = coder.job.weights[64 * intra :], coder.job.steps[64 * (2 * scale + intra) :]
    table = 2 * (not picture.mpeg2) + (intra and picture.intra_vlc_format)
    quantiser.lengths = COEFFICIENT_BITS[TABLE_SIZE * table :]
    quantiser.threshold = int(
        128 * scale * coder.job.threshold * (INTRA_FIRST_LEVEL if intra else NON_INTRA_FIRST_LEVEL)
    )
    if intra:
        _quantise_intra(coder, trial)
    else:
        _quantise_residual(coder, trial)
    trial.quantised = True


@inline
def _choose_quantiser(coder: Coder, trial: Trial) -> int:
    """The wanted quantiser, unless staying with the last one loses less than a change costs."""
    picture, code, last = coder.picture, coder.wanted, coder.predictors.quantiser
    if code != last and not coder.job.exact and not coder.quantiser_is_free:
        ratio = quantiser_scale(picture, last) / coder.step
        mismatch = ratio + 1 / ratio - 2  # about the square of the ratio's logarithm
        if mismatch * trial.cost * QUANTISER_MISMATCH_LOSS < coder.lambda_ * QUANTISER_CHANGE_BITS:
            code = last
    if coder.job.level_reach < LARGEST_COEFFICIENT:  # a fine quantiser may run out of levels, above all in MPEG-1
        peak = 0
        for block in range(picture.blocks):
            dc = trial.spectrum[64 * block] * (trial.macroblock.mode == INTRA)
            peak = max(peak, trial.errors[block] - dc * dc)
        while code < 31 and peak > ERROR_SCALE * _squared(coder.job.level_reach * quantiser_scale(picture, code)):
            code += 1
    return code


@inline
def _quantise_intra(coder: Coder, trial: Trial) -> None:
    picture, macroblock, quantiser, lambda_ = coder.picture, trial.macroblock, coder.quantiser, coder.lambda_
    last_dc = scratch(np.int16, 4)
    store(last_dc, 0, load(coder.predictors.dc, 0, 4))
    shift = 6 - picture.intra_dc_precision
    cost = bits = 0
    for block in range(picture.blocks):
        spectrum, levels, component = trial.spectrum[64 * block :], trial.levels[64 * block :], COMPONENTS[block]
        dc, last = spectrum[0], last_dc[component]
        level = min((dc + ((1 << shift) >> 1)) >> shift, (256 << picture.intra_dc_precision) - 1)
        dc_bits = dc_code(level - last, component > 0) & LENGTH
        dc_cost = _squared(dc - (level << shift)) + lambda_ * dc_bits
        if coder.step > COARSEST_STEP:  # rate control is starving the picture, and even DC must give way
            other_bits = dc_code(0, component > 0) & LENGTH
            other_cost = _squared(dc - (last << shift)) + lambda_ * other_bits
            if other_cost < dc_cost:
                level, dc_bits, dc_cost = last, other_bits, other_cost
        levels[0], last_dc[component] = packed(level, 0), level
        mask = significant(quantiser, spectrum)
        count, saving = choose_levels(quantiser, spectrum, mask, levels[1:]) if mask else (0, 0)
        macroblock.counts[block] = count + 1
        cost += trial.errors[block] - dc * dc + dc_cost - saving
        bits += dc_bits
    macroblock.pattern = (1 << picture.blocks) - 1
    overhead = header_bits(coder, trial) + picture.blocks * quantiser.lengths[0]
    trial.cost, macroblock.bits = cost + lambda_ * overhead, bits + quantiser.bits + overhead


@inline
def _quantise_residual(coder: Coder, trial: Trial) -> None:
    macroblock, quantiser, lambda_ = trial.macroblock, coder.quantiser, coder.lambda_
    savings, sizes = scratch(np.int64, 8), scratch(np.int64, 8)
    masks = scratch(np.int64, 8)
    promising = pattern = saved = 0
    for block in range(coder.picture.blocks):
        masks[block] = significant(quantiser, trial.spectrum[64 * block :])
        promising |= (masks[block] != 0) << block
    while promising:
        block = trailing_zeros(promising)
        promising &= promising - 1
        quantiser.bits = quantiser.lengths[0]
        count, saving = choose_levels(quantiser, trial.spectrum[64 * block :], masks[block], trial.levels[64 * block :])
        macroblock.counts[block], savings[block], sizes[block] = count, saving, quantiser.bits
        pattern |= (saving > 0) << block
        saved += saving
    error = total(load(trial.errors, 0, 8))
    macroblock.pattern = 0
    macroblock.bits = header_bits(coder, trial)
    trial.cost = trial.bare_cost = error + lambda_ * macroblock.bits
    untried = pattern
    while untried:  # drop a block that saves less than it adds to the pattern's code
        block = trailing_zeros(untried)
        untried &= untried - 1
        without = pattern & ~(1 << block)
        extra = (pattern_code(coder.picture, pattern) & LENGTH) - (pattern_code(coder.picture, without) & LENGTH)
        drop = (without != 0) & (savings[block] < lambda_ * extra)
        pattern, saved = choose(drop, without, pattern), saved - savings[block] * drop
    if pattern:
        macroblock.pattern = pattern
        bits = header_bits(coder, trial)
        if error - saved + lambda_ * bits < trial.cost:
            trial.cost = error - saved + lambda_ * bits
            for block in range(coder.picture.blocks):
                bits += choose(((pattern >> block) & 1) == 1, sizes[block], 0)
            macroblock.bits = bits
        else:
            macroblock.pattern = 0


@inline
def _squared(value: int) -> int:
    return value * value
