"""Random access for any codec: frames are timed from their headers, and only those that are needed are decoded."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

from halfpel.stages.video.frame import Frame
from halfpel.stages.video.metadata import unpacked
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.playback.clock import DisplayClock

LONGEST_SPAN = 1024
MOST_HELD_UNITS, MOST_HELD_BYTES = 4096, 64 << 20
"""A stream with no I frames for so long is decoded as it goes by."""


@dataclass(slots=True, eq=False)
class AccessUnit:
    """A coded frame that is not yet decoded. It can be pickled."""

    type: PictureType
    content: Any
    """The codec's own."""
    size: int
    """Bytes."""
    pixels: int
    rate: Fraction
    fields: int = 2
    """How long it is shown."""
    pts: int | None = None
    time_code: int | None = None
    """What the video itself says of its time, in the ticks of a timestamp."""
    has_headers: bool = False
    """It comes with all that a decoder needs to know of the stream."""
    damaged: bool = False
    """Known to be, without decoding it."""
    is_hidden: bool = False
    """An edit list has cut it off. It takes no time, and is never wanted."""
    metadata: bytes | None = None
    """Where it lies outside the `content`."""
    time: float = 0.0
    frame_pts: int | None = None
    """`pts`, or else what the stamps before it imply."""
    since: float = -math.inf
    until: float = math.inf
    """The times to which this frame is the nearest."""
    is_entry: bool = True
    """If it is an I frame, no later frame refers to what came before it."""
    is_in_display_order: bool = False
    """Its codec has seen to the order, so that even a B frame is a span of its own."""
    is_stamped: bool = True
    """Or else its `pts` is on no container's clock, and only its codec has counted it."""
    layer: int = 0
    """The temporal one, if the stream tells it."""

    @property
    def restarts(self) -> bool:
        return self.type == "I" and self.is_entry and not self.damaged


Span = list[AccessUnit]
"""An I or P frame, and then the B frames that are shown before it."""


class UnitDecoder(Protocol):
    def decode(self, unit: AccessUnit) -> Frame:
        """Access units come in coding order. Any B frame may be left out, and all that precedes an intact I frame."""

    def pass_over(self, unit: AccessUnit) -> None:
        """Decode as much of it as later frames need."""
        self.decode(unit)

    def is_intact(self, unit: AccessUnit) -> bool:
        """Look closer than `AccessUnit.damaged` does."""


class Timekeeper:
    """Access units in coding order in, spans out, with the times that a plain decode gives them.

    In mid-stream, `place` is asked about each unit until it gives the clock as it stands at one. With a `rate`, the
    frames follow each other at that rate, whatever the stream says.
    """

    name = "time"

    def __init__(
        self, place: Callable[[AccessUnit], DisplayClock | None] | None = None, rate: Fraction | None = None
    ) -> None:
        self._place, self._rate = place, rate
        self._clock = None if place else DisplayClock()
        self._span: Span = []
        self._skips_b = place is not None
        self._since = self._latest = -math.inf
        self._heeds_stamps = True

    def push(self, unit: AccessUnit) -> Iterable[Span]:
        if self._clock is None:
            assert self._place is not None
            if (clock := self._place(unit)) is not None:
                self._clock, self._span = clock, [unit]
            return ()
        if unit.type == "B" and not unit.is_in_display_order and 0 < len(self._span) < LONGEST_SPAN:
            self._span += [] if self._skips_b else [unit]
            return ()
        ready = self._timed()
        self._span, self._skips_b = [unit], False
        return ready

    def flush(self) -> Iterable[Span]:
        ready = self._timed()
        if ready and self._clock is not None and not ready[0][0].is_hidden:
            ready[0][0].until = self._clock.next_time
        return ready

    def _timed(self) -> list[Span]:
        span, self._span = self._span, []
        if not span or self._clock is None:
            return []
        for unit in (*span[1:], span[0]):
            if unit.is_hidden:
                unit.time, unit.since, unit.until = self._clock.next_time, self._since, self._since
                continue
            pts = unit.pts if self._heeds_stamps else None
            self._heeds_stamps &= not (self._rate and pts is not None)  # the first still places the sound
            unit.time, unit.frame_pts = self._clock.show(self._rate or unit.rate, 2 if self._rate else unit.fields, pts)
            unit.since = min(self._since, (self._latest + unit.time) / 2)  # it may come before it was expected
            self._since = unit.until = (unit.time + self._clock.next_time) / 2
            self._latest = unit.time
        return [span]


class Selector:
    """Spans in, the `wanted` frames out. Others are held, and decoded only if a wanted one is predicted from them."""

    name = "select"

    def __init__(self, decoder: UnitDecoder, wanted: Callable[[AccessUnit], bool]) -> None:
        self._decoder = decoder
        self._wanted: Callable[[AccessUnit], bool] = lambda unit: not unit.is_hidden and wanted(unit)
        self._held: list[AccessUnit] = []
        self._held_bytes = self._last_restart = 0

    def push(self, span: Span) -> Iterator[Frame]:
        anchor, b_frames = span[0], [unit for unit in span[1:] if self._wanted(unit)]
        if anchor.restarts:  # the group before stays, for the B frames and in case this frame proves damaged
            del self._held[: self._last_restart]
            self._last_restart, self._held_bytes = len(self._held), sum(unit.size for unit in self._held)
        self._held.append(anchor)
        self._held_bytes += anchor.size
        is_wanted = self._wanted(anchor)
        if is_wanted or b_frames or len(self._held) > MOST_HELD_UNITS or self._held_bytes > MOST_HELD_BYTES:
            frame = self._catch_up(with_past=bool(b_frames))
            for unit in b_frames:
                yield self._decode(unit)
            if is_wanted:
                yield frame

    def flush(self) -> Iterable[Frame]:
        return ()

    def _catch_up(self, with_past: bool) -> Frame:
        """Decode the latest anchor, and with it the one before if B frames need that."""
        held, self._held, self._held_bytes, self._last_restart = self._held, [], 0, 0
        starts = (index for index in range(len(held) - 1 - with_past, 0, -1) if held[index].restarts)
        del held[: next((index for index in starts if self._decoder.is_intact(held[index])), 0)]
        held.reverse()
        while len(held) > 1:
            self._decoder.pass_over(held.pop())
        return self._decode(held.pop())

    def _decode(self, unit: AccessUnit) -> Frame:
        frame = self._decoder.decode(unit)
        frame.time, frame.pts = unit.time, unit.frame_pts
        if unit.metadata:
            frame.trace.metadata = unpacked(unit.metadata)
        return frame
