"""Reads and writes the codes that H.263 does not have: intra DCs, escapes, reversible codes and markers.

A function named `..._code` gives an entry of an `encoding_table`. `kind` says which table a block's events have.
"""

import numpy as np

from halfpel.stages.bits.codes import LENGTH, bits_of, decoding_table, encoding_table, followed_by
from halfpel.stages.bits.reader import Reader, window
from halfpel.stages.hybrid import codes as shared
from halfpel.stages.hybrid.codes import (
    CODE_TABLE,
    ESCAPED,
    EVENT_TABLE,
    LAST,
    NO_EVENT,
    UNCODED_LEVEL,
    any_event,
    event_code,
    event_level,
    event_step,
    make_event,
)
from halfpel.stages.hybrid.picture import B_PICTURE, I_PICTURE
from halfpel.stages.hybrid.tables import ESCAPE, TCOEF, Events
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, choose, top_bits, trailing_zeros
from halfpel.stages.jit.structs import I32, U8
from halfpel.stages.mpeg4.syntax import tables

REVERSIBLE = 2
"""A block's `kind` is 1 if it is intra, plus this if its codes are reversible."""
_KINDS = TCOEF, tables.INTRA_TCOEF, tables.REVERSIBLE_INTER, tables.REVERSIBLE_INTRA

DC_MARKER, MOTION_MARKER = (
    (value << 8) | length for value, length in map(bits_of, ("110 1011 0000 0000 0001", "1 1111 0000 0000 0001"))
)
"""They end the first partition of an I-VOP's packet, and of a P-VOP's."""
B_TYPE_WIDTH = 4
B_TYPES, B_TYPE_CODES = decoding_table(tables.B_TYPES, B_TYPE_WIDTH), encoding_table(tables.B_TYPES, 4)
CBPB = np.array([int(f"{pattern:06b}"[::-1], 2) for pattern in range(64)], np.uint8)
"""From a pattern to its six bits, whose highest is block 0's; and back."""


@inline
def marker_length(type: int, forward_code: int, backward_code: int) -> int:
    """Of a resync marker, which is zeros and a 1. It is longer than any run of zeros that the vectors can make."""
    if type == B_PICTURE:
        return 16 + max(max(forward_code, backward_code), 2)
    return 16 + (1 if type == I_PICTURE else forward_code)


_DC_WIDTH, _LONGEST_UNMARKED = 9, 8
_DC_TABLES = tables.DC_SIZE_LUMA, tables.DC_SIZE_CHROMA
_DC_SIZES = np.concatenate([decoding_table(codes, _DC_WIDTH) for codes in _DC_TABLES]).astype(np.int16)
_DC_CODES = np.concatenate([encoding_table(codes, 16) for codes in _DC_TABLES])
NO_DC = 1 << 12
"""What `read_dc` gives for bits that are no code."""


@inline
def read_dc(reader: Reader, block: int) -> int:
    """The difference of an intra DC's level from its prediction."""
    bits = window(reader.data, reader.position)
    entry: int = _DC_SIZES[((block >> 2) << _DC_WIDTH) + top_bits(bits, _DC_WIDTH)]
    size, length = entry >> 8, entry & LENGTH
    value = top_bits(bits << length, size + 1) >> 1
    reader.position += length + size + (size > _LONGEST_UNMARKED)
    return choose(2 * value >= (1 << size), value, value + 1 - (1 << size)) if entry else NO_DC


@inline
def dc_code(difference: int, block: int) -> int:
    size = bit_length(abs(difference))
    entry = followed_by(_DC_CODES[4 * (block & 4) + size], (difference - (difference < 0)) & ((1 << size) - 1), size)
    return followed_by(entry, 1, 1) if size > _LONGEST_UNMARKED else entry


def _limits(events: Events) -> U8:
    """Tables B-19 on. At 64 * last + run: the largest level with a code. 128 further on: runs, by level, plus 1."""
    limits = np.zeros((2, 2, 64), np.uint8)
    for last, run, level in sorted(events):
        limits[0, last, run], limits[1, last, level] = level, run + 1
    return limits.ravel()


_LIMITS = np.concatenate([_limits(events) for events in _KINDS[:REVERSIBLE]])
_ESCAPE, _ESCAPE_LENGTH = bits_of(ESCAPE)
LONGEST_EVENT = 30
"""An escape with all its fields, in either kind of code."""
EVENTS = np.concatenate([shared.EVENTS, shared.event_table(tables.INTRA_TCOEF)])
"""At `EVENT_TABLE` * kind."""


@inline
def _largest_level(kind: int, last: int, run: int) -> int:
    return int(_LIMITS[256 * kind + 64 * last + run])


@inline
def _runs(kind: int, last: int, size: int) -> int:
    return int(_LIMITS[256 * kind + 128 + 64 * last + size])


@outline
def rare_event(kind: int, bits: int) -> int:
    """A long code, or an escape. After two of those comes a code whose level or run counts from the limit (7.4.1.3)."""
    table = EVENTS[EVENT_TABLE * kind :]
    event = any_event(table, bits)
    if event_step(event) != ESCAPED:
        return event
    bits <<= _ESCAPE_LENGTH
    if top_bits(bits, 2) == 3:
        level, has_markers = (bits << 10) >> 52, top_bits(bits << 9, 1) & top_bits(bits << 22, 1)
        event = make_event(top_bits(bits << 2, 1), top_bits(bits << 3, 6), level, LONGEST_EVENT)
        return event if has_markers and level else NO_EVENT << 8
    extends_run = top_bits(bits, 1)
    event = any_event(table, bits << (1 + extends_run))
    last, run, level = event_step(event) // LAST, event_step(event) % LAST - 1, event_level(event)
    if level == 0:
        return NO_EVENT << 8
    length = (event & LENGTH) + _ESCAPE_LENGTH + 1 + extends_run
    if extends_run:
        return make_event(last, run + _runs(kind, last, abs(level)), level, length)
    return make_event(last, run, level + _largest_level(kind, last, run) * (-1 if level < 0 else 1), length)


_CODES = np.concatenate([shared.code_table(events) for events in _KINDS])


@inline
def coefficient_code(kind: int, last: int, run: int, level: int) -> int:
    """The shortest, with its sign."""
    entry = event_code(_CODES[CODE_TABLE * kind :], last, run, level)
    return entry if entry & LENGTH else _escape_code(kind, last, run, level)


@inline
def _prefixed(entry: int, value: int, count: int) -> int:
    return followed_by((value << 8) | count, entry >> 8, entry & LENGTH)


@outline
def _escape_code(kind: int, last: int, run: int, level: int) -> int:
    size, table, event = abs(level), _CODES[CODE_TABLE * kind :], (last << 7) | (run << 1) | 1
    if kind & REVERSIBLE:
        return followed_by(((256 | event) << 8) | 13, (size << 6) | 32 | (level < 0), 17)
    best = followed_by(followed_by(((4 * _ESCAPE + 3) << 8) | 9, event, 8), ((level & 0xFFF) << 1) | 1, 13)
    entry = event_code(table, last, run, level - _largest_level(kind, last, run) * (-1 if level < 0 else 1))
    if entry & LENGTH:
        best = _prefixed(entry, 2 * _ESCAPE, _ESCAPE_LENGTH + 1)
    if size < UNCODED_LEVEL:
        entry = event_code(table, last, run - _runs(kind, last, size), level)
        if 0 < entry & LENGTH < (best & LENGTH) - _ESCAPE_LENGTH - 2:
            best = _prefixed(entry, 4 * _ESCAPE + 2, _ESCAPE_LENGTH + 2)
    return best


def coefficient_bits(is_intra: bool, is_reversible: bool, levels: int) -> U8:
    """The lengths of `coefficient_code`, as (last, size of level, run). Level 0 has none."""
    events, lengths = (
        _KINDS[is_intra + REVERSIBLE * is_reversible],
        np.full((2, levels + 64, 128), LONGEST_EVENT, np.uint8),
    )
    limits = _limits(events).reshape(2, 2, 64)
    for (last, run, level), code in events.items():
        length = bits_of(code)[1] + 1
        lengths[last, level, run] = length
        if not is_reversible:
            for place, more in (
                ((last, level + limits[0, last, run], run), 1),
                ((last, level, run + limits[1, last, level]), 2),
            ):
                lengths[place] = min(lengths[place], length + _ESCAPE_LENGTH + more)
    lengths[:, 0] = 0
    return np.ascontiguousarray(lengths[:, :levels, :64])


# A reversible code is two ones with only zeros between them, or three zeros with only ones between them, and then any
# one bit. So its *shape*, the lengths of those stretches, can be seen from either end.
_ONES = 15
"""In a shape, it takes the place of the first stretch if there is only one."""
_LONGEST_STRETCH = 12
_SHAPES = 512


def _by_shape(events: Events) -> I32:
    table = np.full(_SHAPES, NO_EVENT << 8, np.int32)
    for (last, run, level), spaced in events.items():
        code = spaced.replace(" ", "")
        first, second = (_ONES, len(code) - 3) if code[0] == "1" else map(len, code[1:-2].split("0"))
        table[32 * first + 2 * second + int(code[-1])] = (
            (level << 16) | ((LAST * last + run + 1) << 8) | (len(code) + 1)
        )
    table[0] = ESCAPED << 8
    return table


_REVERSIBLE_EVENTS = np.concatenate([_by_shape(events) for events in _KINDS[REVERSIBLE:]])


@inline
def _leading_zeros(bits: int) -> int:
    return min(64 - bit_length(bits), _LONGEST_STRETCH)


@inline
def _reversible_escape(bits: int) -> int:
    """From its 30 bits: 00001, LAST, RUN, 1, the size of the level, 10000 and the sign."""
    size = (bits >> 6) & 0x7FF
    if bits >> 25 != 1 or (bits >> 17) & 1 == 0 or (bits >> 1) & 31 != 16 or size == 0:
        return NO_EVENT << 8
    return make_event((bits >> 24) & 1, (bits >> 18) & 63, -size if bits & 1 else size, LONGEST_EVENT)


@inline
def reversible_event(is_intra: bool, bits: int) -> int:
    """The event that a `window` starts with."""
    if bits < 0:
        first, second = _ONES, _leading_zeros(bits << 1)
        length = second + 2
    else:
        first = _leading_zeros(~(bits << 1))
        second = _leading_zeros(~(bits << (first + 2)))
        length = first + second + 3
    event: int = _REVERSIBLE_EVENTS[_SHAPES * is_intra + 32 * first + 2 * second + top_bits(bits << length, 1)]
    if event_step(event) == ESCAPED:
        return _reversible_escape(top_bits(bits, LONGEST_EVENT))
    return event - choose((bits << (length + 1)) < 0, event_level(event) << 17, 0)


@inline
def reversible_event_before(is_intra: bool, bits: int) -> int:
    """The event that ends with the lowest of the bits. Its level may lack its sign."""
    if bits & 4:
        first, second = _ONES, min(trailing_zeros(bits >> 3), _LONGEST_STRETCH)
    else:
        second = min(trailing_zeros(~(bits >> 3)), _LONGEST_STRETCH)
        first = min(trailing_zeros(~(bits >> (second + 4))), _LONGEST_STRETCH)
    event: int = _REVERSIBLE_EVENTS[_SHAPES * is_intra + 32 * first + 2 * second + ((bits >> 1) & 1)]
    return _reversible_escape(bits & ((1 << LONGEST_EVENT) - 1)) if event_step(event) == ESCAPED else event
