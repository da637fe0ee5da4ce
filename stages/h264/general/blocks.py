"""The syntax of a macroblock in any sample format. 4:2:2 has twice the chroma blocks, and DC blocks of eight."""

import numpy as np

from halfpel.stages.h264 import neighbours
from halfpel.stages.h264.general.neighbours import above, left_of
from halfpel.stages.h264.neighbours import CHROMA_DC_TOKENS, Around
from halfpel.stages.h264.picture import (
    ABSENT,
    CHROMA_AC,
    CHROMA_DC,
    CHROMA_DC_AND_AC,
    INTRA_NXN,
    LOWER_CHROMA,
    LUMA_DC,
    Macroblock,
    Slice,
    chroma_pattern,
)
from halfpel.stages.h264.syntax import macroblock_types
from halfpel.stages.h264.syntax.contexts import CODED_CONTEXTS, SIZE_INCREMENTS
from halfpel.stages.h264.syntax.macroblock_types import AC_OF_CHROMA, DC_OF_422, DC_OF_CHROMA, category_of
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_422
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import load, store

_AC_OF_422 = np.add.outer([CHROMA_AC, LOWER_CHROMA, CHROMA_AC + 4, LOWER_CHROMA + 4], range(4)).astype(np.uint8).ravel()
_LAST_DC_INCREMENT = 8
"""A chroma DC block has one context fewer for its levels (9.3.3.1.3). Only in 4:2:2 has it enough levels to tell."""


@inline
def sample_format(slice: Slice) -> tuple[int, int, int]:
    return slice.chroma_format, slice.luma_depth, slice.chroma_depth


@inline
def list_blocks(macroblock: Macroblock, slice: Slice, blocks: U8) -> int:
    count = macroblock_types.list_blocks(macroblock, slice, blocks)
    if slice.chroma_format != CHROMA_422 or chroma_pattern(macroblock.pattern) != CHROMA_DC_AND_AC:
        return count
    store(blocks, count - 8, load(_AC_OF_422, 0, 16))
    return count + 8


@inline
def coded_category(macroblock: Macroblock, slice: Slice, block: int) -> int:
    if block < CHROMA_DC:
        return category_of(macroblock, block)
    return AC_OF_CHROMA if block >= LOWER_CHROMA else DC_OF_422 if slice.chroma_format == CHROMA_422 else DC_OF_CHROMA


@inline
def token_table(around: Around, block: int) -> int:
    if LUMA_DC < block < LOWER_CHROMA:
        return CHROMA_DC_TOKENS + (around.slice.chroma_format == CHROMA_422)
    return neighbours.table_by_neighbours(around, 0 if block == LUMA_DC else block)


@inline
def _is_coded(around: Around, place: tuple[Macroblock, int]) -> int:
    macroblock, block = place
    if macroblock.kind == ABSENT:
        return int(around.current.kind >= INTRA_NXN)
    return int(macroblock.counts[block] != 0) if block >= LOWER_CHROMA else (macroblock.coded >> block) & 1


@inline
def coded_context(around: Around, block: int, category: int) -> int:
    left, top = _is_coded(around, left_of(around, block)), _is_coded(around, above(around, block))
    return int(CODED_CONTEXTS[category] + left + 2 * top)


@inline
def size_increment(category: int, history: int) -> int:
    return int(min(SIZE_INCREMENTS[history], _LAST_DC_INCREMENT + (category != DC_OF_422)))
