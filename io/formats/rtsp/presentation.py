"""A live stream as the tracks of an RTSP session: their description, and their RTP and RTCP packets.

All receivers get the same packets. Timestamps are the stream's own, and every sender report ties them to the wall clock
by one fixed offset, so that a player which follows the reports never moves a frame.

A relay such as mediamtx ignores the reports, and times each track by the packet that came soonest for its timestamp.
So sound keeps pace with the latest picture in display order, and is never ahead of that.
"""

import math
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.header import FIRST_DYNAMIC_TYPE, SEQUENCE_WRAP, TIMESTAMP_WRAP
from halfpel.io.formats.rtp.packetiser import Packetiser, Sender
from halfpel.io.formats.rtp.sdp import FEEDBACK
from halfpel.io.formats.rtp.sound import sound_payload
from halfpel.io.formats.rtsp.messages import interleaved
from halfpel.io.formats.sound import MOST_QUEUED, SoundPacket, SoundTrack
from halfpel.stages.video.packet import CLOCK, Packet

REPORT_INTERVAL = 2.0
"""Seconds. Reports also go with every keyframe, so a newcomer has them at once."""
SOUND_SLACK = CLOCK // 20
"""Sound leaves at most so long after its time. At 25 Hz, all goes with pictures."""
LONGEST_GAP = 2.0
"""Seconds without a picture for which more sound is fetched. Beyond that, a file's would run far ahead of a stall."""
VIDEO, SOUND = 0, 1
FIRST_RETRANSMISSION_TYPE = FIRST_DYNAMIC_TYPE + 2
"""The payload type of the first track's."""


class Offer(NamedTuple):
    """How a description offers feedback, beyond the attributes that any player may ignore."""

    profile: str = "AVP"
    has_retransmission_stream: bool = False


_PLAIN = Offer()


class Flow(NamedTuple):
    """What has a port or a channel of its own."""

    track: int
    is_rtcp: bool


Routes = Mapping[Flow, int]
"""The ports or channels of one receiver, which need not take every track."""


def routes_of(pairs: Mapping[int, tuple[int, int]]) -> Routes:
    return {Flow(track, is_rtcp): pair[is_rtcp] for track, pair in pairs.items() for is_rtcp in (False, True)}


def control(track: int) -> str:
    """The end of a track's URL."""
    return f"trackID={track}"


class Position(NamedTuple):
    """A moment of the stream, and for each track the next sequence number and that moment's timestamp."""

    time: int
    tracks: Sequence[tuple[int, int]]


class Cue(NamedTuple):
    """What is due at one moment. It costs nothing until it is cut into packets."""

    time: int
    picture: Packet | None
    sound: Sequence[SoundPacket]
    has_reports: bool


@dataclass(slots=True)
class Burst:
    """The packets of one cue."""

    start: Position
    keyframe: bool
    datagrams: list[tuple[Flow, bytes]]
    picture: Packet | None = None
    _framed: dict[tuple[tuple[Flow, int], ...], bytes] = field(default_factory=dict)

    def interleaved(self, channels: Routes) -> bytes:
        """Receivers with the same channels share the bytes."""
        if (key := tuple(channels.items())) not in self._framed:
            wanted = (interleaved(channels[flow], data) for flow, data in self.datagrams if flow in channels)
            self._framed = dict(list(self._framed.items())[:2]) | {key: b"".join(wanted)}
        return self._framed[key]

    def thinned(self, dropped: int, *, has_picture: bool) -> "Burst":
        """For a receiver that was not sent so many of the video's packets, and must see no gap in their numbers."""
        video = Flow(VIDEO, is_rtcp=False)
        kept = ((flow, data) for flow, data in self.datagrams if has_picture or flow != video)
        datagrams = [(flow, _renumbered(data, -dropped) if flow == video else data) for flow, data in kept]
        return Burst(self.start, self.keyframe, datagrams)


def _renumbered(datagram: bytes, change: int) -> bytes:
    return datagram[:2] + ((int.from_bytes(datagram[2:4]) + change) % SEQUENCE_WRAP).to_bytes(2) + datagram[4:]


class Presentation:
    """`now` is in seconds on any steady clock, and `wall_offset` makes Unix time of it."""

    def __init__(
        self, video: PayloadFormat, headers: bytes, sound: SoundTrack | None, random: Random, wall_offset: float
    ) -> None:
        self._format, self._headers, self._sound, self._wall_offset = video, headers, sound, wall_offset
        self._video = Packetiser(video, *map(random.getrandbits, (32, 16, 32)))
        self._name = f"{random.getrandbits(96):024x}"
        self.senders, self._clocks = [self._video.sender], [CLOCK]
        self._payload = sound_payload(sound.format) if sound else None
        if self._payload:
            self.senders.append(Sender(self._payload.type, *map(random.getrandbits, (32, 16, 32))))
            self._clocks.append(self._payload.clock)
        self.fetch_sound: Callable[[int], None] | None = None
        """Brings the track up to a timestamp, so that the sound goes on where pictures are skipped."""
        self._next_fetch = math.inf
        self._early_sound: deque[SoundPacket] = deque(maxlen=MOST_QUEUED)
        self._epoch: int | None = None
        """The NTP time of the timestamp zero."""
        self._time = self._shown = 0
        self._picture_at, self._shown_at, self._next_reports = 0.0, 0.0, math.inf

    def description(self, host: str = "0.0.0.0", offer: Offer = _PLAIN) -> bytes:
        """In SDP, with the headers of the latest keyframe."""
        video, sound, place = self._format, self._payload, f"IN IP{6 if ':' in host else 4} {host}"
        lines = ["v=0", f"o=- 0 0 {place}", "s=halfpel", f"c={place}", "t=0 0", "a=control:*", "a=range:npt=now-"]
        parameters = video.parameters(self._headers) if video.parameters else ""
        lines += _media(VIDEO, video.type, f"{video.name}/{CLOCK}", parameters, offer)
        if sound:
            lines += _media(SOUND, sound.type, sound.encoding, sound.parameters, offer)
        return "".join(line + "\r\n" for line in lines).encode()

    @property
    def position(self) -> Position:
        return self._position(self._shown)

    @property
    def deadline(self) -> float:
        """When `between` has something, if no picture has come."""
        if not self._early_sound:
            return min(self._next_fetch, self._next_reports)
        wait = (self._early_sound[0].pts or 0) + SOUND_SLACK - self._shown
        return min(self._shown_at + wait / CLOCK, self._next_reports)

    def cue(self, picture: Packet, now: float) -> Cue:
        assert picture.pts is not None
        self._time, self._picture_at = picture.pts if picture.dts is None else picture.dts, now
        if picture.pts >= self._shown:
            self._shown, self._shown_at = picture.pts, now
        if self._epoch is None:
            self._epoch = rtcp.UNIX_EPOCH + round((now + self._wall_offset - self._time / CLOCK) * rtcp.NTP_SECOND)
        if picture.keyframe:
            self._headers, self._next_reports = picture.data, now
        return self._cue(self._time, picture, now)

    def between(self, now: float) -> Cue:
        """Sound and reports go on while a picture is awaited."""
        if self.fetch_sound and now - self._shown_at < LONGEST_GAP:
            self.fetch_sound(self._time_at(now))
        return self._cue(self._time + round((now - self._picture_at) * CLOCK), None, now)

    def last(self, frame_time: int) -> Cue:
        """The sound that belongs to the pictures so far."""
        return Cue(self._time, None, self._sound_before(self._shown + frame_time), has_reports=False)

    def cut(self, cue: Cue) -> Burst:
        """Cues must be cut in their order, but any may be left out."""
        picture = cue.picture
        start = self._position(picture.pts or 0 if picture else cue.time)
        datagrams = [(Flow(VIDEO, False), data) for data in self._video.datagrams(picture)] if picture else []
        for frame in cue.sound:
            assert self._payload is not None
            parts, ticks = self._payload.cut(frame.data), self._ticks(SOUND, frame.pts or 0)
            made = self.senders[SOUND].datagrams(parts, ticks, marks_end=self._payload.marks_ends)
            datagrams += [(Flow(SOUND, False), data) for data in made]
        if cue.has_reports:
            datagrams += [(Flow(track, True), self._report(track, cue.time)) for track in range(len(self.senders))]
        return Burst(start, bool(picture and picture.keyframe), datagrams, picture)

    def farewell(self) -> Burst:
        byes = (self._report(track, self._shown) + rtcp.bye(each.source) for track, each in enumerate(self.senders))
        return Burst(self.position, False, [(Flow(track, True), data) for track, data in enumerate(byes)])

    def _cue(self, time: int, picture: Packet | None, now: float) -> Cue:
        if has_reports := now >= self._next_reports:
            self._next_reports = now + REPORT_INTERVAL
        if self._sound:
            self._early_sound.extend(self._sound.take(sys.maxsize))
        fetches = self.fetch_sound and now - self._shown_at < LONGEST_GAP
        self._next_fetch = now + SOUND_SLACK / CLOCK if fetches else math.inf
        return Cue(time, picture, self._sound_before(self._time_at(now) + 1), has_reports)

    def _time_at(self, now: float) -> int:
        return self._shown + round((now - self._shown_at) * CLOCK)

    def _sound_before(self, time: int) -> list[SoundPacket]:
        due = []
        while self._early_sound and (self._early_sound[0].pts or 0) < time:
            due.append(self._early_sound.popleft())
        return due

    def _ticks(self, track: int, time: int) -> int:
        return (time * self._clocks[track] + CLOCK // 2) // CLOCK

    def _position(self, time: int) -> Position:
        tracks = [
            (sender.sequence % SEQUENCE_WRAP, (sender.origin + self._ticks(track, time)) % TIMESTAMP_WRAP)
            for track, sender in enumerate(self.senders)
        ]
        return Position(time, tracks)

    def _report(self, track: int, time: int) -> bytes:
        sender, ticks = self.senders[track], self._ticks(track, time)
        ntp = (self._epoch or 0) + ticks * rtcp.NTP_SECOND // self._clocks[track]
        return sender.report(ntp, ticks) + rtcp.source_description(sender.source, self._name)


def _media(track: int, payload_type: int, encoding: str, parameters: str, offer: Offer) -> list[str]:
    kind, feedback = ("video", FEEDBACK) if track == VIDEO else ("audio", ("nack",))
    head = f"m={kind} 0 RTP/{offer.profile} {payload_type}"
    lines = [f"a=rtpmap:{payload_type} {encoding}", *[f"a=fmtp:{payload_type} {parameters}"] * bool(parameters)]
    lines += [f"a=rtcp-fb:{payload_type} {each}" for each in feedback]
    if offer.has_retransmission_stream:
        head += f" {(own := FIRST_RETRANSMISSION_TYPE + track)}"
        lines += [f"a=rtpmap:{own} rtx/{encoding.split('/')[1]}", f"a=fmtp:{own} apt={payload_type}"]
    return [head, *lines, f"a=control:{control(track)}"]
