"""Puts frames on a grid of constant rate, as MPEG streams need them."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from halfpel.stages.errors import notices
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.steering import Steering

JITTER = 0.75
"""Slots by which a frame may miss its own when the rates agree. Above a half, so that jitter drops nothing."""
TIE = 1e-3
"""Makes a frame that falls halfway between two slots go the same way whatever the rounding of its time."""


class Retime:
    """Repeats and drops frames so that frame `n` has time `n / rate`. It holds no frame back.

    Without `fill`, a gap stays a gap in the times: repeats would only put a live encoder further behind.
    """

    name = "retime"

    def __init__(self, source_rate: Fraction, rate: Fraction, *, fill: bool = True) -> None:
        self.repeated = self.dropped = 0
        self._exact_rate = rate
        self._rate = float(rate)
        self._step = float(rate / source_rate)
        self._early = JITTER if rate == source_rate else min(self._step, 1) / 2 - TIE
        self._late = JITTER if rate == source_rate else 0.5 + TIE
        self._fill = fill
        self._slot = 0
        self._origin = 0.0
        self._latest: Frame | None = None
        self._unheard: Steering | None = None
        """Of the frames that were dropped since the last one that was not."""

    def push(self, frame: Frame) -> Iterator[Frame]:
        if self._latest is None:
            self._origin = frame.time
        position = (frame.time - self._origin) * self._rate
        yield from self._repeat_until(position - self._late)
        self._latest = frame
        steering = frame.steering
        if self._unheard is not None:
            steering, self._unheard = (steering or Steering()).after(self._unheard), None
        if position < self._slot - self._early:
            self.dropped, self._unheard = self.dropped + 1, steering
        else:
            yield self._placed(frame, frame.trace, steering)

    def flush(self) -> Iterator[Frame]:
        if self._latest is not None and self._fill and self._step > 1:
            end = (self._latest.time - self._origin) * self._rate + self._step
            yield from self._repeat_until(end - self._late)
        self._latest = None
        if self.repeated or self.dropped:
            changes = (("repeated", self.repeated), ("dropped", self.dropped))
            what = " and ".join(f"{count} {verb}" for verb, count in changes if count)
            notices.warning("frames were fitted to a constant %.5g a second: %s", self._rate, what)

    def _repeat_until(self, position: float) -> Iterator[Frame]:
        while self._latest is not None and self._slot < position:
            if self._fill:
                self.repeated += 1
                steering = self._latest.steering
                yield self._placed(self._latest, Trace(), steering and steering.repeated())
            else:
                self._slot = int(position) + 1

    def _placed(self, frame: Frame, trace: Trace, steering: Steering | None) -> Frame:
        format = frame.format
        if format.rate != self._exact_rate:
            format = replace(format, rate=self._exact_rate)
        self._slot += 1
        time = (self._slot - 1) / self._rate
        return Frame(frame.y, frame.cb, frame.cr, format, time, trace, frame.padded, steering=steering)
