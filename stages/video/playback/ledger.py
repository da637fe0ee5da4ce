"""What any parser keeps track of beside the syntax: timestamps, the trace, the count of pictures, and faults."""

from collections import deque
from typing import NamedTuple

from halfpel.stages.errors import StreamError
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

MOST_WAITING_STAMPS = 64
"""Older ones are dropped, since a stream with no pictures would never claim them."""


class Stamp(NamedTuple):
    """What a container says of the first picture that starts at or after `offset`."""

    offset: int
    pts: int | None = None
    dts: int | None = None
    is_hidden: bool = False


_NO_STAMP = Stamp(0)


class Ledger:
    """A parser tells it of each piece and of each picture's start. All offsets count the bytes of the whole stream."""

    def __init__(self, strict: bool, error: type[StreamError] = StreamError) -> None:
        """If `strict`, a fault raises an `error`."""
        self.pictures = 0
        """How many have started."""
        self._strict, self._error = strict, error
        self._stamps: deque[Stamp] = deque(maxlen=MOST_WAITING_STAMPS)
        self._trace = Trace()

    def note_piece(self, packet: Packet, offset: int) -> None:
        if packet.pts is not None:
            self._stamps.append(Stamp(offset, packet.pts, packet.dts, packet.is_hidden))
        self._trace = packet.trace

    def start_picture(self, offset: int) -> Stamp:
        """Count a picture, and return the latest stamp before it that no other has claimed, or an empty one."""
        self.pictures += 1
        stamp, stamps = _NO_STAMP, self._stamps
        while stamps and stamps[0].offset <= offset:
            stamp = stamps.popleft()
        return stamp

    def drop_stamps(self, after: int, before: int) -> None:
        for stamp in [stamp for stamp in self._stamps if after < stamp.offset < before]:
            self._stamps.remove(stamp)

    def trace(self) -> Trace:
        """For a picture that the latest piece has completed. It is a copy, since a piece may complete several."""
        return Trace(self._trace.stamps.copy())

    def fault(self, what: str, offset: int, is_in_picture: bool, detail: str = "") -> None:
        """Raise an error if decoding is strict. `detail` goes after the picture's number.

        What precedes the first picture is no fault, since a recording may start anywhere.
        """
        if self._strict and self.pictures:
            place = f"picture {self.pictures}" if is_in_picture else f"after picture {self.pictures}"
            raise self._error(f"damage at byte {offset} of the video, {place}{detail}: {what}")

    def require_a_picture(self, codec: str, size: int) -> None:
        """At the end of a stream of `size` bytes."""
        if size and not self.pictures:
            raise StreamError(f"no {codec} picture was found in the stream")
