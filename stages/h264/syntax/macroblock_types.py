"""What the values of mb_type and sub_mb_type mean (7.4.5), and which blocks a residual has (7.3.5.3)."""

import numpy as np

from halfpel.stages.h264.picture import (
    ALL_QUADRANTS,
    CHROMA_AC,
    CHROMA_DC,
    CHROMA_DC_AND_AC,
    CHROMA_DC_ONLY,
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
    chroma_pattern,
    luma_pattern,
    pack_pattern,
)
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import load, store

L0, L1, BI = 1, 2, 3
"""The reference lists that a part predicts from, a bit for each. A direct part has neither."""
I_NXN, I_PCM = 0, 25
"""mb_type in an I slice (Table 7-11). The values between them are Intra 16x16."""
P_8X8_REF0 = 4
"""The mb_type of quadrants that all use reference 0, which is then not sent."""
FIRST_INTRA_TYPE = np.array([5, 23, 0], np.uint8)
"""What each type of slice adds to those of an I slice."""

# Tables 7-13 and 7-14: the partition, and the lists of its first and second part.
P_TYPES = [(WHOLE, L0, 0), (WIDE, L0, L0), (TALL, L0, L0), (QUARTERS, 0, 0), (QUARTERS, 0, 0)]
_PAIRS = [(L0, L0), (L1, L1), (L0, L1), (L1, L0), (L0, BI), (L1, BI), (BI, L0), (BI, L1), (BI, BI)]
B_TYPES = [
    *[(WHOLE, lists, 0) for lists in (0, L0, L1, BI)],
    *[(partition, *pair) for pair in _PAIRS for partition in (WIDE, TALL)],
    (QUARTERS, 0, 0),
]
# Tables 7-17 and 7-18.
P_SUB_TYPES = [(partition, L0, 0) for partition in (WHOLE, WIDE, TALL, QUARTERS)]
B_SUB_TYPES = [
    *[(WHOLE, lists, 0) for lists in (0, L0, L1, BI)],
    *[(partition, lists, 0) for lists in (L0, L1, BI) for partition in (WIDE, TALL)],
    *[(QUARTERS, lists, 0) for lists in (L0, L1, BI)],
]
SUB_TYPES = 2
"""Added to the slice type, picks the table of sub_mb_type."""
SUB_TYPE_COUNTS = np.array([len(P_SUB_TYPES), len(B_SUB_TYPES)], np.uint8)


DIRECT_MEANING = 0
"""A *meaning* is an inter type taken apart: two bits of partition, then two for the lists of each of two parts."""


def _type_tables() -> tuple[U8, U8]:
    """The meaning of each value, and the lowest value with each meaning. Both are at 64 * table + the key."""
    meanings, values = np.zeros((4, 64), np.uint8), np.zeros((4, 64), np.uint8)
    for table, types in enumerate([P_TYPES, B_TYPES, P_SUB_TYPES, B_SUB_TYPES]):
        for value, (partition, first, second) in reversed(list(enumerate(types))):
            meaning = partition | (first << 2) | (second << 4)
            meanings[table, value], values[table, meaning] = meaning, value
    return meanings.ravel(), values.ravel()


_MEANINGS, _VALUES = _type_tables()

# The *category* of a block is ctxBlockCat (Table 9-42). Each has a length, and a first place in the scan.
# The standard counts the chroma DC block of 4:2:2 as DC_OF_CHROMA too.
DC_OF_16X16, AC_OF_16X16, BLOCK_4X4, DC_OF_CHROMA, AC_OF_CHROMA, BLOCK_8X8, DC_OF_422 = range(7)
BLOCK_LENGTHS = np.array([16, 15, 16, 4, 15, 64, 8], np.uint8)
FIRST_PLACES = np.array([0, 1, 0, 0, 1, 0, 0], np.uint8)
CATEGORIES = DC_OF_422
"""Those of 4:2:0."""
BLOCKS_ROOM = 40
"""The length of the array that `list_blocks` fills: all blocks, and room to store 16 at a time."""
_CHROMA_BLOCKS = np.array([CHROMA_DC, CHROMA_DC + 1, *range(CHROMA_AC, LUMA_DC), *[0] * 6], np.uint8)


@inline
def meaning_of(table: int, type: int) -> int:
    """`table` is the slice type for an mb_type, and SUB_TYPES more for a sub_mb_type."""
    return int(_MEANINGS[64 * table + type])


@inline
def partition_of(meaning: int) -> int:
    return meaning & 3


@inline
def lists_of(meaning: int) -> int:
    """L0, L1 or BI for each part, in two bits each."""
    return meaning >> 2


@inline
def inter_type(table: int, partition: int, first: int, second: int) -> int:
    """The mb_type or sub_mb_type whose two parts use these lists. It undoes `meaning_of`."""
    return int(_VALUES[64 * table + (partition | (first << 2) | (second << 4))])


@inline
def intra_16x16_type(mode: int, pattern: int) -> int:
    """Intra 16x16 has its mode and its coded_block_pattern in its mb_type. All or none of its quadrants are coded."""
    return 1 + mode + 4 * chroma_pattern(pattern) + 12 * (pattern & 1)


@inline
def intra_16x16_fields(type: int) -> tuple[int, int]:
    """The mode and the pattern. It undoes `intra_16x16_type`."""
    return (type - 1) & 3, pack_pattern(ALL_QUADRANTS * (type > 12), ((type - 1) >> 2) % 3)


@inline
def list_blocks(macroblock: Macroblock, slice: Slice, blocks: U8) -> int:
    """Put the blocks that the residual has in the order of the stream, and return how many there are.

    CABAC sends an 8x8 transform as one block, and CAVLC as four.
    """
    blocks[0] = LUMA_DC
    count = int(macroblock.kind == INTRA_16X16)
    each = 1 if macroblock.transform_8x8 and slice.cabac else 4
    for quadrant in range(4):
        store(blocks, count, load(CODING_ORDER, 4 * quadrant, 4))
        count += each * ((macroblock.pattern >> quadrant) & 1)
    store(blocks, count, load(_CHROMA_BLOCKS, 0, 16))
    chroma = chroma_pattern(macroblock.pattern)
    return count + 2 * (chroma >= CHROMA_DC_ONLY) + 8 * (chroma >= CHROMA_DC_AND_AC)


@inline
def category_of(macroblock: Macroblock, block: int) -> int:
    if block >= CHROMA_AC:
        return AC_OF_CHROMA if block < LUMA_DC else DC_OF_16X16 if block == LUMA_DC else DC_OF_CHROMA
    return AC_OF_16X16 if macroblock.kind == INTRA_16X16 else BLOCK_8X8 if macroblock.transform_8x8 else BLOCK_4X4


@inline
def coded_category(macroblock: Macroblock, slice: Slice, block: int) -> int:
    """`category_of`, for a reader whose variants know other formats than 4:2:0."""
    return category_of(macroblock, block)


@inline
def first_index(block: int, category: int) -> int:
    """The index of the first coefficient that the block can have, as `Picture.coefficients` counts them."""
    return int(64 * QUADRANTS[block] if category == BLOCK_8X8 else 16 * block + FIRST_PLACES[category])


@inline
def may_use_8x8(macroblock: Macroblock, slice: Slice) -> bool:
    """Whether an inter macroblock has transform_size_8x8_flag."""
    subs = macroblock.sub_partitions
    small = (subs[0] | subs[1] | subs[2] | subs[3]) != WHOLE
    return bool(slice.transform_8x8 and luma_pattern(macroblock.pattern) != 0 and not small)
