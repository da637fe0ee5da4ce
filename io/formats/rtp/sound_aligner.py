"""A stream of sound beside one of video: its packets in order, and their times on the video's clock (RFC 3550, 6.4.1).

It has no socket and no clock. The sound is only ever written to a file, so it may wait where a picture may not.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from halfpel.io.formats.pieces import Timeline, nearest
from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.header import SEQUENCE_WRAP, TIMESTAMP_WRAP, Datagram
from halfpel.io.formats.rtp.sound_payloads import SoundMedia
from halfpel.io.formats.sound import SoundPacket
from halfpel.stages.errors import notices
from halfpel.stages.video.packet import CLOCK

REORDERING = 0.1
"""Seconds for which a packet waits for those that it may have overtaken."""
REPORT_PATIENCE = 2.0
"""Seconds for which sound waits for both sender reports. A file's tracks are fixed after three."""
SUCCESSION = 0.5
"""Seconds of silence after which another source may take the place of the known one."""
MOST_HELD = 2000
_MOST_REPORTS = 8


class _Moment(NamedTuple):
    seconds: float
    timestamp: int


@dataclass(slots=True)
class _Clock:
    """What ties a stream's timestamps to the sender's wall clock, and to ours."""

    rate: int
    source: int | None = None
    heard: float = -math.inf
    soonest: _Moment | None = None
    """The arrival of the packet that came soonest for its timestamp."""
    reports: deque[rtcp.SenderReport] = field(default_factory=lambda: deque(maxlen=_MOST_REPORTS))

    @property
    def reported(self) -> _Moment | None:
        report = next((each for each in reversed(self.reports) if each.source == self.source and each.ntp), None)
        return report and _Moment(report.ntp / rtcp.NTP_SECOND, report.timestamp)

    def note(self, datagram: Datagram, arrival: float) -> None:
        soonest = self.soonest if datagram.source == self.source else None
        due = self.seconds_of(datagram.timestamp, soonest) if soonest else math.inf
        # Either clock may be the faster, and a timestamp wraps, so an old best gives way little by little.
        self.soonest = _Moment(min(arrival, due + max(arrival - self.heard, 0) / 1000), datagram.timestamp)
        self.source, self.heard = datagram.source, arrival

    def seconds_of(self, timestamp: int, known: _Moment) -> float:
        return known.seconds + nearest(timestamp - known.timestamp, 0, TIMESTAMP_WRAP) / self.rate


class SoundAligner:
    """`timeline` is that of the video's pieces. Without the reports of both streams, it goes by the arrivals."""

    def __init__(self, media: SoundMedia, timeline: Timeline) -> None:
        self.lost = 0
        self._media, self._timeline = media, timeline
        self._video, self._sound = _Clock(CLOCK), _Clock(media.clock)
        self._held: dict[int, tuple[float, Datagram]] = {}
        self._highest, self._next = 0, -math.inf
        self._has_guessed = False

    def note_video(self, datagram: Datagram, arrival: float) -> None:
        self._video.note(datagram, arrival)

    def hear(self, data: bytes, *, of_video: bool) -> None:
        reports = (message for _, message in rtcp.parse(data) if isinstance(message, rtcp.SenderReport))
        (self._video if of_video else self._sound).reports.extend(reports)

    def push(self, datagram: Datagram, arrival: float) -> None:
        if datagram.payload_type != self._media.payload_type:
            return
        if arrival - self._sound.heard >= SUCCESSION and not (self._held and datagram.source == self._sound.source):
            self._held, self._highest, self._next = {}, datagram.sequence, -math.inf
        elif datagram.source != self._sound.source:
            return
        number = nearest(datagram.sequence, self._highest, SEQUENCE_WRAP)
        if number >= self._next and len(self._held) < MOST_HELD:
            self._sound.note(datagram, arrival)
            self._highest, self._held[number] = max(self._highest, number), (arrival, datagram)

    def take(self, now: float) -> list[SoundPacket]:
        """With an infinite `now`, all that is left."""
        video, sound = self._video, self._sound
        is_reported = bool(video.reported and sound.reported)
        patience, frames = REORDERING if is_reported or self._has_guessed else REPORT_PATIENCE, []
        while self._held and now - self._held[number := min(self._held)][0] >= patience:
            _, datagram = self._held.pop(number)
            missing, self._next = 0 if self._next == -math.inf else number - int(self._next), number + 1
            self.lost += missing
            if (pts := self._pts_of(datagram.timestamp, is_reported)) is not None:
                unpacked = [frame for frame in self._media.unpack(datagram, missing > 0) if frame.data]
                frames += [frame._replace(pts=None if at else pts) for at, frame in enumerate(unpacked)]
        return frames

    def _pts_of(self, timestamp: int, is_reported: bool) -> int | None:
        video, sound = (each.reported if is_reported else each.soonest for each in (self._video, self._sound))
        if video is None or sound is None:
            return None
        if not (is_reported or self._has_guessed):
            self._has_guessed = True
            notices.info("until the sender reports its clocks, the sound is aligned by when it arrives")
        seconds = self._sound.seconds_of(timestamp, sound) - video.seconds
        return self._timeline.sound(video.timestamp + round(seconds * CLOCK))
