"""Slice groups, or flexible macroblock ordering (8.2.2): a slice takes the macroblocks of one group in raster order.

A map gives the group of each *map unit*. That is a macroblock, or in a sequence that may have fields, two above each
other in the frame.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.syntax.nal import HeaderReader
from halfpel.stages.jit.structs import I32, U8

# slice_group_map_type
INTERLEAVED, DISPERSED, FOREGROUND, BOX_OUT, RASTER, WIPE, EXPLICIT = range(7)
_MOST_GROUPS = 8


@dataclass(frozen=True, slots=True)
class SliceGroups:
    count: int
    type: int
    columns: int
    rows: int
    """Of map units."""
    numbers: tuple[int, ...] = ()
    """The length of each group's runs, or the two corners of each rectangle."""
    is_reversed: bool = False
    change_rate: int = 0
    """In three of the types, group 0 has so many units for each slice_group_change_cycle."""
    explicit: bytes = b""

    @property
    def cycle_bits(self) -> int:
        """The length of slice_group_change_cycle (7.4.3)."""
        return (-(-self.columns * self.rows // self.change_rate)).bit_length() if self.change_rate else 0


def read_slice_groups(fields: HeaderReader, columns: int, rows: int) -> SliceGroups | None:
    """Their part of a picture parameter set."""
    if (count := fields.unsigned(_MOST_GROUPS - 1) + 1) == 1:
        return None
    groups, last = SliceGroups(count, fields.unsigned(EXPLICIT), columns, rows), columns * rows - 1
    if groups.type == INTERLEAVED:
        return replace(groups, numbers=tuple(fields.unsigned(last) + 1 for _ in range(count)))
    if groups.type == FOREGROUND:
        return replace(groups, numbers=tuple(fields.unsigned(last) for _ in range(2 * (count - 1))))
    if groups.type in (BOX_OUT, RASTER, WIPE):
        return replace(groups, is_reversed=fields.flag(), change_rate=fields.unsigned(last) + 1)
    if groups.type == EXPLICIT:
        if fields.unsigned() != last:
            raise fields.damaged()
        width = (count - 1).bit_length()
        digits = np.frombuffer(f"{fields.read(width * (last + 1)):0{width * (last + 1)}b}".encode(), np.uint8) & 1
        ids = digits.reshape(-1, width) @ (1 << np.arange(width)[::-1])
        return replace(groups, explicit=ids.astype(np.uint8).tobytes())
    return groups


@lru_cache(maxsize=4)
def decoding_order(groups: SliceGroups, cycle: int, rows: int) -> tuple[I32, I32]:
    """The addresses of a picture group by group, and the place of each address in that order.

    `rows` counts macroblocks, or in an MBAFF frame pairs.
    """
    units = group_map(groups, cycle).repeat(rows // groups.rows, axis=0)  # 8.2.2.8
    order = np.argsort(units.ravel(), kind="stable").astype(np.int32)
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return order, places


def group_map(groups: SliceGroups, cycle: int) -> U8:
    """mapUnitToSliceGroupMap, as `(rows, columns)`."""
    shape, size = (groups.rows, groups.columns), groups.rows * groups.columns
    (y, x), grown = np.indices(shape), min(cycle * groups.change_rate, size)
    found: NDArray[Any]
    if groups.type == INTERLEAVED:
        found = np.resize(np.arange(groups.count).repeat(groups.numbers), shape)
    elif groups.type == DISPERSED:
        found = (x + y * groups.count // 2) % groups.count
    elif groups.type == FOREGROUND:
        found = _rectangles(groups)
    elif groups.type == BOX_OUT:
        found = _spiral(groups) >= grown
    elif groups.type == EXPLICIT:
        found = np.frombuffer(groups.explicit, np.uint8).reshape(shape)
    else:
        turn = y * groups.columns + x if groups.type == RASTER else x * groups.rows + y
        found = (size - 1 - turn if groups.is_reversed else turn) >= grown
    return found.astype(np.uint8)


def _rectangles(groups: SliceGroups) -> U8:
    """A lower group lies over a higher one, and the last has what is left."""
    found = np.full((groups.rows, groups.columns), groups.count - 1, np.uint8)
    for group in reversed(range(groups.count - 1)):
        (top, left), (bottom, right) = (divmod(corner, groups.columns) for corner in groups.numbers[2 * group :][:2])
        found[top : bottom + 1, left : right + 1] = group
    return found


@lru_cache(maxsize=2)
def _spiral(groups: SliceGroups) -> I32:
    """The turn at which each unit joins a box that grows from the centre (8.2.2.4).

    The box gains a side at a time: left, top, right and bottom, or in reverse bottom, right, top and left. A side that
    has reached the picture's edge gains nothing more.
    """
    turns, back = np.zeros((groups.rows, groups.columns), np.int32), int(groups.is_reversed)
    left = right = (groups.columns - back) // 2
    top = bottom = (groups.rows - back) // 2
    done = 1
    while done < turns.size:
        for side in "BRTL" if back else "LTRB":
            if side == "L" and left > 0:
                left -= 1
                line = turns[top : bottom + 1, left][::-1]
            elif side == "T" and top > 0:
                top -= 1
                line = turns[top, left : right + 1]
            elif side == "R" and right + 1 < groups.columns:
                right += 1
                line = turns[top : bottom + 1, right]
            elif side == "B" and bottom + 1 < groups.rows:
                bottom += 1
                line = turns[bottom, left : right + 1][::-1]
            else:
                continue
            line[:: -1 if back else 1] = np.arange(done, done + len(line))
            done += len(line)
    return turns
