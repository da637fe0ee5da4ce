"""Reads the coefficients of a block (H.262, 7.2)."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH, decoding_table
from halfpel.stages.bits.reader import Reader, read, read_code, window
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import choose, top_bits
from halfpel.stages.jit.structs import I32
from halfpel.stages.mpeg.syntax import tables
from halfpel.stages.video.blocks.coefficients import (
    LEVEL_SHIFT,
    level_of,
    packed,
)

DAMAGED = -1

# A symbol is (level << 8) | step, where the step through the scan is run + 1, and the sign is part of the code. So a
# table's entry has its level where a packed coefficient has. What needs a closer look has a step that leaves the block,
# so that the loop over ordinary codes has one test.
_END, _ESCAPE, _LONG, _NO_CODE = 65, 66, 67, 68
_SHORT_WIDTH, _LONG_WIDTH = 11, 17
_LONG_CODES = 1 << _SHORT_WIDTH
"""Where the second part of a table starts. It has the codes that begin with seven zeros."""
_TABLE_SIZE = _LONG_CODES + (1 << (_LONG_WIDTH - 7))


def _coefficient_table(codes: dict[tuple[int, int], str]) -> I32:
    symbols = {_END: codes[tables.END_OF_BLOCK], _ESCAPE: codes[tables.ESCAPE]}
    for (run, level), code in codes.items():
        if level:
            symbols |= {(level << 8) | (run + 1): code + "0", (-level << 8) | (run + 1): code + "1"}
    short, long = decoding_table(symbols, _SHORT_WIDTH), decoding_table(symbols, _LONG_WIDTH)
    short[: 1 << (_SHORT_WIDTH - 7)] = _LONG << 8
    table = np.concatenate([short, long[: _TABLE_SIZE - _LONG_CODES]])
    table[table == 0] = _NO_CODE << 8
    return table


_COEFFICIENTS = np.concatenate(
    [_coefficient_table(tables.COEFFICIENTS_ZERO), _coefficient_table(tables.COEFFICIENTS_ONE)]
)
_DC_WIDTH = 10
_DC_SIZES = np.concatenate([decoding_table(codes, _DC_WIDTH) for codes in (tables.DC_SIZE_LUMA, tables.DC_SIZE_CHROMA)])


@inline
def read_dc_differential(reader: Reader, chroma: bool) -> int:
    size = read_code(reader, _DC_SIZES[chroma << _DC_WIDTH :], _DC_WIDTH)  # every pattern of bits is a code
    value = read(reader, size)
    return choose(2 * value >= (1 << size), value, value + 1 - (1 << size))


@inline
def read_coefficients(reader: Reader, out: I32, intra: bool, table_one: bool, mpeg2: bool) -> int:
    """Read up to the end of the block, after an intra block's DC. Return how many are in `out`, or `DAMAGED`."""
    table = _COEFFICIENTS[table_one * _TABLE_SIZE :]
    data, position = reader.data, reader.position
    bits = window(data, position)
    count = 1
    if not intra:  # a block cannot be empty, so its first code may be "1s" for a level of 1
        count = top_bits(bits, 1)
        out[0] = packed(1 - (top_bits(bits, 2) & 1) * 2, 0)
        bits <<= 2 * count
        position += 2 * count
    index = count - 1
    entry = table[top_bits(bits, _SHORT_WIDTH)]
    while True:
        # The next look-up needs only bits that are at hand, so it need not wait for the window to be reloaded.
        bits = window(data, position)
        step = (entry >> 8) & 0xFF
        if index + step > 63:
            if step == _END:
                reader.position = position + (entry & LENGTH)
                return count
            if step == _LONG:
                entry = table[_LONG_CODES + top_bits(bits, _LONG_WIDTH)]
            elif step == _ESCAPE:
                entry = _escaped(bits, mpeg2)
            step = (entry >> 8) & 0xFF
            if index + step > 63:
                reader.position = position
                return DAMAGED
        index += step
        out[count] = packed(level_of(entry), index)
        count += 1
        position += entry & LENGTH
        entry = table[top_bits(bits << (entry & 63), _SHORT_WIDTH)]


@inline
def _escaped(bits: int, mpeg2: bool) -> int:
    """The table entry that an escape code would have: six bits of escape, six of run, and the level."""
    step = top_bits(bits << 6, 6) + 1
    level, length = (bits << 12) >> 52, 24
    if not mpeg2:
        level, length = (bits << 12) >> 56, 20
        if (level & 0x7F) == 0:  # 0 and -128 announce eight more bits
            level, length = top_bits(bits << 20, 8) + 2 * level, 28
    return (level << LEVEL_SHIFT) | (step << 8) | length if level else _NO_CODE << 8
