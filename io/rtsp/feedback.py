"""The tracks of one RTSP session over UDP, and what its other end reports of them. It has no socket."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from halfpel.io.congestion.session import Session
from halfpel.io.formats.pieces import nearest
from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.header import SEQUENCE_WRAP
from halfpel.io.formats.rtp.retransmission import Retransmitter, renumbered, sequence_of
from halfpel.io.formats.rtsp.presentation import FIRST_RETRANSMISSION_TYPE, VIDEO, Burst, Flow, Routes
from halfpel.io.net.gauge import LONGEST_SILENCE
from halfpel.stages.video.controls import Route
from halfpel.stages.video.packet import Packet

_KEPT_REPORTS = 32
"""Sender reports, of which a receiver's may echo any."""


class _Track:
    def __init__(self, session: Session, first: int, retransmitter: Retransmitter | None) -> None:
        self.session, self._retransmitter = session, retransmitter
        self._next = self._unsent = first

    def submit(self, datagrams: Sequence[bytes], packet: Packet) -> None:
        """They are numbered afresh, or a receiver would ask for those that were left out."""
        self.session.submit([renumbered(data, number) for number, data in enumerate(datagrams, self._next)], packet)
        self._next += len(datagrams)

    def due(self) -> Iterator[bytes]:
        self.session.listened()
        for data in self.session.due():
            if (number := nearest(sequence_of(data), self._unsent, SEQUENCE_WRAP)) >= self._unsent:
                self._unsent = number + 1
                yield data
            else:
                yield self._retransmitter.wrap(data) if self._retransmitter else data


class Feedback:
    """`sources` are the tracks' SSRCs. With `wraps`, what is sent again goes in a stream of its own (RFC 4588)."""

    def __init__(
        self, sources: Sequence[int], clock: Callable[[], float], request_keyframe: Callable[[], None], *, wraps: bool
    ) -> None:
        self.report_loss: Callable[[int], None] | None = None
        """The encoder's, while the pictures are made for this receiver alone."""
        self._sources, self._clock, self._request_keyframe, self._wraps = sources, clock, request_keyframe, wraps
        self._tracks: list[_Track] = []
        self._reports: deque[tuple[Flow, bytes]] = deque()
        self._reported: deque[tuple[int, float]] = deque(maxlen=_KEPT_REPORTS)
        """The time in each sender report, and when it left."""
        self._heard = clock()

    @property
    def deadline(self) -> float:
        return min((track.session.deadline for track in self._tracks), default=math.inf)

    @property
    def is_settled(self) -> bool:
        return all(track.session.is_settled or track.session.is_stalled for track in self._tracks)

    def routes(self) -> tuple[Route, ...]:
        if not self._tracks:
            return (Route(),)
        session = self._tracks[VIDEO].session
        return () if session.is_stalled and self._clock() - self._heard > LONGEST_SILENCE else (session,)

    def submit(self, burst: Burst, routes: Routes) -> None:
        """Sound and reports go on while a link has no room for the pictures."""
        self._tracks = self._tracks or [self._new_track(n, first) for n, (first, _) in enumerate(burst.start.tracks)]
        for number, track in enumerate(self._tracks):
            flow = Flow(number, is_rtcp=False)
            if flow in routes and (datagrams := [data for each, data in burst.datagrams if each == flow]):
                packet = Packet(b"", burst.start.time, keyframe=burst.keyframe) if number == VIDEO else Packet(b"")
                track.session.report_loss = self.report_loss if number == VIDEO else None
                if track.session.admits(packet):
                    track.submit(datagrams, packet)
        self._reports.extend((flow, data) for flow, data in burst.datagrams if flow.is_rtcp and flow in routes)

    def due(self) -> Iterator[tuple[Flow, bytes]]:
        """Each counts as sent when it is given."""
        for number, track in enumerate(self._tracks):
            yield from ((Flow(number, is_rtcp=False), data) for data in track.due())
        while self._reports:
            flow, data = self._reports.popleft()
            if isinstance(report := rtcp.parse(data)[0][1], rtcp.SenderReport):
                self._reported.append((report.ntp, self._clock()))
            yield flow, data

    def hear(self, data: bytes) -> None:
        messages, self._heard = rtcp.parse(data), self._clock()
        for source, track in zip(self._sources, self._tracks, strict=False):
            own, ntp = [], 0
            for reporter, message in messages:
                if isinstance(message, rtcp.Reception) and message.source == source:
                    ntp = self._time_by(message) or 0
                    message = message if ntp else message._replace(last_report=0)
                own.append((reporter, message))
            track.session.hear(own, ntp)

    def _time_by(self, reception: rtcp.Reception) -> int | None:
        """Our reports tell the stream's time, which may run at any pace. A round trip counts from when one left."""
        for ntp, sent in reversed(self._reported):
            if rtcp.short(ntp) == reception.last_report:
                return ntp + round((self._heard - sent) * rtcp.NTP_SECOND)
        return None

    def _new_track(self, number: int, first: int) -> _Track:
        source, request = self._sources[number], self._request_keyframe if number == VIDEO else lambda: None
        retransmitter = Retransmitter(FIRST_RETRANSMISSION_TYPE + number, source, first) if self._wraps else None
        return _Track(Session(source, first, self._clock, request), first, retransmitter)
