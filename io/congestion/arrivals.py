"""Estimates a link from when each packet left and when it arrived.

The link is taken for a queue in front of a bottleneck. Packets that waited for each other there arrive at its pace,
which gives its `capacity`. The queue is then worked forward from the last packet that is known to have left it,
through all that have been sent since. So a picture is sized to the queue as it is now, not as it was a round trip ago.

Only its own packets count as queue. A flow that keeps the queue full takes a share of the link, but cannot starve it.
"""

import math
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from halfpel.stages.video.controls import Budget

HEADERS = 28
"""Bytes of IPv4 and UDP around each packet."""
USED_SHARE = 0.9
"""Of the capacity, what pictures get. The rest is for headers, retransmissions, and errors in the estimate."""
USUAL_QUEUE, DRAIN_TIME = 0.008, 0.12
"""Seconds of queue that a new picture should find, and in which any more is worked off."""
LONGEST_QUEUE = 0.12
"""Seconds. A picture's last bit should be through the bottleneck so soon."""
FULL_QUEUE, DRAINED_QUEUE = 0.09, 0.04
"""Pictures are skipped from the first until the second, since one good picture is worth more than several starved."""
PACE, PACED_QUEUE, BURST = 1.5, 0.05, 1500 * 8
"""Packets leave at so many times the capacity, so that a higher one shows, and only while the bottleneck has less
than so many seconds of them. So many bits may run ahead of that pace, so that a pair leaves back to back."""
AMPLE = 50e6
"""Bits a second from which a link needs no pacing, and sets no limit to a stream that uses a quarter of it."""
LEAST_RATE = 30e3
LONG_SAMPLE, SHORT_SAMPLE, SAMPLE_AGE = 0.15, 0.025, 0.4
"""The capacity comes from so many seconds in which the link was busy, or from fewer if those show under half of it."""
SURPRISE, DOUBT = 0.015, 0.05
"""A packet that is suddenly so many seconds late may be the first through a much slower link. Until the next report
tells, or for so many seconds, nothing is added to the queue."""
DOUBLING = 0.4
"""Seconds in which the estimate doubles, while the link takes all that it is given and shows no limit."""
OVERDUE = 0.2
"""Seconds without news, beyond the round trip, after which the link is taken to be down."""
PROBE_INTERVAL, PROBE_BITS = 0.25, 4000
"""Meanwhile a small picture is sent so often."""
LOSS_PERIOD, HEAVY_LOSS = 0.3, 0.12
"""A link without a queue shows its limit only by loss: this much, in two such periods running."""
TOLERANCE = 10.0
"""Seconds for which loss that a lower rate has not cured is put up with."""
BASE_MEMORY = 60.0
"""Seconds for which the shortest transit counts. Routes change, and clocks drift."""
MOST_FLYING = 8192
"""Packets that no report has told of. A receiver may never send one."""
_CLOCK_STEP = 0.001
_indices = count()
"""One for all, since a new estimator may hear of packets that an old one has sent."""


@dataclass(slots=True, eq=False)
class Departure:
    index: int
    time: float
    bits: int
    through: float
    """When it should have passed the bottleneck."""


class _Sample(NamedTuple):
    time: float
    bits: int
    seconds: float


class ArrivalRate:
    def __init__(self) -> None:
        self.capacity: float | None = None
        """Bits a second."""
        self.round_trip = 0.0
        """Of the latest packet, with the queue and the wait for its report."""
        self.least_round_trip = 0.0
        """The same without the queue."""
        self.is_stalled = False
        self._flying: deque[Departure] = deque(maxlen=MOST_FLYING)
        self._last: tuple[Departure, float] | None = None
        """The latest that is known to have arrived, and when by the receiver's clock."""
        self._samples: deque[_Sample] = deque()
        self._measured = math.inf
        self._bases, self._base_renewed = [math.inf, math.inf], -math.inf
        self._jitter = 0.0
        """How much the transit differs from one train of packets to the next."""
        self._transit: float | None = None
        self._free_at = self._paced_until = self._last_sent = self._progress = self._silent_from = -math.inf
        self._lateness, self._doubts_until = 0.0, -math.inf
        self._sent_rate, self._was_full = 0.0, False
        self._losses = _Losses()

    def sent(self, size: int, now: float) -> Departure:
        departure = Departure(next(_indices), now, 8 * (size + HEADERS), now)
        if not self._flying:
            self._silent_from = now + self.round_trip
        self._flying.append(departure)
        self._sent_rate = self.sent_rate(now) + departure.bits / SAMPLE_AGE
        self._last_sent = now
        self._was_full &= self.queue(now) > DRAINED_QUEUE
        if self.capacity:
            self._free_at = departure.through = max(self._free_at, now) + departure.bits / self.capacity
            self._paced_until = max(self._paced_until, now) + departure.bits / (PACE * self.capacity)
        return departure

    def has_passed(self, departure: Departure) -> bool:
        """A later packet has arrived, so this one has too, or is lost."""
        return self._last is not None and self._last[0].index > departure.index

    def withdraw(self, copies: Iterable[Departure]) -> None:
        """One of these has arrived. Since it is not known which, its time says nothing (Karn's rule)."""
        for copy in copies:
            with suppress(ValueError):
                self._flying.remove(copy)
        self.is_stalled &= bool(self._flying)

    def is_too_early(self, departure: Departure, time: float) -> bool:
        """For it to be what arrived then."""
        return time - departure.time < min(self._bases) - _CLOCK_STEP

    def reported(self, arrivals: Iterable[tuple[Departure, float]], now: float) -> None:
        """Packets that have newly arrived, with the times of the receiver's clock. Any that they overtook are lost."""
        news = sorted(arrivals, key=lambda arrival: arrival[0].index)
        if not (news := [each for each in news if self._last is None or each[0].index > self._last[0].index]):
            return
        if self.is_stalled:
            self.is_stalled = False
            self._losses.excuse()
        for departure, time in news:
            self._take(departure, time, now)
        known, (latest, time) = self.capacity or math.inf, news[-1]
        self._estimate(now)
        lateness, before = time - min(self._bases) - latest.through, self._lateness
        is_unexplained = lateness - before > SURPRISE + 4 * self._jitter and (self.capacity or 0) > known / 2
        self._lateness, self._doubts_until = max(lateness, 0), now + DOUBT * is_unexplained
        self.round_trip, self._progress = now - latest.time, now
        self.least_round_trip = self.round_trip - (time - latest.time - min(self._bases))
        self._silent_from = max(now, self._flying[0].time + min(self.round_trip, OVERDUE)) if self._flying else now
        if self.capacity:
            free_at = max(time - min(self._bases) - 2 * self._jitter, latest.time)
            for departure in self._flying:
                free_at = max(free_at, departure.time) + departure.bits / self.capacity
            self._free_at = free_at
            self._was_full |= free_at - now > LONGEST_QUEUE

    def sent_rate(self, now: float) -> float:
        return self._sent_rate * math.exp((self._last_sent - now) / SAMPLE_AGE) if self._sent_rate else 0.0

    @property
    def deadline(self) -> float:
        """When to call `listened`, unless a report comes first."""
        if not self._flying or self._last is None or self.is_stalled:
            return math.inf
        return self._silent_from + OVERDUE + (2 * BURST / self.capacity if self.capacity else 0)

    def listened(self, now: float) -> None:
        """No report is waiting. A sender that was too busy to look must not take that for the link's silence."""
        self.is_stalled |= now >= self.deadline

    def queue(self, now: float, waiting: int = 0) -> float:
        """Seconds until the bottleneck is free, if so many more bytes are sent."""
        return max(self._free_at - now, 0) + 8 * waiting / self.capacity if self.capacity else 0.0

    def next_departure(self) -> float:
        """When the next packet should leave."""
        if not self.capacity or self.capacity >= AMPLE:
            return -math.inf
        return max(self._paced_until - BURST / (PACE * self.capacity), self._free_at - PACED_QUEUE)

    def budget(self, now: float, waiting: int = 0) -> Budget | None:
        """`waiting` is the bytes that the sender still holds."""
        if self.is_stalled:
            return Budget(LEAST_RATE, PROBE_BITS if now - self._last_sent >= PROBE_INTERVAL else 0)
        capacity = self.capacity
        if not capacity or capacity >= max(AMPLE, 4 * self.sent_rate(now)):
            return None
        queue = self.queue(now, waiting)
        rate = capacity * (USED_SHARE + (USUAL_QUEUE - queue) / DRAIN_TIME)
        if now < self._doubts_until:
            return Budget(capacity / 4, 0)
        is_full = queue > (DRAINED_QUEUE if self._was_full else FULL_QUEUE)
        return Budget(max(rate, capacity / 4), 0 if is_full else capacity * (LONGEST_QUEUE - queue))

    def _take(self, departure: Departure, time: float, now: float) -> None:
        lost = 0
        while self._flying and self._flying[0].index <= departure.index:
            lost += self._flying.popleft() is not departure
        self._losses.count(departure.bits, lost if self._last else 0, now)
        if now - self._base_renewed > BASE_MEMORY / 2:
            self._bases, self._base_renewed = [self._bases[1], math.inf], now
        self._bases[1] = min(self._bases[1], time - departure.time)
        if self._last is not None and not lost:
            self._sample(*self._last, departure, time, now)
        self._last = departure, time

    def _sample(self, before: Departure, came: float, departure: Departure, time: float, now: float) -> None:
        """Two packets show the link's pace if they left faster than that.

        So they do if the first held the second up, unless another flow's packets came between them. Such a pair counts
        only if it left little room for those, or was drawn far apart.
        """
        apart, passage = departure.time - before.time, departure.bits / (self.capacity or math.inf)
        took = max(time - came, -SHORT_SAMPLE)
        if apart <= max(0.75 * passage, _CLOCK_STEP / 2):
            self._samples.append(_Sample(now, departure.bits, took))
            return
        if departure.time + min(self._bases) + 2 * self._jitter + _CLOCK_STEP < came:
            if apart < 1.5 * passage or took > 2 * apart + 2 * self._jitter:
                self._samples.append(_Sample(now, departure.bits, took))
            return
        transit = time - departure.through
        if self._transit is not None:  # one large change is more likely the queue's
            self._jitter += (min(abs(transit - self._transit), 2 * self._jitter + 0.003) - self._jitter) / 16
        self._transit = transit

    def _estimate(self, now: float) -> None:
        samples = self._samples
        while samples and now - samples[0].time > SAMPLE_AGE:
            samples.popleft()
        if samples:
            self._measured, _ = self._pace(LONG_SAMPLE)
            lately, taken = self._pace(SHORT_SAMPLE + 4 * self._jitter)
            if lately < self._measured / 2:  # the older ones tell of a link that is gone
                self._measured, self._samples = lately, deque(list(samples)[-taken:])
        elif self.sent_rate(now) > self._measured / 4:
            self._measured *= 2 ** min((now - self._progress) / DOUBLING, 1)
        capacity = min(self._measured, self._losses.limit(now))
        self.capacity = max(capacity, LEAST_RATE) if capacity < math.inf else None

    def _pace(self, seconds: float) -> tuple[float, int]:
        """By the latest samples that make up so many seconds, and how many those are."""
        bits, busy, taken = 0, 0.0, 0
        for sample in reversed(self._samples):
            bits, busy, taken = bits + sample.bits, busy + sample.seconds, taken + 1
            if busy >= seconds:
                break
        return bits / max(busy, _CLOCK_STEP / 4), taken


class _Losses:
    """Limits the rate to what arrives, while much does not. The limit then doubles each second.

    Loss that goes on at half of the first such limit is the link's own, and is put up with for a while.
    """

    def __init__(self) -> None:
        self._limit, self._limited_at, self._first_limit = math.inf, -math.inf, 0.0
        self._tolerated, self._tolerated_until = 0.0, -math.inf
        self._since = math.inf
        self._bits = self._arrived = self._lost = self._heavy = 0

    def count(self, bits: int, lost: int, now: float) -> None:
        self._since = min(self._since, now)
        self._bits, self._arrived, self._lost = self._bits + bits, self._arrived + 1, self._lost + lost
        if now - self._since >= LOSS_PERIOD and (total := self._arrived + self._lost) >= 2 / HEAVY_LOSS:
            is_heavy = self._lost / total > HEAVY_LOSS + self._tolerated * (now < self._tolerated_until)
            self._heavy = self._heavy + 1 if is_heavy else 0
            if self._heavy > 1:
                self._lower(self._bits / (now - self._since), self._lost / total, now)
            self._since, self._bits, self._arrived, self._lost = now, 0, 0, 0

    def excuse(self) -> None:
        """An outage says nothing of the rate."""
        self._heavy = -1

    def limit(self, now: float) -> float:
        return float(self._limit * 2 ** min(now - self._limited_at, 30))

    def _lower(self, arriving: float, share: float, now: float) -> None:
        if now - self._limited_at > 5 * LOSS_PERIOD:
            self._first_limit = arriving
        self._limit, self._limited_at = arriving, now
        if arriving < self._first_limit / 2:
            self._limit, self._tolerated, self._tolerated_until = self._first_limit, share, now + TOLERANCE
