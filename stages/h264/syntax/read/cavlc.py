"""Reads the coefficients of a block by CAVLC (9.2)."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH, decoding_table
from halfpel.stages.bits.reader import window
from halfpel.stages.h264.syntax.cavlc_tables import COEFF_TOKEN, RUN_BEFORE, TOTAL_ZEROS, TOTAL_ZEROS_CHROMA_DC
from halfpel.stages.h264.syntax.read.stream import Stream
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, scratch, top_bits
from halfpel.stages.jit.structs import I32

_SHORT_TOKEN, _LONG_TOKEN = 8, 16
"""Tokens are looked up by their first 8 bits. Longer ones begin with 4 zeros or more, and have a table of their own."""
_TOKEN_TABLE = (1 << _SHORT_TOKEN) + (1 << (_LONG_TOKEN - 4))
_ZEROS_WIDTH, _RUN_WIDTH = 9, 3
_LONGEST_PREFIX = 25


def _token_table(column: int) -> I32:
    codes = {total << 2 | ones: row[column] for (ones, total), row in COEFF_TOKEN.items() if row[column]}
    return np.append(decoding_table(codes, _SHORT_TOKEN), decoding_table(codes, _LONG_TOKEN))[:_TOKEN_TABLE]


def _tables(lines: tuple[str, ...], width: int) -> I32:
    return np.concatenate([decoding_table(dict(enumerate(line.split())), width) for line in lines])


_TOKENS = np.concatenate([_token_table(column) for column in range(5)]).astype(np.int16)
_TOTAL_ZEROS = _tables(TOTAL_ZEROS + TOTAL_ZEROS_CHROMA_DC, _ZEROS_WIDTH).astype(np.int16)
CHROMA_DC_ZEROS = len(TOTAL_ZEROS)
_RUNS = _tables(RUN_BEFORE, _RUN_WIDTH).astype(np.int16)


@inline
def read_token(stream: Stream, column: int) -> int:
    """TotalCoeff << 2 | TrailingOnes."""
    bits, table = window(stream.data, stream.position), _TOKENS[column * _TOKEN_TABLE :]
    entry = table[top_bits(bits, _SHORT_TOKEN)]
    if entry == 0:
        index = (1 << _SHORT_TOKEN) + top_bits(bits, _LONG_TOKEN)
        entry = table[index] if index < _TOKEN_TABLE else 0
        stream.damaged |= entry == 0
    stream.position += entry & LENGTH
    return int(entry >> 8)


@inline
def _read_levels(stream: Stream, total: int, ones: int, levels: I32) -> None:
    """The last of the block first."""
    data, position = stream.data, stream.position
    bits = window(data, position)
    for i in range(3):
        levels[i] = bits << i >> 63 | 1
    position += ones
    suffix_length, bonus = int(total > 10 and ones < 3), 2 * (ones < 3)
    for i in range(ones, total):
        bits = window(data, position)
        prefix = 64 - bit_length(bits)
        size, code = suffix_length, (prefix << suffix_length) + bonus
        if prefix >= 15:
            if prefix > _LONGEST_PREFIX:
                stream.damaged = True
                return
            size = prefix - 3
            code = (15 << max(suffix_length, 1)) + (1 << size) - 4096 + bonus
        elif prefix == 14 and suffix_length == 0:
            size = 4
        code += top_bits(bits, prefix + 1 + size) - (1 << size)
        position += prefix + 1 + size
        magnitude, sign = (code + 2) >> 1, -(code & 1)
        levels[i] = (magnitude ^ sign) - sign
        suffix_length, bonus = max(suffix_length, 1), 0
        suffix_length += (magnitude > 3 << (suffix_length - 1)) & (suffix_length < 6)
    stream.position = position


@outline
def read_cavlc_block(stream: Stream, token: int, length: int, first: int, step: int, out: I32) -> int:
    """Read what follows a token. The block's `length` indices are `step` apart from `first` on. Return the count."""
    total, zeros, levels = token >> 2, 0, scratch(np.int32, 16)
    _read_levels(stream, total, token & 3, levels)
    data, position = stream.data, stream.position
    if total < length:
        line = total - 1 + CHROMA_DC_ZEROS * (length == 4)
        entry = _TOTAL_ZEROS[line << _ZEROS_WIDTH | top_bits(window(data, position), _ZEROS_WIDTH)]
        zeros = entry >> 8 if entry else length
        position += entry & LENGTH
    if total + zeros > length or stream.damaged:
        stream.damaged = True
        return 0
    bits = window(data, position)  # all the runs of a block take under 57 bits
    for i in range(total - 1, -1, -1):
        out[i] = levels[total - 1 - i] << 16 | first + step * (i + zeros)
        if zeros and i:
            entry = _RUNS[(min(zeros, 7) - 1) << _RUN_WIDTH | top_bits(bits, _RUN_WIDTH)]
            run, size = (entry >> 8, entry & LENGTH) if entry else (68 - bit_length(bits), 65 - bit_length(bits))
            if run > zeros:
                stream.damaged = True
                return 0
            zeros -= run
            position += size
            bits <<= size
    stream.position = position
    return total
