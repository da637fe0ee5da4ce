"""What is known of the link to one viewer: from each packet's arrival if it tells of that, or else from its reports."""

import math

from halfpel.io.congestion.arrivals import ArrivalRate, Departure
from halfpel.io.congestion.reports import ReportedRate
from halfpel.io.formats.pieces import nearest
from halfpel.io.formats.rtp.header import SEQUENCE_WRAP
from halfpel.io.webrtc.arrivals import MOST_PACKETS, REFERENCE_STEP, REFERENCE_WRAP, Report
from halfpel.stages.video.controls import Budget

FASTEST, BURST_TIME = 80e6, 0.003
"""Bits a second, and seconds of them that may leave at once. More would overflow a switch, or the browser's socket."""


class Link:
    def __init__(self, *, numbers_packets: bool) -> None:
        self.reports = ReportedRate()
        self.count = 0
        """Of the packets that were sent, which is the next one's transport-wide number."""
        self.confirmed: int | None = None
        """How many lie up to the latest that is known to have arrived. None until the viewer has told of any."""
        self._arrivals = ArrivalRate() if numbers_packets else None
        self._departures: dict[int, Departure] = {}
        self._reference = 0
        self._free_at = -math.inf

    @property
    def round_trip(self) -> float:
        """With the wait for a report; 0 if it is not known."""
        return self._arrivals.round_trip if self._arrivals else 0.0

    def sent(self, size: int, now: float) -> None:
        self._free_at = max(self._free_at, now) + 8 * size / FASTEST
        if self.confirmed is None:
            self.reports.sent(size, now)
        if self.confirmed is None and self.count > MOST_PACKETS:
            self._arrivals = None  # it has agreed to tell, and does not
        if self._arrivals:
            self._departures[self.count] = self._arrivals.sent(size, now)
            self._departures.pop(self.count - MOST_PACKETS, None)
        self.count += 1

    def arrived(self, report: Report, now: float) -> None:
        self._reference = nearest(report.reference, self._reference, REFERENCE_WRAP)
        arrivals = []
        for number, seconds in report.arrivals:
            if departure := self._departures.pop(number := nearest(number, self.count, SEQUENCE_WRAP), None):
                arrivals.append((departure, self._reference * REFERENCE_STEP + seconds))
                self.confirmed = max(self.confirmed or 0, number + 1)
        if self._arrivals:
            self._arrivals.reported(arrivals, now)

    def next_departure(self) -> float:
        return max(self._free_at - BURST_TIME, self._arrivals.next_departure() if self._arrivals else -math.inf)

    def budget(self, now: float, waiting: int) -> Budget | None:
        """`waiting` is the bytes that have yet to be sent."""
        if (arrivals := self._telling) is None:
            return self.reports.budget(now)
        arrivals.listened(now)  # reports are read by a thread of their own, which no stage holds up
        return arrivals.budget(now, waiting)

    def lag(self, now: float, waiting: int) -> float:
        """Seconds for which a packet would wait."""
        arrivals = self._telling
        return max(arrivals.queue(now, waiting) if arrivals else self.reports.queue(now), 8 * waiting / FASTEST)

    @property
    def _telling(self) -> ArrivalRate | None:
        return None if self.confirmed is None else self._arrivals
