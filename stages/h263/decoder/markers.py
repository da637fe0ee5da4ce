"""Finds and reads the headers of groups of blocks (5.2) and of slices (K.2), which need not start a byte."""

from halfpel.stages.bits.reader import Reader, peek, read, window
from halfpel.stages.h263.decoder.elements import ReadJob
from halfpel.stages.h263.modes import RECTANGULAR_SLICES, SLICES
from halfpel.stages.h263.syntax.segments import (
    END_OF_SEQUENCE,
    FOUR_CIF,
    MARKER_BITS,
    address_width,
    group_size,
    slice_width_width,
)
from halfpel.stages.hybrid.picture import I_PICTURE, Picture
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, new, top_bits, trailing_zeros
from halfpel.stages.jit.structs import U8, Struct


class Segment(Struct):
    address: int
    """Of its first macroblock. It is the number of macroblocks if there is no further segment."""
    quantiser: int
    left: int
    width: int
    """The columns of a rectangular slice, or else all."""
    marker: int
    """The position of its marker's sixteen zeros."""
    position: int
    """That of its first macroblock."""


@inline
def next_one(data: U8, position: int, end: int) -> int:
    """The position of the next bit that is set, or at least `end`."""
    while position < end:
        bits = top_bits(window(data, position), 56)
        if bits:
            return position + 56 - bit_length(bits)
        position += 56
    return position


@inline
def _after_marker(data: U8, position: int, end: int) -> int:
    """The position after the next sixteen zeros and a one, or more than `end`."""
    at = position >> 3
    while 8 * at < end:
        if data[at] == 0:  # so many zeros fill a byte
            first = max(8 * at - (min(trailing_zeros(data[at - 1]), 8) if at else 0), position)
            one = next_one(data, 8 * at, end)
            if one - first >= 16:
                return one + 1
            at = one >> 3
        at += 1
    return end + 1


@outline
def find_segment(job: ReadJob, position: int, segment: Segment) -> None:
    """The next one with a sound header."""
    reading, reader = job.reading, new(Reader)
    picture, reader.data = reading.picture, reading.data
    while True:
        position = reader.position = _after_marker(reading.data, position, reading.end)
        segment.marker, segment.left, segment.width = position - MARKER_BITS, 0, picture.columns
        if position > reading.end or peek(reader, 5) == END_OF_SEQUENCE:
            segment.address = picture.columns * picture.rows
            segment.marker = reading.end if position > reading.end else segment.marker
            return
        if (
            _read_slice_header(job, reader, segment, False)
            if job.modes & SLICES
            else _read_gob(picture, reader, segment)
        ):
            segment.position = reader.position
            return


@outline
def first_segment(job: ReadJob, segment: Segment) -> bool:
    """The one that follows the picture's header. Return whether it is sound."""
    reading, reader = job.reading, new(Reader)
    reader.data, reader.position = reading.data, reading.position
    segment.quantiser, segment.width = job.quantiser, reading.picture.columns
    is_sound = not job.modes & SLICES or _read_slice_header(job, reader, segment, True)
    segment.position = reader.position
    return is_sound


@inline
def _read_gob(picture: Picture, reader: Reader, segment: Segment) -> bool:
    segment.address = read(reader, 5) * group_size(picture)
    segment.quantiser = read(reader, 7) & 31  # after GFID
    return 0 < segment.address < picture.columns * picture.rows and segment.quantiser > 0


@inline
def _read_slice_header(job: ReadJob, reader: Reader, segment: Segment, is_first: bool) -> bool:
    """Its ones keep its fields from looking like a marker."""
    picture, is_rectangular = job.reading.picture, (job.modes & RECTANGULAR_SLICES) != 0
    ones = read(reader, 1)
    segment.address = read(reader, address_width(picture))
    if is_rectangular if is_first else _has_sepb2(picture, reader, is_rectangular):
        ones &= read(reader, 1)
    if not is_first:
        segment.quantiser = read(reader, 5)
    if is_rectangular:
        segment.left, segment.width = segment.address % picture.columns, read(reader, slice_width_width(picture)) + 1
    ones &= read(reader, 1)
    reader.position += 0 if is_first else 2  # GFID
    is_inside = segment.address < picture.columns * picture.rows and segment.left + segment.width <= picture.columns
    return ones == 1 and is_inside and segment.quantiser > 0


@inline
def _has_sepb2(picture: Picture, reader: Reader, is_rectangular: bool) -> bool:
    """At 4CIF only FFmpeg's form has it. That is known by its two ones, and by a GFID of 1 just in I pictures."""
    count = picture.columns * picture.rows
    if count == FOUR_CIF and not is_rectangular:
        return (peek(reader, 9) & 0b1_00000_1_11) == (0b1_00000_1_00 | (picture.type == I_PICTURE))
    return count > FOUR_CIF
