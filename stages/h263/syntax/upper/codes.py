"""The codes of an upper layer's macroblock, as the writer sends them and the encoder counts their bits (O.4)."""

import numpy as np

from halfpel.stages.bits.codes import encoding_table
from halfpel.stages.h263.modes import ADVANCED_INTRA
from halfpel.stages.h263.syntax.codes import INTRA_MODES, has_intra_cbpy, joined, quantiser_code
from halfpel.stages.h263.syntax.upper import tables
from halfpel.stages.h263.syntax.upper.tables import DIRECT, MODE_SHIFT, NO_TEXTURE
from halfpel.stages.h263.syntax.upper.vectors import sends_vector
from halfpel.stages.hybrid.codes import CHROMA_BLOCKS, cbpy_code
from halfpel.stages.hybrid.picture import B_PICTURE, BACKWARD, FORWARD, I_PICTURE, INTRA, Macroblock, Picture
from halfpel.stages.hybrid.tables import HAS_DQUANT
from halfpel.stages.jit.kernel import inline, outline

_TABLE = 8 << MODE_SHIFT
_TYPES = np.concatenate([encoding_table(codes, _TABLE) for codes in tables.TYPES])
_CBPC = encoding_table(tables.CBPC, CHROMA_BLOCKS + 1)


@inline
def takes_intra_cbpy(modes: int, picture: Picture, mode: int, pattern: int) -> bool:
    is_upward = picture.type != B_PICTURE and (mode & BACKWARD) != 0
    return mode == INTRA or is_upward or has_intra_cbpy(modes, pattern)


@inline
def _is_still(macroblock: Macroblock) -> bool:
    return bool((macroblock.vectors[0] | macroblock.vectors[1]) == 0)


@inline
def is_implied(picture: Picture, macroblock: Macroblock) -> bool:
    """Whether it is predicted as a skipped one is."""
    if picture.type == B_PICTURE:
        return macroblock.is_direct
    return macroblock.mode == (BACKWARD if picture.type == I_PICTURE else FORWARD) and _is_still(macroblock)


@inline
def _has_texture(picture: Picture, macroblock: Macroblock) -> bool:
    """Whether it has a pattern, if only an empty one. In an EP picture, no type without one has a vector."""
    is_moved = picture.type != B_PICTURE and not _is_still(macroblock)
    return macroblock.pattern != 0 or macroblock.mode == INTRA or is_moved


@inline
def has_vector(picture: Picture, macroblock: Macroblock, direction: int) -> bool:
    return sends_vector(picture, macroblock, _has_texture(picture, macroblock), direction)


@outline
def upper_modes_code(modes: int, picture: Picture, macroblock: Macroblock, before: int) -> int:
    """From COD to DQUANT, for one that is not skipped. `before` is the quantiser in force."""
    types, type = _TYPES[picture.type * _TABLE :], (macroblock.mode << MODE_SHIFT) | DIRECT * macroblock.is_direct
    if not _has_texture(picture, macroblock):
        return int(types[type | NO_TEXTURE]) + 1  # COD is a leading 0
    chroma, changes = macroblock.pattern & CHROMA_BLOCKS, macroblock.quantiser != before
    entry = types[type | HAS_DQUANT * changes | chroma * (picture.type == I_PICTURE)] + 1
    if macroblock.mode == INTRA and modes & ADVANCED_INTRA:
        entry = joined(entry, INTRA_MODES[macroblock.intra_mode])
    if picture.type != I_PICTURE:
        entry = joined(entry, _CBPC[chroma])
    entry = joined(entry, cbpy_code(macroblock.pattern, takes_intra_cbpy(modes, picture, macroblock.mode, chroma)))
    return joined(entry, quantiser_code(modes, before, macroblock.quantiser)) if changes else entry
