"""Decodes the two passes that may add one plane to a cleanup pass: SigProp and MagRef (T.814, 7.4 and 7.5)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import scratch, trailing_zeros
from halfpel.stages.jit.structs import I32, I64, U8
from halfpel.stages.jpeg2000.ht.bits import PADDING, peek, unstuff_backward, unstuff_forward
from halfpel.stages.jpeg2000.stripes import (
    COLUMN,
    FIRST,
    LATER_NEIGHBOURS,
    MOST_WORDS,
    OWN,
    Stripes,
    beside,
    clear,
    inside,
    with_border,
    word_at,
    word_of,
)
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES, LANES

_PLAIN_BYTES = BLOCK_BYTES + PADDING
_FOUR_COLUMNS = (1 << (5 * COLUMN)) - 1


@outline
def read_refinement(segment: U8, length: int, has_magref: bool, stripes: Stripes, plane: int, samples: I32) -> None:
    significant, plain = scratch(np.int64, MOST_WORDS), scratch(np.uint8, _PLAIN_BYTES)
    clear(stripes, significant)
    for stripe in range(stripes.count):
        for word in range(stripes.words):
            bits = word_of(stripes, samples, stripe, word, -1) & inside(stripes, stripe, word)
            significant[word_at(stripes, stripe, word)] = bits
    if has_magref:
        _magref(plain, unstuff_backward(segment, length, plain), stripes, significant, plane, samples)
    _sigprop(plain, unstuff_forward(segment, length, plain, 0), stripes, significant, plane, samples)


@inline
def _sample_at(stripes: Stripes, stripe: int, word: int, place: int) -> int:
    column, row = (place - FIRST) // COLUMN, (place - FIRST) % COLUMN
    return LANES * ((4 * stripe + row) * stripes.words + word) + column


@kernel
def _magref(plain: U8, end: int, stripes: Stripes, significant: I64, plane: int, samples: I32) -> None:
    position = 0
    for stripe in range(stripes.count):
        for word in range(stripes.words):
            waiting = significant[word_at(stripes, stripe, word)]
            while waiting:
                at = _sample_at(stripes, stripe, word, trailing_zeros(waiting))
                samples[at] += (2 * (peek(plain, min(position, end)) & 1) - 1) << plane  # the middle of either half
                waiting, position = waiting & (waiting - 1), position + 1


@kernel
def _sigprop(plain: U8, end: int, stripes: Stripes, significant: I64, plane: int, samples: I32) -> None:
    """The signs of each four columns follow the bits of all four."""
    position = 0
    for stripe in range(stripes.count):
        for word in range(stripes.words):
            at = word_at(stripes, stripe, word)
            before = with_border(stripes, significant, at)
            candidates = inside(stripes, stripe, word) & ~before
            waiting = beside(before) & candidates
            for half in range(2):
                columns, found = OWN if half else _FOUR_COLUMNS, 0
                while waiting & columns:
                    place = trailing_zeros(waiting)
                    waiting &= waiting - 1
                    if peek(plain, min(position, end)) & 1:
                        found |= 1 << place
                        waiting |= (LATER_NEIGHBOURS << place) & candidates
                    position += 1
                significant[at] |= found
                while found:
                    sign = peek(plain, min(position, end)) & 1
                    samples[_sample_at(stripes, stripe, word, trailing_zeros(found))] = (sign << 31) | (3 << plane)
                    found, position = found & (found - 1), position + 1
