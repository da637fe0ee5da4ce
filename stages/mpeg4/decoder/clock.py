"""The times of VOPs. A header has the ticks within a second, and counts whole seconds from an earlier one (6.3.5)."""

from typing import NamedTuple

from halfpel.stages.mpeg4.syntax.vop import DAY, Vop

_UNKNOWN = -1


class Clock(NamedTuple):
    second: int = 0
    """From which the next reference counts."""
    b_second: int = 0
    """From which a B-VOP counts."""
    past: int = _UNKNOWN
    future: int = _UNKNOWN
    """The ticks of the latest two references."""
    period: int = 0
    """The least time from a reference to a B-VOP, which is taken for that of a frame."""
    shown: int = _UNKNOWN
    """The ticks of the latest B-VOP, or else of the past reference."""
    may_restart: bool = True
    """Headers have come since the latest reference, so that another stream may have been joined on."""

    def at_group(self, seconds: int) -> "Clock":
        """Its header has the time of day."""
        days = (self.second - seconds + DAY // 24) // DAY
        return self._replace(second=seconds + max(days, 0) * DAY, may_restart=True)

    def after_reference(self, vop: Vop, resolution: int) -> "Clock":
        """If time seems to have gone far back, the VOP that began a new second was lost."""
        second = self.second + vop.seconds
        if (
            not self.may_restart
            and 2 * (min(self.past, self.future) - second * resolution - vop.increment) > resolution
        ):
            second += 1
        return Clock(
            second, self.second, self.future, second * resolution + vop.increment, self.period, self.future, False
        )

    def b_ticks(self, vop: Vop, resolution: int) -> int:
        return (self.b_second + vop.seconds) * resolution + vop.increment

    def after_b(self, ticks: int) -> "Clock":
        if not self.lies_between(ticks):
            return self
        period = min(self.period or ticks, ticks - self.past)
        return Clock(self.second, self.b_second, self.past, self.future, period, ticks, self.may_restart)

    def gap_before(self, ticks: int, is_b: bool, resolution: int) -> tuple[int, int] | None:
        """If the next VOP's time suggests that one is missing: the times between which that would lie."""
        if self.past == _UNKNOWN:
            return None
        step, span = self.period or self.future - self.past, self.future - self.past
        if is_b and ticks > self.future:
            return ticks, ticks + resolution
        if 2 * ((ticks if is_b else self.future) - self.shown) > 3 * step:
            return self.shown, ticks
        return (self.future, ticks) if not is_b and 2 * (ticks - self.future) > 3 * span else None

    def lies_between(self, ticks: int) -> bool:
        return _UNKNOWN < self.past < ticks < self.future

    def distances(self, ticks: int) -> tuple[int, int]:
        """For a B-VOP, as `Picture.since_past` and `span`. One with an impossible time is put in the middle."""
        return (ticks - self.past, self.future - self.past) if self.lies_between(ticks) else (1, 2)

    def frames(self, ticks: int) -> tuple[int, int]:
        """The same in frame periods."""
        period = max(self.period, 1)
        past, now, future = ((each + period // 2) // period for each in (self.past, ticks, self.future))
        return (now - past, future - past) if past < now < future else (1, 2)
