"""Variable-length codes: look-up tables for both directions, from a table as a standard prints it.

An entry of either kind of table holds the code's length in its low byte, and 0 where there is no code.
"""

from collections.abc import Mapping

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I32

LENGTH = 0xFF
"""The mask of an entry's length. The rest is `entry >> 8`."""


def bits_of(code: str) -> tuple[int, int]:
    """The value and length of a code such as "0000 101"."""
    digits = code.replace(" ", "")
    return int(digits, 2), len(digits)


def encoding_table(codes: Mapping[int, str], size: int) -> I32:
    """Symbol -> its code."""
    table = np.zeros(size, np.int32)
    for symbol, code in codes.items():
        value, length = bits_of(code)
        table[symbol] = (value << 8) | length
    return table


@inline
def followed_by(entry: int, value: int, count: int) -> int:
    """An entry of an `encoding_table`, with `count` more bits after its code."""
    code = ((entry >> 8) << count) | value
    return (code << 8) | ((entry & LENGTH) + count)


def decoding_table(codes: Mapping[int, str], width: int) -> I32:
    """The next `width` bits -> the symbol whose code they start with. Longer codes are left out."""
    table = np.zeros(1 << width, np.int32)
    for symbol, code in codes.items():
        value, length = bits_of(code)
        if length <= width:
            table[value << (width - length) : (value + 1) << (width - length)] = (symbol << 8) | length
    return table
