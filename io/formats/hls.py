"""HTTP Live Streaming (RFC 8216): cuts a transport stream into segments, and lists the latest."""

import math
from collections import deque
from dataclasses import dataclass, field

from halfpel.io.formats.sound import SoundTrack
from halfpel.io.formats.ts.mux import TransportMuxer
from halfpel.stages.video.packet import CLOCK, Packet

USUAL_SEGMENT, SHORTEST_SEGMENT = CLOCK, CLOCK * 8 // 10
"""A keyframe is asked for after the first, and starts a segment if it comes after the second."""
SHORTEST_TARGET, LONGEST_TARGET = 2, 6
"""Seconds. The target duration is chosen between these, to fit the segments at hand when it is first needed."""
FEWEST_LISTED = 6
LARGEST_SEGMENT, MOST_KEPT = 16 << 20, 128 << 20
"""Bytes."""

_ROUNDED_AWAY = CLOCK * 49 // 100
"""A duration must not exceed the target once it is rounded (4.3.3.1)."""


@dataclass(frozen=True, slots=True)
class Segment:
    number: int
    data: bytes
    duration: int
    follows_break: bool
    breaks_before: int
    """Of all earlier segments."""


class Playlist:
    def __init__(self) -> None:
        self.target: int | None = None
        """In seconds. It may never change (6.2.1)."""
        self.has_ended = False
        self._kept: deque[Segment] = deque()
        self._listed: deque[Segment] = deque()
        self._count = self._breaks = self._size = 0

    def __len__(self) -> int:
        return len(self._listed)

    @property
    def longest(self) -> int:
        """The duration that a segment may have."""
        return (self.target or LONGEST_TARGET) * CLOCK + _ROUNDED_AWAY

    def add(self, data: bytes, duration: int, follows_break: bool) -> None:
        """The list covers three target durations, and a segment that has left it stays for as long again (6.2.2)."""
        segment = Segment(self._count, data, duration, follows_break, self._breaks)
        self._count, self._breaks, self._size = self._count + 1, self._breaks + follows_break, self._size + len(data)
        kept, listed, least = self._kept, self._listed, 3 * (self.target or LONGEST_TARGET) * CLOCK
        kept.append(segment)
        listed.append(segment)
        while len(listed) > FEWEST_LISTED and _length(listed) - listed[0].duration >= least:
            listed.popleft()
        while self._size > MOST_KEPT or _length(kept) - kept[0].duration > 2 * _length(listed) + self.longest:
            self._size -= len((oldest := kept.popleft()).data)
            if listed[0] is oldest:
                listed.popleft()

    def clear(self) -> None:
        """The numbers go on."""
        self._kept.clear()
        self._listed.clear()
        self._size = 0

    def find(self, number: int) -> bytes | None:
        return next((segment.data for segment in self._kept if segment.number == number), None)

    def text(self, unfinished: int = 0) -> str:
        """`unfinished` is the duration so far of the segment that is to come."""
        if self.target is None:
            longest = max(unfinished, *(segment.duration for segment in self._listed), 0)
            self.target = min(max(math.ceil(longest / CLOCK - 0.1), SHORTEST_TARGET), LONGEST_TARGET)
        first = self._listed[0] if self._listed else Segment(self._count, b"", 0, False, self._breaks)
        lines = ["#EXTM3U", "#EXT-X-VERSION:3", f"#EXT-X-TARGETDURATION:{self.target}"]
        lines += [f"#EXT-X-MEDIA-SEQUENCE:{first.number}", f"#EXT-X-DISCONTINUITY-SEQUENCE:{first.breaks_before}"]
        for segment in self._listed:
            lines += ["#EXT-X-DISCONTINUITY"] * segment.follows_break
            lines += [f"#EXTINF:{segment.duration / CLOCK:.5f},", f"{segment.number}.ts"]
        return "\n".join([*lines, *["#EXT-X-ENDLIST"] * self.has_ended, ""])


def _length(segments: deque[Segment]) -> int:
    return sum(segment.duration for segment in segments)


@dataclass(slots=True)
class _Unfinished:
    start: int
    follows_break: bool
    parts: list[bytes] = field(default_factory=list)
    size: int = 0


class Segmenter:
    """A segment starts at a keyframe, unless none comes in time.

    A pause that no segment has room for is left out, with its sound, and marked as a discontinuity.
    """

    def __init__(
        self, playlist: Playlist, muxer: TransportMuxer, sound: SoundTrack | None, frame_ticks: int, *, resumes: bool
    ) -> None:
        """`sound` is the muxer's. One that `resumes` a playlist begins with a discontinuity."""
        self._playlist, self._muxer, self._sound, self._frame_ticks = playlist, muxer, sound, frame_ticks
        self._open: _Unfinished | None = None
        self._end: int | None = None
        """Of the last finished segment. All times are those of decoding."""
        self._latest = self._step = 0
        self._resumes = resumes

    @property
    def unfinished(self) -> int:
        """The duration so far of the segment that is being made."""
        return self._latest + self._frame_ticks - self._open.start if self._open else 0

    @property
    def wants_keyframe(self) -> bool:
        return self._open is None or self._latest + self._step - self._open.start >= USUAL_SEGMENT

    def push(self, packet: Packet, *, is_entry: bool, is_changed: bool = False) -> None:
        """`is_changed` says that the picture has other parameter sets than the last."""
        time = (packet.pts or 0) if packet.dts is None else packet.dts
        if self._open:
            length = time - self._open.start
            is_full = length + self._frame_ticks > self._playlist.longest or self._open.size > LARGEST_SEGMENT
            if length > self._playlist.longest:
                self.close()
            elif is_full or is_changed or (is_entry and length >= SHORTEST_SEGMENT):
                self._close_at(time, self._muxer.cut(time))
        self._open = self._open or self._opened(time, is_changed)
        self._step, self._latest = min(time - self._latest, USUAL_SEGMENT), time
        for muxed in self._muxer.push(packet):
            self._open.parts.append(muxed.data)
            self._open.size += len(muxed.data)

    def close(self) -> None:
        """No picture has come for long, so the last is taken to be as short as any."""
        if self._open:
            end = self._latest + self._frame_ticks
            self._close_at(end, self._muxer.cut(end))

    def flush(self) -> None:
        if self._open:
            self._close_at(self._latest + self._frame_ticks, b"".join(each.data for each in self._muxer.flush()))

    def _opened(self, time: int, is_changed: bool) -> _Unfinished:
        if self._end is None:
            return _Unfinished(time, self._resumes)
        if time - self._end <= self._frame_ticks // 2:
            return _Unfinished(self._end, is_changed)
        if self._sound:
            self._sound.take(time)
        return _Unfinished(time, True)

    def _close_at(self, end: int, tail: bytes) -> None:
        assert self._open is not None
        duration = min(max(end - self._open.start, 1), self._playlist.longest)
        self._playlist.add(b"".join([*self._open.parts, tail]), duration, self._open.follows_break)
        self._open, self._end = None, end
