"""The sending side of one RTP stream and its receiver's feedback, without a socket."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from halfpel.io.congestion.arrivals import AMPLE, ArrivalRate, Departure
from halfpel.io.congestion.reports import ReportedRate
from halfpel.io.formats.pieces import nearest
from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.header import SEQUENCE_WRAP
from halfpel.io.formats.rtp.reporter import LONGEST_QUEUE, LONGEST_ROUND_TRIP, REPORT_DELAY
from halfpel.stages.video.controls import KEYFRAME_INTERVAL, Budget, Route
from halfpel.stages.video.packet import Packet

HISTORY, MOST_HISTORY = 2.0, 8192
"""Seconds and packets that can be sent again. Those that are on their way are kept for longer, up to that number."""
MOST_RESENDS = 5
STALE = 0.6
"""Seconds, beyond the round trip, after which a missing packet is not worth sending again."""
LONGEST_LAG = 0.5
"""Seconds. Where pictures are not made for this link and wait so long for it, they are left out up to a keyframe."""
KEYFRAME_PATIENCE = 1.0
"""Seconds between keyframes at the least, where others pay for them too or a loss has just been repaired."""
LONGEST_GOP = 10.0
"""Seconds. A receiver may be recording, so a keyframe comes so often if the link has room to spare."""
SUCCESSION, DESERTION = 0.3, 8.0
"""Seconds of silence after which another receiver may take the place of the known one, and after which that is gone."""


@dataclass(slots=True, eq=False)
class _Kept:
    """A datagram, and what has become of it."""

    data: bytes
    pts: int | None
    time: float
    keyframe: int
    """The number at which the latest keyframe before its picture began."""
    departures: tuple[Departure, ...] = ()
    resends: int = 0
    is_settled: bool = False
    """It has arrived, or has been given up."""
    is_missing: bool = False
    is_ambiguous: bool = False
    """It was sent again while an earlier copy might still have been on its way."""


@dataclass(slots=True, eq=False)
class _Peer:
    identity: int
    heard: float
    reports: ReportedRate = field(default_factory=ReportedRate)
    settled: int | None = None
    """Up to this number, if it tells of each packet's arrival."""
    first: int = 0
    highest: int = 0
    clock: int = 0
    has_keyframe: bool = False
    has_lost: int = -1
    """The number of the latest datagram that it will never get."""


class Session(Route):
    """It takes each picture's datagrams, and what comes by RTCP. Send what is `due` after either.

    At its `deadline`, look for RTCP, say that you have `listened`, and send what is `due` too.
    """

    def __init__(
        self, source: int, first: int, clock: Callable[[], float], request_keyframe: Callable[[], None]
    ) -> None:
        """`source` is the stream's SSRC, and `first` its first sequence number."""
        self.report_loss: Callable[[int], None] | None = None
        """The encoder's, if the pictures are made for this receiver alone."""
        self.resent = self.left_out = 0
        self._source, self._clock, self._request_keyframe = source, clock, request_keyframe
        self._link = ArrivalRate()
        self._peer: _Peer | None = None
        self._kept: dict[int, _Kept] = {}
        self._oldest = self._next = first
        self._waiting, self._wanted, self._waiting_size = deque[_Kept](), deque[_Kept](), 0
        self._latest: _Kept | None = None
        self._keyframe_time = self._mended = self._requested = -math.inf
        self._is_in_step = True
        self._last_pts: int | None = None
        self._last_offered: int | None = None
        self._keyframe, self._opened = -1, -1
        """The numbers at which the latest keyframe began: before the present picture, and with it."""

    @property
    def asks_for_keyframes(self) -> bool:
        return self.report_loss is not None and (peer := self._present(self._clock())) is not None and peer.has_keyframe

    def budget(self) -> Budget | None:
        if (peer := self._present(now := self._clock())) is None:
            return None
        return peer.reports.budget(now) if peer.settled is None else self._link.budget(now, self._waiting_size)

    @property
    def is_ample(self) -> bool:
        return (self._link.capacity or 0) >= AMPLE

    @property
    def is_stalled(self) -> bool:
        return self._link.is_stalled

    @property
    def is_settled(self) -> bool:
        """Nothing waits to be sent, and nothing may have to be sent again."""
        peer = self._present(self._clock())
        return not self._waiting and (peer is None or peer.settled is None or peer.settled >= self._next)

    @property
    def deadline(self) -> float:
        sending = self._link.next_departure() if self._waiting or self._wanted else self._probe_time()
        return min(sending, self._link.deadline)

    def listened(self) -> None:
        """All that has come by RTCP has been heard."""
        now = self._clock()
        self._link.listened(now)
        if self._latest is not None and not self._waiting and now >= self._probe_time():
            self._resend(self._latest)

    @property
    def backlog(self) -> float:
        """Seconds that the link needs for what has not been sent yet."""
        return 8 * self._waiting_size / self._link.capacity if self._link.capacity else 0.0

    def admits(self, packet: Packet) -> bool:
        """For a sender that cannot wait for this link: whether to submit a packet, or to leave it out."""
        if packet.pts is None or packet.pts == self._last_offered:
            return self._is_in_step or packet.pts is None
        now, self._last_offered = self._clock(), packet.pts
        lag = self._link.queue(now, self._waiting_size)
        self._is_in_step = lag < LONGEST_LAG if self._is_in_step else packet.keyframe and lag < LONGEST_LAG / 4
        if not self._is_in_step:
            self.left_out += 1
            if lag < LONGEST_LAG / 4:
                self._ask_for_keyframe(now)
        return self._is_in_step

    def submit(self, datagrams: Sequence[bytes], packet: Packet) -> None:
        now = self._clock()
        if packet.pts not in (None, self._last_pts):
            self._last_pts, self._keyframe = packet.pts, self._opened
            if packet.keyframe:
                self._keyframe_time, self._opened = now, self._next
            elif now - self._keyframe_time > LONGEST_GOP and self.asks_for_keyframes and self._has_room_to_spare(now):
                self._ask_for_keyframe(now, KEYFRAME_PATIENCE)
        for data in datagrams:
            kept = self._kept[self._next] = _Kept(data, packet.pts, now, self._keyframe)
            self._next, self._waiting_size = self._next + 1, self._waiting_size + len(data)
            self._waiting.append(kept)

    def due(self) -> Iterator[bytes]:
        """Each counts as sent when it is given."""
        link, now = self._link, self._clock()
        while (queue := self._wanted or self._waiting) and (now := self._clock()) >= link.next_departure():
            kept = queue.popleft()
            self._waiting_size -= len(kept.data)
            self._latest = kept if queue is self._waiting else self._latest
            kept.departures += (link.sent(len(kept.data), now),)
            if self._peer is not None and self._peer.settled is None:
                self._peer.reports.sent(len(kept.data), now)
            yield kept.data
        self._forget(now)

    def hear(self, messages: Sequence[tuple[int, rtcp.Message]], ntp: int) -> None:
        """Those of one datagram, which has come at the time `ntp` of the sender reports."""
        now, wants_picture = self._clock(), False
        for reporter, message in messages:
            if isinstance(message, rtcp.Bye) and self._peer and message.source == self._peer.identity:
                self._meet(None)
            if message.source != self._source or isinstance(message, rtcp.SenderReport):
                continue
            peer = self._reporting(reporter, now)
            match message:
                case rtcp.Arrivals() if peer:
                    self._note_arrivals(peer, message, now)
                case rtcp.Reception() if peer and peer.settled is None:
                    round_trip = rtcp.round_trip(ntp, message.last_report, message.since_report)
                    peer.reports.reported(message.fraction_lost, round_trip, now)
                case rtcp.Estimate() if peer:
                    peer.reports.estimated(message.bits_a_second, now)
                case rtcp.Nack():
                    for sequence in message.sequences:
                        self._answer_nack(peer, nearest(sequence, self._next, SEQUENCE_WRAP), now)
                case rtcp.PictureLoss():
                    wants_picture = True
        if wants_picture:
            self._answer_picture_loss(now)

    def _present(self, now: float) -> _Peer | None:
        peer = self._peer
        return peer if peer and (now - peer.heard < DESERTION or peer.settled is None or not self.is_stalled) else None

    def _meet(self, peer: _Peer | None) -> None:
        if self._peer is not None:
            self._link = ArrivalRate()
        self._peer = peer

    def _reporting(self, identity: int, now: float) -> _Peer | None:
        """The link is judged by one receiver, where a relay passes on the reports of several."""
        peer = self._present(now)
        if peer is None or (peer.identity != identity and now - peer.heard > SUCCESSION):
            self._meet(peer := _Peer(identity, now))
        if peer.identity != identity:
            return None
        peer.heard = now
        return peer

    def _note_arrivals(self, peer: _Peer, report: rtcp.Arrivals, now: float) -> None:
        link, first, arrivals, missing = self._link, nearest(report.first, self._next, SEQUENCE_WRAP), [], []
        if not self._oldest - len(report.ages) < first <= self._next - len(report.ages):
            return
        if peer.settled is None:
            peer.settled = peer.first = peer.highest = max(first, self._oldest)
            if peer.first > self._opened:  # it has joined late, or has missed the very first packet
                self._ask_for_keyframe(now)
        peer.clock = nearest(report.clock, peer.clock, 1 << 32)
        for number, age in enumerate(report.ages, first):
            kept = self._kept.get(number) if number >= peer.settled else None
            if kept is None or kept.is_settled or not kept.departures:
                continue
            kept.is_settled, kept.is_missing = age is not None, age is None
            peer.highest = max(peer.highest, number)
            if age is None:
                missing.append(number)
                continue
            time, latest = peer.clock / rtcp.SHORT_SECOND - age, kept.departures[-1]
            if age == math.inf or kept.is_ambiguous or (kept.resends and link.is_too_early(latest, time)):
                link.withdraw(kept.departures)
            else:
                arrivals.append((latest, time))
        link.reported(arrivals, now)
        for number in missing:  # this also makes up for a NACK that is lost
            if link.has_passed(self._kept[number].departures[-1]):
                self._answer_nack(peer, number, now)
        self._settle(peer, now)

    def _settle(self, peer: _Peer, now: float) -> None:
        """Go past all that has arrived or is too old. A packet that no report has covered counts as arrived."""
        assert peer.settled is not None
        while peer.settled <= peer.highest:
            kept = self._kept.get(peer.settled)
            if kept is not None and not kept.is_settled:
                if not self._is_stale(kept, now):
                    return
                if kept.is_missing:
                    self._give_up(peer, peer.settled, now)
            peer.settled += 1
            peer.has_keyframe |= kept is not None and kept.keyframe >= max(peer.first, peer.has_lost + 1)

    def _answer_nack(self, peer: _Peer | None, number: int, now: float) -> None:
        kept, link = self._kept.get(number), self._link
        if kept is None or not kept.departures or kept.resends >= MOST_RESENDS or kept in self._wanted:
            return
        if peer is not None and peer.settled is not None:
            if kept.is_settled:
                return
            if link.least_round_trip > LONGEST_ROUND_TRIP + REPORT_DELAY or self._is_stale(kept, now):
                return self._give_up(peer, number, now)
        latest = kept.departures[-1]
        if not kept.resends or link.has_passed(latest) or now - latest.through > link.round_trip + REPORT_DELAY:
            self._resend(kept)

    def _is_stale(self, kept: _Kept, now: float) -> bool:
        return now - kept.time > STALE + min(self._link.round_trip, LONGEST_QUEUE)

    def _resend(self, kept: _Kept) -> None:
        kept.resends, self.resent = kept.resends + 1, self.resent + 1
        kept.is_ambiguous |= not self._link.has_passed(kept.departures[-1])
        self._wanted.append(kept)
        self._waiting_size += len(kept.data)

    def _probe_time(self) -> float:
        """A receiver cannot miss the last packet before a pause, so that is sent once more if no report tells of it."""
        kept, peer = self._latest, self._peer
        if kept is None or kept.is_settled or kept.resends or not peer or peer.settled is None:
            return math.inf
        return max(
            kept.departures[0].time + 1.5 * self._link.round_trip + 5 * REPORT_DELAY, peer.heard + 2 * REPORT_DELAY
        )

    def _give_up(self, peer: _Peer, number: int, now: float) -> None:
        kept = self._kept[number]
        kept.is_settled, peer.has_lost = True, max(peer.has_lost, number)
        if kept.pts is not None and number >= self._opened:
            if self.report_loss is not None and peer.has_keyframe:
                self.report_loss(kept.pts)
            else:
                self._ask_for_keyframe(now, self._link.round_trip / 2)
        self._mended = now

    def _answer_picture_loss(self, now: float) -> None:
        peer = self._peer
        if peer is not None and peer.settled is not None:
            numbers = range(max(peer.settled, self._oldest), peer.highest + 1)
            for number in [number for number in numbers if not self._kept[number].is_settled]:
                self._give_up(peer, number, now)
            if peer.has_keyframe and now - self._mended < KEYFRAME_PATIENCE:
                return
        self._ask_for_keyframe(now, self._link.round_trip + 2 * KEYFRAME_INTERVAL)

    def _ask_for_keyframe(self, now: float, patience: float = 0.0) -> None:
        """Unless one has been sent or asked for so lately."""
        patience = max(patience, KEYFRAME_PATIENCE * (self.report_loss is None))
        if now - max(self._keyframe_time, self._requested) >= patience:
            self._requested = now
            self._request_keyframe()

    def _has_room_to_spare(self, now: float) -> bool:
        budget = self._link.budget(now, self._waiting_size)
        return budget is None or budget.rate > 2 * self._link.sent_rate(now)

    def _forget(self, now: float) -> None:
        settled = self._peer.settled if self._peer and self._peer.settled is not None else self._next
        while self._next - self._oldest > 1:
            is_old = self._oldest < settled and now - self._kept[self._oldest].time > HISTORY
            if not (is_old or self._next - self._oldest > MOST_HISTORY):
                return
            del self._kept[self._oldest]
            self._oldest += 1
