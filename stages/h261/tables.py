"""H.261's own codes, and how its pictures are laid out. The codes that MPEG took over are in `video/blocks`."""

from fractions import Fraction

from halfpel.stages.jit.kernel import inline

QCIF, CIF = (176, 144), (352, 288)
SAMPLE_ASPECT = Fraction(12, 11)
PICTURE_CLOCK, TIME_WRAP = Fraction(30000, 1001), 32
GROUP_COLUMNS, GROUP_ROWS = 11, 3
GROUP = GROUP_COLUMNS * GROUP_ROWS
"""The macroblocks of a group of blocks, or GOB."""
GROUP_START, GROUP_START_BITS = 1, 16
"""With a group number of 0 after it, it is the picture start code."""
PICTURE_HEADER_BITS, GROUP_HEADER_BITS = 32, 26
"""Without spare bytes."""
LONGEST_VECTOR, LARGEST_LEVEL = 15, 127
DC_STEP = 8

# The flags of MTYPE.
IS_INTRA, HAS_QUANTISER, HAS_VECTOR, HAS_PATTERN, IS_FILTERED = 1, 2, 4, 8, 16

# Table 2.
MACROBLOCK_TYPE = {
    IS_INTRA: "0001",
    IS_INTRA | HAS_QUANTISER: "0000 001",
    HAS_PATTERN: "1",
    HAS_PATTERN | HAS_QUANTISER: "0000 1",
    HAS_VECTOR: "0000 0000 1",
    HAS_VECTOR | HAS_PATTERN: "0000 0001",
    HAS_VECTOR | HAS_PATTERN | HAS_QUANTISER: "0000 0000 01",
    HAS_VECTOR | IS_FILTERED: "001",
    HAS_VECTOR | IS_FILTERED | HAS_PATTERN: "01",
    HAS_VECTOR | IS_FILTERED | HAS_PATTERN | HAS_QUANTISER: "0000 01",
}


@inline
def group_step(columns: int) -> int:
    """From one group number to the next. QCIF has only CIF's left half, and so 1, 3 and 5."""
    return 2 if columns == GROUP_COLUMNS else 1


@inline
def address_of(columns: int, group: int, place: int) -> int:
    """In raster order, of the macroblock at a place from 0 to 32 in the group of that number."""
    row = GROUP_ROWS * ((group - 1) >> 1) + place // GROUP_COLUMNS
    return row * columns + GROUP_COLUMNS * ((group - 1) & 1) + place % GROUP_COLUMNS


@inline
def last_group(rows: int) -> int:
    return 12 if rows > 3 * GROUP_ROWS else 5


@inline
def wrapped(pixels: int) -> int:
    """Each code of a vector's difference stands for two, which are 32 apart."""
    return ((pixels + 16) & 31) - 16
