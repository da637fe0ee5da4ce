"""Codes lines in one dimension (T.4, 4.1) or against the line above (4.2)."""

import numpy as np

from halfpel.stages.bits.codes import encoding_table
from halfpel.stages.bits.writer import Writer, align, write, write_code
from halfpel.stages.fax import tables
from halfpel.stages.fax.changes import Lines, changes_of, find_b1, find_changes, new_lines
from halfpel.stages.fax.coding import Coding
from halfpel.stages.fax.tables import EOL, EOL_BITS, HORIZONTAL, LONGEST_MAKE_UP, MAKE_UP, PASS, VERTICAL
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.structs import I32, U8

_TABLE_SIZE = LONGEST_MAKE_UP + 1
_RUNS = np.concatenate([encoding_table(codes, _TABLE_SIZE) for codes in (tables.WHITE_RUNS, tables.BLACK_RUNS)])
"""The codes of white runs, and then those of black."""
_MODES = encoding_table(tables.MODES, len(tables.MODES))
_ONLY_MH, _ONLY_MMR = 0, -1
"""Stand-ins for K, which in MR says how often a line is coded alone."""


def encode(pixels: U8, coding: Coding, k: int, *, end_page: bool = False) -> bytes:
    """A strip of grey pixels, in which those under 128 are black. In MR, each `k`th line is one-dimensional.

    `end_page` closes MH and MR with a return to control, which a TIFF file does without.
    """
    rows, width = pixels.shape
    lines = new_lines(np.ascontiguousarray(pixels), width, rows, coding.inverted)
    out = np.empty(rows * (width + 8) + 32, np.uint8)  # no pixel takes more than seven bits
    k = {"mh": _ONLY_MH, "mr": k, "mmr": _ONLY_MMR}[coding.scheme]
    endings = tables.END_OF_BLOCK if coding.scheme == "mmr" else tables.RETURN_TO_CONTROL * end_page
    return coding.in_fill_order(out[: _write_lines(lines, k, endings, out)].tobytes())


@kernel
def _write_lines(lines: Lines, k: int, endings: int, out: U8) -> int:
    """Write the lines, and then so many `endings`, each an EOL. Return the number of bytes."""
    writer = new(Writer)
    writer.data = out
    for row in range(lines.rows):
        find_changes(lines, row)
        stands_alone = k == _ONLY_MH or (k > 0 and row % k == 0)
        if k != _ONLY_MMR:
            write(writer, EOL, EOL_BITS)
        if k > 0:
            write(writer, int(stands_alone), 1)
        if stands_alone:
            _write_runs(writer, changes_of(lines, row), lines.width)
        else:
            _write_modes(writer, changes_of(lines, row), changes_of(lines, row - 1), lines.width)
    for _ in range(endings):
        write(writer, EOL, EOL_BITS)
        if k > 0:
            write(writer, 1, 1)
    align(writer)
    return writer.position >> 3


@inline
def _write_run(writer: Writer, run: int, black: int) -> None:
    codes = _RUNS[black * _TABLE_SIZE :]
    while run >= MAKE_UP:
        part = min(run & -MAKE_UP, LONGEST_MAKE_UP)  # rounded down to a multiple of 64
        write_code(writer, codes[part])
        run -= part
    write_code(writer, codes[run])


@inline
def _write_runs(writer: Writer, changes: I32, width: int) -> None:
    start = place = 0
    while start < width:
        _write_run(writer, changes[place] - start, place & 1)
        start, place = changes[place], place + 1


@inline
def _write_modes(writer: Writer, changes: I32, reference: I32, width: int) -> None:
    """Code a line against its `reference`, by T.4's figure 7. `place` and `above` are where a1 and b1 are listed."""
    a0, place, above = -1, 0, 0
    while a0 < width:
        above = find_b1(reference, above, a0)
        a1, b1, b2 = changes[place], reference[above], reference[above + 1]
        if b2 < a1:
            write_code(writer, _MODES[PASS])
            a0 = b2
        elif abs(a1 - b1) <= VERTICAL:
            write_code(writer, _MODES[VERTICAL + a1 - b1])
            a0, place, above = a1, place + 1, above + 1
        else:
            write_code(writer, _MODES[HORIZONTAL])
            _write_run(writer, a1 - max(a0, 0), place & 1)
            _write_run(writer, changes[place + 1] - a1, (place + 1) & 1)
            a0, place = changes[place + 1], place + 2
