"""Counts the fields of an elementary stream by its start codes alone, as fast as memory can be read.

It only follows a stream that is regular. At anything that the parser would have to think about, it stops.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from halfpel.stages.bits.start_codes import find_start_code
from halfpel.stages.dsp.jit import inline, kernel
from halfpel.stages.dsp.machine import read_word, top_bits
from halfpel.stages.dsp.structs import U8, Struct
from halfpel.stages.mpeg.headers import (
    CODING_EXTENSION,
    EXTENSION,
    FIRST_SLICE,
    GROUP,
    LAST_SLICE,
    MATRIX_EXTENSION,
    PICTURE,
    SEQUENCE_END,
    SEQUENCE_EXTENSION,
    SEQUENCE_HEADER,
    USER_DATA,
)
from halfpel.stages.mpeg.picture import B_PICTURE, D_PICTURE, FRAME_PICTURE, I_PICTURE
from halfpel.stages.mpeg.sequence import Sequence

_UNIT = 144
"""Bytes of a unit that are looked at."""
_PRIME = (1 << 53) - 111
_LAYOUT_BITS = 0x7F << 29 | 0x7F
"""Of the first 48 bits of a sequence extension: progressive_sequence, chroma, size and rate."""


class Census(Struct):
    mpeg2: bool
    progressive: bool
    rows: int
    offset: int
    """Of the data in the stream."""
    is_irregular: bool
    sequence_bits: int
    extension_bits: int
    matrix_sum: int
    matrices_may_differ: bool
    """From those of the first sequence header."""
    header_offset: int
    """Of a sequence header that no picture has followed yet, or -1."""
    anchors_needed: int
    """Before a B frame can be decoded."""
    is_closed: bool
    fields: int
    """Of all the pictures so far."""

    type: int
    """This and the next three are the current picture's. 0 before the first."""
    shown: int
    """Its fields."""
    last_row: int
    is_second_field: bool
    awaits_field: bool

    entry_offset: int
    """Of the I frame whose B frames are being counted, or -1."""
    anchor_fields: int
    found_offset: int
    found_fields: int
    """Those shown before the latest I frame that has been counted."""


def find_entries(pieces: Iterable[bytes], sequence: Sequence) -> Iterator[tuple[int, int]]:
    """Some of the bytes at which a decode can start, each with the number of fields shown before its I frame."""
    census = Census(mpeg2=sequence.mpeg2, progressive=sequence.progressive, rows=sequence.rows, anchors_needed=2)
    census.header_offset = census.entry_offset = -1
    data, last = b"", 0
    for piece in pieces:
        data += piece
        done = count_fields(census, np.frombuffer(data, np.uint8), len(data))
        data, census.offset = data[done:], census.offset + done
        if census.found_offset > last:
            last = census.found_offset
            yield last, census.found_fields
        if census.is_irregular:
            return


@kernel
def count_fields(census: Census, data: U8, size: int) -> int:
    """Return how many bytes are done with."""
    end = max(size - _UNIT + 4, 0)
    at = find_start_code(data, 0, end)
    while at < end and not census.is_irregular:
        code, bits = data[at + 3], read_word(data, at + 4)
        if code == SEQUENCE_HEADER:
            _sequence_header(census, top_bits(bits, 32), _matrix_sum(data, at), census.offset + at)
        elif census.sequence_bits:
            _unit(census, code, bits, census.offset + at)
        at = find_start_code(data, at + 4, end)
    return max(end - 3, 0)


@inline
def _matrix_sum(data: U8, at: int) -> int:
    """A checksum of the sequence header from its matrix flags on."""
    total = 0
    for index in range(at + 11, find_start_code(data, at + 4, at + _UNIT)):
        total = (total * 257 + data[index] + 1) % _PRIME
    return total


@inline
def _sequence_header(census: Census, bits: int, matrix_sum: int, offset: int) -> None:
    if census.sequence_bits == 0:
        census.matrix_sum = matrix_sum
    census.matrices_may_differ = matrix_sum != census.matrix_sum
    census.is_irregular = census.sequence_bits != 0 and census.sequence_bits != bits
    census.sequence_bits, census.header_offset = bits, offset


@inline
def _unit(census: Census, code: int, bits: int, offset: int) -> None:
    if FIRST_SLICE <= code <= LAST_SLICE:
        census.is_irregular = code < census.last_row or code > census.rows
        census.last_row = code
    elif code == PICTURE:
        _end_picture(census)
        _start_picture(census, top_bits(bits, 13) & 7, offset)
    elif code == GROUP:
        census.is_closed = top_bits(bits, 26) & 1 == 1
    elif code != EXTENSION:
        census.is_irregular = (code != USER_DATA) & (code != SEQUENCE_END)
    elif top_bits(bits, 4) == SEQUENCE_EXTENSION:
        layout = top_bits(bits, 48) & _LAYOUT_BITS
        census.is_irregular = not census.mpeg2 or (census.extension_bits != 0 and census.extension_bits != layout)
        census.extension_bits = layout
    elif top_bits(bits, 4) == MATRIX_EXTENSION:
        census.matrices_may_differ = True
    elif top_bits(bits, 4) == CODING_EXTENSION:
        is_frame = top_bits(bits, 24) & 3 == FRAME_PICTURE
        top_field_first, repeats = top_bits(bits, 25) & 1, top_bits(bits, 31) & 1
        census.shown = 2 + repeats * (2 + 2 * top_field_first if census.progressive else 1) if is_frame else 1


@inline
def _start_picture(census: Census, type: int, offset: int) -> None:
    census.is_irregular = census.is_irregular or not I_PICTURE <= type <= D_PICTURE
    census.is_second_field = census.awaits_field
    if type != B_PICTURE and not census.is_second_field:
        if census.entry_offset >= 0 and not census.is_irregular:
            census.found_offset, census.found_fields = census.entry_offset, census.fields - census.anchor_fields
        start = census.header_offset if census.header_offset >= 0 or census.matrices_may_differ else offset
        census.entry_offset, census.anchor_fields = start if type == I_PICTURE else -1, 0
        census.anchors_needed = 0 if census.is_closed else max(census.anchors_needed - 1, 0)
    census.type, census.shown, census.last_row = type, 0 if census.mpeg2 else 2, 0
    census.header_offset, census.is_closed = -1, False


@inline
def _end_picture(census: Census) -> None:
    if census.type == 0:
        return
    is_field = census.shown == 1
    is_whole = census.last_row == census.rows >> is_field if census.mpeg2 else census.last_row > 0
    census.is_irregular = not is_whole or census.shown == 0 or (census.is_second_field and not is_field)
    census.awaits_field = is_field and not census.is_second_field
    if census.type != B_PICTURE:
        census.anchor_fields += census.shown
    if census.type != B_PICTURE or census.anchors_needed == 0:
        census.fields += census.shown
