"""What a connection can carry, judged by how long its bytes wait. It has no socket and no clock.

TCP hides its losses and has a congestion control of its own, so all that a sender sees is a queue. While bytes wait in
that, the rate at which they leave is the link's. While none do, the link may have more to give, and the rate is raised
until some wait again.
"""

import math
from collections import deque

from halfpel.io.congestion.readers import PAUSE, Gulps, Mark, Window
from halfpel.stages.video.controls import Budget

BUSY = 0.045
"""Seconds of waiting, beyond the round trip, that show a full link. An acknowledgement may be held back for 0.04."""
LATE = 0.08
LEAST_LATE_BYTES = 3000
"""So long a wait of so many bytes is a strike. Fewer are two segments, whose acknowledgement may take longer."""
STRIKES, STRIKE_MEMORY = 3, 5.0
"""So many within so many seconds show a slow link. A reader's pause makes one."""
CATCHING_UP, RECOVERY = 1.25, 0.2
"""A reader that takes so many times the stream's rate is catching up. After a pause it has so many seconds to begin."""
SPACING = 0.025
"""Seconds between strikes at the least."""
DEMAND_MEMORY = 2.0
"""Seconds over which the stream's rate is measured."""
LONGEST_WAIT = 0.2
"""Seconds in which a picture should be through the queue."""
DRAIN_TIME = 0.4
"""Seconds over which a queue is worked off."""
SHORTEST_SPAN, LONGEST_SPAN = 0.15, 0.5
"""Seconds over which a rate is measured. Over less, it is believed only in part."""
DOUBLING = 0.65
"""Seconds without a queue after which the rate has doubled. It is 16 times as high after twice as long."""
LONGEST_STEP = 0.08
"""Seconds. One picture that has passed shows no more than that of a link, however rare the pictures are."""
FREEDOM, TRUST = 2.0, 10.0
"""Seconds without a queue after which there is no budget, and after which the link counts as good again."""
LEAST_RATE = 16_000.0
LEAST_SHARE = 0.25
"""Of the link's rate, what the pictures get however long the queue and however much else is sent."""
SURPLUS_MEMORY = 1.0
"""Seconds over which it is learnt how much more is written than the budget's rate: sound, and the container."""
ROUND_TRIP_MEMORY, LONGEST_ROUND_TRIP = 30.0, 0.7


class SendQueue:
    """Tell it of each write, and `observe` about once a picture. Times are seconds on any steady clock."""

    def __init__(self) -> None:
        self.is_slow = False
        """The link has lately failed to keep up."""
        self._written = self._delivered = 0
        self._writes: deque[Mark] = deque()
        """The ends of those that are not wholly delivered."""
        self._passed: deque[Mark] = deque()
        """What had been delivered, at some moments since the link was last idle."""
        self._strikes = _Strikes()
        self._round_trip = _Least(ROUND_TRIP_MEMORY, LONGEST_ROUND_TRIP)
        self._gulps, self._window = Gulps(), Window()
        self._now = self._progress_time = -math.inf
        self._wait = self._calm = self._surplus = 0.0
        self._capacity = LEAST_RATE
        self._budget: Budget | None = None

    @property
    def budget(self) -> Budget | None:
        """As of the last observation."""
        return self._budget

    @property
    def progress(self) -> tuple[int, float]:
        return self._delivered, self._wait

    @property
    def is_idle(self) -> bool:
        """An observation could tell nothing new."""
        return not self._writes and not self.is_slow

    @property
    def stall(self) -> float:
        """Seconds for which bytes have waited and none has left."""
        return min(self._wait, self._now - self._progress_time)

    def wrote(self, size: int, now: float) -> None:
        self._written += size
        self._writes.append(Mark(now, self._written))
        self._strikes.wrote(size, now)
        self._surplus += 8 * size / SURPLUS_MEMORY if self._budget else 0
        self._window.wrote(size, now, max(self._capacity, self._gulps.rate))

    def withdraw(self, size: int) -> None:
        """The last writes, of so many bytes in all, will never be sent."""
        self._written = max(self._written - size, self._delivered)
        while self._writes and self._writes[-1].total > self._written:
            self._writes.pop()

    def observe(self, delivered: int, now: float, window: int | None = None) -> None:
        """So many bytes have been acknowledged since the start, or have left our hands where that is all we know.

        `window` is the receiver's, if the system tells it.
        """
        if window is not None:
            self._window.observe(window, now)
        self._learn_surplus(now - self._now)
        if self._writes and min(delivered, self._written) > self._delivered:
            self._advance(min(delivered, self._written), now)
        self._now, self._wait = now, self._wait_at(now)
        if not self._wait:
            self._passed.clear()
        self._budget = self._new_budget() if self.is_slow and self._calm < FREEDOM else None

    def _wait_at(self, now: float) -> float:
        return max(now - self._writes[0].time - self._round_trip.value, 0.0) if self._writes else 0.0

    def _advance(self, delivered: int, now: float) -> None:
        """Until this is done, `_wait` is how long the bytes that have now left are known to have waited."""
        queued, first_time = self._written - self._delivered, self._writes[0].time
        while self._writes[0].total < delivered:
            self._writes.popleft()
        self._round_trip.add(now - self._writes[0].time, now)
        if self._writes[0].total == delivered:
            self._writes.popleft()
        if not self._passed:
            self._passed.append(Mark(max(first_time + self._round_trip.value, self._progress_time), self._delivered))
        if self.stall > PAUSE:
            self._gulps.note_pause(Mark(now, self._delivered))
        self._delivered = delivered
        rate, span = self._measure(now)
        wait = max(self._wait, self._wait_at(now))
        if not self.is_slow:
            after_pause = self.stall > LATE
            is_late = (after_pause or self._wait_at(now) > LATE) and queued > LEAST_LATE_BYTES
            if is_late and self._strikes.is_last(Mark(now, delivered), wait, after_pause=after_pause):
                self.is_slow, self._capacity, self._calm, self._surplus = True, rate, 0.0, 0.0
        elif wait > BUSY:
            self._follow(rate, span)
            if span >= LONGEST_SPAN:
                self._gulps.note_steady_flow(now)
        elif self._window.is_backed_up:
            self._calm = 0.0
        else:
            self._calm += min(now - self._progress_time, LONGEST_STEP)
            if self._calm >= TRUST:
                self.is_slow, self._gulps, self._window = False, Gulps(), Window()
        self._progress_time = now

    def _measure(self, now: float) -> tuple[float, float]:
        """The rate at which bytes have left, and over how long."""
        passed = self._passed
        while len(passed) > 1 and now - passed[1].time >= LONGEST_SPAN:
            passed.popleft()
        span, size = now - passed[0].time, self._delivered - passed[0].total
        if now - passed[-1].time > LONGEST_SPAN:  # an outage is over, and says nothing of what follows
            passed.clear()
        passed.append(Mark(now, self._delivered))
        return max(8 * size / span if span > 0 else 0, LEAST_RATE), span

    def _follow(self, rate: float, span: float) -> None:
        """One stall can only halve what is known of the link."""
        known = max(self._capacity, rate)
        self._capacity += (max(rate, known / 2) - self._capacity) * min(max(span, 0) / SHORTEST_SPAN, 1)
        self._calm = 0.0

    def _learn_surplus(self, elapsed: float) -> None:
        if budget := self._budget:
            granted = (budget.rate if budget.room > 0 else 0) + self._surplus
            self._surplus = max(self._surplus - granted * min(elapsed / SURPLUS_MEMORY, 1), 0.0)

    def _new_budget(self) -> Budget:
        least = self._gulps.rate
        capacity = max(self._capacity, least) * 2 ** ((self._calm / DOUBLING) ** 2)
        self._surplus = min(self._surplus, (1 - LEAST_SHARE) * capacity)
        wait = max(self._wait, 8 * (self._written - self._delivered) / capacity - self._round_trip.value)
        rate = max(capacity * (1 - wait / DRAIN_TIME) - self._surplus, LEAST_SHARE * capacity, least)
        return Budget(rate, 0.0 if self._window.is_resting(self._now) else capacity * (LONGEST_WAIT - wait))


class _Strikes:
    """Tells a slow link from a reader that has paused once."""

    def __init__(self) -> None:
        self._marks: deque[Mark] = deque(maxlen=STRIKES)
        self._wait, self._spared_until = 0.0, -math.inf
        self._bytes = self._seconds = 0.0
        """Both fade, so that their ratio is the rate of the stream."""
        self._written_at: float | None = None

    def wrote(self, size: int, now: float) -> None:
        elapsed, self._written_at = 0.0 if self._written_at is None else now - self._written_at, now
        kept = math.exp(-elapsed / DEMAND_MEMORY)
        self._bytes, self._seconds = kept * self._bytes + size, kept * self._seconds + elapsed

    def is_last(self, late: Mark, wait: float, *, after_pause: bool) -> bool:
        """Bytes have left after a long `wait`."""
        marks = self._marks
        if marks and after_pause and late.time - marks[-1].time < wait and self._wait < wait / 1.5:
            marks.pop()  # it was the same pause beginning, in which a filling buffer took a little more
        if not marks or after_pause or not self._is_catching_up(late, wait):
            marks.append(late)
            self._wait, self._spared_until = wait, late.time + (RECOVERY if after_pause else SPACING)
        return len(marks) == STRIKES and late.time - marks[0].time < STRIKE_MEMORY

    def _is_catching_up(self, late: Mark, wait: float) -> bool:
        size, span = late.total - self._marks[-1].total, late.time - self._marks[-1].time
        is_quick = size * self._seconds > CATCHING_UP * self._bytes * span
        return is_quick or late.time < self._spared_until or wait < self._wait - span / 2


class _Least:
    """The least of the values of the last `memory` seconds, or of up to twice as long. It is never above `most`."""

    def __init__(self, memory: float, most: float) -> None:
        self.value = self._latest = self._most = most
        self._memory, self._renewal = memory, -math.inf

    def add(self, value: float, now: float) -> None:
        if now >= self._renewal:
            self.value, self._latest, self._renewal = self._latest, self._most, now + self._memory
        self.value, self._latest = min(self.value, value), min(self._latest, value)
