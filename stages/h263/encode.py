"""What the shared encoder must know of H.263's annexes."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.dsp.dct import GAIN
from halfpel.stages.h263 import intra
from halfpel.stages.h263.layers import encode as upper
from halfpel.stages.h263.modes import (
    ADVANCED_INTRA,
    ADVANCED_PREDICTION,
    DEBLOCKING,
    MODIFIED_QUANTISATION,
    PLUSPTYPE,
    SLICES,
    UNRESTRICTED_VECTORS,
    UPPER_LAYER,
)
from halfpel.stages.h263.quantisers import COARSEST, LARGEST_EXTENDED_LEVEL, LARGEST_LEVEL, chroma_quantiser
from halfpel.stages.h263.reconstruct import VARIANT
from halfpel.stages.h263.syntax.codes import ESCAPE_BITS, INTRA_EVENT_CODES, modes_code
from halfpel.stages.h263.syntax.segments import rows_in_group
from halfpel.stages.hybrid.codes import EVENT_CODES, SCANS, code_lengths
from halfpel.stages.hybrid.encoder import residual, syntax
from halfpel.stages.hybrid.encoder.code_picture import code_picture
from halfpel.stages.hybrid.encoder.coder import FREE, LONGEST_DIFFERENCE, Coder, Rules, Trial
from halfpel.stages.hybrid.encoder.residual import SCAN_MASKS, SPECTRUM_SCANS, set_steps
from halfpel.stages.hybrid.encoder.rules import difference_costs, new_rules
from halfpel.stages.hybrid.picture import BLOCKS, I_PICTURE, INTRA, Macroblock, Picture, pack_coefficient
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.variant import Variant
from halfpel.stages.jit.vector import dot_pairs, load, store, total
from halfpel.stages.video.blocks import quantise
from halfpel.stages.video.blocks.coefficients import level_of, place_of
from halfpel.stages.video.frame import VideoFormat

_BASELINE_REACH = 31
_REACHES = {352: 63, 704: 127, 1408: 255, 2048: 511}, {288: 63, 576: 127, 1152: 255}
"""Under Annex D, up to each width and each height (Tables D.1 and D.2)."""
_OUTSIDE = 15
_DC_BITS = 8
_STALE_PIXELS = {ADVANCED_PREDICTION: 8, DEBLOCKING: 2}


def rules(format: VideoFormat, modes: int, search: int | None) -> Rules:
    """`search` limits vectors further, in pixels."""
    inter, advanced = (
        syntax.code_costs(code_lengths(codes, ESCAPE_BITS)) for codes in (EVENT_CODES, INTRA_EVENT_CODES)
    )
    made = new_rules(inter, advanced if modes & ADVANCED_INTRA else inter)
    made.modes, made.dc_bits, is_modified = modes, _DC_BITS, bool(modes & MODIFIED_QUANTISATION)
    made.largest_level = LARGEST_EXTENDED_LEVEL if is_modified else LARGEST_LEVEL
    made.quantiser_reach, made.changes_with_four = COARSEST if is_modified else 2, bool(modes & PLUSPTYPE)
    made.vector_bits, reach = difference_costs(1, wraps=True), [_BASELINE_REACH] * 2
    if modes & UNRESTRICTED_VECTORS:
        made.vector_bits = np.asarray(2 * np.frexp(np.arange(LONGEST_DIFFERENCE + 1))[1] + 1, np.uint8)
        sides = zip(_REACHES, (format.width, format.height), strict=True)
        reach = [next(each for most, each in table.items() if side <= most) for table, side in sides]
    made.reach[:] = [each if search is None else min(each, 2 * search + (search > 0)) for each in reach]
    made.outside = _OUTSIDE * bool(modes & (UNRESTRICTED_VECTORS | ADVANCED_PREDICTION | DEBLOCKING))
    made.has_four_vectors = bool(modes & (ADVANCED_PREDICTION | DEBLOCKING)) and not modes & UPPER_LAYER
    made.width, made.height = format.width, format.height
    made.stale_pixels = sum(pixels for mode, pixels in _STALE_PIXELS.items() if modes & mode)
    made.segment_rows = 0 if modes & SLICES else rows_in_group(format.height)
    if modes & ADVANCED_INTRA:
        made.edges = intra.new_edges(Picture(columns=format.columns, rows=format.rows))
    return made


@inline
def _header_bits(coder: Coder, trial: Trial) -> int:
    macroblock = trial.macroblock
    if macroblock.pattern == 0 and syntax.may_skip(coder, macroblock):
        return 1
    before = coder.in_force if syntax.changes_quantiser(coder, macroblock) else macroblock.quantiser
    if upper.is_upper(coder):
        return upper.upper_header_bits(coder, macroblock, before)
    code = modes_code(coder.rules.modes, macroblock, coder.picture.type == I_PICTURE, before)
    return (code & LENGTH) + trial.vector_bits


@inline
def _block_quantiser(coder: Coder, quantiser: int, block: int) -> int:
    return chroma_quantiser(coder.picture, quantiser) if block >= 4 else quantiser


@inline
def _restore_block(coder: Coder, macroblock: Macroblock, block: int, levels: I32, out: I32) -> int:
    if macroblock.mode == INTRA and coder.rules.modes & ADVANCED_INTRA:
        return _restore_predicted(coder, macroblock, block, levels, out)
    return syntax.restore_block(coder, macroblock, block, levels, out)


@outline
def _restore_predicted(coder: Coder, macroblock: Macroblock, block: int, levels: I32, out: I32) -> int:
    mode, count = macroblock.intra_mode, macroblock.counts[block]
    for i in range(count):
        out[i] = pack_coefficient(0, level_of(levels[i]), SCANS[64 * mode + place_of(levels[i])])
    place, quantiser = (coder.address, coder.column, block), _block_quantiser(coder, macroblock.quantiser, block)
    return intra.restore_block(coder.picture, coder.rules.edges, place, mode, quantiser, out, count)


@inline
def _quantise_intra(coder: Coder, trial: Trial) -> None:
    if coder.rules.modes & ADVANCED_INTRA:
        _choose_intra_mode(coder, trial)
    else:
        residual.quantise_intra(coder, trial)


@outline
def _choose_intra_mode(coder: Coder, trial: Trial) -> None:
    """The DC too may run out of levels. The quantiser is then made coarser, as far as that can be sent."""
    macroblock, macroblocks, columns = trial.macroblock, coder.picture.macroblocks, coder.picture.columns
    needed = _quantise_predicted(coder, trial, intra.DC_ONLY)
    if needed > macroblock.quantiser:
        macroblock.quantiser = (
            needed if coder.in_force == FREE else syntax.sendable_quantiser(coder, macroblock, needed)
        )
        _quantise_predicted(coder, trial, intra.DC_ONLY)
    best, least = intra.DC_ONLY, trial.cost
    for mode in range(intra.FROM_ABOVE, intra.FROM_LEFT + 1):
        neighbour = coder.address - (columns if mode == intra.FROM_ABOVE else 1)
        other = macroblocks[max(neighbour, 0)]
        # FFmpeg predicts levels and not values, which is the same only under the same quantiser.
        if neighbour >= 0 and other.mode == INTRA and other.quantiser == macroblock.quantiser:
            _quantise_predicted(coder, trial, mode)
            best, least = mode if trial.cost < least else best, min(trial.cost, least)
    if macroblock.intra_mode != best:
        _quantise_predicted(coder, trial, best)


@outline
def _quantise_predicted(coder: Coder, trial: Trial, mode: int) -> int:
    """Code what one mode of Annex I leaves. Return the finest quantiser that has a level for each DC."""
    macroblock, quantiser, spectrum, edge = (
        trial.macroblock,
        coder.quantiser,
        scratch(np.int16, 64),
        scratch(np.int16, 8),
    )
    quantiser.scan, quantiser.scan_masks = SPECTRUM_SCANS[64 * mode :], SCAN_MASKS[32 * 64 * mode :]
    macroblock.intra_mode, quantiser.makes_odd = mode, False
    cost = peak = quantiser.bits = macroblock.pattern = 0
    for block in range(BLOCKS):
        store(spectrum, 0, load(trial.spectrum, 64 * block, 64))
        intra.predict_edge(coder.picture, coder.rules.edges, (coder.address, coder.column, block), mode, edge)
        for i in range(8):  # a spectrum is transposed
            at = i if mode == intra.FROM_LEFT else 8 * i
            spectrum[at] = min(max(spectrum[at] - GAIN * edge[i], -32767), 32767)
        set_steps(coder, _block_quantiser(coder, macroblock.quantiser, block), True, False)
        quantiser.intra, levels = False, trial.levels[64 * block :]
        mask = quantise.significant(quantiser, spectrum)
        count, saving = quantise.choose_levels(quantiser, spectrum, mask, levels) if mask else (0, 0)
        macroblock.counts[block], macroblock.pattern = count, macroblock.pattern | ((count > 0) << block)
        _restore_predicted(coder, macroblock, block, levels, scratch(np.int32, 64))
        for row in range(4):
            cost += total(dot_pairs(load(spectrum, 16 * row, 16), load(spectrum, 16 * row, 16)))
        cost, peak = cost - saving, max(peak, abs(spectrum[0]))
    quantiser.scan, quantiser.scan_masks, quantiser.makes_odd = SPECTRUM_SCANS, SCAN_MASKS, True
    overhead = _header_bits(coder, trial)
    trial.cost, macroblock.bits = cost + coder.lambda_ * overhead, quantiser.bits + overhead
    return min(peak // (2 * GAIN * coder.rules.largest_level) + 1, COARSEST)


_SYNTAX = {
    quantise.ending_bits: syntax.last_flag_bits,
    syntax.header_bits: _header_bits,
    syntax.block_quantiser: _block_quantiser,
    syntax.restore_block: _restore_block,
    residual.quantise_intra: _quantise_intra,
}
KERNEL = (VARIANT | Variant(_SYNTAX | upper.EXCHANGES)).of(code_picture)
