"""Writes a picture: its header, its segments, their macroblocks and their blocks."""

from typing import Annotated

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.bits.writer import Writer, align, write, write_code
from halfpel.stages.h263.modes import ADVANCED_INTRA, ALTERNATIVE_INTER_VLC, PLUSPTYPE, SLICES, UPPER_LAYER
from halfpel.stages.h263.syntax.codes import INTRA_EVENT_CODES, coefficient_code, modes_code, vector_code
from halfpel.stages.h263.syntax.segments import FOUR_CIF, MARKER_BITS, address_width, group_size
from halfpel.stages.h263.syntax.tables import INTRA_TCOEF
from halfpel.stages.h263.syntax.upper.codes import has_vector, upper_modes_code
from halfpel.stages.h263.syntax.upper.vectors import predict_in_direction
from halfpel.stages.hybrid.codes import CODE_TABLE, EVENT_CODES, PLACES, UNCODED_LEVEL
from halfpel.stages.hybrid.picture import (
    BLOCKS,
    FOUR_VECTORS,
    I_PICTURE,
    INTRA,
    Macroblock,
    Picture,
    level_of,
    position_of,
)
from halfpel.stages.hybrid.tables import TCOEF
from halfpel.stages.hybrid.vectors import predict_vector
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, scratch, trailing_zeros
from halfpel.stages.jit.structs import I16, I32, I64, U8, Struct

HEADER_PIECES = 4
_UPPER_FRAME_ID = 3
"""No picture of the base has this GFID."""


def _runs_as_inter() -> U8:
    runs = np.tile(np.arange(64, dtype=np.uint8), CODE_TABLE // 64)
    for (last, run, level), (_, inter_run, _) in zip(INTRA_TCOEF, TCOEF, strict=True):
        runs[128 * level + 64 * last + run] = inter_run
    return runs


_RUNS_AS_INTER = _runs_as_inter()
"""In the order of a `code_table`: the run that the inter table makes of an event's intra code."""


class WriteJob(Struct):
    picture: Picture
    memory: U8
    modes: int
    header: Annotated[I64, 4]
    """Up to PQUANT, in pieces like the entries of an `encoding_table`."""
    size: int
    """The kernel sets it to the bytes that it has written."""


@kernel
def write_picture(job: WriteJob) -> None:
    picture, modes, writer = job.picture, job.modes, new(Writer)
    writer.data, quantiser = job.memory, int(picture.macroblocks[0].quantiser)
    _write_header(writer, job, quantiser)
    for row in range(picture.rows):
        for column in range(picture.columns):
            address = row * picture.columns + column
            macroblock = picture.macroblocks[address]
            if address and macroblock.segment == address:
                quantiser = macroblock.quantiser
                _write_segment_header(writer, picture, modes, address, quantiser)
            start = writer.position
            if macroblock.skipped:
                write(writer, 1, 1)
            else:
                if modes & UPPER_LAYER:
                    write_code(writer, upper_modes_code(modes, picture, macroblock, quantiser))
                    _write_upper_vectors(writer, picture, modes, address, column)
                else:
                    write_code(writer, modes_code(modes, macroblock, picture.type == I_PICTURE, quantiser))
                    if macroblock.mode != INTRA:
                        _write_vectors(writer, picture, modes, address, column)
                quantiser = macroblock.quantiser
                _write_blocks(writer, modes, macroblock, picture.coefficients[macroblock.first :])
            macroblock.bits = writer.position - start
    align(writer)
    job.size = writer.position >> 3


@inline
def _write_header(writer: Writer, job: WriteJob, quantiser: int) -> None:
    for piece in range(HEADER_PIECES):
        write_code(writer, job.header[piece])
    write(writer, quantiser, 5)
    write(writer, 0, 1 if job.modes & PLUSPTYPE else 2)  # PEI, and CPM if it has not come yet
    if job.modes & SLICES:  # the first one's address, 0, between two ones
        width = address_width(job.picture)
        write(writer, (2 << width) | 1, width + 2)


@inline
def _write_segment_header(writer: Writer, picture: Picture, modes: int, address: int, quantiser: int) -> None:
    """It starts a byte, so that a packet can. GFID must change whenever the type or the rounding does."""
    count, frame_id = picture.columns * picture.rows, int(picture.type == I_PICTURE)
    if modes & UPPER_LAYER and not (modes & SLICES and count == FOUR_CIF):
        frame_id = _UPPER_FRAME_ID
    align(writer)
    write(writer, 1, MARKER_BITS)
    if modes & SLICES:
        width = address_width(picture)
        write(writer, (1 << width) | address, 1 + width)
        write(writer, int(count >= FOUR_CIF), int(count >= FOUR_CIF))
        frame_id |= 0 if count == FOUR_CIF else 2 * picture.rounding  # there it tells our reader whose form this is
        write(writer, (quantiser << 3) | 4 | frame_id, 8)
    else:
        write(writer, address // group_size(picture), 5)
        write(writer, ((frame_id | 2 * picture.rounding) << 5) | quantiser, 7)


@inline
def _write_vectors(writer: Writer, picture: Picture, modes: int, address: int, column: int) -> None:
    macroblock = picture.macroblocks[address]
    for block in range(4 if macroblock.motion_type == FOUR_VECTORS else 1):
        x, y = predict_vector(picture, address, column, block, False)
        write_code(writer, vector_code(modes, macroblock.vectors[2 * block] - x, macroblock.vectors[2 * block + 1] - y))


@inline
def _write_upper_vectors(writer: Writer, picture: Picture, modes: int, address: int, column: int) -> None:
    macroblock = picture.macroblocks[address]
    for direction in range(2):
        if has_vector(picture, macroblock, direction):
            (x, y), vector = (
                predict_in_direction(picture, address, column, direction),
                macroblock.vectors[8 * direction :],
            )
            write_code(writer, vector_code(modes, vector[0] - x, vector[1] - y))


@inline
def _write_blocks(writer: Writer, modes: int, macroblock: Macroblock, coefficients: I32) -> None:
    is_intra, levels, cursor = macroblock.mode == INTRA, scratch(np.int16, 64), 0
    is_advanced = is_intra and (modes & ADVANCED_INTRA) != 0
    places, first = PLACES[64 * macroblock.intra_mode * is_advanced :], int(is_intra and not is_advanced)
    for block in range(BLOCKS if is_intra or macroblock.pattern else 0):
        count = macroblock.counts[block]
        if first:
            level = level_of(coefficients[cursor])
            write(writer, 255 if level == 128 else level, 8)
        if (macroblock.pattern >> block) & 1:
            coded = _scanned(coefficients[cursor + first :], count - first, places, levels)
            is_alternative = not is_intra and (modes & ALTERNATIVE_INTER_VLC) != 0 and _gains_as_intra(levels, coded)
            _write_events(
                writer, INTRA_EVENT_CODES if is_advanced or is_alternative else EVENT_CODES, levels, coded, first
            )
        cursor += count


@inline
def _scanned(coefficients: I32, count: int, places: U8, levels: I16) -> int:
    """Put the levels at their places in the scan, and return a mask of those that are not 0."""
    coded = 0
    for i in range(count):
        level, place = level_of(coefficients[i]), int(places[position_of(coefficients[i])])
        levels[place] = level
        coded |= int(level != 0) << place
    return coded


@inline
def _write_events(writer: Writer, table: I32, levels: I16, coded: int, after: int) -> None:
    """`after` is the first place that a run counts."""
    while coded:
        place = trailing_zeros(coded)
        coded &= coded - 1
        write_code(writer, coefficient_code(table, int(coded == 0), place - after, levels[place]))
        after = place + 1


@inline
def _gains_as_intra(levels: I16, coded: int) -> bool:
    """An inter block may have the intra codes only if, read as inter codes, they would run past its end (S.2)."""
    after = gain = misread = 0
    while coded:
        place = trailing_zeros(coded)
        coded &= coded - 1
        last, run, level = int(coded == 0), place - after, levels[place]
        gain += coefficient_code(EVENT_CODES, last, run, level) & LENGTH
        gain -= coefficient_code(INTRA_EVENT_CODES, last, run, level) & LENGTH
        misread += _RUNS_AS_INTER[128 * min(abs(level), UNCODED_LEVEL) + 64 * last + run] + 1
        after = place + 1
    return gain > 0 and misread > 64
