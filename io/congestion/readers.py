"""A receiver that reads too slowly keeps a queue of its own, in a buffer that fills before its sender's does.

It is a decoder that cannot keep up, or a proxy or a tunnel in front of a slow link. Nothing here has a clock.
"""

import math
from collections import deque
from typing import NamedTuple

PAUSE, GULP = 0.15, 12_000
"""A receiver that takes nothing for so many seconds, and then so many bytes, is emptying such a buffer."""
GULP_SPAN, GULP_MEMORY = 2.5, 10.0
"""Seconds over which its rate is measured, and after which a pause has nothing to do with the last."""
STEADY = 0.5
"""Seconds for which a queue must leave without a pause to show that the link is what holds it."""
NARROW, CLOSED = 0.75, 0.25
"""Shares of the widest window. Below the first, several pictures are unread; the second shows a slow reader."""
SETTLING = 1.0
"""Seconds. A window that what is sent has not narrowed for so long is as wide as it gets."""
DRAINING_SHARE, LONGEST_REST = 0.35, 0.25
"""Of the reader's rate, what is sent while it catches up, and the most seconds between pictures. To send nothing
would not do, since only an acknowledgement tells of the window."""


class Mark(NamedTuple):
    time: float
    total: int
    """Bytes since the start."""


class Gulps:
    """The best rate of a reader.

    It may be a decoder that is too slow, which takes so many pictures a second whatever their size. To follow its rate
    downwards would shrink them without end, and ever more of them would wait in that buffer.
    """

    def __init__(self) -> None:
        self.rate = self._best = 0.0
        self._pauses: deque[Mark] = deque()

    def note_pause(self, end: Mark) -> None:
        pauses = self._pauses
        if pauses and end.time - pauses[-1].time > GULP_MEMORY:
            self.forget()
        pauses.append(end)
        while len(pauses) > 1 and end.time - pauses[1].time >= GULP_SPAN:
            pauses.popleft()
        size, span = end.total - pauses[0].total, end.time - pauses[0].time
        if span and size >= GULP * (len(pauses) - 1):
            self.rate = max(self._best, 8 * size / span)
            self._best = self.rate if span >= GULP_SPAN else self._best
        else:
            self.rate = self._best = 0.0

    def note_steady_flow(self, now: float) -> None:
        if self._pauses and now - self._pauses[-1].time > STEADY:
            self.forget()

    def forget(self) -> None:
        self.rate = self._best = 0.0
        self._pauses.clear()


class Window:
    """The room that a receiver says it has. It counts only once the receiver has let its buffer fill."""

    def __init__(self) -> None:
        self.has_closed = self._is_growing = False
        self._size = self._widest = 0
        self._narrowed_at = self._rest_until = -math.inf

    @property
    def is_backed_up(self) -> bool:
        """Linux opens a window only little by little once the buffer is empty, so a growing one does not count."""
        return self.has_closed and self._size < NARROW * self._widest and not self._is_growing

    def is_resting(self, now: float) -> bool:
        return self.is_backed_up and now < self._rest_until

    def observe(self, size: int, now: float) -> None:
        self._is_growing = self._is_growing if size == self._size else size > self._size
        if size < self._size or size < CLOSED * self._widest:
            self._narrowed_at = now
        self._size, self._widest = size, size if now - self._narrowed_at > SETTLING else max(self._widest, size)
        self.has_closed |= self._widest > 2 * GULP and size < CLOSED * self._widest

    def wrote(self, size: int, now: float, rate: float) -> None:
        self._rest_until = min(max(self._rest_until, now) + 8 * size / (DRAINING_SHARE * rate), now + LONGEST_REST)
