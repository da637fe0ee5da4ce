"""What a receiver of RTP tells its sender, without a socket or a clock."""

import math
from collections import deque
from dataclasses import dataclass

from halfpel.io.formats.pieces import nearest
from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.depacketiser import MOST_AHEAD, REORDER_SECONDS, Depacketiser
from halfpel.io.formats.rtp.header import SEQUENCE_WRAP, TIMESTAMP_WRAP, Datagram
from halfpel.stages.video.packet import CLOCK

REPORT_DELAY = 0.012
"""Seconds from an arrival to its report. Its picture is decoded first, and the packets that follow share the report."""
REPEATS = 3
"""So many reports tell of each arrival and each lost picture, since reports are lost too."""
MOST_REPORTED, MOST_ASKED = 480, 64
"""Packets in one report, and in one NACK. Together they fit a datagram."""
PING_INTERVAL = 0.25
KEYFRAME_PATIENCE = 0.15
"""Seconds until each request, while the stream's headers have not come."""
FIRST_ROUND_TRIP, TRIAL = 0.05, 1.5
"""A guess, until one has been measured. A sender that has not answered within so many seconds sends nothing again."""
TRIES, LEEWAY, LONGEST_WAIT = 3, 0.08, 0.3
"""A packet is awaited for so many round trips and so many seconds more, but never longer than the last."""
LONGEST_ROUND_TRIP = 0.25
"""Beyond this, to wait for a packet would freeze the picture for longer than to do without it."""
LONGEST_QUEUE, MEMORY = 0.7, 40
"""A packet that is sent again waits in the link's queue like the rest, so up to so many seconds of that are added. The
round trip without it is the least of so many, and the same goes for so many pings' time of transits."""


@dataclass(slots=True)
class _Gap:
    asked: float = -math.inf
    tries: int = 0


class Reporter:
    """Tell it of each packet before the depacketiser gets that, and send what `report` gives at its `deadline`.

    It also sets how long the depacketiser waits. A packet that comes after that is reported as lost, so the sender
    knows exactly which pictures are whole.
    """

    def __init__(self, depacketiser: Depacketiser, identity: int, epoch: int) -> None:
        """`identity` is its own SSRC, and `epoch` the NTP time at which the caller's clock reads 0."""
        self.deadline = math.inf
        self.has_heard_goodbye = False
        self._depacketiser, self._identity, self._epoch = depacketiser, identity, epoch
        self._name = rtcp.source_description(identity, f"halfpel-{identity:08x}")
        self._sender_report: tuple[rtcp.SenderReport, float] | None = None
        self._next_ping, self._next_request, self._met = -math.inf, math.inf, math.inf
        self._lost, self._losses_to_tell = 0, 0
        self._follow(None)

    def _follow(self, source: int | None) -> None:
        self._source, self._highest, self._first = source, 0, 0
        self._times: dict[int, float] = {}
        self._gaps: dict[int, _Gap] = {}
        self._lowest_news: deque[int] = deque(maxlen=REPEATS)
        self._has_news = False
        self._received, self._counted = 0, (0, 0, 0.0, -math.inf)
        """The packets that were expected and received at the last count, the share lost before it, and its time."""
        self._jitter = 0.0
        self._transit: int | None = None
        self._round_trips: deque[float] = deque(maxlen=MEMORY)
        self._queue, self._queues = 0.0, deque([0.0], MEMORY)
        """Seconds by which the latest transit was longer than the first, and the least such between pings."""
        self._depacketiser.patience = REORDER_SECONDS

    def wake(self, now: float) -> None:
        """Something has come, if perhaps nothing that can be decoded yet."""
        self.deadline = min(self.deadline, now + REPORT_DELAY)
        self._next_request = self._next_request if self._next_request < math.inf else now + KEYFRAME_PATIENCE

    def arrived(self, datagram: Datagram, time: float) -> None:
        number = nearest(datagram.sequence, self._highest, SEQUENCE_WRAP)
        if datagram.source != self._source or abs(number - self._highest) > MOST_AHEAD:
            self._follow(datagram.source)
            number = self._first = self._highest = datagram.sequence
        self.wake(time)
        if number > self._highest + 1:
            self._gaps |= {each: _Gap() for each in range(max(self._highest + 1, number - MOST_REPORTED), number)}
            self.deadline = time
        gap, self._highest = self._gaps.pop(number, None), max(self._highest, number)
        if gap is None:
            self._note_transit(datagram.timestamp, time)
        elif gap.tries == 1 and not self._round_trips:  # a sender that answers no ping
            self._round_trips.append(max(time - gap.asked, 0))
        if number not in self._times and (number == self._highest or self._depacketiser.awaits(datagram.sequence)):
            self._times[number], self._received = time, self._received + 1
            if not self._has_news or number < self._lowest_news[-1]:
                self._lowest_news.append(number)
            self._has_news = True

    def hear(self, data: bytes, time: float) -> bool:
        """Return whether it is a report of the sender, to whose address the answers go."""
        is_senders = False
        for reporter, message in rtcp.parse(data):
            if self._source not in (None, reporter):
                continue
            if isinstance(message, rtcp.SenderReport):
                self._sender_report, self._met, is_senders = (message, time), min(self._met, time), True
            elif isinstance(message, rtcp.Bye) and message.source == self._source:
                self.has_heard_goodbye = True
            elif isinstance(message, rtcp.ReferenceDelay) and message.source == self._identity:
                seconds = rtcp.round_trip(self._ntp(time), message.reference, message.since_reference)
                self._round_trips += [] if seconds is None else [seconds]
        return is_senders

    def report(self, now: float) -> bytes | None:
        """None if there is nothing to say, or if the sender has sent no RTCP itself."""
        self.deadline = math.inf
        self._forget()
        if self._sender_report is None or self._source not in (None, source := self._sender_report[0].source):
            self._gaps.clear()
            return None
        self._depacketiser.patience = self._patience(now)
        parts = self._arrivals(source, now), self._nack(source, now), self._picture_loss(source, now), self._ping(now)
        if not any(parts):
            return None
        return b"".join((rtcp.receiver_report(self._identity, self._reception(now)), self._name, *parts))

    def farewell(self) -> bytes:
        return rtcp.receiver_report(self._identity, None) + self._name + rtcp.bye(self._identity)

    def _ntp(self, time: float) -> int:
        return self._epoch + round(time * rtcp.NTP_SECOND)

    def _round_trip(self) -> tuple[float, float]:
        """Without the link's queue, and that queue."""
        return min(self._round_trips, default=FIRST_ROUND_TRIP), min(self._queue - min(self._queues), LONGEST_QUEUE)

    def _patience(self, now: float) -> float:
        least, queue = self._round_trip()
        if least > LONGEST_ROUND_TRIP or not (self._round_trips or now < self._met + TRIAL):
            return REORDER_SECONDS
        return min(TRIES * least + LEEWAY, LONGEST_WAIT) + queue

    def _note_transit(self, timestamp: int, time: float) -> None:
        """Also for the interarrival jitter of RFC 3550, A.8."""
        transit = round(time * CLOCK) - timestamp
        if self._transit is not None:
            change = nearest(transit - self._transit, 0, TIMESTAMP_WRAP)
            self._jitter += (abs(change) - self._jitter) / 16
            self._queue += change / CLOCK
            self._queues[-1] = min(self._queues[-1], self._queue)
        self._transit = transit

    def _forget(self) -> None:
        if len(self._times) > 2 * MOST_AHEAD:
            self._times = {number: time for number, time in self._times.items() if number > self._highest - MOST_AHEAD}
        if len(self._gaps) > MOST_REPORTED:
            self._gaps = dict(list(self._gaps.items())[-MOST_REPORTED:])

    def _reception(self, now: float) -> rtcp.Reception | None:
        if self._source is None or self._sender_report is None:
            return None
        expected, (then_expected, then_received, fraction, then) = self._highest - self._first + 1, self._counted
        if now - then >= PING_INTERVAL and expected > then_expected:
            fraction = max(1 - (self._received - then_received) / (expected - then_expected), 0)
            self._counted = expected, self._received, fraction, now
        report, heard = self._sender_report
        echo = rtcp.short(report.ntp), round(max(now - heard, 0) * rtcp.SHORT_SECOND)
        return rtcp.Reception(
            self._source, fraction, expected - self._received, self._highest, int(self._jitter), *echo
        )

    def _arrivals(self, source: int, now: float) -> bytes:
        if not self._has_news:
            return b""
        self._has_news = False
        first = max(min(self._lowest_news), self._highest + 1 - MOST_REPORTED)
        times = map(self._times.get, range(first, self._highest + 1))
        ages = [None if time is None else now - time for time in times]
        return rtcp.arrivals(self._identity, rtcp.Arrivals(source, first, ages, rtcp.short(self._ntp(now))))

    def _nack(self, source: int, now: float) -> bytes:
        """A packet is asked for once even if it comes too late, since that shows whether the sender answers."""
        interval, wanted = 1.25 * self._round_trip()[0] + REPORT_DELAY, list[int]()
        for number, gap in self._gaps.items():
            if gap.tries and not self._depacketiser.awaits(number % SEQUENCE_WRAP):
                continue
            if now >= gap.asked + interval and len(wanted) < MOST_ASKED:
                gap.asked, gap.tries = now, gap.tries + 1
                wanted.append(number)
            self.deadline = min(self.deadline, max(gap.asked + interval, now + REPORT_DELAY))
        return rtcp.nack(self._identity, source, wanted) if wanted else b""

    def _picture_loss(self, source: int, now: float) -> bytes:
        if self._depacketiser.lost > self._lost:
            self._lost, self._losses_to_tell = self._depacketiser.lost, REPEATS
        if not self._depacketiser.has_begun and now >= self._next_request:
            self._next_request, self._losses_to_tell = now + KEYFRAME_PATIENCE, 1
        if not self._losses_to_tell:
            return b""
        self._losses_to_tell -= 1
        return rtcp.picture_loss(self._identity, source)

    def _ping(self, now: float) -> bytes:
        if now < self._next_ping:
            return b""
        self._next_ping = now + PING_INTERVAL
        self._queues.append(self._queue)
        return rtcp.reference_time(self._identity, self._ntp(now))
