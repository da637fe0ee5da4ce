"""Writes the coefficients of a block, by CAVLC (9.2) or by CABAC (7.3.5.3.3)."""

import numpy as np

from halfpel.stages.bits.codes import encoding_table
from halfpel.stages.h264.picture import index_of, level_of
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
    pack_token,
    total_zeros_line,
)
from halfpel.stages.h264.syntax.cavlc_tables import RUN_BEFORE, TOTAL_ZEROS, TOTAL_ZEROS_CHROMA_DC
from halfpel.stages.h264.syntax.contexts import (
    AFTER_LARGE,
    AFTER_ONE,
    FIELD_MAPS,
    IS_LARGE_INCREMENTS,
    LAST_CONTEXTS,
    LEVEL_CONTEXTS,
    SIGNIFICANT_CONTEXTS,
    SIZE_INCREMENTS,
    UNARY_LEVELS,
)
from halfpel.stages.h264.syntax.macroblock_types import BLOCK_LENGTHS
from halfpel.stages.h264.syntax.write.output import Output, put_bin, put_bits, put_bypass
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length
from halfpel.stages.jit.structs import I32

_TOKENS_EACH = 4 * 17
"""The tokens of a column: 0 to 16 coefficients, with 0 to 3 trailing ones."""
_TOKENS = np.concatenate([encoding_table(codes, _TOKENS_EACH) for codes in TOKEN_CODES])


def _tables(lines: tuple[str, ...]) -> I32:
    return np.concatenate([encoding_table(dict(enumerate(line.split())), 16) for line in lines])


_TOTAL_ZEROS, _RUNS = _tables(TOTAL_ZEROS + TOTAL_ZEROS_CHROMA_DC), _tables(RUN_BEFORE)


@inline
def _put_code(out: Output, entry: int) -> None:
    code, size = entry_fields(entry)
    put_bits(out, code, size)


@outline
def write_cavlc_block(out: Output, coefficients: I32, count: int, first: int, length: int, column: int) -> None:
    """The block has `length` places, the first with index `first`. `column` is that of Table 9-5."""
    ones = signs = 0
    while ones < min(count, MOST_ONES) and abs(level_of(coefficients[count - 1 - ones])) == 1:
        signs = (signs << 1) | (coefficients[count - 1 - ones] < 0)
        ones += 1
    code, size = entry_fields(_TOKENS[_TOKENS_EACH * column + pack_token(count, ones)])
    put_bits(out, (code << ones) | signs, size + ones)
    if count == 0:
        return
    suffix_length, saved = first_level_rules(count, ones)
    for i in range(count - 1 - ones, -1, -1):
        level = level_of(coefficients[i])
        _put_level(out, 2 * abs(level) - 2 + (level < 0) - saved, suffix_length)
        suffix_length, saved = next_suffix_length(suffix_length, abs(level)), 0
    zeros = index_of(coefficients[count - 1]) - first + 1 - count
    if count < length:
        _put_code(out, _TOTAL_ZEROS[16 * total_zeros_line(count, length) + zeros])
    while zeros and count > 1:
        count -= 1
        run = index_of(coefficients[count]) - index_of(coefficients[count - 1]) - 1
        _put_code(out, _RUNS[16 * (min(zeros, RUN_LINES) - 1) + run])
        zeros -= run


@inline
def _put_level(out: Output, code: int, suffix_length: int) -> None:
    """Write a levelCode: `prefix` zeros, a 1, and a suffix of `size` bits (9.2.2.1)."""
    prefix, size, escape = code >> suffix_length, suffix_length, ESCAPE_PREFIX << max(suffix_length, 1)
    if code >= escape:
        prefix, size, code = ESCAPE_PREFIX, ESCAPE_SUFFIX, code - escape
    elif suffix_length == 0 and code >= SHORT_ESCAPE_PREFIX:
        prefix, size, code = SHORT_ESCAPE_PREFIX, SHORT_ESCAPE_SUFFIX, code - SHORT_ESCAPE_PREFIX
    suffix = code & ((1 << size) - 1)
    put_bits(out, (1 << size) | suffix, prefix + 1 + size)


@outline
def put_escape(out: Output, value: int, order: int) -> None:
    """An Exp-Golomb code in bypass bins."""
    value += 1 << order
    length = bit_length(value) - 1
    put_bypass(out, (2 << (length - order)) - 2, length - order + 1)
    put_bypass(out, value - (1 << length), length)


@outline
def write_cabac_block(out: Output, coefficients: I32, count: int, first: int, category: int, is_field: bool) -> None:
    """Write a block that has coefficients: its significance map, and then its levels from the last to the first."""
    maps = FIELD_MAPS * is_field + 64 * category
    significant, last = SIGNIFICANT_CONTEXTS[maps:], LAST_CONTEXTS[maps:]
    start = 0
    for i in range(count):
        place = index_of(coefficients[i]) - first
        for zero in range(start, place):
            put_bin(out, significant[zero], 0)
        if place < BLOCK_LENGTHS[category] - 1:
            put_bin(out, significant[place], 1)
            put_bin(out, last[place], i == count - 1)
        start = place + 1
    contexts, history = LEVEL_CONTEXTS[category], 0
    for i in range(count - 1, -1, -1):
        size = abs(level_of(coefficients[i]))
        put_bin(out, contexts + IS_LARGE_INCREMENTS[history], size > 1)
        for passed in range(2, min(size + 1, UNARY_LEVELS)):
            put_bin(out, contexts + SIZE_INCREMENTS[history], size > passed)
        if size >= UNARY_LEVELS:
            put_escape(out, size - UNARY_LEVELS, 0)
        put_bypass(out, coefficients[i] < 0, 1)
        history = AFTER_LARGE[history] if size > 1 else AFTER_ONE[history]
