"""A line as its changing elements (T.4, 4.2.1.3.1): the columns at which the colour changes, starting from white.

So the changes at even places in the list are to black. The list ends with the width, `ENDINGS` times over, so that a
search along it needs no test for its end.

The standard names five changes. a0 is where coding has got to, and a1 and a2 are the next two on that line. On the
reference line above, b1 is the first after a0 that is to the colour of a1, and b2 is the next.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import trailing_zeros
from halfpel.stages.jit.structs import I32, U8, Struct
from halfpel.stages.jit.vector import bitmask, load, splat, store

ENDINGS = 8
_SPARE_RUNS = 32
OVERSHOOT = 32
"""Bytes that `paint` may write after a line."""
WHITE, THRESHOLD = 255, 128
"""A pixel under the threshold is black."""


class Lines(Struct):
    """A page or strip, with the changes of the line being coded and of the one above."""

    pixels: U8
    width: int
    rows: int
    polarity: int
    """255 if the codes' white is the picture's black, or else 0."""
    changes: I32
    """Room for two lines, which take turns."""
    empty_runs: int
    """Among so many of a line's first changes, a run of length 0 counts as two. Later, they cancel."""


def new_lines(pixels: U8, width: int, rows: int, inverted: bool, keeps_empty_runs: bool = False) -> Lines:
    empty_runs = (width + _SPARE_RUNS) * keeps_empty_runs
    changes = np.full(2 * (width + empty_runs + 2 * ENDINGS), width, np.int32)
    polarity = WHITE * inverted
    return Lines(pixels=pixels, width=width, rows=rows, polarity=polarity, changes=changes, empty_runs=empty_runs)


@inline
def changes_of(lines: Lines, row: int) -> I32:
    """The list of a row, which the row after next overwrites. Row -1 is white."""
    return lines.changes[(row & 1) * (lines.width + lines.empty_runs + 2 * ENDINGS) :]


@inline
def end_changes(changes: I32, count: int, width: int) -> None:
    store(changes, count, splat(width, np.int32, ENDINGS))


@inline
def find_b1(reference: I32, near: int, a0: int) -> int:
    """The place of b1 in the reference line. The search starts `near` it, at a change to the same colour."""
    while near >= 2 and reference[near - 2] > a0:
        near -= 2
    while reference[near] <= a0:
        near += 2
    return near


@inline
def find_changes(lines: Lines, row: int) -> None:
    """From pixels to changes, 32 at a time. The line is black so far whenever `count` is odd."""
    pixels, width, changes = lines.pixels[row * lines.width :], lines.width, changes_of(lines, row)
    count = 0
    for x in range(0, width - 31, 32):
        black = bitmask((load(pixels, x, 32) ^ lines.polarity) < THRESHOLD)
        black_before = (black << 1) | (count & 1)
        changed = (black ^ black_before) & 0xFFFFFFFF
        while changed:
            changes[count] = x + trailing_zeros(changed)
            count, changed = count + 1, changed & (changed - 1)  # without its lowest bit
    for x in range(width - width % 32, width):
        if ((pixels[x] ^ lines.polarity) < THRESHOLD) != (count & 1):
            changes[count] = x
            count += 1
    end_changes(changes, count, width)


@inline
def paint(lines: Lines, row: int) -> None:
    """From changes to pixels. Each run overshoots, and the next paints over that."""
    pixels, changes = lines.pixels[row * lines.width :], changes_of(lines, row)
    start, place, colour = 0, 0, WHITE ^ lines.polarity
    while start < lines.width:
        for x in range(start, changes[place], OVERSHOOT):
            store(pixels, x, splat(colour, np.uint8, OVERSHOOT))
        start, place, colour = changes[place], place + 1, colour ^ WHITE
