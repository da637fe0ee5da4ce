"""Decodes a cleanup pass (T.814, 7.3).

Its segment holds three streams. MEL has the runs of empty quads in empty surroundings. VLC has, for each other quad,
which samples are significant and a bound on their exponents. MagSgn has the signs and magnitudes, in so many bits.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import choose, new, scratch, trailing_zeros
from halfpel.stages.jit.structs import I32, U8, Struct
from halfpel.stages.jit.vector import (
    I32x8,
    bitmask,
    high_half,
    interleave,
    load,
    low_half,
    splat,
    store,
)
from halfpel.stages.jpeg2000.ht.bits import PADDING, low_bits, peek, unstuff_backward, unstuff_forward
from halfpel.stages.jpeg2000.ht.codes import FIRST_ROW, LATER_ROWS
from halfpel.stages.jpeg2000.ht.quads import (
    LAST_MEL_STATE,
    LONGEST_SUFFIX,
    MEL_EXPONENTS,
    OFFSET_PREFIXES,
    QuadRow,
    begin_block,
    begin_row,
    bit_counts,
    context_of,
    keep_lower_samples,
    low_lanes,
    predicted_bounds,
)
from halfpel.stages.jpeg2000.syntax.header_bits import HeaderBits, read_bit, read_bits
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES, LANES, MOST_PLANES, whole_vectors

# The fields of a decoded quad, above the length of its codeword. Each is a pattern of four bits, but the offset.
_HAS_OFFSET, _SIGNIFICANT, _KNOWN, _ONES, _OFFSET = 3, 4, 8, 12, 16
_BOTH, _FIRST_ROW_SMALL, _FIRST_ROW_LARGE = 3, 4, 5
"""How a pair's offsets are coded. Up to `_BOTH`, it is a bit for each quad that has one."""
_MEL_SYMBOLS = 2048 + 128
_VLC_BYTES, _MAGNITUDE_BYTES = LONGEST_SUFFIX + PADDING, BLOCK_BYTES + PADDING


def _quad_table() -> I32:
    """By the kind of row, the context and the next seven bits."""
    table = np.zeros((2, 8, 128), np.int32)
    for row, codes in zip(table, (FIRST_ROW, LATER_ROWS), strict=True):
        for code in codes:
            patterns = code.significant << _SIGNIFICANT | code.known << _KNOWN | code.ones << _ONES
            row[code.context, code.codeword :: 1 << code.length] = (
                patterns | code.has_offset << _HAS_OFFSET | code.length
            )
    return table.ravel()


def _prefixes(mode: int, bits: int) -> int:
    """Five fields of four bits: the length of both prefixes, and each quad's least offset and bits of suffix."""
    used, fields = 0, list[int]()
    for quad in range(2):
        _, length, least, suffix = next(row for row in OFFSET_PREFIXES if (bits >> used) % (1 << row[1]) == row[0])
        if mode < _BOTH and not mode >> quad & 1:
            length = least = suffix = 0
        elif mode == _FIRST_ROW_SMALL and quad and fields[0] > 2:  # then this one is 1 or 2
            length, least, suffix = 1, 1 + (bits >> used & 1), 0
        used += length
        fields += [least + 2 * (mode == _FIRST_ROW_LARGE), suffix]
    return sum(field << 4 * at for at, field in enumerate([used, *fields]))


_QUAD_TABLE = _quad_table()
_PREFIX_TABLE = np.array([_prefixes(mode, bits) for mode in range(6) for bits in range(64)], np.int32)


class _Mel(Struct):
    state: int
    decoded: int
    """How many symbols."""


class _Cursor(Struct):
    mel: int
    """In symbols."""
    vlc: int
    magnitudes: int
    """In bits."""


@outline
def read_cleanup(segment: U8, length: int, width: int, height: int, plane: int, row: QuadRow, samples: I32) -> bool:
    """`samples` start as zeros, and `plane` is the lowest of the pass. Returns False for damage."""
    suffix = (segment[length - 1] << 4) | (segment[length - 2] & 15) if length >= 2 else 0
    if not 2 <= suffix <= min(length, LONGEST_SUFFIX):
        return False
    segment[length - 2] |= 15
    vlc, magnitudes = scratch(np.uint8, _VLC_BYTES), scratch(np.uint8, _MAGNITUDE_BYTES)
    vlc_end = unstuff_backward(segment[length - suffix :], suffix - 1, vlc)
    magnitudes_end = unstuff_forward(segment, length - suffix, magnitudes, 0xFF)
    mel, cursor, symbols = new(_Mel), new(_Cursor), scratch(np.uint8, _MEL_SYMBOLS)
    mel_bits, cursor.vlc = new(HeaderBits), 4
    mel_bits.data, mel_bits.end, mel_bits.filler = segment[length - suffix :], suffix - 1, 0xFF
    stride = whole_vectors(width)
    begin_block(row, width)
    for y in range(0, height, 2):
        _read_runs(mel, mel_bits, symbols, cursor.mel + 2 * row.count + LANES)
        begin_row(row)
        if y == 0:
            _read_quads(cursor, symbols, vlc, vlc_end, row, True)
        else:
            _read_quads(cursor, symbols, vlc, vlc_end, row, False)
        for quad in range(0, row.count, LANES):
            if not _read_samples(cursor, magnitudes, magnitudes_end, row, quad, plane, samples[y * stride :], stride):
                return False
    return True


@inline
def _read_samples(
    cursor: _Cursor, bits: U8, end: int, row: QuadRow, quad: int, plane: int, out: I32, stride: int
) -> bool:
    """Those of eight quads. Only the fetching of their bits goes one by one."""
    codes, zeros = load(row.codes, quad, LANES), splat(0, np.int32, LANES)
    significant, known, ones = (codes >> _SIGNIFICANT) & 15, codes >> _KNOWN, codes >> _ONES
    waiting = bitmask(significant != 0)
    if not waiting:
        keep_lower_samples(row, quad, zeros, zeros)
        return True
    bounds = predicted_bounds(row, quad, significant) + (codes >> _OFFSET)
    if bitmask(bounds > MOST_PLANES + 1 - plane) & waiting:
        return False
    counts, words = scratch(np.int32, 32), scratch(np.int32, 32)
    for sample in range(4):
        store(counts, LANES * sample, bit_counts(bounds, significant >> sample, known >> sample))
    position = cursor.magnitudes
    while waiting:
        lane, position = trailing_zeros(waiting), min(position, end)
        for sample in range(4):
            words[LANES * sample + lane] = peek(bits, position)
            position += counts[LANES * sample + lane]
        waiting &= waiting - 1
    cursor.magnitudes = position
    a, _ = _samples(words, counts, significant, ones, 0, plane)
    b, lefts = _samples(words, counts, significant, ones, 1, plane)
    c, _ = _samples(words, counts, significant, ones, 2, plane)
    d, rights = _samples(words, counts, significant, ones, 3, plane)
    keep_lower_samples(row, quad, lefts, rights)
    upper, lower, x = interleave(a, c), interleave(b, d), 2 * quad
    store(out, x, low_half(upper))
    store(out, stride + x, low_half(lower))
    if x + LANES < stride:
        store(out, x + LANES, high_half(upper))
        store(out, stride + x + LANES, high_half(lower))
    return True


@inline
def _samples(words: I32, counts: I32, significant: I32x8, ones: I32x8, sample: int, plane: int) -> tuple[I32x8, I32x8]:
    """One of each quad: its sign and magnitude, and what the row below needs of it."""
    mask, count = -((significant >> sample) & 1), load(counts, LANES * sample, LANES)
    values = low_lanes(load(words, LANES * sample, LANES), count) | (((ones >> sample) & 1) << count)
    return ((values << 31) | (((values | 1) + 2) << plane)) & mask, (values | 1) & mask


@inline
def _quad(cursor: _Cursor, symbols: U8, bits: int, context: int, is_first_row: bool) -> int:
    code: int = _QUAD_TABLE[(0 if is_first_row else 1024) + (context << 7) + (bits & 127)]
    is_empty = (context | symbols[cursor.mel]) == 0
    cursor.mel += int(context == 0)
    return choose(is_empty, 0, code)


@inline
def _read_quads(cursor: _Cursor, symbols: U8, vlc: U8, end: int, row: QuadRow, is_first_row: bool) -> None:
    """A row of them, two at a time: both codewords, both prefixes of the offsets, and then both suffixes."""
    second, quads, quad = 0, row.codes, 0
    while quad < row.count:
        if quad % LANES == 0:
            store(quads, quad, splat(0, np.int32, LANES))
            around = bitmask(load(row.contexts, quad, LANES) != 0) | peek(symbols, 8 * cursor.mel) | second
            if not around and quad + LANES <= row.count:  # eight empty quads in empty surroundings
                quad, cursor.mel = quad + LANES, cursor.mel + LANES
                continue
        bits = peek(vlc, min(cursor.vlc, end))
        context = context_of(row, quad, (second >> _SIGNIFICANT) & 15, is_first_row)
        first = _quad(cursor, symbols, bits, context, is_first_row)
        used, second = first & 7, 0
        if quad + 1 < row.count:
            context = context_of(row, quad + 1, (first >> _SIGNIFICANT) & 15, is_first_row)
            second = _quad(cursor, symbols, bits >> used, context, is_first_row)
            used += second & 7
        mode = ((first >> _HAS_OFFSET) & 1) | (((second >> _HAS_OFFSET) & 1) << 1)
        if is_first_row and mode == _BOTH:
            mode = _FIRST_ROW_SMALL + symbols[cursor.mel]
            cursor.mel += 1
        prefixes = _PREFIX_TABLE[(mode << 6) + ((bits >> used) & 63)]
        used, first_suffix, second_suffix = used + (prefixes & 15), (prefixes >> 8) & 15, prefixes >> 16
        quads[quad] = first | ((((prefixes >> 4) & 15) + low_bits(bits >> used, first_suffix)) << _OFFSET)
        used += first_suffix
        quads[quad + 1] = second | ((((prefixes >> 12) & 15) + low_bits(bits >> used, second_suffix)) << _OFFSET)
        quad, cursor.vlc = quad + 2, cursor.vlc + used + second_suffix


@kernel
def _read_runs(mel: _Mel, bits: HeaderBits, symbols: U8, count: int) -> None:
    """Until there are at least `count` symbols (7.3.3). The bytes are filled and stuffed like a packet header's."""
    while mel.decoded < count:
        exponent = MEL_EXPONENTS[mel.state]
        store(symbols, mel.decoded, splat(0, np.uint8, 32))
        if read_bit(bits):
            mel.decoded += 1 << exponent
            mel.state = min(mel.state + 1, LAST_MEL_STATE)
            continue
        run = read_bits(bits, exponent)
        symbols[mel.decoded + run] = 1
        mel.decoded += run + 1
        mel.state = max(mel.state - 1, 0)
