"""Writes the coefficients of a block, by CAVLC (9.2) or by CABAC (7.3.5.3.3)."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH, encoding_table
from halfpel.stages.h264.syntax.cavlc_tables import COEFF_TOKEN, RUN_BEFORE, TOTAL_ZEROS, TOTAL_ZEROS_CHROMA_DC
from halfpel.stages.h264.syntax.contexts import (
    AFTER_LARGE,
    AFTER_ONE,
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
_TOKENS = np.concatenate(
    [
        encoding_table({4 * total + ones: row[i] for (ones, total), row in COEFF_TOKEN.items() if row[i]}, _TOKENS_EACH)
        for i in range(5)
    ]
)


def _tables(lines: tuple[str, ...]) -> I32:
    return np.concatenate([encoding_table(dict(enumerate(line.split())), 16) for line in lines])


_TOTAL_ZEROS, _RUNS = _tables(TOTAL_ZEROS + TOTAL_ZEROS_CHROMA_DC), _tables(RUN_BEFORE)
_CHROMA_DC_ZEROS = len(TOTAL_ZEROS)


@inline
def _put_code(out: Output, entry: int) -> None:
    put_bits(out, entry >> 8, entry & LENGTH)


@outline
def write_cavlc_block(out: Output, entries: I32, count: int, first: int, length: int, column: int) -> None:
    """`first` is the index of the first of the block's `length` places, and `column` is that of Table 9-5."""
    ones = signs = 0
    while ones < min(count, 3) and abs(entries[count - 1 - ones] >> 16) == 1:
        signs = signs << 1 | (entries[count - 1 - ones] < 0)
        ones += 1
    token = _TOKENS[_TOKENS_EACH * column + 4 * count + ones]
    put_bits(out, token >> 8 << ones | signs, (token & LENGTH) + ones)
    if count == 0:
        return
    suffix_length, bonus = int(count > 10 and ones < 3), 2 * (ones < 3)
    for i in range(count - 1 - ones, -1, -1):
        level = entries[i] >> 16
        _put_level(out, 2 * abs(level) - 2 + (level < 0) - bonus, suffix_length)
        suffix_length, bonus = max(suffix_length, 1), 0
        suffix_length += (abs(level) > 3 << (suffix_length - 1)) & (suffix_length < 6)
    zeros = (entries[count - 1] & 0xFFFF) - first + 1 - count
    if count < length:
        _put_code(out, _TOTAL_ZEROS[16 * (count - 1 + _CHROMA_DC_ZEROS * (length == 4)) + zeros])
    while zeros and count > 1:
        count -= 1
        run = (entries[count] - entries[count - 1] - 1) & 0xFFFF
        _put_code(out, _RUNS[16 * (min(zeros, 7) - 1) + run])
        zeros -= run


@inline
def _put_level(out: Output, code: int, suffix_length: int) -> None:
    prefix, size, escape = code >> suffix_length, suffix_length, 15 << max(suffix_length, 1)
    if code >= escape:
        prefix, size, code = 15, 12, code - escape
    elif suffix_length == 0 and code >= 14:
        prefix, size, code = 14, 4, code - 14
    put_bits(out, 1 << size | code & ((1 << size) - 1), prefix + 1 + size)


@outline
def put_escape(out: Output, value: int, order: int) -> None:
    """An Exp-Golomb code in bypass bins."""
    value += 1 << order
    length = bit_length(value) - 1
    put_bypass(out, (2 << (length - order)) - 2, length - order + 1)
    put_bypass(out, value - (1 << length), length)


@outline
def write_cabac_block(out: Output, entries: I32, count: int, first: int, category: int) -> None:
    """One that has coefficients."""
    significant, last = SIGNIFICANT_CONTEXTS[64 * category :], LAST_CONTEXTS[64 * category :]
    start = 0
    for i in range(count):
        place = (entries[i] & 0xFFFF) - first
        for zero in range(start, place):
            put_bin(out, significant[zero], 0)
        if place < BLOCK_LENGTHS[category] - 1:
            put_bin(out, significant[place], 1)
            put_bin(out, last[place], i == count - 1)
        start = place + 1
    contexts, history = LEVEL_CONTEXTS[category], 0
    for i in range(count - 1, -1, -1):
        size = abs(entries[i] >> 16)
        put_bin(out, contexts + IS_LARGE_INCREMENTS[history], size > 1)
        for passed in range(2, min(size + 1, UNARY_LEVELS)):
            put_bin(out, contexts + SIZE_INCREMENTS[history], size > passed)
        if size >= UNARY_LEVELS:
            put_escape(out, size - UNARY_LEVELS, 0)
        put_bypass(out, entries[i] < 0, 1)
        history = AFTER_LARGE[history] if size > 1 else AFTER_ONE[history]
