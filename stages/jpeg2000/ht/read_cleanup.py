"""Decodes a cleanup pass (T.814, 7.3).

Its segment holds three streams. MEL has the runs of empty quads in empty surroundings. VLC has, for each other quad,
which samples are significant and a bound on their exponents. MagSgn has the signs and magnitudes, in so many bits.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import choose, new, scratch
from halfpel.stages.jit.structs import I32, U8, Struct
from halfpel.stages.jit.vector import splat, store
from halfpel.stages.jpeg2000.ht.bits import PADDING, low_bits, peek, unstuff_backward, unstuff_forward
from halfpel.stages.jpeg2000.ht.codes import FIRST_ROW, LATER_ROWS
from halfpel.stages.jpeg2000.ht.quads import (
    LAST_MEL_STATE,
    LONGEST_SUFFIX,
    MEL_EXPONENTS,
    MOST_QUADS,
    OFFSET_PREFIXES,
    ROW_ABOVE,
    context_of,
    predicted_bound,
)
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES, MOST_PLANES, whole_vectors

# The fields of a decoded quad, above the length of its codeword. Each is a pattern of four bits, but the offset.
_HAS_OFFSET, _SIGNIFICANT, _KNOWN, _ONES, _OFFSET = 3, 4, 8, 12, 16
_BOTH, _FIRST_ROW_SMALL, _FIRST_ROW_LARGE = 3, 4, 5
"""How a pair's offsets are coded. Up to `_BOTH`, it is a bit for each quad that has one."""
_MEL_SYMBOLS = 2048 + 128
_VLC_BYTES, _MAGNITUDE_BYTES, _QUADS = LONGEST_SUFFIX + PADDING, BLOCK_BYTES + PADDING, MOST_QUADS + 2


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
    used, fields = 0, []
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
    data: U8
    length: int
    position: int
    byte: int
    bits_left: int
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
def read_cleanup(segment: U8, length: int, width: int, height: int, plane: int, samples: I32) -> bool:
    """`samples` start as zeros, and `plane` is the lowest of the pass. Returns False for damage."""
    suffix = (segment[length - 1] << 4) | (segment[length - 2] & 15) if length >= 2 else 0
    if not 2 <= suffix <= min(length, LONGEST_SUFFIX):
        return False
    segment[length - 2] |= 15
    vlc, magnitudes = scratch(np.uint8, _VLC_BYTES), scratch(np.uint8, _MAGNITUDE_BYTES)
    vlc_end = unstuff_backward(segment[length - suffix :], suffix - 1, vlc)
    magnitudes_end = unstuff_forward(segment, length - suffix, magnitudes, 0xFF)
    mel, cursor, symbols = new(_Mel), new(_Cursor), scratch(np.uint8, _MEL_SYMBOLS)
    mel.data, mel.length, cursor.vlc = segment[length - suffix :], suffix - 1, 4
    quads, above, below = scratch(np.int32, _QUADS), scratch(np.int32, ROW_ABOVE), scratch(np.int32, ROW_ABOVE)
    across, stride = (width + 1) >> 1, whole_vectors(width)
    for x in range(2 * across + 4):
        above[x] = below[x] = 0
    for y in range(0, height, 2):
        _read_runs(mel, symbols, cursor.mel + 2 * across)
        if y == 0:
            _read_quads(cursor, symbols, vlc, vlc_end, above, across, quads, True)
        else:
            _read_quads(cursor, symbols, vlc, vlc_end, above, across, quads, False)
        for quad in range(across):
            code, out = quads[quad], samples[y * stride + 2 * quad :]
            if not code & (15 << _SIGNIFICANT):
                below[2 * quad + 1] = below[2 * quad + 2] = 0
                continue
            bound = predicted_bound(above, quad, (code >> _SIGNIFICANT) & 15) + (code >> _OFFSET)
            if bound + plane > MOST_PLANES + 1:
                return False
            cursor.magnitudes = min(cursor.magnitudes, magnitudes_end)
            out[0], _ = _sample(cursor, magnitudes, code, bound, plane)
            out[stride], below[2 * quad + 1] = _sample(cursor, magnitudes, code >> 1, bound, plane)
            out[1], _ = _sample(cursor, magnitudes, code >> 2, bound, plane)
            out[stride + 1], below[2 * quad + 2] = _sample(cursor, magnitudes, code >> 3, bound, plane)
        above, below = below, above
    return True


@inline
def _sample(cursor: _Cursor, magnitudes: U8, code: int, bound: int, plane: int) -> tuple[int, int]:
    """That of the lowest bit of each pattern: its sign and magnitude, and what the row below needs of it."""
    mask = -((code >> _SIGNIFICANT) & 1)
    count = (bound - ((code >> _KNOWN) & 1)) & mask
    value = low_bits(peek(magnitudes, cursor.magnitudes), count) | (((code >> _ONES) & 1) << count)
    cursor.magnitudes += count
    return ((value << 31) | (((value | 1) + 2) << plane)) & mask, (value | 1) & mask


@inline
def _quad(cursor: _Cursor, symbols: U8, bits: int, context: int, is_first_row: bool) -> int:
    code: int = _QUAD_TABLE[(0 if is_first_row else 1024) + (context << 7) + (bits & 127)]
    is_empty = (context | symbols[cursor.mel]) == 0
    cursor.mel += int(context == 0)
    return choose(is_empty, 0, code)


@inline
def _read_quads(
    cursor: _Cursor, symbols: U8, vlc: U8, end: int, above: I32, count: int, quads: I32, is_first_row: bool
) -> None:
    """A row of them, two at a time: both codewords, both prefixes of the offsets, and then both suffixes."""
    second = 0
    for quad in range(0, count, 2):
        bits = peek(vlc, min(cursor.vlc, end))
        context = context_of(above, quad, (second >> _SIGNIFICANT) & 15, is_first_row)
        first = _quad(cursor, symbols, bits, context, is_first_row)
        used, second = first & 7, 0
        if quad + 1 < count:
            context = context_of(above, quad + 1, (first >> _SIGNIFICANT) & 15, is_first_row)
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
        cursor.vlc += used + second_suffix


@inline
def _mel_bit(mel: _Mel) -> int:
    """Alone among the streams, this one starts each byte at its highest bit."""
    if mel.bits_left == 0:
        mel.bits_left = 7 if mel.byte == 0xFF else 8
        mel.byte = mel.data[mel.position] if mel.position < mel.length else 0xFF
        mel.position += 1
    mel.bits_left -= 1
    return (mel.byte >> mel.bits_left) & 1


@kernel
def _read_runs(mel: _Mel, symbols: U8, count: int) -> None:
    """Until there are at least `count` symbols (7.3.3)."""
    while mel.decoded < count:
        exponent = MEL_EXPONENTS[mel.state]
        store(symbols, mel.decoded, splat(0, np.uint8, 32))
        if _mel_bit(mel):
            mel.decoded += 1 << exponent
            mel.state = min(mel.state + 1, LAST_MEL_STATE)
            continue
        run = 0
        for _ in range(exponent):
            run = 2 * run + _mel_bit(mel)
        symbols[mel.decoded + run] = 1
        mel.decoded += run + 1
        mel.state = max(mel.state - 1, 0)
