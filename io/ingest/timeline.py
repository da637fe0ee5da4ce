"""One time for a source's pictures and sound, through jumps of its clocks and from one connection to the next."""

import math

MOST_REORDERED = 17
"""No picture is shown more frames away from its place in the stream."""
LONGEST_STEP_BACK = 0.5
"""Seconds. Cameras' stamps jitter, and RTCP corrects them."""
SLACK = 2.0
"""Seconds by which a live source's stamps may run ahead of the world from one packet to the next."""
FARTHEST_SOUND = 3.0
"""Seconds between live sound and the pictures that come with it, beyond which they are not on one clock."""
SETTLING = 30.0
"""Seconds over which the distance between sound and pictures is averaged."""
TOLERATED_DRIFT = 0.04
"""Seconds. It is above what the jitter of a network leaves in that average."""
MOST_SLEW = 0.002
"""Seconds a second by which drift is taken out: twenty times a cheap crystal's error."""


class Timeline:
    """The first picture has a time of zero. Stamps are trusted until they jump.

    Across a jump or a break, a live source's time goes on as the world's does, and a file's by one frame. A source that
    `is_prompt` sends each packet as it is made, so that the times of their arrival can be held against their stamps.
    """

    def __init__(self, period: float, longest_gap: float, *, is_live: bool, is_prompt: bool) -> None:
        self.period = period
        self.reorders = False
        self._longest_gap, self._is_live, self._is_prompt = longest_gap, is_live, is_prompt
        self._offset: float | None = None
        """What makes a time of a stamp."""
        self._stamp: float | None = None
        self._latest: tuple[float, float] | None = None
        """The highest time so far, and when its picture arrived."""
        self._sound_offset: float | None = None
        """Only while the sound has a clock of its own."""
        self._sound_end = -math.inf
        self._drift = _Drift()

    @property
    def is_anchored(self) -> bool:
        return self._offset is not None

    def restart(self) -> None:
        """The stamps that follow have nothing to do with the earlier ones."""
        self._offset = self._stamp = self._sound_offset = None
        self._drift = _Drift()

    def picture(self, stamp: float | None, arrival: float, *, is_reordered: bool = False) -> float:
        """Pictures may come in coding order. One that `is_reordered` may be shown before those that came earlier."""
        latest, arrived = self._latest or (-self.period, arrival)
        waited = arrival - arrived if self._is_live else 0.0
        if stamp is None or stamp == self._stamp:
            time = latest + (max(waited, self.period / 2) if self._is_prompt and self._latest else self.period)
        elif self._offset is not None and self._follows(stamp + self._offset - latest, waited, is_reordered):
            time = stamp + self._offset
        else:
            time = latest + max(waited, self.period)
            self._offset, self._drift = time - stamp, _Drift()
        self._stamp = self._stamp if stamp is None else stamp
        if time > latest:
            self._latest = time, arrival
        return time

    def sound(self, stamp: float, arrival: float) -> float:
        """Once it `is_anchored`. Sound whose clock has jumped alone goes with the pictures that it arrives with."""
        assert self._latest is not None and self._offset is not None
        now = self._latest[0] + (arrival - self._latest[1] if self._is_prompt else 0.0)
        reach = FARTHEST_SOUND if self._is_prompt else self._longest_gap
        time = stamp + self._offset + self._drift.correction
        if abs(time - now) < reach or (not self._is_prompt and abs(time - self._sound_end) < SLACK):
            self._sound_offset = None
        elif self._sound_offset is not None and abs(stamp + self._sound_offset + self._drift.correction - now) < reach:
            time = stamp + self._sound_offset + self._drift.correction
        else:
            time, self._sound_offset, self._drift = now, now - stamp, _Drift()
        if self._is_prompt:
            self._drift.note(time - now, arrival)
        self._sound_end = time
        return time

    def _follows(self, step: float, waited: float, is_reordered: bool) -> bool:
        reordering = MOST_REORDERED * self.period if self.reorders else 0.0
        longest = waited + (SLACK + self.period + reordering if self._is_prompt else self._longest_gap)
        return -(self._longest_gap if is_reordered else LONGEST_STEP_BACK) < step < longest


class _Drift:
    """A camera may time its sound by another crystal than its pictures, and be seconds off after a day.

    How far apart the two are when they arrive is learnt at first, and then kept so.
    """

    def __init__(self) -> None:
        self.correction = 0.0
        self._mean = self._seconds = 0.0
        self._usual: float | None = None
        self._arrival: float | None = None

    def note(self, distance: float, arrival: float) -> None:
        passed = 0.0 if self._arrival is None else min(max(arrival - self._arrival, 0.0), 1.0)
        self._arrival, self._seconds = arrival, self._seconds + passed
        if not passed:
            return
        self._mean += (distance - self._mean) * passed / min(self._seconds, SETTLING)
        if self._usual is None:
            self._usual = self._mean if self._seconds >= SETTLING else None
        elif abs(error := self._mean - self._usual) > TOLERATED_DRIFT:
            step = math.copysign(MOST_SLEW * passed, error)
            self.correction -= step
            self._mean -= step
