"""Reads the coefficients of a block by CAVLC (9.2)."""

import numpy as np

from halfpel.stages.bits.codes import decoding_table
from halfpel.stages.bits.reader import window
from halfpel.stages.h264.picture import pack_coefficient
from halfpel.stages.h264.syntax.cavlc import (
    ESCAPE_PREFIX,
    ESCAPE_SUFFIX,
    MOST_ONES,
    RUN_LINES,
    SHORT_ESCAPE_PREFIX,
    SHORT_ESCAPE_SUFFIX,
    TOKEN_CODES,
    entry_fields,
    first_level_rules,
    next_suffix_length,
    token_fields,
    total_zeros_line,
)
from halfpel.stages.h264.syntax.cavlc_tables import RUN_BEFORE, TOTAL_ZEROS, TOTAL_ZEROS_422_DC, TOTAL_ZEROS_CHROMA_DC
from halfpel.stages.h264.syntax.read.stream import Stream
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, scratch, top_bits
from halfpel.stages.jit.structs import I32

_SHORT_TOKEN, _LONG_TOKEN = 8, 16
"""Tokens are looked up by their first 8 bits. Longer ones begin with 4 zeros or more, and have a table of their own."""
_TOKEN_TABLE = (1 << _SHORT_TOKEN) + (1 << (_LONG_TOKEN - 4))
_ZEROS_WIDTH, _RUN_WIDTH = 9, 3
"""The bits by which total_zeros and run_before are looked up. Longer runs are unary, and are counted instead."""
_LONGEST_PREFIX = 25
"""A longer level_prefix is damage."""


def _token_table(codes: dict[int, str]) -> I32:
    return np.append(decoding_table(codes, _SHORT_TOKEN), decoding_table(codes, _LONG_TOKEN))[:_TOKEN_TABLE]


def _tables(lines: tuple[str, ...], width: int) -> I32:
    return np.concatenate([decoding_table(dict(enumerate(line.split())), width) for line in lines])


_TOKENS = np.concatenate([_token_table(codes) for codes in TOKEN_CODES]).astype(np.int16)
_TOTAL_ZEROS = _tables(TOTAL_ZEROS + TOTAL_ZEROS_CHROMA_DC + TOTAL_ZEROS_422_DC, _ZEROS_WIDTH).astype(np.int16)
_RUNS = _tables(RUN_BEFORE, _RUN_WIDTH).astype(np.int16)


@inline
def read_token(stream: Stream, column: int) -> int:
    """Read coeff_token by a column of Table 9-5. It is 0 for a block without coefficients."""
    bits, table = window(stream.data, stream.position), _TOKENS[column * _TOKEN_TABLE :]
    entry = table[top_bits(bits, _SHORT_TOKEN)]
    if entry == 0:
        index = (1 << _SHORT_TOKEN) + top_bits(bits, _LONG_TOKEN)
        entry = table[index] if index < _TOKEN_TABLE else 0
        stream.damaged |= entry == 0
    token, size = entry_fields(entry)
    stream.position += size
    return token


@inline
def _read_levels(stream: Stream, total: int, ones: int, levels: I32) -> None:
    """Read the levels of a block, which come last first (9.2.2)."""
    data, position = stream.data, stream.position
    bits = window(data, position)
    for i in range(MOST_ONES):  # a sign bit each; any beyond `ones` are overwritten or unused
        levels[i] = ((bits << i) >> 63) | 1
    position += ones
    suffix_length, saved = first_level_rules(total, ones)
    for i in range(ones, total):
        bits = window(data, position)
        prefix = 64 - bit_length(bits)
        size, code = suffix_length, (prefix << suffix_length) + saved
        if prefix >= ESCAPE_PREFIX:
            if prefix > _LONGEST_PREFIX:
                stream.damaged = True
                return
            size = prefix - ESCAPE_PREFIX + ESCAPE_SUFFIX
            code = (ESCAPE_PREFIX << max(suffix_length, 1)) + (1 << size) - (1 << ESCAPE_SUFFIX) + saved
        elif prefix == SHORT_ESCAPE_PREFIX and suffix_length == 0:
            size = SHORT_ESCAPE_SUFFIX
        code += top_bits(bits, prefix + 1 + size) - (1 << size)  # the suffix, without the 1 that ends the prefix
        position += prefix + 1 + size
        magnitude, sign = (code + 2) >> 1, -(code & 1)
        levels[i] = (magnitude ^ sign) - sign
        suffix_length, saved = next_suffix_length(suffix_length, magnitude), 0
    stream.position = position


@inline
def _long_run(bits: int) -> tuple[int, int]:
    """A run_before of 7 or more, and the length of its code: 0001 is 7, and each further zero adds one."""
    leading_zeros = 64 - bit_length(bits)
    return leading_zeros + 4, leading_zeros + 1


@outline
def read_cavlc_block(stream: Stream, token: int, length: int, first: int, step: int, out: I32) -> int:
    """Read what follows a token. The block's `length` indices are `step` apart from `first` on. Return the count."""
    (total, ones), zeros, levels = token_fields(token), 0, scratch(np.int32, 16)
    _read_levels(stream, total, ones, levels)
    data, position = stream.data, stream.position
    if total < length:
        line = total_zeros_line(total, length)
        entry = _TOTAL_ZEROS[(line << _ZEROS_WIDTH) | top_bits(window(data, position), _ZEROS_WIDTH)]
        symbol, size = entry_fields(entry)
        zeros = symbol if entry else length  # which is too many
        position += size
    if total + zeros > length or stream.damaged:
        stream.damaged = True
        return 0
    bits = window(data, position)  # all the runs of a block take under 57 bits
    for i in range(total - 1, -1, -1):
        out[i] = pack_coefficient(levels[total - 1 - i], first + step * (i + zeros))
        if zeros and i:
            entry = _RUNS[((min(zeros, RUN_LINES) - 1) << _RUN_WIDTH) | top_bits(bits, _RUN_WIDTH)]
            run, size = entry_fields(entry) if entry else _long_run(bits)
            if run > zeros:
                stream.damaged = True
                return 0
            zeros -= run
            position += size
            bits <<= size
    stream.position = position
    return total
