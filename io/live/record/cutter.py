"""Where one file of a recording ends, and the next begins."""

import math
from dataclasses import replace
from typing import NamedTuple

from halfpel.io.live.stream import LiveStream
from halfpel.stages.video.packet import CLOCK, LONGEST_PAUSE, SHORTEST_PAUSE, Packet, StreamDescription

PATIENCE = 30 * CLOCK
"""How long a true entry point is awaited, or half a segment if that is less. Some streams have none."""
LONGEST_TAIL = 10 * CLOCK
"""A pause that reaches past a segment's end stays in its file until that end, or for this long."""
YOUNG = 60 * CLOCK
"""Some cameras change their parameter sets at every keyframe. A file as young as this takes them in with the pictures,
unless the size has changed or a pause went before."""


class Cut(NamedTuple):
    """Times are on the stream's clock."""

    end: int
    """Of the file before."""
    start: int
    description: StreamDescription


Event = Packet | Cut


class Cutter:
    """Passes the pictures on, with a `Cut` before the first of each file. It asks for the keyframes that it needs.

    A keyframe is a true entry point if it is an I picture, and no picture that follows it is shown before it. Those
    leading pictures of an open GOP need the GOP before. So if a file must end there, it gets them, and the keyframe
    goes to both files.
    """

    def __init__(self, stream: LiveStream, segment: float, largest: float) -> None:
        """A file lasts for `segment` ticks, or until it has the `largest` number of bytes."""
        self._stream, self._segment, self._largest = stream, segment, largest
        self._description, self._configuration = stream.description, b""
        self._start: int | None = None
        self._due = math.inf
        self._size = self.shown_until = 0
        self._wanted_since: int | None = None
        self._held: list[Packet] = []
        """A keyframe at which to cut, and its leading pictures."""

    def push(self, packet: Packet) -> list[Event]:
        if packet.pts is None:  # an end code
            return []
        events = self._settle_held(packet)
        if self._held:
            return events
        if packet.keyframe and (self._start is None or self._must_cut(packet)):
            return [*events, self._cut(packet), *self._passed(packet)]
        if packet.keyframe and self._is_wanted(packet.pts) and (packet.type == "I" or self._is_late(packet.pts)):
            self._held = [packet]
            return events
        if self._start is not None and packet.pts - self.shown_until > LONGEST_PAUSE * CLOCK:
            self.want_cut()
        return events + self._passed(packet)

    def release(self) -> list[Event]:
        """The next picture cannot be awaited."""
        if not self._held:
            return []
        (keyframe, *leading), self._held = self._held, []
        if not leading:
            return [self._cut(keyframe), *self._passed(keyframe)]
        shown_until = self.shown_until
        old = [each for packet in (keyframe, *leading) for each in self._passed(packet)]
        self.shown_until = shown_until
        cut = self._cut(keyframe)
        return [*old, cut._replace(end=cut.start), *self._passed(replace(keyframe, dts=leading[-1].dts))]

    def want_cut(self) -> None:
        if self._wanted_since is None:
            self._wanted_since = self.shown_until
            if self._stream.request_keyframe:
                self._stream.request_keyframe()

    @property
    def _period(self) -> int:
        return round(CLOCK / self._description.format.rate)

    def _settle_held(self, packet: Packet) -> list[Event]:
        if not self._held:
            return []
        keyframe = self._held[0]
        assert packet.pts is not None and keyframe.pts is not None
        if packet.pts >= keyframe.pts:
            return self.release()
        if self._is_late(keyframe.pts):
            self._held.append(packet)
            return []
        self._held = []
        return self._passed(keyframe)

    def _passed(self, packet: Packet) -> list[Event]:
        assert packet.pts is not None
        if self._start is None or packet.pts < self._start:  # it needs pictures that the file lacks
            return []
        self._size += len(packet.data)
        period = self._period
        self.shown_until = max(self.shown_until, packet.pts + period)
        if self.shown_until + period // 2 >= self._due or self._size >= self._largest:
            self.want_cut()
        return [packet]

    def _is_wanted(self, time: int) -> bool:
        return self._wanted_since is not None or time >= self._due

    def _is_late(self, time: int) -> bool:
        since = self._due if self._wanted_since is None else self._wanted_since
        return time - since >= min(PATIENCE, self._segment / 2) or self._size >= 1.25 * self._largest

    def _must_cut(self, keyframe: Packet) -> bool:
        assert self._start is not None and keyframe.pts is not None
        pause = (keyframe.pts - self.shown_until) / CLOCK
        if pause > LONGEST_PAUSE:
            return True
        if self._configuration_of(keyframe) == self._configuration:
            return False
        is_other_format = self._stream.description.format != self._description.format
        return is_other_format or pause > SHORTEST_PAUSE or keyframe.pts - self._start > YOUNG

    def _configuration_of(self, keyframe: Packet) -> bytes:
        mapping = self._stream.carriage.mp4
        return mapping.packer(keyframe.data).configuration if mapping else b""

    def _cut(self, keyframe: Packet) -> Cut:
        assert keyframe.pts is not None
        start, tail = keyframe.pts, self.shown_until + LONGEST_TAIL
        end = min(start, max(self._due, tail) if self._due - tail < LONGEST_PAUSE * CLOCK else tail)
        is_in_step = abs(start - self._due) < self._segment / 2  # so that waiting for keyframes does not add up
        self._due = (self._due if is_in_step else start) + self._segment
        self._start, self._size, self._wanted_since = start, 0, None
        self._description, self._configuration = self._stream.description, self._configuration_of(keyframe)
        return Cut(round(end), start, self._description)
