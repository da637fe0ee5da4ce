"""Encodes a cleanup pass, whose three streams `read_cleanup.py` describes (T.814, Annex F)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import bit_length, new, scratch
from halfpel.stages.jit.structs import I32, U8, Struct
from halfpel.stages.jpeg2000.ht.bits import PADDING, Writer, low_bits, put, stuff_backward, stuff_forward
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
from halfpel.stages.jpeg2000.quantised import Quantised
from halfpel.stages.jpeg2000.syntax.chunks import copy_bytes
from halfpel.stages.jpeg2000.syntax.header_bits import HeaderBits, write_bits
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES, MAGNITUDE, whole_vectors

# The fields of a quad's code, above the length of its codeword.
_CODEWORD, _KNOWN, _OFFSET, _IS_EMPTY_CONTEXT, _IS_SIGNIFICANT = 4, 12, 16, 24, 25
_SUFFIX_BYTES, _QUADS = LONGEST_SUFFIX + PADDING, MOST_QUADS + 2


def _quad_table() -> I32:
    """By the kind of row, the context, the significant samples, and those that reach a bound which has an offset.

    Of the codes that fit, it has the one that costs least, once the bits that it tells are taken off.
    """
    table, reaching = np.zeros((2, 8, 16, 16), np.int32), np.arange(16)
    for row, codes in zip(table, (FIRST_ROW, LATER_ROWS), strict=True):
        for code in sorted(codes, key=lambda code: code.known.bit_count() - code.length):
            fits = ((reaching & code.known) == code.ones) & ((reaching != 0) == code.has_offset)
            row[code.context, code.significant, fits] = code.known << _KNOWN | code.codeword << _CODEWORD | code.length
    return table.ravel()


def _offset_code(offset: int) -> tuple[int, int, int, int]:
    """The prefix and its length, and the suffix and its length."""
    if not offset:
        return 0, 0, 0, 0
    prefix, length, least, suffix_length = next(row for row in OFFSET_PREFIXES[::-1] if row[2] <= offset)
    return prefix, length, offset - least, suffix_length


_QUAD_TABLE = _quad_table()
_OFFSET_CODES = np.array([_offset_code(offset) for offset in range(33)], np.uint8).ravel()


class _Mel(Struct):
    state: int
    run: int


@outline
def write_cleanup(block: Quantised, plane: int, out: U8) -> int:
    """Of all the planes down to `plane`. Returns the length."""
    magnitudes, vlc, mel, mel_bits = new(Writer), new(Writer), new(_Mel), new(HeaderBits)
    magnitudes.data, vlc.data = scratch(np.uint8, BLOCK_BYTES), scratch(np.uint8, _SUFFIX_BYTES)
    mel_bits.data = suffix = scratch(np.uint8, _SUFFIX_BYTES)
    put(vlc, 15, 4)  # half a byte of the suffix's length goes here
    quads, above, below = scratch(np.int32, _QUADS), scratch(np.int32, ROW_ABOVE), scratch(np.int32, ROW_ABOVE)
    across, stride = (block.width + 1) >> 1, whole_vectors(block.width)
    for x in range(2 * across + 4):
        above[x] = below[x] = 0
    quads[across] = 0
    for y in range(0, block.height, 2):
        if y == 0:
            _code_quads(block.samples, stride, across, plane, above, below, magnitudes, quads, True)
            _write_quads(quads, across, vlc, mel, mel_bits, True)
        else:
            _code_quads(block.samples[y * stride :], stride, across, plane, above, below, magnitudes, quads, False)
            _write_quads(quads, across, vlc, mel, mel_bits, False)
        above, below = below, above
    if mel.run:
        write_bits(mel_bits, 1, 1)
    if mel_bits.byte == 0xFF:
        write_bits(mel_bits, 0, 1)
    prefix_length, vlc_start = stuff_forward(magnitudes, out), stuff_backward(vlc, suffix, LONGEST_SUFFIX)
    copy_bytes(out[prefix_length:], suffix, mel_bits.position)
    copy_bytes(out[prefix_length + mel_bits.position :], suffix[vlc_start:], LONGEST_SUFFIX - vlc_start)
    suffix_length = mel_bits.position + LONGEST_SUFFIX - vlc_start + 1
    length = prefix_length + suffix_length
    out[length - 2], out[length - 1] = (out[length - 2] & 0xF0) | (suffix_length & 15), suffix_length >> 4
    return length


@inline
def _odd(sample: int, plane: int) -> int:
    """Twice the magnitude less one, or 0."""
    return max(2 * ((sample & MAGNITUDE) >> plane) - 1, 0)


@inline
def _pattern(a: bool, b: bool, c: bool, d: bool) -> int:
    return int(a) | (int(b) << 1) | (int(c) << 2) | (int(d) << 3)


@inline
def _put_sample(magnitudes: Writer, sample: int, odd: int, bound: int, is_known: int) -> None:
    count = (bound - (is_known & 1)) & -(odd & 1)
    put(magnitudes, low_bits(odd - int(sample >= 0), count), count)


@inline
def _code_quads(
    samples: I32,
    stride: int,
    count: int,
    plane: int,
    above: I32,
    below: I32,
    magnitudes: Writer,
    quads: I32,
    is_first_row: bool,
) -> None:
    """Writes the signs and magnitudes of a row of quads, and finds the code of each."""
    significant, first_table = 0, 0 if is_first_row else 2048
    for quad in range(count):
        context, upper, lower = (
            context_of(above, quad, significant, is_first_row),
            samples[2 * quad :],
            samples[stride + 2 * quad :],
        )
        if not ((upper[0] | lower[0] | upper[1] | lower[1]) & MAGNITUDE) >> plane:
            significant = below[2 * quad + 1] = below[2 * quad + 2] = 0
            quads[quad] = _QUAD_TABLE[first_table + (context << 8)] | (int(context == 0) << _IS_EMPTY_CONTEXT)
            continue
        a, b, c, d = _odd(upper[0], plane), _odd(lower[0], plane), _odd(upper[1], plane), _odd(lower[1], plane)
        below[2 * quad + 1], below[2 * quad + 2] = b, d
        significant = _pattern(a != 0, b != 0, c != 0, d != 0)
        predicted = predicted_bound(above, quad, significant)
        bound = max(bit_length(a | b | c | d), predicted)
        top = 1 << (bound - 1)
        reaching = _pattern(a >= top, b >= top, c >= top, d >= top) & -int(bound > predicted)
        code = _QUAD_TABLE[first_table + (context << 8) + (significant << 4) + reaching]
        _put_sample(magnitudes, upper[0], a, bound, code >> _KNOWN)
        _put_sample(magnitudes, lower[0], b, bound, code >> (_KNOWN + 1))
        _put_sample(magnitudes, upper[1], c, bound, code >> (_KNOWN + 2))
        _put_sample(magnitudes, lower[1], d, bound, code >> (_KNOWN + 3))
        flags = (int(context == 0) << _IS_EMPTY_CONTEXT) | (1 << _IS_SIGNIFICANT)
        quads[quad] = code | ((bound - predicted) << _OFFSET) | flags


@inline
def _write_quads(quads: I32, count: int, vlc: Writer, mel: _Mel, mel_bits: HeaderBits, is_first_row: bool) -> None:
    for quad in range(0, count, 2):
        first, second = quads[quad], quads[quad + 1]
        if ((first | second) >> _IS_EMPTY_CONTEXT) & 1:
            for code in (first, second):
                if (code >> _IS_EMPTY_CONTEXT) & 1:
                    _write_mel(mel, mel_bits, code >> _IS_SIGNIFICANT)
            if not (first | second) & 7:
                continue
        codewords = ((first >> _CODEWORD) & 127) | (((second >> _CODEWORD) & 127) << (first & 7))
        put(vlc, codewords, (first & 7) + (second & 7))
        first, second = (first >> _OFFSET) & 63, (second >> _OFFSET) & 63
        if is_first_row and first and second:
            _write_mel(mel, mel_bits, int(min(first, second) > 2))
            if min(first, second) > 2:
                first, second = first - 2, second - 2
            elif first > 2:
                prefix, length = _OFFSET_CODES[4 * first], _OFFSET_CODES[4 * first + 1]
                put(vlc, prefix | ((second - 1) << length), length + 1)
                put(vlc, _OFFSET_CODES[4 * first + 2], _OFFSET_CODES[4 * first + 3])
                continue
        left, right = _OFFSET_CODES[4 * first :], _OFFSET_CODES[4 * second :]
        prefixes, suffixes = left[0] | (right[0] << left[1]), left[2] | (right[2] << left[3])
        put(vlc, prefixes | (suffixes << (left[1] + right[1])), left[1] + right[1] + left[3] + right[3])


@kernel
def _write_mel(mel: _Mel, bits: HeaderBits, symbol: int) -> None:
    """Its bytes are filled and stuffed like those of a packet header."""
    exponent = MEL_EXPONENTS[mel.state]
    if symbol:
        write_bits(bits, mel.run, 1 + exponent)
        mel.state, mel.run = max(mel.state - 1, 0), 0
    elif mel.run + 1 == 1 << exponent:
        write_bits(bits, 1, 1)
        mel.state, mel.run = min(mel.state + 1, LAST_MEL_STATE), 0
    else:
        mel.run += 1
