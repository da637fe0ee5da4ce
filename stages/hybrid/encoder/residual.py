"""Codes the residual of a macroblock: the DCT, and the choice of quantiser, levels and coded blocks."""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, TRANSPOSED
from halfpel.stages.dsp.zigzag import scan_masks
from halfpel.stages.hybrid.codes import SCANS
from halfpel.stages.hybrid.encoder.coder import COARSEST_QUANTISER, FREE, Coder, Trial
from halfpel.stages.hybrid.encoder.syntax import (
    ENDINGS,
    block_quantiser,
    dc_step,
    header_bits,
    intra_pattern,
    sendable_dc,
    sendable_quantiser,
)
from halfpel.stages.hybrid.encoder.tuning import FIRST_LEVELS, QUANTISER_CHANGE_BITS, QUANTISER_MISMATCH_LOSS
from halfpel.stages.hybrid.picture import BLOCKS, INTRA
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import choose, scratch, trailing_zeros
from halfpel.stages.jit.vector import largest, load, total
from halfpel.stages.video.blocks.coefficients import LARGEST_COEFFICIENT, packed
from halfpel.stages.video.blocks.quantise import choose_levels, significant
from halfpel.stages.video.blocks.spectrum import NO_PREDICTION, block_energies, transform_macroblock

SPECTRUM_SCANS = TRANSPOSED[SCANS]
"""Where `forward_dct` puts each place of each scan."""
SCAN_MASKS = np.concatenate([scan_masks(scan) for scan in SPECTRUM_SCANS.reshape(-1, 64)])
"""At 32 times the scan's own index."""
_MOST_PATTERN_BITS = 5
"""No block adds more to the code of a pattern."""


@outline
def transform(coder: Coder, trial: Trial) -> None:
    prediction = NO_PREDICTION if trial.macroblock.mode == INTRA else trial.prediction
    transform_macroblock(coder.source, prediction, BLOCKS, False, trial.spectrum)
    block_energies(trial.spectrum, BLOCKS, trial.errors)
    trial.transformed = True


@outline
def quantise(coder: Coder, trial: Trial) -> None:
    """Choose the quantiser, the levels and the coded blocks, and set the true cost."""
    if not trial.transformed:
        transform(coder, trial)
    trial.macroblock.quantiser = _choose_quantiser(coder, trial)
    if trial.macroblock.mode == INTRA:
        quantise_intra(coder, trial)
    else:
        _quantise_residual(coder, trial)
    trial.quantised = True


@inline
def set_steps(coder: Coder, code: int, is_intra: bool, half_step: bool) -> None:
    """Make the quantiser ready for blocks with that quantiser code."""
    quantiser, rules = coder.quantiser, coder.rules
    quantiser.intra, quantiser.half_step = is_intra, half_step
    quantiser.weights, quantiser.steps = rules.weights[64 * is_intra :], rules.steps[64 * (2 * code + is_intra) :]
    quantiser.lengths = rules.lengths[2 * ENDINGS * is_intra :]
    quantiser.threshold = int(256 * code * coder.tools.threshold * FIRST_LEVELS[int(half_step)])
    quantiser.largest_level = min(rules.largest_level, (LARGEST_COEFFICIENT - code) // (2 * code))


@inline
def _choose_quantiser(coder: Coder, trial: Trial) -> int:
    """The nearest to the wanted one that can be sent, unless the one in force loses less than a change costs."""
    wanted, last = max(coder.wanted, _finest_quantiser(coder, trial)), coder.in_force
    if (last == FREE) | (last == wanted):
        return wanted
    code = sendable_quantiser(coder, trial.macroblock, wanted)
    if coder.job.exact or wanted > coder.wanted:
        return code
    gain = (_mismatch(coder, last) - _mismatch(coder, code)) * trial.cost * QUANTISER_MISMATCH_LOSS
    return code if gain > coder.lambda_ * QUANTISER_CHANGE_BITS else last


@inline
def _mismatch(coder: Coder, code: int) -> float:
    """About the square of the logarithm of its step over the wanted one."""
    ratio = 2 * code / coder.step
    return ratio + 1 / ratio - 2


@inline
def _finest_quantiser(coder: Coder, trial: Trial) -> int:
    """A finer one would run out of levels."""
    reach, code = 2 * GAIN * coder.rules.largest_level, max(coder.wanted - 2, 1)
    if reach * code >= GAIN * LARGEST_COEFFICIENT or largest(load(trial.errors, 0, 8)) <= reach * code * reach * code:
        return 1
    peak = 0
    for block in range(BLOCKS):
        dc = trial.spectrum[64 * block]
        trial.spectrum[64 * block] = dc * (trial.macroblock.mode != INTRA)
        peak = max(peak, largest(abs(load(trial.spectrum, 64 * block, 64))))
        trial.spectrum[64 * block] = dc
    return min(peak // reach + 1, COARSEST_QUANTISER)


@inline
def quantise_intra(coder: Coder, trial: Trial) -> None:
    """A codec that predicts from the values of other blocks replaces this."""
    macroblock, quantiser = trial.macroblock, coder.quantiser
    cost = quantiser.bits = macroblock.pattern = 0
    for block in range(BLOCKS):
        spectrum, levels = trial.spectrum[64 * block :], trial.levels[64 * block :]
        code = block_quantiser(coder, macroblock.quantiser, block)
        set_steps(coder, code, True, not coder.rules.has_matrices)
        dc, step = spectrum[0], dc_step(code, block)
        level = sendable_dc((dc + GAIN * step // 2) // (GAIN * step), step)
        mask, error = significant(quantiser, spectrum), dc - GAIN * step * level
        count, saving = choose_levels(quantiser, spectrum, mask, levels[1:]) if mask else (0, 0)
        levels[0], macroblock.counts[block] = packed(level, 0), count + 1
        macroblock.pattern |= (count > 0) << block
        cost += trial.errors[block] - dc * dc + error * error - saving
    macroblock.pattern = intra_pattern(macroblock)
    overhead = header_bits(coder, trial) + BLOCKS * coder.rules.dc_bits
    trial.cost, macroblock.bits = cost + coder.lambda_ * overhead, quantiser.bits + overhead


@inline
def _quantise_residual(coder: Coder, trial: Trial) -> None:
    macroblock, quantiser, lambda_ = trial.macroblock, coder.quantiser, coder.lambda_
    savings, sizes = scratch(np.int64, 8), scratch(np.int64, 8)
    pattern = saved = 0
    for is_chroma in range(2):
        if not is_chroma or block_quantiser(coder, macroblock.quantiser, 4) != macroblock.quantiser:
            set_steps(coder, block_quantiser(coder, macroblock.quantiser, 4 * is_chroma), False, True)
        for block in range(4 * is_chroma, 4 + 2 * is_chroma):
            spectrum = trial.spectrum[64 * block :]
            mask = significant(quantiser, spectrum)
            if mask:
                quantiser.bits = quantiser.lengths[0]
                count, saving = choose_levels(quantiser, spectrum, mask, trial.levels[64 * block :])
                macroblock.counts[block], savings[block], sizes[block] = count, saving, quantiser.bits
                pattern, saved = pattern | ((saving > 0) << block), saved + saving
    error, macroblock.pattern = total(load(trial.errors, 0, 8)), 0
    macroblock.bits = header_bits(coder, trial)
    trial.cost = trial.bare_cost = error + lambda_ * macroblock.bits
    if not pattern:
        return
    macroblock.pattern, untried = pattern, pattern
    bits = header_bits(coder, trial)
    while untried:  # drop a block that saves less than it adds to the pattern's code
        block = trailing_zeros(untried)
        untried &= untried - 1
        if savings[block] < lambda_ * _MOST_PATTERN_BITS and pattern != 1 << block:
            macroblock.pattern = pattern & ~(1 << block)
            without = header_bits(coder, trial)
            if savings[block] < lambda_ * (bits - without):
                pattern, bits, saved = macroblock.pattern, without, saved - savings[block]
    macroblock.pattern = 0
    if error - saved + lambda_ * bits < trial.cost:
        trial.cost, macroblock.pattern = error - saved + lambda_ * bits, pattern
        for block in range(BLOCKS):
            bits += choose(((pattern >> block) & 1) == 1, sizes[block], 0)
        macroblock.bits = bits
