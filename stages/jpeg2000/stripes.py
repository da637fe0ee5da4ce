"""One bit for each sample of a code-block, in words that follow the scan (T.800, D.1).

A block is scanned in stripes four rows high, a column at a time. A word holds eight columns of a stripe, with six bits
to a column, and has room for a border of one sample all round:

     0  6 12  ..  48 54     the row above
     1  7 13  ..  49 55
     2  8 14  ..  50 56     Columns 1 to 8 and rows 1 to 4 are the word's own.
     3  9 15  ..  51 57
     4 10 16  ..  52 58
     5 11 17  ..  53 59     the row below

So a pass finds its next sample as the lowest set bit of a mask, and a sample's neighbours with a shift.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I32, I64, Struct
from halfpel.stages.jit.vector import I32x8, bitmask, join, load, splat

COLUMN, FIRST = 6, 7
"""The bits from one column to the next, and the place of a word's first sample."""
_EACH_COLUMN = sum(1 << (COLUMN * column) for column in range(10))
TOP_ROW = sum(1 << (FIRST + COLUMN * column) for column in range(8))
OWN = TOP_ROW * 0b1111
_ALL = (1 << 60) - 1
LATER_NEIGHBOURS = 0b111 << (COLUMN - 1) | 0b10
"""Times a sample's bit: the one below it, and the three to its right."""
MOST_WORDS = 520
"""With an empty word between stripes, and an empty stripe at each end."""

_ROW_OF_BITS = np.array(
    [sum((bits >> x & 1) << (FIRST + COLUMN * x) for x in range(8)) for bits in range(256)], np.int64
)
"""Eight bits as the top row of a word."""
_BITS_IN_LANES = np.array([1 << (row + COLUMN * (x % 4)) for row in range(4) for x in range(8)], np.int32)


class Stripes(Struct):
    width: int
    height: int
    count: int
    words: int
    """In a stripe."""
    is_causal: bool
    """Whether a stripe is blind to the next."""


@inline
def shape(stripes: Stripes, width: int, height: int, is_causal: bool) -> None:
    stripes.width, stripes.height, stripes.is_causal = width, height, is_causal
    stripes.count, stripes.words = (height + 3) >> 2, (width + 7) >> 3


@inline
def word_at(stripes: Stripes, stripe: int, word: int) -> int:
    return (stripe + 1) * (stripes.words + 1) + word + 1


@inline
def clear(stripes: Stripes, words: I64) -> None:
    for at in range(word_at(stripes, stripes.count + 1, 0)):
        words[at] = 0


@inline
def inside(stripes: Stripes, stripe: int, word: int) -> int:
    """The samples of a word that the block has."""
    rows, columns = min(stripes.height - 4 * stripe, 4), min(stripes.width - 8 * word, 8)
    return (TOP_ROW * ((1 << rows) - 1)) & ((1 << (COLUMN * (columns + 1))) - 1)


@inline
def _with_sides(words: I64, at: int) -> int:
    word: int = words[at] | (words[at - 1] >> (8 * COLUMN)) | (words[at + 1] << (8 * COLUMN))
    return word


@inline
def with_border(stripes: Stripes, words: I64, at: int) -> int:
    above = (_with_sides(words, at - stripes.words - 1) >> 4) & _EACH_COLUMN
    below = 0 if stripes.is_causal else (_with_sides(words, at + stripes.words + 1) << 4) & (_EACH_COLUMN << 5)
    return (_with_sides(words, at) & _ALL) | above | below


@inline
def beside(word: int) -> int:
    """The samples that have a neighbour in a word with its border."""
    vertical = (word << 1) | (word >> 1)
    column = vertical | word
    return vertical | (column << COLUMN) | (column >> COLUMN)


@inline
def as_lanes(word: int) -> I32x8:
    """A lane for each column, in which `row_bits` picks out a row."""
    return join(splat(word >> FIRST, np.int32, 4), splat(word >> (FIRST + 4 * COLUMN), np.int32, 4))


@inline
def row_bits(row: int) -> I32x8:
    return load(_BITS_IN_LANES, 8 * row, 8)


@inline
def word_of(stripes: Stripes, samples: I32, stripe: int, word: int, mask: int) -> int:
    """The samples that have a bit of `mask` set. Their rows are whole words wide."""
    bits = 0
    for row in range(4):
        lanes = load(samples, 8 * ((4 * stripe + row) * stripes.words + word), 8)
        bits |= _ROW_OF_BITS[bitmask((lanes & mask) != 0)] << row
    return bits
