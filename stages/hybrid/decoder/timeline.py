"""When pictures are shown, and how many in a second, from a container's timestamps and from their own ticks."""

from fractions import Fraction
from itertools import pairwise

from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.hybrid.decoder.syntax import Header
from halfpel.stages.hybrid.picture import B_PICTURE
from halfpel.stages.video.packet import CLOCK

RATE_PICTURES = 4
"""So many tell the rate. Encoders often skip some after the first, and B pictures come after a later one."""
FASTEST, USUAL_RATE = 120, Fraction(30)
LONGEST_STEP = 5.0
"""Seconds. Where ticks wrap, a longer step is one backwards, after damage or where streams were joined."""
_NO_WRAP = 1 << 62
_FINE_STEP = 10
"""Ticks. Steps as long as this that differ by one are a steady rate, rounded."""


class Timeline:
    """Gives every picture a `pts`: its own, or else as far from the latest as their ticks say. The first is 0."""

    def __init__(self) -> None:
        self._clock, self._tick = Fraction(0), 0.0
        self._origin = 0.0
        self._told = self._ticks = 0
        """Of the latest I or P picture: as its header has them, and without wrapping."""
        self._latest: int | None = None
        self._tick_step = 0
        self.step = 0
        """From the I or P picture before that one, in the ticks of a timestamp."""
        self._is_stamped = False
        self._first_ticks: list[int] = []

    @property
    def knows_rate(self) -> bool:
        return len(self._first_ticks) >= RATE_PICTURES

    def rate(self) -> Fraction:
        """The lowest that has a place for each of the first pictures."""
        steps = [later - earlier for earlier, later in pairwise(sorted(set(self._first_ticks)))] or [1]
        is_steady = min(steps) >= _FINE_STEP and max(steps) - min(steps) <= 1
        rate = self._clock / (Fraction(sum(steps), len(steps)) if is_steady else min(steps))
        return rate if rate <= FASTEST else USUAL_RATE

    def repeats(self, header: Header) -> bool:
        """Whether it has the time of the latest I or P picture."""
        return header.ticks == self._told

    def skips_one(self, header: Header) -> bool:
        """Whether it comes after twice the latest step."""
        return (header.ticks - self._told - 2 * self._tick_step) % (header.wrap or _NO_WRAP) == 0

    def stamp(self, unread: Unread) -> None:
        header, pts, latest = unread.header, unread.pts, self._latest
        if header.clock is not self._clock and header.clock != self._clock:
            self._restart(header)
        ticks = self._unwrapped(header) if header.wrap else header.ticks
        if pts is not None and not (header.is_packed and latest is not None):
            self._origin, self._is_stamped = pts - ticks * self._tick, not header.is_packed
        else:
            pts = unread.pts = round(self._origin + ticks * self._tick)
        unread.is_stamped = self._is_stamped
        if len(self._first_ticks) < RATE_PICTURES:
            self._first_ticks += [ticks] if header.b_ticks is None else [ticks, self._ticks + header.b_ticks]
        if header.b_ticks is not None and latest is not None:
            unread.b_pts = latest + round(header.b_ticks * self._tick)
        if header.type != B_PICTURE:
            self._told, self._ticks, self._tick_step, self._latest = header.ticks, ticks, ticks - self._ticks, pts
            self.step = 0 if latest is None else pts - latest

    def stamp_next(self, unread: Unread) -> None:
        """For a picture whose time is lost. With B pictures about, the display's clock places it."""
        unread.is_stamped = self._is_stamped
        if not unread.header.reorders and self._latest is not None:
            if unread.pts is None and self.step > 0:
                unread.pts = self._latest + self.step
            if unread.pts is not None:
                ticks = round((unread.pts - self._latest) / self._tick)
                self._told, self._ticks, self._latest = self._told + ticks, self._ticks + ticks, unread.pts

    def missing_before(self, unread: Unread) -> int:
        """How many pictures would have come before this one, at the latest step."""
        header = unread.header
        if header.reorders or self.step <= 0 or header.clock != self._clock:
            return 0
        ticks = self._unwrapped(header) if header.wrap else header.ticks
        return max(round((ticks - self._ticks) * self._tick / self.step) - 1, 0)

    def _restart(self, header: Header) -> None:
        self._clock, self._tick = header.clock, float(CLOCK / header.clock)
        self._told = self._ticks = header.ticks
        self._origin = (0 if self._latest is None else self._latest + self.step) - header.ticks * self._tick
        self._first_ticks = self._first_ticks if self.knows_rate else []

    def _unwrapped(self, header: Header) -> int:
        step = (header.ticks - self._told) % header.wrap
        if header.type == B_PICTURE and 2 * step > header.wrap:
            step -= header.wrap
        elif step * self._tick > LONGEST_STEP * CLOCK:
            step = max(round(self.step / self._tick), 1)
        return self._ticks + step
