"""The codes that the writer sends and an encoder counts the bits of, where they depend on the optional modes.

Each `..._code` is an entry of an `encoding_table`.
"""

import numpy as np

from halfpel.stages.bits.codes import LENGTH, bits_of, followed_by
from halfpel.stages.h263.modes import (
    ADVANCED_INTRA,
    ALTERNATIVE_INTER_VLC,
    MODIFIED_QUANTISATION,
    PLUSPTYPE,
    UNRESTRICTED_VECTORS,
)
from halfpel.stages.h263.quantisers import LARGEST_LEVEL, STEPPED
from halfpel.stages.h263.syntax.tables import INTRA_TCOEF
from halfpel.stages.hybrid import tables
from halfpel.stages.hybrid.codes import (
    CHROMA_BLOCKS,
    cbpy_code,
    code_table,
    difference_code,
    dquant_code,
    event_code,
    mcbpc_code,
)
from halfpel.stages.hybrid.picture import FOUR_VECTORS, INTRA, Macroblock
from halfpel.stages.hybrid.tables import HAS_DQUANT, HAS_FOUR_VECTORS, IS_INTRA
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import bit_length
from halfpel.stages.jit.structs import I32

REVERSIBLE_VECTORS = UNRESTRICTED_VECTORS | PLUSPTYPE
"""With both, differences have the codes of Table D.3."""
INTRA_EVENT_CODES = code_table(INTRA_TCOEF)
ESCAPE_BITS = 22
"""With LAST, RUN and LEVEL. An extended level takes 11 more."""
_ESCAPE = bits_of(tables.ESCAPE)[0]
INTRA_MODES = np.array([0b0 << 8 | 1, 0b10 << 8 | 2, 0b11 << 8 | 2], np.int16)


@inline
def joined(first: int, second: int) -> int:
    return followed_by(first, second >> 8, second & LENGTH)


@inline
def quantiser_code(modes: int, before: int, quantiser: int) -> int:
    """DQUANT, for a quantiser that changes."""
    if not modes & MODIFIED_QUANTISATION:
        return dquant_code(quantiser - before)
    for bit in range(2):
        if STEPPED[2 * before + bit] == quantiser:
            return ((2 | bit) << 8) | 2
    return (quantiser << 8) | 6


@inline
def modes_code(modes: int, macroblock: Macroblock, in_i_picture: bool, before: int) -> int:
    """From COD to DQUANT, for a macroblock that is not skipped. `before` is the quantiser in force."""
    is_intra, pattern, changes = macroblock.mode == INTRA, macroblock.pattern, macroblock.quantiser != before
    flags = IS_INTRA if is_intra else HAS_FOUR_VECTORS * (macroblock.motion_type == FOUR_VECTORS)
    entry = mcbpc_code(flags | HAS_DQUANT * changes, pattern, in_i_picture) + (not in_i_picture)  # COD is a leading 0
    if is_intra and modes & ADVANCED_INTRA:
        entry = joined(entry, INTRA_MODES[macroblock.intra_mode])
    entry = joined(entry, cbpy_code(pattern, is_intra or has_intra_cbpy(modes, pattern)))
    return joined(entry, quantiser_code(modes, before, macroblock.quantiser)) if changes else entry


@inline
def has_intra_cbpy(modes: int, pattern: int) -> bool:
    """Where both chroma blocks are coded, most luma blocks are too (S.3)."""
    return (modes & ALTERNATIVE_INTER_VLC) != 0 and (pattern & CHROMA_BLOCKS) == CHROMA_BLOCKS


@inline
def _reversible_code(difference: int) -> int:
    """A 0; each bit of the size but its highest, with a 1 after it; the sign; and a 0."""
    if difference == 0:
        return (1 << 8) | 1
    size, code = abs(difference), 0
    for bit in range(bit_length(size) - 2, -1, -1):
        code = (code << 2) | (((size >> bit) & 1) << 1) | 1
    return (((code << 2) | ((difference < 0) << 1)) << 8) | (2 * bit_length(size) + 1)


@inline
def vector_code(modes: int, x: int, y: int) -> int:
    """MVD, for the difference from the prediction."""
    if (modes & REVERSIBLE_VECTORS) != REVERSIBLE_VECTORS:
        return joined(difference_code(x, 1), difference_code(y, 1))
    entry = joined(_reversible_code(x), _reversible_code(y))
    return followed_by(entry, 1, 1) if x == 1 and y == 1 else entry  # or its zeros could grow into a start code


@inline
def coefficient_code(table: I32, last: int, run: int, level: int) -> int:
    entry = event_code(table, last, run, level)
    if entry & LENGTH:
        return entry
    entry = (((_ESCAPE << 7) | (last << 6) | run) << 8) | (ESCAPE_BITS - 8)
    if abs(level) <= LARGEST_LEVEL:
        return followed_by(entry, level & 0xFF, 8)
    return followed_by(entry, (0x80 << 11) | ((level & 31) << 6) | ((level >> 5) & 63), 19)  # its low bits first (T.4)
