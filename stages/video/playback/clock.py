"""When decoded frames are shown."""

from fractions import Fraction

from halfpel.stages.video.packet import CLOCK, LONGEST_PAUSE

TOLERANCE = 0.00099
"""Seconds by which a time may miss its true value. Matroska rounds timestamps to milliseconds."""


def on_grid(time: float, period: float) -> float:
    """The multiple of the period that a rounded time stands for, or else the time itself."""
    near = round(time / period) * period
    if abs(near - time) <= 2 / CLOCK <= period / 4:  # the usual case; rounding to decimals is slow
        return near
    is_coarse = abs(time - round(time, 3)) < 0.5 / CLOCK
    return near if abs(near - time) <= min(TOLERANCE if is_coarse else 2 / CLOCK, period / 4) else time


class DisplayClock:
    """Seconds from the first displayed frame. A frame is shown at its timestamp, or else after the one before.

    Where the stamps step back, or forward by more than any pause, the frames run on without a gap.
    """

    def __init__(self, fields: int = 0, origin: float | None = None) -> None:
        """In mid-stream it is told how many fields have been shown, or which timestamp a time of zero has."""
        self._fields, self._origin = fields, origin
        self._rate: Fraction | None = None
        self._field_period = self._epoch = self._off_grid = 0.0
        self._latest: float | None = None

    @property
    def next_time(self) -> float:
        return self._epoch + self._fields * self._field_period + self._off_grid

    def show(self, rate: Fraction, fields: int, pts: int | None) -> tuple[float, int | None]:
        """The time of the next frame, which lasts so many fields; and its timestamp, if that can be told."""
        if rate is not self._rate and rate != self._rate:
            if self._rate is not None:
                self._epoch, self._fields, self._off_grid = self.next_time, 0, 0.0
            self._field_period = 0.5 / float(rate)
        self._rate = rate
        if pts is not None and not self._follow(pts):
            self._origin = pts - self.next_time * CLOCK
        self._latest = time = self.next_time
        if pts is None and self._origin is not None:
            pts = round(self._origin + time * CLOCK)
        self._fields += fields
        return time, pts

    def _follow(self, pts: int) -> bool:
        """Move to the time of a stamp, if that can be believed."""
        if self._origin is None:
            return False
        since = on_grid((pts - self._origin) / CLOCK - self._epoch, self._field_period)
        if self._latest is not None and not self._latest < self._epoch + since < self.next_time + LONGEST_PAUSE:
            return False
        self._fields = round(since / self._field_period)
        self._off_grid = since - self._fields * self._field_period
        return True
