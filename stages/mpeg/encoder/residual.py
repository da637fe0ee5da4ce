"""Codes the residual of a macroblock: the DCT, and the choice of quantiser, levels and coded blocks."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.dsp.dct import difference, forward_dct
from halfpel.stages.dsp.sad import quarter_totals
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import choose, scratch, trailing_zeros
from halfpel.stages.jit.structs import I16, I32, U8
from halfpel.stages.jit.vector import I32x8, dot_pairs, high_half, load, low_half, splat, store, total
from halfpel.stages.mpeg.encoder.coder import ERROR_SCALE, Coder, Trial, header_bits
from halfpel.stages.mpeg.encoder.quantise import choose_levels, significant
from halfpel.stages.mpeg.encoder.tuning import (
    INTRA_FIRST_LEVEL,
    NON_INTRA_FIRST_LEVEL,
    QUANTISER_CHANGE_BITS,
    QUANTISER_MISMATCH_LOSS,
)
from halfpel.stages.mpeg.predictors import COMPONENTS, quantiser_scale
from halfpel.stages.mpeg.syntax.codes import (
    COEFFICIENT_BITS,
    TABLE_SIZE,
    dc_code,
    pattern_code,
)
from halfpel.stages.mpeg.syntax.tables import INTRA
from halfpel.stages.video.planes import TILE, TILE_CHROMA

COARSEST_STEP = 62
_BLACK = np.zeros(TILE, np.uint8)


@outline
def transform(coder: Coder, trial: Trial) -> None:
    picture, macroblock, spectrum = coder.picture, trial.macroblock, trial.spectrum
    prediction = _BLACK if macroblock.mode == INTRA else trial.prediction
    macroblock.field_dct = not picture.frame_pred_frame_dct and _combs(coder.source, prediction)
    for pair in range(picture.blocks >> 1):
        by_field = macroblock.field_dct and (pair < 2 or picture.blocks == 8)
        at = TILE_CHROMA * (pair >> 1) + (pair & 1) * (16 if by_field else 128)
        forward_dct(coder.source[at:], prediction[at:], 16 << by_field, spectrum[128 * pair :])
    nothing = splat(0, np.int32, 8)
    _store_errors(trial.errors, _energies(spectrum), _energies(spectrum[128:]))
    _store_errors(
        trial.errors[4:],
        _energies(spectrum[256:]),
        _energies(spectrum[384:]) if picture.blocks == 8 else (nothing, nothing),
    )
    trial.transformed = True


@inline
def _energies(spectrum: I16) -> tuple[I32x8, I32x8]:
    """Partial sums of the squares of two blocks."""
    first, second = splat(0, np.int32, 8), splat(0, np.int32, 8)
    for i in range(4):
        a, b = load(spectrum, 16 * i, 16), load(spectrum, 64 + 16 * i, 16)
        first, second = first + dot_pairs(a, a), second + dot_pairs(b, b)
    return first, second


@inline
def _store_errors(errors: I32, first: tuple[I32x8, I32x8], second: tuple[I32x8, I32x8]) -> None:
    totals = quarter_totals(first[0], first[1], second[0], second[1])
    store(errors, 0, low_half(totals) + high_half(totals))


@inline
def _combs(source: U8, prediction: U8) -> bool:
    """Whether the residual's lines are more like those of their own field than like their neighbours."""
    excess = splat(0, np.int16, 16)
    for line in range(14):
        row = difference(source, prediction, 16 * line)
        excess += abs(row - difference(source, prediction, 16 * line + 16)) - abs(
            row - difference(source, prediction, 16 * line + 32)
        )
    return total(dot_pairs(excess, splat(1, np.int16, 16))) > 0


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
    quantiser.intra, quantiser.scale, quantiser.lambda_, quantiser.bits = intra, scale, coder.lambda_, 0
    quantiser.weights = coder.job.weights[64 * (not intra) :]
    quantiser.lengths = COEFFICIENT_BITS[
        TABLE_SIZE * (2 * (not picture.mpeg2) + (intra and picture.intra_vlc_format)) :
    ]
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
    if coder.job.level_reach < 2047:  # in MPEG-1, or with a small weight, a fine quantiser could run out of levels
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
        level = min((dc + (1 << shift >> 1)) >> shift, (256 << picture.intra_dc_precision) - 1)
        dc_bits = dc_code(level - last, component > 0) & LENGTH
        dc_cost = _squared(dc - (level << shift)) + lambda_ * dc_bits
        if coder.step > COARSEST_STEP:  # rate control is starving the picture, and even DC must give way
            other_bits = dc_code(0, component > 0) & LENGTH
            other_cost = _squared(dc - (last << shift)) + lambda_ * other_bits
            if other_cost < dc_cost:
                level, dc_bits, dc_cost = last, other_bits, other_cost
        levels[0], last_dc[component] = level << 16, level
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
                bits += choose(pattern >> block & 1 == 1, sizes[block], 0)
            macroblock.bits = bits
        else:
            macroblock.pattern = 0


@inline
def _squared(value: int) -> int:
    return value * value
