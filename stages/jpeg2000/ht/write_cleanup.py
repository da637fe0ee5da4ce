"""Encodes a cleanup pass, whose three streams `read_cleanup.py` describes (T.814, Annex F)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new, scratch, trailing_zeros
from halfpel.stages.jit.structs import I32, I64, U8, Struct
from halfpel.stages.jit.vector import (
    I32x8,
    bitmask,
    convert,
    every,
    join,
    load,
    maximum,
    splat,
    store,
    where,
)
from halfpel.stages.jpeg2000.ht.bits import PADDING, Writer, put, stuff_backward, stuff_forward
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
    bit_lengths,
    context_of,
    flags,
    keep_lower_samples,
    low_lanes,
    predicted_bounds,
)
from halfpel.stages.jpeg2000.quantised import Quantised
from halfpel.stages.jpeg2000.syntax.chunks import copy_bytes
from halfpel.stages.jpeg2000.syntax.header_bits import HeaderBits, write_bits
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES, LANES, MAGNITUDE, whole_vectors

# The fields of a quad's code, above the length of its codeword.
_CODEWORD, _KNOWN, _OFFSET, _IS_EMPTY_CONTEXT, _IS_SIGNIFICANT = 4, 12, 16, 24, 25
_SUFFIX_BYTES = LONGEST_SUFFIX + PADDING


def _quad_table() -> I32:
    """By the kind of row, the context, the significant samples, and those that reach a bound which has an offset.

    Of the codes that fit, it has the one that costs least, once the bits that it tells are taken off.
    """
    table, reaching = np.zeros((2, 8, 16, 16), np.int32), np.arange(16)
    for row, codes in zip(table, (FIRST_ROW, LATER_ROWS), strict=True):
        for code in sorted(codes, key=lambda code: code.known.bit_count() - code.length):
            fits = ((reaching & code.known) == code.ones) & ((reaching != 0) == code.has_offset)
            row[code.context, code.significant, fits] = code.known << _KNOWN | code.codeword << _CODEWORD | code.length
    table[:, 0] |= 1 << _IS_EMPTY_CONTEXT
    table[:, :, 1:] |= 1 << _IS_SIGNIFICANT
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
    row, stride = new(QuadRow), whole_vectors(block.width)
    begin_block(row, block.width)
    for y in range(0, block.height, 2):
        begin_row(row)
        before = 0
        for quad in range(0, row.count, LANES):
            before = _code_quads(block.samples[y * stride :], stride, plane, row, quad, before, magnitudes, y == 0)
            count = min(row.count - quad, LANES)
            if before < 0:
                before = 0
                _write_run(mel, mel_bits, count)
            else:
                row.codes[row.count] = 0
                _write_quads(row.codes[quad:], count, vlc, mel, mel_bits, y == 0)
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
def _columns(samples: I32, x: int, stride: int) -> tuple[I32x8, I32x8]:
    """The left and the right samples of eight quads, in one row."""
    rest = load(samples, x + LANES, LANES) if x + LANES < stride else splat(0, np.int32, LANES)
    both = join(load(samples, x, LANES), rest)
    return every(both, 0, 2), every(both, 1, 2)


@inline
def _odd(samples: I32x8, plane: int) -> I32x8:
    """Twice the magnitude less one, or 0."""
    return maximum((((samples & MAGNITUDE) >> plane) << 1) - 1, 0)


@inline
def _pattern(a: I32x8, b: I32x8, c: I32x8, d: I32x8) -> I32x8:
    return flags(a, 1) | flags(b, 2) | flags(c, 4) | flags(d, 8)


@inline
def _code_quads(
    samples: I32, stride: int, plane: int, row: QuadRow, quad: int, before: int, magnitudes: Writer, is_first_row: bool
) -> int:
    """Finds the codes of eight quads, and writes their signs and magnitudes.

    `before` and the result are patterns of significance: of the quad to their left, and of their last. The result is -1
    if they and all their neighbours are empty.
    """
    upper_left, upper_right = _columns(samples, 2 * quad, stride)
    lower_left, lower_right = _columns(samples[stride:], 2 * quad, stride)
    a, b, c, d = _odd(upper_left, plane), _odd(lower_left, plane), _odd(upper_right, plane), _odd(lower_right, plane)
    keep_lower_samples(row, quad, b, d)
    if not (bitmask((a | b | c | d | load(row.contexts, quad, LANES)) != 0) | before):
        return -1
    significant = _pattern(a, b, c, d)
    predicted = predicted_bounds(row, quad, significant)
    bounds = maximum(bit_lengths(a | b | c | d | 1), predicted)
    top = where(bounds > predicted, bounds - 1, 31)
    places = scratch(np.int32, LANES)
    store(places, 0, (significant << 4) | _pattern(a >> top, b >> top, c >> top, d >> top))
    table = _QUAD_TABLE[0 if is_first_row else 2048 :]
    for lane in range(LANES):
        row.codes[quad + lane] = table[(context_of(row, quad + lane, before, is_first_row) << 8) + places[lane]]
        before = places[lane] >> 4
    codes = load(row.codes, quad, LANES)
    store(row.codes, quad, codes | ((bounds - predicted) << _OFFSET))
    words, counts, known = scratch(np.int64, 16), scratch(np.int32, 16), codes >> _KNOWN
    _join_column(words, counts, _value(a, upper_left), _value(b, lower_left), bounds, significant, known)
    _join_column(
        words[LANES:],
        counts[LANES:],
        _value(c, upper_right),
        _value(d, lower_right),
        bounds,
        significant >> 2,
        known >> 2,
    )
    waiting = bitmask(significant != 0)
    while waiting:
        lane = trailing_zeros(waiting)
        put(magnitudes, words[lane], counts[lane])
        put(magnitudes, words[LANES + lane], counts[LANES + lane])
        waiting &= waiting - 1
    return before


@inline
def _value(odd: I32x8, samples: I32x8) -> I32x8:
    """With the sign as its lowest bit."""
    return where(samples < 0, odd, odd - 1)


@inline
def _join_column(
    words: I64, counts: I32, upper: I32x8, lower: I32x8, bounds: I32x8, significant: I32x8, known: I32x8
) -> None:
    """The bits of two samples of each quad. The finest step leaves 16-bit pictures at most 27 for each."""
    first, second = bit_counts(bounds, significant, known), bit_counts(bounds, significant >> 1, known >> 1)
    raised = convert(low_lanes(lower, second), np.int64) << convert(first, np.int64)
    store(words, 0, convert(low_lanes(upper, first), np.int64) | raised)
    store(counts, 0, first + second)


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


@inline
def _write_mel(mel: _Mel, bits: HeaderBits, symbol: int) -> None:
    """Its bytes are filled and stuffed like those of a packet header."""
    if symbol:
        write_bits(bits, mel.run, 1 + MEL_EXPONENTS[mel.state])
        mel.state, mel.run = max(mel.state - 1, 0), 0
    else:
        _write_run(mel, bits, 1)


@inline
def _write_run(mel: _Mel, bits: HeaderBits, zeros: int) -> None:
    mel.run += zeros
    while mel.run >> MEL_EXPONENTS[mel.state]:
        write_bits(bits, 1, 1)
        mel.state, mel.run = min(mel.state + 1, LAST_MEL_STATE), mel.run - (1 << MEL_EXPONENTS[mel.state])
