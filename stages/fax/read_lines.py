"""Reads lines that are coded in one dimension (T.4, 4.1) or against the line above (4.2).

A run of length 0 within a line changes no pixel, so by the standard it is no changing element. But some scanners code
the next line against it, and libtiff reads them so. `Lines.empty_runs` chooses between the two.
"""

import numpy as np

from halfpel.stages.bits.codes import bits_of, decoding_table
from halfpel.stages.bits.reader import Reader, peek, read, read_code, window
from halfpel.stages.fax import tables
from halfpel.stages.fax.changes import Lines, changes_of, end_changes, find_b1, paint
from halfpel.stages.fax.tables import EOL_BITS, HORIZONTAL, MAKE_UP, PASS, VERTICAL
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import bit_length, top_bits
from halfpel.stages.jit.structs import I32, I64, U8

_RUN_WIDTH, _MODE_WIDTH = 13, 7
"""The bits of the longest codes."""
_RUNS = np.concatenate([decoding_table(codes, _RUN_WIDTH) for codes in (tables.WHITE_RUNS, tables.BLACK_RUNS)])
_MODES = decoding_table(tables.MODES, _MODE_WIDTH)
_NO_WHITE, _NO_WHITE_BITS = bits_of(tables.WHITE_RUNS[0])
"""The code of an empty white run. Some writers add it to a line that ends in black."""
_EOL_ZEROS = EOL_BITS - 1
_NO_CODE_ZEROS = 8
"""No code but an EOL starts with so many zeros."""
_STEP = 44
"""An EOL that starts within so many bits of a `window` lies wholly in it."""

SOUND, SHORT, BROKEN, OVERLONG = 0, 1, 2, 3
"""How a line was found. A short one meets its EOL too soon; an overlong one has more bits where its EOL should be."""


@kernel
def find_lines(reader: Reader, end: int, tagged: bool, stops_at_page_end: bool, starts: I64, room: int) -> int:
    """Note the bit at which each line starts, after its EOL, and return how many there are. Empty ones do not count.

    The data has `end` bits, and `starts` has `room` for so many lines. MR's lines are `tagged`.
    """
    count = empty = 0
    while count < room and _pass_eol(reader, end):
        if top_bits(window(reader.data, reader.position + tagged), _EOL_ZEROS):
            starts[count] = reader.position
            count, empty = count + 1, 0
        else:
            empty += 1
            if stops_at_page_end and count and empty == tables.RETURN_TO_CONTROL - 1:
                break
    return count


@inline
def _pass_eol(reader: Reader, end: int) -> bool:
    """Move to just after the next EOL, and return whether there is one."""
    while reader.position < end:
        bits = window(reader.data, reader.position)
        # Mark each bit that starts two zeros; then four, eight and eleven; and then eleven with a one after them.
        zeros = ~bits & (~bits << 1)
        zeros &= zeros << 2
        zeros &= zeros << 4
        zeros &= zeros << 3
        found = top_bits(zeros & (bits << _EOL_ZEROS), _STEP)
        if found:
            reader.position += _STEP - bit_length(found) + EOL_BITS
            return True
        reader.position += _STEP
    return False


@kernel
def read_framed(reader: Reader, starts: I64, tagged: bool, lines: Lines, states: U8) -> None:
    """Read the lines that `find_lines` has found. If they are `tagged`, a first bit says whether one stands alone."""
    for row in range(lines.rows):
        reader.position = starts[row]
        if not _read_line(reader, lines, row, not tagged or read(reader, 1) == 1):
            states[row] = BROKEN if peek(reader, _NO_CODE_ZEROS) else SHORT
        else:
            reader.position += _NO_WHITE_BITS * (peek(reader, _NO_WHITE_BITS) == _NO_WHITE)
            states[row] = OVERLONG if peek(reader, _EOL_ZEROS) else SOUND
        paint(lines, row)


@kernel
def read_unframed(reader: Reader, stand_alone: bool, alignment: int, lines: Lines) -> int:
    """Read lines that have no EOLs, so that none can be found after a damaged one. Return how many were sound."""
    for row in range(lines.rows):
        if not _read_line(reader, lines, row, stand_alone):
            return row
        paint(lines, row)
        reader.position += -reader.position & (alignment - 1)
    return lines.rows


@kernel
def measure_lines(reader: Reader, starts: I64, count: int, tagged: bool, widest: int, widths: I64) -> None:
    """The width of each line that stands alone and ends at an EOL; 0 for the others."""
    for row in range(count):
        reader.position = starts[row]
        width = black = run = 0
        if not tagged or read(reader, 1):
            while run >= 0 and width <= widest:
                width += run
                run, black = _read_run(reader, black, widest), black ^ 1
        widths[row] = width if width <= widest and peek(reader, _EOL_ZEROS) == 0 else 0


@outline
def _read_line(reader: Reader, lines: Lines, row: int, stands_alone: bool) -> bool:
    """Read a line's changes, and return whether it is whole. A damaged one is white from the damage on."""
    changes, width = changes_of(lines, row), lines.width
    if stands_alone:
        count, reached = _read_runs(reader, lines, changes)
    else:
        count, reached = _read_modes(reader, lines, changes, changes_of(lines, row - 1))
    if count & 1:
        count = _add_change(lines, changes, count, max(reached, 0))
    end_changes(changes, count, width)
    return reached == width


@inline
def _add_change(lines: Lines, changes: I32, count: int, column: int) -> int:
    """Return the new count. In the end two changes at one column cancel, so that the list cannot outgrow its room."""
    if count > lines.empty_runs and changes[count - 1] == column:
        return count - 1
    changes[count] = column
    return count + 1


@inline
def _read_run(reader: Reader, black: int, most: int) -> int:
    """The length of the next run, with its make-up codes.

    If the bits are no code, or the run is longer than `most`, the result is negative: `~length` of the sound part.
    """
    codes = _RUNS[black << _RUN_WIDTH :]
    total = 0
    while True:
        part = read_code(reader, codes, _RUN_WIDTH)
        if part < 0 or total + part > most:
            return ~total
        total += part
        if part < MAKE_UP:
            return total


@inline
def _read_runs(reader: Reader, lines: Lines, changes: I32) -> tuple[int, int]:
    """Read a line that stands alone. Return the number of changes, and the column that was reached."""
    count, column, width = 0, 0, lines.width
    while column < width:
        run = _read_run(reader, count & 1, width - column)
        column += max(run, ~run)  # the sound part, if it is damaged
        count = _add_change(lines, changes, count, column)
        if run < 0:
            break
        if count >= 2 and not count & 1 and column == (changes[count - 3] if count > 2 else 0):
            count -= 2  # even libtiff forgets an empty white run together with an empty black one
    return count, column


@inline
def _read_modes(reader: Reader, lines: Lines, changes: I32, reference: I32) -> tuple[int, int]:
    """The same for a line that is coded against its `reference`, in which b1 is listed at `above`."""
    a0, count, above, width = -1, 0, 0, lines.width
    while a0 < width:
        if count or not lines.empty_runs:  # until its first run, libtiff passes over no empty one
            above = find_b1(reference, above, a0)
        mode = read_code(reader, _MODES, _MODE_WIDTH)
        if mode == PASS:
            a0, above = reference[above + 1], above + 2
        elif mode == HORIZONTAL:
            for _ in range(2):
                run = _read_run(reader, count & 1, width - max(a0, 0))
                if run < 0:
                    return count, a0
                a0 = max(a0, 0) + run
                count = _add_change(lines, changes, count, a0)
        else:
            a1 = reference[above] + mode - VERTICAL
            if mode < 0 or not max(a0, 0) <= a1 <= width:
                break
            a0, count, above = a1, _add_change(lines, changes, count, a1), above + 1
    return count, a0
