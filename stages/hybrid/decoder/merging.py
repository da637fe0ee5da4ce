"""Puts the pictures of an upper layer, which lies in a stream of its own, among those of its base."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from halfpel.stages.errors import SettingError, StreamError, notices
from halfpel.stages.hybrid.decoder.splitter import Splitter, Unread
from halfpel.stages.hybrid.decoder.syntax import Header, Syntax
from halfpel.stages.hybrid.layers.layering import Origin
from halfpel.stages.video.packet import Packet

MOST_HELD_BYTES = 64 << 20
"""Of a stream in which no picture ends."""
_REMEMBERED = 64
"""Times of the base's pictures. It has fewer B pictures in a row."""
_MOST_BARE = 4
"""Pictures of the base that may come after the last of a whole upper layer."""

Time = tuple[int, Fraction]
"""How often the clock has started again, as where files were joined; and the seconds since."""


class Pairing(NamedTuple):
    """What a codec says of its two streams."""

    new_syntax: Callable[[int], Syntax]
    """Reads the headers of one layer by itself."""
    labelled: Callable[[bytes], bytes]
    mismatch: Callable[[Header, Header], str | None]
    """Why the streams of these first pictures, the base's and the upper layer's, do not belong together."""


class _Picture(NamedTuple):
    header: Header
    time: Time
    pieces: list[Packet]
    """With the headers before it."""


class _Cutter:
    """Cuts a stream into pictures, and leaves its bytes as they are."""

    def __init__(self, syntax: Syntax) -> None:
        self._splitter, self._held = Splitter(syntax, None, strict=False), deque[Packet]()
        self._size = self._given = self._restarts = 0
        self._ticks: int | None = None
        self._entry: Fraction | None = None

    def push(self, piece: Packet) -> Iterator[_Picture]:
        self._held.append(piece)
        self._size += len(piece.data)
        yield from map(self._picture, self._splitter.push(piece, None))
        if self._size - self._given > MOST_HELD_BYTES:
            raise StreamError(f"no picture was found in {MOST_HELD_BYTES >> 20} MB of a layer's stream")

    def end(self) -> Iterator[_Picture]:
        return map(self._picture, self._splitter.end())

    def rest(self) -> list[Packet]:
        return self._take(self._size) + list(self._held)

    def _picture(self, unread: Unread) -> _Picture:
        header, ticks = unread.header, unread.header.ticks
        if header.wrap and self._ticks is not None:
            ticks = self._ticks + (ticks - self._ticks + header.wrap // 2) % header.wrap - header.wrap // 2
        self._ticks, seconds = ticks, ticks / header.clock
        if header.keyframe and not header.wrap:
            self._restarts += self._entry is not None and seconds <= self._entry
            self._entry = seconds
        return _Picture(header, (self._restarts, seconds), self._take(self._given + unread.size))

    def _take(self, end: int) -> list[Packet]:
        pieces = []
        while self._given < end:
            piece, left = self._held.popleft(), end - self._given
            if len(piece.data) > left:
                self._held.appendleft(Packet(piece.data[left:], rate=piece.rate, ends_picture=piece.ends_picture))
                piece = replace(piece, data=piece.data[:left], ends_picture=False)
            pieces.append(piece)
            self._given += len(piece.data)
        return pieces


class Merger:
    """Pieces of the base in, and pieces of both layers out, in an order in which they can be decoded.

    An upper picture follows the base's picture of its time. If there is none, it follows those on either side of it.
    """

    name = "merge"

    def __init__(self, pairing: Pairing, name: str, upper: Iterable[bytes]) -> None:
        """`name` is that of the upper layer's file."""
        self._pairing, self._name, self._base = pairing, name, _Cutter(pairing.new_syntax(0))
        self._upper = _pictures(_Cutter(pairing.new_syntax(1)), upper)
        self._next: _Picture | None = None
        self._times = deque[Time](maxlen=_REMEMBERED)
        self._given: Time = 0, Fraction(0)
        """That of the latest upper picture."""

    def push(self, piece: Packet) -> Iterator[Packet]:
        return self._merged(self._base.push(piece))

    def flush(self) -> Iterator[Packet]:
        yield from self._merged(self._base.end())
        yield from self._due(None)
        yield from self._base.rest()
        if self._next is not None:
            notices.warning(f"{self._name} goes on after its base has ended; the rest of it is left out")
        elif sum(time > self._given for time in self._times) > _MOST_BARE:
            notices.warning(f"{self._name} ends before its base does; the last frames are the base's alone")

    def _merged(self, pictures: Iterable[_Picture]) -> Iterator[Packet]:
        for picture in pictures:
            if picture.header.layering is not None:
                raise SettingError("the source holds its own upper layer; drop --enhancement")
            if not self._times:
                self._begin(picture.header)
            yield from self._due(picture.time)
            self._times.append(picture.time)
            yield from picture.pieces

    def _begin(self, base: Header) -> None:
        self._next = next(self._upper, None)
        if self._next is None:
            raise StreamError(f"{self._name} holds no picture of an upper layer")
        if fault := self._pairing.mismatch(base, self._next.header):
            raise StreamError(f"{self._name} is no upper layer of this stream: {fault}")

    def _due(self, coming: Time | None) -> Iterator[Packet]:
        """The upper pictures that do not need the base's next one."""
        while (upper := self._next) is not None:
            after = min((time for time in self._times if time >= upper.time), default=None)
            if coming is not None and coming[0] <= upper.time[0] and (after is None or coming < after):
                return
            if coming is None and after is None and not self._may_trail(upper):
                return
            self._given = upper.time
            yield Packet(self._pairing.labelled(b"".join(piece.data for piece in upper.pieces)))
            self._next = next(self._upper, None)

    def _may_trail(self, upper: _Picture) -> bool:
        """Whether it can be shown after the base's last picture: it needs no later one, and none is missing."""
        layering, (*_, before, last) = upper.header.layering, sorted([self._times[0], *self._times])
        if layering is None or {layering.forward, layering.backward} & {Origin.COINCIDENT, Origin.NEXT}:
            return False
        return upper.time[0] == last[0] and (before == last or upper.time[1] < 2 * last[1] - before[1])


def _pictures(cutter: _Cutter, stream: Iterable[bytes]) -> Iterator[_Picture]:
    for data in stream:
        yield from cutter.push(Packet(data))
    yield from cutter.end()
