"""The times of the frames that PyAV decodes, and where in a file decoding must begin to reach one of them."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import av

from halfpel.io import tracks
from halfpel.io.tracks import VideoTrack

VideoPacket: TypeAlias = "av.Packet[av.VideoStream]"

MOST_REORDERED = 17
"""No picture is shown more frames away from its place in the stream."""
LEADS = (0, 1, 4, 16, 64, 256)
"""Seconds before a time that are tried in turn, until decoding from there reaches it."""
LONGEST_UNSTAMPED = 1.0
"""Seconds. A program stream stamps a picture more often, and after a seek FFmpeg guesses wrongly until one comes."""
MOST_HELD_BYTES = 128 << 20
"""Of the packets since a keyframe. Where there are none for so long, decoding begins at the last."""


@dataclass(slots=True)
class Clock:
    """Times start at zero and never go back. Where stamps are missing or jump, a frame follows the one before."""

    period: float
    longest_gap: float
    origin: float | None = None
    """The stamp that a time of zero has. By default the first frame has that time."""
    latest: float | None = None

    def time(self, stamp: float | None) -> float:
        following = 0.0 if self.latest is None else self.latest + self.period
        if stamp is None:
            self.latest = following
            return following
        step = 0.0 if self.latest is None or self.origin is None else stamp - self.origin - self.latest
        if self.origin is None or not -2 * self.period < step < self.longest_gap:
            self.origin = stamp - following
        self.latest = max(-math.inf if self.latest is None else self.latest, stamp - self.origin)
        return self.latest


def in_seconds(ticks: int | None, unit: Fraction | None) -> float | None:
    return None if ticks is None or not unit else ticks * unit.numerator / unit.denominator


def from_keyframe(timed: Iterator[tuple[VideoPacket, float]], time: float) -> Iterator[VideoPacket]:
    """The packets from the last keyframe that has this time or an earlier one. None is decoded to find it."""
    held: list[VideoPacket] = []
    size = 0
    for packet, packet_time in timed:
        if packet.is_keyframe and packet_time <= time:
            held, size = [], 0
        held.append(packet)
        size += packet.size
        if packet_time > time or size > MOST_HELD_BYTES:
            break
    return itertools.chain(held, (packet for packet, _ in timed))


def sought(
    read: Callable[[], Iterator[VideoPacket]], track: VideoTrack, stamp: float, by_dts: bool
) -> Iterator[VideoPacket]:
    """The packets from the last keyframe that is shown by a stamp, found by the container's own seek; or none."""
    slack = MOST_REORDERED / track.rate if by_dts else 0.0
    doubt = LONGEST_UNSTAMPED if track.stream.container.format.name == "mpeg" else 0.0

    def shown(packet: VideoPacket) -> float:
        time = in_seconds(packet.dts if by_dts or packet.pts is None else packet.pts, packet.time_base)
        return (math.inf if packet.is_keyframe else -math.inf) if time is None else time + slack

    for lead in LEADS:
        try:
            tracks.seek(track.stream, stamp - slack - doubt - lead)
        except av.FFmpegError:
            break
        timed = ((packet, shown(packet)) for packet in read())
        trusted = next((time for _, time in timed if math.isfinite(time)), 0.0) + doubt if doubt else -math.inf
        for packet, time in timed:
            if time > stamp + MOST_REORDERED / track.rate or (packet.is_keyframe and time > stamp):
                break
            if packet.is_keyframe and time > trusted:
                return from_keyframe(itertools.chain([(packet, time)], timed), stamp)
    return iter(())


def closing_jumps(packets: Iterable[VideoPacket], clock: Clock) -> Iterator[tuple[VideoPacket, float]]:
    """Moves the stamps back onto the clock of the file's start, and tells about when each picture is shown."""
    origin = clock.origin or 0.0
    for packet in packets:
        time = clock.time(in_seconds(packet.dts, packet.time_base))
        shift = round((origin - (clock.origin or 0.0)) / (packet.time_base or 1))
        packet.pts, packet.dts = (None if stamp is None else stamp + shift for stamp in (packet.pts, packet.dts))
        yield packet, time + MOST_REORDERED * clock.period


def can_be_numbered(track: VideoTrack) -> bool:
    """Only its duration tells a field from a frame, and FFmpeg needs the stream's own rate for that."""
    return bool(track.stream.codec_context.framerate) or not tracks.may_split_fields(track.stream)


def numbered(packets: Iterable[VideoPacket], track: VideoTrack, period: float) -> Iterator[tuple[VideoPacket, float]]:
    """Stamps each packet with the count of fields before it, and tells about when its picture is shown."""
    fields, has_fields = 0, track.stream.codec_context.field_order > 1 or tracks.may_split_fields(track.stream)
    for packet in packets:
        is_field = has_fields and 0 < (in_seconds(packet.duration, packet.time_base) or 0) * track.rate < 0.75
        packet.pts = packet.dts = fields if packet.size else None
        yield packet, (fields / 2 + MOST_REORDERED) * period
        fields += 1 if is_field else 2


def first_number(frames: list[av.VideoFrame]) -> int:
    """Of the first frames that were decoded from `numbered` packets: how many frames the stream has before them.

    The pictures that a decoder drops, since they lead an open group, lie just after its keyframe.
    """
    fields = sorted(frame.pts for frame in frames if frame.pts is not None)
    return fields[1] // 2 - 1 if len(fields) > 1 else sum(fields) // 2


def hurried(packets: Iterable[VideoPacket], stream: av.VideoStream, until: float) -> Iterator[VideoPacket]:
    """Has the decoder skip each picture that none refers to, if a later one is still shown by the stamp `until`."""
    latest = -math.inf
    until = -math.inf if tracks.may_split_fields(stream) else until  # one field might be skipped without the other
    for packet in packets:
        stamp = in_seconds(packet.pts, packet.time_base)
        is_passed = stamp is not None and stamp < latest <= until
        stream.codec_context.skip_frame = "NONREF" if is_passed else "DEFAULT"
        latest = latest if stamp is None else max(latest, stamp)
        yield packet
