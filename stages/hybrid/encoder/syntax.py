"""What the encoder asks of the syntax. These are H.263's answers, and another codec replaces some in a `Variant`."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.hybrid.codes import CODE_TABLE, SCANS, UNCODED_LEVEL, cbpy_code, mcbpc_code
from halfpel.stages.hybrid.encoder.coder import FREE, Coder, Trial
from halfpel.stages.hybrid.picture import (
    FOUR_VECTORS,
    I_PICTURE,
    INTRA,
    WHOLE,
    Macroblock,
    Picture,
    pack_coefficient,
    restored,
)
from halfpel.stages.hybrid.predict import predict_8x8, predict_16x16
from halfpel.stages.hybrid.tables import HAS_DQUANT, HAS_FOUR_VECTORS, IS_INTRA
from halfpel.stages.hybrid.vectors import predict_vector
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I32, U8
from halfpel.stages.video.blocks.coefficients import ESCAPED_LEVEL, level_of, place_of
from halfpel.stages.video.blocks.quantise import Quantiser
from halfpel.stages.video.planes import Planes

ENDINGS = 64 * (ESCAPED_LEVEL + 1)
"""Where the last codes of a block lie in a table of costs. The table is twice as long."""
LOWEST_DC, HIGHEST_DC = 1, 254


def code_costs(lengths: U8) -> U8:
    """A table of `code_lengths` as the quantiser wants it. No code ends a block."""
    assert len(lengths) == CODE_TABLE
    levels = np.minimum(np.arange(ESCAPED_LEVEL + 1), UNCODED_LEVEL)
    costs = lengths.reshape(-1, 2, 64)[levels].swapaxes(0, 1).copy()
    costs[:, 0] = 0
    return np.asarray(costs.ravel())


@inline
def last_flag_bits(quantiser: Quantiser, entry: int) -> int:
    """As `ending_bits`."""
    return int(quantiser.lengths[ENDINGS + entry] - quantiser.lengths[entry])


@inline
def enter_macroblock(coder: Coder, chooses_segment: bool) -> None:
    """Set its segment, unless that has been chosen already, the quantiser in force, and the vectors' prediction."""
    own, rows, address = coder.own, coder.rules.segment_rows, coder.address
    if chooses_segment:
        may_start = rows == 0 or (coder.column == 0 and coder.row % rows == 0)
        starts = address == 0 or (may_start and 0 < coder.job.segment_bits <= coder.segment_bits)
        own.segment = address if starts else coder.picture.macroblocks[address - 1].segment
    coder.in_force = FREE if own.segment == address else coder.picture.macroblocks[address - 1].quantiser
    predict_vectors(coder)


@inline
def predict_vectors(coder: Coder) -> None:
    coder.predicted[0], coder.predicted[1] = predict_block_vector(coder, 0)


@inline
def predict_block_vector(coder: Coder, block: int) -> tuple[int, int]:
    """From the neighbours, and from the earlier blocks of the picture's own record."""
    return predict_vector(coder.picture, coder.address, coder.column, block, False)


@inline
def predict_luma(picture: Picture, source: Planes, x: int, y: int, side: int, out: U8) -> None:
    """A block of 8 or 16 pixels a side, with its rows packed, from the place (x, y) in the picture's own units."""
    if side == 16:
        predict_16x16(picture, source, x, y, out, 16, False)
    else:
        predict_8x8(picture, source, x, y, out, 8, False)


@inline
def infer_direct(coder: Coder, macroblock: Macroblock) -> bool:
    """Give it the vectors of direct prediction with its `delta`. Return False if the picture has no such thing."""
    return False


@inline
def must_skip(coder: Coder) -> bool:
    """Whether the syntax leaves this macroblock out, and copies it from the past."""
    return False


@inline
def may_skip(coder: Coder, macroblock: Macroblock) -> bool:
    """Whether one with no coded blocks can be left out."""
    is_still = (macroblock.vectors[0] | macroblock.vectors[1]) == 0
    return bool(is_still & (macroblock.mode != INTRA) & (macroblock.motion_type == WHOLE))


@inline
def skips(coder: Coder, macroblock: Macroblock) -> bool:
    """The last word on that."""
    return may_skip(coder, macroblock)


@inline
def sendable_quantiser(coder: Coder, macroblock: Macroblock, wanted: int) -> int:
    """The nearest that it can have if it has coded blocks."""
    rules = coder.rules
    reach = rules.quantiser_reach * (rules.changes_with_four or macroblock.motion_type != FOUR_VECTORS)
    return min(max(wanted, coder.in_force - reach), coder.in_force + reach)


@inline
def changes_quantiser(coder: Coder, macroblock: Macroblock) -> bool:
    has_blocks = macroblock.pattern != 0 or macroblock.mode == INTRA
    return has_blocks and coder.in_force != FREE and macroblock.quantiser != coder.in_force


@inline
def header_bits(coder: Coder, trial: Trial) -> int:
    """All that comes before the macroblock's blocks."""
    macroblock, in_i_picture = trial.macroblock, coder.picture.type == I_PICTURE
    if macroblock.pattern == 0 and may_skip(coder, macroblock):
        return 1
    is_intra, changes = macroblock.mode == INTRA, changes_quantiser(coder, macroblock)
    flags = IS_INTRA * is_intra | HAS_DQUANT * changes | HAS_FOUR_VECTORS * (macroblock.motion_type == FOUR_VECTORS)
    bits = (mcbpc_code(flags, macroblock.pattern, in_i_picture) & LENGTH) + 2 * changes + (not in_i_picture)
    return bits + (cbpy_code(macroblock.pattern, is_intra) & LENGTH) + trial.vector_bits


@inline
def intra_pattern(macroblock: Macroblock) -> int:
    """Given a pattern of the blocks that have more than a DC."""
    return int(macroblock.pattern)


@inline
def dc_step(quantiser: int, block: int) -> int:
    return 8


@inline
def sendable_dc(level: int, step: int) -> int:
    return min(max(level, LOWEST_DC), HIGHEST_DC)


@inline
def block_quantiser(coder: Coder, quantiser: int, block: int) -> int:
    return quantiser


@inline
def restore_block(coder: Coder, macroblock: Macroblock, block: int, levels: I32, out: I32) -> int:
    """Turn a block's packed levels into the coefficients of a `Picture`, and return how many those are."""
    quantiser, count = block_quantiser(coder, macroblock.quantiser, block), macroblock.counts[block]
    for i in range(count):
        level = level_of(levels[i])
        out[i] = pack_coefficient(restored(level, quantiser), level, SCANS[place_of(levels[i])])
    if macroblock.mode == INTRA:
        out[0] = pack_coefficient(level_of(levels[0]) * dc_step(quantiser, block), level_of(levels[0]), 0)
    return int(count)
