"""The code tables of shape (ISO/IEC 14496-2, Annex B), and the look-up tables that follow from them."""

import numpy as np

from halfpel.stages.bits.codes import decoding_table, encoding_table

SAME, MOVED, TRANSPARENT_BAB, OPAQUE_BAB, INTRA_CAE, SAME_CAE, MOVED_CAE = range(7)
"""bab_type. The first two copy the reference, by the predicted vector or by another. The last two code against that."""

# Where shape is not predicted: the lengths of the codes 1, 01 and 001 for a transparent, an opaque and a coded block.
# The place is given by the types of the blocks above left, above, above right and left, as digits to the base 3.
_FIRST_CODES = """
    132 321 231 132 123 123 132 123 231 321 123 123 321 123 213 321 123 123 231 123 321 231 123 321 231 321 321
    123 123 123 123 123 123 123 123 321 123 321 321 123 312 321 123 312 321 123 321 231 123 321 231 132 312 231
    132 231 231 123 123 123 123 123 231 123 321 321 231 312 312 231 312 321 132 321 231 231 312 321 132 312 321
"""
FIRST_CODE_LENGTHS = np.array([int(digit) for digit in "".join(_FIRST_CODES.split())], np.uint8)

# Where it is: a row for each type of the co-located block, and a column for each type.
BAB_TYPES = (
    ("1",       "01",      "00001",   "000001",  "0001",    "0010",    "0011"),
    ("01",      "1",       "00001",   "000001",  "001",     "0000001", "0001"),
    ("0001",    "001",     "1",       "000001",  "01",      "0000001", "00001"),
    ("1",       "0001",    "000001",  "001",     "01",      "0000001", "00001"),
    ("011",     "001",     "0001",    "00001",   "1",       "000001",  "010"),
    ("01",      "0001",    "00001",   "000001",  "001",     "11",      "10"),
    ("001",     "0001",    "00001",   "000001",  "01",      "10",      "11"),
)  # fmt: skip
BAB_TYPE_WIDTH = 7
BAB_TYPE_TABLES = np.concatenate([decoding_table(dict(enumerate(row)), BAB_TYPE_WIDTH) for row in BAB_TYPES])
BAB_TYPE_CODES = np.concatenate([encoding_table(dict(enumerate(row)), len(row)) for row in BAB_TYPES])
"""At 7 * co-located type + type."""

FROM_BELOW, INTERLEAVED, FROM_EARLIER, EARLIER_CAE = range(4)
"""enh_bab_type, in a spatial layer: the lower layer's block or the VOP's before, as it is or with a code."""
# For a B-VOP, a row for each type of the block below. The last is for a P-VOP.
_UPPER_TYPES = (
    ("001", "01", "1",   "000"),
    ("001", "01", "1",   "000"),
    ("1",   "01", "001", "000"),
    ("1",   "01", "001", "000"),
    ("110", "0",  "10",  "111"),
    ("110", "0",  "111", "10"),
    ("110", "0",  "111", "10"),
    ("1",   "01"),
)  # fmt: skip
UPPER_TYPE_WIDTH, WITHOUT_EARLIER = 3, len(_UPPER_TYPES) - 1
UPPER_TYPE_TABLES = np.concatenate([decoding_table(dict(enumerate(row)), UPPER_TYPE_WIDTH) for row in _UPPER_TYPES])

LONGEST_SHAPE_DIFFERENCE = 16
"""A component of a shape vector's difference is as many ones as its size, a zero, and a sign that is 1 for plus.

If the first is 0, the second cannot be, and has a one less.
"""

# cbpy of an intra macroblock with one, two and three luma blocks inside the shape. The first is the highest bit.
SHORT_CBPY = (
    ("01", "1"),
    ("0001", "001", "01", "1"),
    ("011", "0000 01", "0000 1", "010", "0001 0", "0001 1", "001", "1"),
)

HEADING_ZEROS, MIDDLE_ZEROS, TRAILING_ZEROS = 3, 10, 2
"""An arithmetic code has a 1 stuffed in after so many zeros: at its start, later, and more than so many at its end."""

# By the eight outer pixels: what the weighted sum of twelve must pass, for an upsampled pixel to be opaque.
UPSAMPLING_THRESHOLDS = np.array([
     3,  6,  6,  7,  4,  7,  7,  8,  6,  7,  5,  8,  7,  8,  8,  9,
     6,  5,  5,  8,  5,  6,  8,  9,  7,  6,  8,  9,  8,  7,  9, 10,
     6,  7,  7,  8,  7,  8,  8,  9,  7, 10,  8,  9,  8,  9,  9, 10,
     7,  8,  6,  9,  6,  9,  9, 10,  8,  9,  9, 10, 11, 10, 10, 11,
     6,  9,  5,  8,  5,  6,  8,  9,  7, 10, 10,  9,  8,  7,  9, 10,
     7,  6,  8,  9,  8,  7,  7, 10,  8,  9,  9, 10,  9,  8, 10,  9,
     7,  8,  8,  9,  6,  9,  9, 10,  8,  9,  9, 10,  9, 10, 10,  9,
     8,  9, 11, 10,  7, 10, 10, 11,  9, 12, 10, 11, 10, 11, 11, 12,
     6,  7,  5,  8,  5,  6,  8,  9,  5,  6,  6,  9,  8,  9,  9, 10,
     5,  8,  8,  9,  6,  7,  9, 10,  6,  7,  9, 10,  9, 10, 10, 11,
     7,  8,  6,  9,  8,  9,  9, 10,  8,  7,  9, 10,  9, 10, 10, 11,
     8,  9,  7, 10,  9, 10,  8, 11,  9, 10, 10, 11, 10, 11,  9, 12,
     7,  8,  6,  9,  8,  9,  9, 10, 10,  9,  7, 10,  9, 10, 10, 11,
     8,  7,  7, 10,  7,  8,  8,  9,  9, 10, 10, 11, 10, 11, 11, 12,
     8,  9,  9, 10,  9, 10, 10,  9,  9, 10, 10, 11, 10, 11, 11, 12,
     9, 10, 10, 11, 10, 11, 11, 12, 10, 11, 11, 12, 11, 12, 12, 13,
], np.uint8)  # fmt: skip
