"""The rate for a receiver that sends only RTCP receiver reports (RFC 3550 6.4.2), and perhaps REMB.

A report may come only every five seconds, and gives just the share that was lost and a round trip. So a limit is
found after it has done harm, and the only way to find that it has lifted is to send more.
"""

import math
from collections import deque
from typing import NamedTuple

from halfpel.stages.video.controls import Budget

RANDOM_LOSS = 0.06
"""A radio link loses up to this share at any rate, so sending less would not help."""
LONG_QUEUE, SHORT_QUEUE = 0.1, 0.04
"""Seconds over the least round trip. One keyframe makes a short queue, which only stops the climb."""
BACK_OFF = 0.85
"""Of the rate that got through a full link. The rest drains its queue."""
CAUTIOUS_GROWTH, QUICK_GROWTH = 1.1, 2.0
"""Factors a second: near the rate that last filled the link, and once more than that has got through."""
PROBE, LARGEST_STEP = 1.15, 2.5
"""How far a late report leads at once: times the rate that last filled the link, and times the present rate."""
OUTGROWN = 1.08
"""A link that carries so many times what last filled it has grown, beyond the error of the measurement."""
SLACK = 3.0
"""A limit that is so many times what is sent limits nothing, and is dropped."""
REMB_SLACK = 1.4
"""The same for REMB, which a browser keeps under one and a half times what it gets."""
SILENCE = 12.0
"""Seconds, which allow for one lost report. After them a limit doubles every second."""
LEAST_RATE = 40_000.0
BURST = 0.2
"""Seconds of the rate that may be on their way out at once."""
PICTURES_SHARE = 0.92
"""Of the datagrams' bits. The rest are headers."""

_SHORTEST_SPAN = 0.2
"""Seconds. Reports that come closer together are taken as one, since a rate needs several pictures."""
_BASE_MEMORY = 120.0
"""Seconds after which a least round trip is forgotten, since the path may have changed."""
_FORGOTTEN = 8.0
"""Doublings after which nothing is left of a limit."""


class _Limit(NamedTuple):
    rate: float
    heard: float

    def at(self, now: float) -> float:
        doublings = max(now - self.heard - SILENCE, 0.0)
        return self.rate * 2**doublings if doublings < _FORGOTTEN else math.inf


_NO_LIMIT = _Limit(math.inf, 0.0)


class ReportedRate:
    """`budget` changes nothing, so another thread may call it."""

    def __init__(self) -> None:
        self._by_reports = self._by_remb = _NO_LIMIT
        self._capacity = math.inf
        self._remb = math.inf
        self._backlog = 0.0, 0.0
        """Bits that a link of our rate would not have sent yet, and when."""
        self._recent: deque[tuple[float, int]] = deque()
        """The time and bits of each datagram of the last second."""
        self._round_trips: deque[tuple[float, float]] = deque()
        self._queue = 0.0
        self._since: float | None = None
        self._bits = self._datagrams = self._unreported = 0
        self._lost = 0.0

    def sent(self, size: int, now: float) -> None:
        self._since = now if self._since is None else self._since
        self._bits += 8 * size
        self._datagrams += 1
        self._unreported += 1
        self._recent.append((now, 8 * size))
        while self._recent[0][0] < now - 1:
            self._recent.popleft()
        rate = self._rate(now)
        self._backlog = 0.0 if rate == math.inf else min(self._backlog_at(now, rate) + 8 * size, rate), now

    def reported(self, fraction_lost: float, round_trip: float | None, now: float) -> None:
        """`fraction_lost` is from 0 to 1, since the last report."""
        self._lost += min(max(fraction_lost, 0.0), 1.0) * self._unreported
        self._unreported = 0
        queue = self._queue if round_trip is None else self._queue_in(round_trip, now)
        if self._since is None or not self._datagrams or now - self._since < _SHORTEST_SPAN:
            return
        self._by_reports = _Limit(self._next_rate(now - self._since, queue, round_trip is not None, now), now)
        self._since, self._queue, self._bits, self._datagrams, self._lost = now, queue, 0, 0, 0.0

    def estimated(self, bits_a_second: float, now: float) -> None:
        """A REMB. It follows what is sent, so it shows a limit only once it lies below that and is not rising."""
        sending = sum(bits for time, bits in self._recent if time >= now - 1)
        if self._by_remb.rate < math.inf:
            limits = bits_a_second < REMB_SLACK * sending or bits_a_second <= self._remb
        else:
            limits = bits_a_second < sending and bits_a_second <= self._remb
        self._by_remb = _Limit(max(bits_a_second, LEAST_RATE), now) if limits else _NO_LIMIT
        self._remb = bits_a_second

    def budget(self, now: float) -> Budget | None:
        """None while nothing shows that the link limits."""
        if (rate := self._rate(now)) == math.inf:
            return None
        return Budget(PICTURES_SHARE * rate, max(BURST * rate - self._backlog_at(now, rate), 0.0))

    def queue(self, now: float) -> float:
        """Seconds that what has been sent still needs at the rate, up to one."""
        rate = self._rate(now)
        return 0.0 if rate == math.inf else self._backlog_at(now, rate) / rate

    def _rate(self, now: float) -> float:
        return min(self._by_reports.at(now), self._by_remb.at(now))

    def _backlog_at(self, now: float, rate: float) -> float:
        bits, then = self._backlog
        return max(bits - rate * max(now - then, 0.0), 0.0)

    def _queue_in(self, round_trip: float, now: float) -> float:
        trips = self._round_trips  # rising, so that the first is the least
        while trips and trips[-1][1] >= round_trip:
            trips.pop()
        trips.append((now, round_trip))
        while trips[0][0] < now - _BASE_MEMORY:
            trips.popleft()
        return round_trip - trips[0][1]

    def _next_rate(self, span: float, queue: float, is_timed: bool, now: float) -> float:
        rate, sending = self._by_reports.at(now), self._bits / span
        growth = queue - self._queue
        # What got through took as much longer as the queue grew.
        carried = self._bits * (1 - self._lost / self._datagrams) / (span + max(growth, 0.0))
        is_queueing = is_timed and queue > LONG_QUEUE and growth > SHORT_QUEUE / 2
        if growth < -LONG_QUEUE:
            return rate  # a report tells of losses a queue late, so these are from before the last cut
        if is_queueing or self._loss_is_heavy():
            self._capacity = carried
            return max(min(BACK_OFF * carried, rate), LEAST_RATE)
        if is_timed and queue > SHORT_QUEUE and abs(growth) > SHORT_QUEUE / 2:
            return rate
        if carried > OUTGROWN * self._capacity:
            self._capacity = 0.0
        if self._capacity and sending > rate / 2:
            probe = min(rate * CAUTIOUS_GROWTH ** min(span, SILENCE), PROBE * self._capacity)
            return max(probe, rate * CAUTIOUS_GROWTH ** min(span, 1.0))
        rate *= min(QUICK_GROWTH ** min(span, SILENCE), LARGEST_STEP)
        return rate if rate < SLACK * max(sending, self._capacity) else math.inf

    def _loss_is_heavy(self) -> bool:
        """Beyond what chance gives so few datagrams, by three standard deviations."""
        expected = RANDOM_LOSS * self._datagrams
        return self._lost > expected + 3 * math.sqrt(expected * (1 - RANDOM_LOSS))
