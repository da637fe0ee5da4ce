"""The kernels' part in using a caller's own quantiser. A picture is then coded twice.

The first pass decides it as usual, and lists its coefficients and steps. The second keeps the modes and vectors, and
takes the levels that the caller has made of those. Blocks are listed macroblock by macroblock, in raster order.
"""

import numpy as np

from halfpel.stages.dsp.dct import GAIN, TRANSPOSED
from halfpel.stages.hybrid.codes import SCANS
from halfpel.stages.hybrid.encoder.coder import FREE, Coder
from halfpel.stages.hybrid.encoder.residual import transform
from halfpel.stages.hybrid.encoder.syntax import (
    block_quantiser,
    dc_step,
    intra_pattern,
    restore_block,
    sendable_dc,
    sendable_quantiser,
)
from halfpel.stages.hybrid.picture import BLOCKS, INTRA, Macroblock
from halfpel.stages.hybrid.reconstruct import inverse_dct
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.vector import largest, load
from halfpel.stages.video.blocks.coefficients import LARGEST_COEFFICIENT, LARGEST_SAMPLE, packed, shrink

LISTING, IMPOSING = 1, 2
"""The passes, as `Job.own_quantiser` names them."""


@inline
def _step(coder: Coder, macroblock: Macroblock, block: int, position: int) -> float:
    quantiser, is_intra = block_quantiser(coder, macroblock.quantiser, block), macroblock.mode == INTRA
    if is_intra and position == 0:
        return float(dc_step(quantiser, block))
    return float(quantiser * coder.rules.matrices[64 * is_intra + position] / 8)


@outline
def list_coefficients(coder: Coder) -> None:
    """Of the macroblock that has just been recorded."""
    job, best, own = coder.job, coder.best, coder.own
    transform(coder, best)
    for block in range(BLOCKS):
        first = 64 * (BLOCKS * coder.address + block)
        for position in range(64):
            value, step = best.spectrum[64 * block + TRANSPOSED[position]] / GAIN, _step(coder, own, block, position)
            has_half_step = own.mode != INTRA or (position > 0 and not coder.rules.has_matrices)
            shift = step / 2 * has_half_step
            job.coefficients[first + position], job.steps[first + position] = (
                value - min(max(value, -shift), shift),
                step,
            )


@outline
def impose_levels(coder: Coder) -> None:
    """Where the listed quantiser can no longer be sent, since an earlier macroblock is empty, they are rescaled."""
    macroblock = coder.best.macroblock
    if coder.in_force != FREE:
        macroblock.quantiser = sendable_quantiser(coder, macroblock, macroblock.quantiser)
    for block in range(BLOCKS):
        levels, is_intra = coder.best.levels[64 * block :], macroblock.mode == INTRA
        macroblock.counts[block] = _pack(coder, macroblock, block, levels)
        while macroblock.counts[block] > is_intra:
            peak = _peak(coder, macroblock, block, levels)
            if peak <= LARGEST_SAMPLE:
                break
            macroblock.counts[block] = shrink(levels, int(is_intra), macroblock.counts[block], LARGEST_SAMPLE / peak)
        macroblock.pattern |= (macroblock.counts[block] > is_intra) << block
    if macroblock.mode == INTRA:
        macroblock.pattern = intra_pattern(macroblock)


@inline
def _pack(coder: Coder, macroblock: Macroblock, block: int, out: I32) -> int:
    """As far as every decoder will make the same of them."""
    first, count = 64 * (BLOCKS * coder.address + block), 0
    for place in range(64):
        step, given = _step(coder, macroblock, block, SCANS[place]), coder.job.levels[first + SCANS[place]]
        size = int(abs(given) * coder.job.steps[first + SCANS[place]] / step + 0.5)
        most = min(coder.rules.largest_level, int(LARGEST_COEFFICIENT / step - 0.5))
        level = min(size, most) * (1 if given > 0 else -1)
        is_dc = macroblock.mode == INTRA and place == 0
        out[count] = packed(sendable_dc(size * (given > 0), int(step)) if is_dc else level, place)
        count += is_dc or level != 0
    return count


@inline
def _peak(coder: Coder, macroblock: Macroblock, block: int, levels: I32) -> int:
    """The size of the largest sample of a block's inverse transform."""
    coefficients, samples = scratch(np.int32, 65), scratch(np.int16, 64)
    inverse_dct(coefficients, restore_block(coder, macroblock, block, levels, coefficients), samples)
    return largest(abs(load(samples, 0, 64)))
