"""Decides where a video is cut into chunks. That depends on the video and the options alone, never on the cluster."""

from collections import deque
from collections.abc import Iterable, Iterator

from halfpel.stages.video.chunk import REMEMBERED, Change, Chunk, Join

SHORTEST, USUAL, LONGEST = 2.0, 5.0, 60.0
"""Seconds. A chunk ends at the first cut after the first, or else at a GOP's end after the second."""
CUT_JUMP, LEAST_CUT = 2.0, 8.0
"""A cut changes the picture so many times more than the frames on either side do, and by so many grey levels more.

So neither fast motion nor a flash is one.
"""
_ROUNDING = 1e-6


def _with_cuts(changes: Iterable[Change]) -> Iterator[tuple[float, bool]]:
    before, now = 0.0, None
    for after in changes:
        if now is not None:
            around = max(before, after.size)
            yield now.time, now.size > max(CUT_JUMP * around, around + LEAST_CUT)
            before = now.size
        now = after
    if now is not None:
        yield now.time, False


def chunks_of(changes: Iterable[Change], period: float, gop: float) -> Iterator[Chunk]:
    """Joins fall where one encoder would put an I picture anyway. `period` and `gop` are in seconds."""
    times = deque((period * number for number in range(-REMEMBERED, 0)), maxlen=REMEMBERED + 1)
    start, first, began, latest_intra, count = None, 0, 0.0, 0.0, 0
    for number, (time, is_cut) in enumerate(_with_cuts(changes)):
        times.append(time)
        length, is_due = time - began + _ROUNDING, time + period - latest_intra > gop + _ROUNDING
        latest_intra, count = time if is_cut or is_due else latest_intra, number + 1
        if (is_cut and length >= SHORTEST) or (is_due and length >= USUAL) or length >= LONGEST:
            end = Join(number, tuple(times), is_cut)
            yield Chunk(start, end, number - first)
            start, first, began, latest_intra = end, number, time, time
    if count:
        yield Chunk(start, None, count - first)
