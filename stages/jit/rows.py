"""Shares the rows of a picture out among threads.

    home = join_in(rows)
    row = claim_row(rows, home, count)
    while row < count:
        ...
        row = claim_row(rows, home, count)

Each thread starts on a part of its own, which is the same from one kernel and picture to the next, so that its data
stays in its core's cache. When that is done it helps with the others.
"""

from typing import Annotated

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import claim
from halfpel.stages.jit.structs import I64, Struct

MOST_PARTS = 16


class Rows(Struct):
    """Good for one picture. `Rows()` gives them out in order."""

    parts: int
    joined: Annotated[I64, 1]
    taken: Annotated[I64, MOST_PARTS]


@inline
def join_in(rows: Rows) -> int:
    return claim(rows.joined)


@inline
def claim_row(rows: Rows, home: int, count: int) -> int:
    """A row that no thread has had yet, or `count` if there is none."""
    parts = min(max(rows.parts, 1), MOST_PARTS)
    for turn in range(parts):
        part = (home + turn) % parts
        row = part * count // parts + claim(rows.taken[part:])
        if row < (part + 1) * count // parts:
            return row
    return count
