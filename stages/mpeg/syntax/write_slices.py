"""Writes the macroblocks of a frame picture, one slice to a row. It decides nothing."""

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.bits.writer import Writer, align, write, write_code
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, new, trailing_zeros
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I32, U8
from halfpel.stages.mpeg.picture import Macroblock, Picture
from halfpel.stages.mpeg.predictors import Predictors, reset_dc, vector_count
from halfpel.stages.mpeg.syntax.codes import (
    COEFFICIENTS,
    ESCAPE_CODE,
    INCREMENTS,
    TABLE_SIZE,
    advance,
    dc_code,
    modes_code,
    pattern_code,
    type_flags,
    vector_code,
)
from halfpel.stages.mpeg.syntax.headers import FIRST_SLICE
from halfpel.stages.mpeg.syntax.tables import FORWARD, INTRA, MACROBLOCK_ESCAPE, MACROBLOCK_STUFFING, PATTERN
from halfpel.stages.video.blocks.coefficients import (
    ESCAPED_LEVEL,
    level_of,
    packed,
    place_of,
)
from halfpel.stages.video.blocks.layout import COMPONENTS

MOST_BYTES_PER_BLOCK = 64 * 28 // 8 + 8
"""All escape codes, and a share of the macroblock's and the slice's headers."""


@kernel
def write_slices(picture: Picture, out: U8, room: int, sizes: I32, rows: Rows) -> None:
    """Write each row that can be claimed at `room` times its number."""
    home = join_in(rows)
    row = claim_row(rows, home, picture.rows)
    while row < picture.rows:
        sizes[row] = write_slice(picture, row, out[row * room :])
        row = claim_row(rows, home, picture.rows)


@outline
def write_slice(picture: Picture, row: int, out: U8) -> int:
    """Return its bytes."""
    writer, predictors = new(Writer), new(Predictors)
    macroblocks = picture.macroblocks[row * picture.columns :]
    writer.data, predictors.quantiser = out, macroblocks[0].quantiser
    reset_dc(predictors, picture)
    write(writer, 0x100 | (FIRST_SLICE + (row & 127 if picture.tall else row)), 32)
    write(writer, row >> 7 if picture.tall else 0, 3 * picture.tall)
    write(writer, predictors.quantiser << 1, 6)
    increment = 1
    for column in range(picture.columns):
        macroblock = macroblocks[column]
        if macroblock.skipped:
            increment += 1
        else:
            start, recent = writer.position, writer.recent
            _write_macroblock(writer, picture, predictors, macroblock, increment)
            # JSMpeg takes a slice for ended when the next whole byte starts a start code, and so would lose this one.
            if column == picture.columns - 1 and not picture.mpeg2 and writer.position <= ((start + 7) & ~7):
                writer.position, writer.recent = start, recent
                write_code(writer, INCREMENTS[MACROBLOCK_STUFFING])
                _write_macroblock(writer, picture, predictors, macroblock, increment)
            increment = 1
        advance(picture, predictors, macroblock)
    align(writer)
    return writer.position >> 3


@outline
def _write_macroblock(
    state: Writer, picture: Picture, predictors: Predictors, macroblock: Macroblock, increment: int
) -> None:
    writer = new(Writer)  # a local copy stays in registers
    assign(writer, state)
    while increment > 33:
        write_code(writer, INCREMENTS[MACROBLOCK_ESCAPE])
        increment -= 33
    write_code(writer, INCREMENTS[increment])
    flags = type_flags(picture, predictors, macroblock)
    write_code(writer, modes_code(picture, macroblock, flags))
    for direction in range(2):
        if flags & (FORWARD << direction):
            for number in range(vector_count(macroblock)):
                write_code(writer, vector_code(picture, predictors, macroblock, number, direction))
    if flags & PATTERN:
        write_code(writer, pattern_code(picture, macroblock.pattern))
    cursor, pattern = macroblock.first, macroblock.pattern
    while pattern:
        block = trailing_zeros(pattern)
        pattern &= pattern - 1
        coefficients = picture.coefficients[cursor:]
        if flags & INTRA:
            component, dc = COMPONENTS[block], level_of(coefficients[0])
            write_code(writer, dc_code(dc - predictors.dc[component], component > 0))
            predictors.dc[component] = dc
        _write_coefficients(writer, picture, coefficients, macroblock.counts[block], (flags & INTRA) != 0)
        cursor += macroblock.counts[block]
    assign(state, writer)


@inline
def _write_coefficients(writer: Writer, picture: Picture, coefficients: I32, count: int, intra: bool) -> None:
    table = COEFFICIENTS[(intra and picture.intra_vlc_format) * TABLE_SIZE :]
    first = coefficients[0]
    short = (not intra) & (abs(first) == packed(1, 0))  # a level of 1 at the very start has the code "1s"
    write(writer, (2 | (first < 0)) * short, 2 * short)
    done = int(intra | short)
    last = done - 1
    for i in range(done, count):
        level, index = level_of(coefficients[i]), place_of(coefficients[i])
        run, last = index - last - 1, index
        entry = table[64 * min(abs(level), ESCAPED_LEVEL) + run]
        if entry:
            write(writer, (entry >> 8) | (level < 0), entry & LENGTH)
        elif picture.mpeg2:
            write(writer, (((ESCAPE_CODE << 6) | run) << 12) | (level & 0xFFF), 24)
        elif abs(level) < 128:
            write(writer, (((ESCAPE_CODE << 6) | run) << 8) | (level & 0xFF), 20)
        else:
            write(writer, (((ESCAPE_CODE << 6) | run) << 16) | ((level < 0) << 15) | (level & 0xFF), 28)
    write_code(writer, table[0])
