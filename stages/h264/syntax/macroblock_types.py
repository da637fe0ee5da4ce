"""What the values of mb_type and sub_mb_type mean (7.4.5), and which blocks a residual has (7.3.5.3)."""

import numpy as np

from halfpel.stages.h264.picture import (
    CHROMA_AC,
    CHROMA_DC,
    CODING_ORDER,
    INTRA_16X16,
    LUMA_DC,
    QUADRANTS,
    QUARTERS,
    TALL,
    WHOLE,
    WIDE,
    Macroblock,
    Slice,
)
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import load, store

L0, L1, BI = 1, 2, 3
"""The sides that a partition uses, a bit for each. A direct one has neither."""
I_NXN, I_PCM = 0, 25
P_8X8_REF0 = 4
FIRST_INTRA_TYPE = np.array([5, 23, 0], np.uint8)
"""By slice type."""

# Tables 7-13 and 7-14: the partition, and the sides of its first and second part.
P_TYPES = [(WHOLE, L0, 0), (WIDE, L0, L0), (TALL, L0, L0), (QUARTERS, 0, 0), (QUARTERS, 0, 0)]
_PAIRS = [(L0, L0), (L1, L1), (L0, L1), (L1, L0), (L0, BI), (L1, BI), (BI, L0), (BI, L1), (BI, BI)]
B_TYPES = [
    *[(WHOLE, sides, 0) for sides in (0, L0, L1, BI)],
    *[(partition, *pair) for pair in _PAIRS for partition in (WIDE, TALL)],
    (QUARTERS, 0, 0),
]
# Tables 7-17 and 7-18.
P_SUB_TYPES = [(partition, L0, 0) for partition in (WHOLE, WIDE, TALL, QUARTERS)]
B_SUB_TYPES = [
    *[(WHOLE, sides, 0) for sides in (0, L0, L1, BI)],
    *[(partition, sides, 0) for sides in (L0, L1, BI) for partition in (WIDE, TALL)],
    *[(QUARTERS, sides, 0) for sides in (L0, L1, BI)],
]
SUB_TYPES = 2
"""Added to the slice type, picks the table of sub_mb_type."""
SUB_TYPE_COUNTS = np.array([len(P_SUB_TYPES), len(B_SUB_TYPES)], np.uint8)


def _type_tables() -> tuple[U8, U8]:
    meanings, values = np.zeros((4, 64), np.uint8), np.zeros((4, 64), np.uint8)
    for table, types in enumerate([P_TYPES, B_TYPES, P_SUB_TYPES, B_SUB_TYPES]):
        for value, (partition, first, second) in reversed(list(enumerate(types))):
            meaning = partition | first << 2 | second << 4
            meanings[table, value], values[table, meaning] = meaning, value
    return meanings.ravel(), values.ravel()


TYPE_MEANINGS, TYPE_VALUES = _type_tables()
"""At 64 * table + value: partition | first part's sides << 2 | second's << 4. And the other way round."""

# ctxBlockCat (Table 9-42), with each one's number of coefficients and the place of its first in the scan.
DC_OF_16X16, AC_OF_16X16, BLOCK_4X4, DC_OF_CHROMA, AC_OF_CHROMA, BLOCK_8X8 = range(6)
BLOCK_LENGTHS = np.array([16, 15, 16, 4, 15, 64], np.uint8)
FIRST_PLACES = np.array([0, 1, 0, 0, 1, 0], np.uint8)
_CHROMA_BLOCKS = np.array([CHROMA_DC, CHROMA_DC + 1, *range(CHROMA_AC, LUMA_DC), *[0] * 6], np.uint8)


@inline
def list_blocks(macroblock: Macroblock, slice: Slice, blocks: U8) -> int:
    """Put the blocks that the residual has in their order, and return how many there are. It needs room for 40."""
    blocks[0] = LUMA_DC
    count = int(macroblock.kind == INTRA_16X16)
    each = 1 if macroblock.transform_8x8 and slice.cabac else 4
    for quadrant in range(4):
        store(blocks, count, load(CODING_ORDER, 4 * quadrant, 4))
        count += each * (macroblock.pattern >> quadrant & 1)
    store(blocks, count, load(_CHROMA_BLOCKS, 0, 16))
    return count + 2 * (macroblock.pattern >= 16) + 8 * (macroblock.pattern >= 32)


@inline
def category_of(macroblock: Macroblock, block: int) -> int:
    if block >= CHROMA_AC:
        return AC_OF_CHROMA if block < LUMA_DC else DC_OF_16X16 if block == LUMA_DC else DC_OF_CHROMA
    return AC_OF_16X16 if macroblock.kind == INTRA_16X16 else BLOCK_8X8 if macroblock.transform_8x8 else BLOCK_4X4


@inline
def first_index(block: int, category: int) -> int:
    """In `Picture.coefficients`, of the first coefficient that the block can have."""
    return int(64 * QUADRANTS[block] if category == BLOCK_8X8 else 16 * block + FIRST_PLACES[category])


@inline
def may_use_8x8(macroblock: Macroblock, slice: Slice) -> bool:
    """Whether an inter macroblock has transform_size_8x8_flag."""
    subs = macroblock.sub_partitions
    small = (subs[0] | subs[1] | subs[2] | subs[3]) != WHOLE
    return bool(slice.transform_8x8 and macroblock.pattern & 15 != 0 and not small)
