"""What the shared encoder must know of H.261: its groups of blocks, its types of macroblock, and their bits."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.h261.reconstruct import VARIANT
from halfpel.stages.h261.tables import (
    GROUP_COLUMNS,
    GROUP_ROWS,
    HAS_PATTERN,
    HAS_QUANTISER,
    HAS_VECTOR,
    LARGEST_LEVEL,
    LONGEST_VECTOR,
)
from halfpel.stages.h261.write import COEFFICIENT_BITS, END_OF_BLOCK_BITS, MOTION_CODES, PATTERNS, TYPES, type_flags
from halfpel.stages.hybrid.encoder import syntax
from halfpel.stages.hybrid.encoder.code_picture import code_picture
from halfpel.stages.hybrid.encoder.coder import COARSEST_QUANTISER, FREE, LONGEST_DIFFERENCE, Coder, Rules, Trial
from halfpel.stages.hybrid.encoder.rules import new_rules
from halfpel.stages.hybrid.picture import BLOCKS, Macroblock
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.variant import Variant

_DC_BITS = 8
_ADDRESS_BITS = 2
"""About what a macroblock adds to the codes of the increments by being sent."""


def rules(search: int | None) -> Rules:
    """`search` limits vectors further, in pixels."""
    costs = np.resize(COEFFICIENT_BITS[: syntax.ENDINGS], 2 * syntax.ENDINGS)
    costs[0] = END_OF_BLOCK_BITS
    made, pixels = new_rules(costs, costs), np.arange(LONGEST_DIFFERENCE + 1) // 2 % 32
    made.vector_bits = np.asarray((MOTION_CODES[np.minimum(pixels, 32 - pixels)] & LENGTH) + (pixels > 0), np.uint8)
    made.reach[:] = 2 * min(LONGEST_VECTOR if search is None else search, LONGEST_VECTOR)
    made.largest_level, made.dc_bits, made.first_one_saving = LARGEST_LEVEL, _DC_BITS + END_OF_BLOCK_BITS, 1
    made.vector_step, made.has_filter, made.quantiser_reach = 2, True, COARSEST_QUANTISER
    return made


@inline
def _enter_macroblock(coder: Coder, chooses_segment: bool) -> None:
    """In CIF, two groups lie side by side, so the macroblock before need not be the one before in raster order."""
    picture, across, down = coder.picture, coder.column % GROUP_COLUMNS, coder.row % GROUP_ROWS
    before = picture.macroblocks[max(coder.address - (1 if across else picture.columns - GROUP_COLUMNS + 1), 0)]
    coder.own.segment = coder.address - across - down * picture.columns
    coder.in_force = before.quantiser if across or down else FREE
    coder.predicted[0], coder.predicted[1] = before.vectors[0] * (across > 0), before.vectors[1] * (across > 0)


@inline
def _may_skip(coder: Coder, macroblock: Macroblock) -> bool:
    return type_flags(macroblock, macroblock.quantiser) == 0


@inline
def _header_bits(coder: Coder, trial: Trial) -> int:
    macroblock = trial.macroblock
    flags = type_flags(macroblock, macroblock.quantiser if coder.in_force == FREE else coder.in_force)
    bits = _ADDRESS_BITS + (TYPES[flags] & LENGTH) + 5 * ((flags & HAS_QUANTISER) != 0)
    bits += (PATTERNS[macroblock.pattern] & LENGTH) * ((flags & HAS_PATTERN) != 0)
    return int(bits + trial.vector_bits * ((flags & HAS_VECTOR) != 0)) if flags else 0


@inline
def _intra_pattern(macroblock: Macroblock) -> int:
    """Every block of an intra macroblock is sent alike."""
    return (1 << BLOCKS) - 1


_SYNTAX = {
    syntax.enter_macroblock: _enter_macroblock,
    syntax.may_skip: _may_skip,
    syntax.header_bits: _header_bits,
    syntax.intra_pattern: _intra_pattern,
}
KERNEL = (VARIANT | Variant(_SYNTAX)).of(code_picture)
