"""Shares the rows of one slice among threads so that none waits while there is work.

A macroblock needs the row above to be two ahead, and rows differ much in their work. So a thread that has caught up
with the row above puts its own down, and takes the highest that can go on. Complete rows are *finished* in order:
written, and perhaps filtered.
"""

import numpy as np

from halfpel.stages.h264.wavefront import wait_until
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import claim, publish, wait_for
from halfpel.stages.jit.structs import I64

_LINE = 8
"""Each task has so many elements, which is a cache line."""
# The first line counts the changes that may give an idle thread work. Then come the task of finishing, and each row's.
_CHANGES, FINISHING, _ROWS = 0, _LINE, 2 * _LINE
_DONE, _TAKERS, CURSOR, LAST_QP = range(4)
"""Within a task: the macroblocks or rows done, the threads that have reached for it, and a resting row's state."""
STRETCH = 8
"""The fewest macroblocks for which a row is taken up."""


def new_schedule(rows: int) -> I64:
    return np.zeros(_ROWS + _LINE * rows, np.int64)


@inline
def task_of(row: int) -> int:
    return _ROWS + _LINE * row


@inline
def _read(schedule: I64, index: int) -> int:
    """This thread then sees all that was written before the value was published."""
    value = schedule[index]
    wait_for(schedule, index, value)
    return int(value)


@inline
def done_of(schedule: I64, task: int) -> int:
    return _read(schedule, task + _DONE)


@inline
def reach_of(schedule: I64, row: int, columns: int) -> int:
    """How many macroblocks of a row have the neighbours that they need."""
    above = done_of(schedule, task_of(row - 1)) if row else columns
    return columns if above >= columns else above - 1


@inline
def take(schedule: I64, task: int) -> bool:
    """Whether this thread has got the task. It must then `put_down` it."""
    return bool(schedule[task + _TAKERS] == 0 and claim(schedule[task + _TAKERS :]) == 0)


@inline
def advance(schedule: I64, task: int, done: int) -> None:
    publish(schedule, task + _DONE, done)
    claim(schedule[_CHANGES:])


@inline
def put_down(schedule: I64, task: int) -> None:
    publish(schedule, task + _TAKERS, 0)
    claim(schedule[_CHANGES:])


@inline
def take_row(schedule: I64, first: int, rows: int, columns: int) -> int:
    """The highest from `first` on that is free and can go on, or `rows` if there is none."""
    for row in range(first, rows):
        done = done_of(schedule, task_of(row))
        can_go_on = done < columns and reach_of(schedule, row, columns) >= min(done + STRETCH, columns)
        if can_go_on and take(schedule, task_of(row)):
            return row
        if done == 0:
            break
    return rows


@inline
def count_changes(schedule: I64) -> int:
    return _read(schedule, _CHANGES)


@inline
def wait_for_change(schedule: I64, seen: int) -> None:
    """`seen` must have been counted before this thread looked for work."""
    wait_until(schedule, _CHANGES, seen + 1)
