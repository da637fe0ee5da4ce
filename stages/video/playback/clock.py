"""When decoded frames are shown."""

from fractions import Fraction

from halfpel.stages.video.packet import CLOCK

LONGEST_GAP = 10.0
"""Seconds. A larger step in the timestamps is a splice, not a pause."""


class DisplayClock:
    """Counts fields from the first displayed frame. Timestamps only tell where the sender left frames out."""

    def __init__(self, fields: int = 0) -> None:
        self._fields = fields
        self._rate: Fraction | None = None
        self._field_period = self._epoch = 0.0
        self._pts_origin: float | None = None
        """The timestamp that a time of zero has."""

    @property
    def next_time(self) -> float:
        return self._epoch + self._fields * self._field_period

    def show(self, rate: Fraction, fields: int, pts: int | None) -> tuple[float, int | None]:
        """The time of the next frame, which lasts so many fields; and its timestamp, if that can be told."""
        if rate is not self._rate and rate != self._rate:
            if self._rate is not None:
                self._epoch, self._fields = self.next_time, 0
            self._field_period = 0.5 / float(rate)
        self._rate = rate
        time, period = self._epoch + self._fields * self._field_period, 2 * self._field_period
        if pts is not None:
            gap = 0.0 if self._pts_origin is None else (pts - self._pts_origin) / CLOCK - time
            if 0.75 * period < gap < LONGEST_GAP:
                self._fields += 2 * round(gap / period)
                time = self.next_time
            self._pts_origin = pts - time * CLOCK
        elif self._pts_origin is not None:
            pts = round(self._pts_origin + time * CLOCK)
        self._fields += fields
        return time, pts
