"""Decoder stages that turn out to be those of one codec or another once the stream shows which it is."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from halfpel.io.formats.recognise import LONGEST_SIGNATURE, MOST_BYTES, MOTION_JPEG, starts_h264
from halfpel.stages.stage import Stage
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder

Stages = list[Stage[Any, Any]]
Maker = Callable[[], Stages]


def by_content(names: tuple[str, ...], mpeg: Maker, h264: Maker, mjpeg: Maker) -> Stages:
    """The first takes pieces of an elementary stream. Only the codec found is imported, and may have fewer stages."""
    chosen: Stages = []
    later = [_Later(name, chosen, index) for index, name in enumerate(names) if index]
    return [_First(names[0], chosen, mpeg, h264, mjpeg), *later]


class _First:
    def __init__(self, name: str, chosen: Stages, mpeg: Maker, h264: Maker, mjpeg: Maker) -> None:
        self.name, self._chosen, self._mpeg, self._h264, self._mjpeg = name, chosen, mpeg, h264, mjpeg
        self._held: list[Packet] = []
        self._size, self._end = 0, b""

    def push(self, piece: Packet, /) -> Iterable[Any]:
        if self._chosen:
            return self._chosen[0].push(piece)
        self._held.append(piece)
        video, self._size = self._end + piece.data, self._size + len(piece.data)
        if self._size == len(video) and MOTION_JPEG.match(video):
            return self._begin(self._mjpeg)
        self._end, is_h264 = video[-LONGEST_SIGNATURE:], starts_h264(video)
        return (
            () if is_h264 is None and self._size <= MOST_BYTES else self._begin(self._h264 if is_h264 else self._mpeg)
        )

    def flush(self) -> Iterator[Any]:
        if not self._chosen:
            yield from self._begin(self._mpeg)
        yield from self._chosen[0].flush()

    def _begin(self, make: Maker) -> Iterator[Any]:
        self._chosen += make()
        held, self._held = self._held, []
        for piece in held:
            yield from self._chosen[0].push(piece)


class _Later:
    def __init__(self, name: str, chosen: Stages, index: int) -> None:
        self.name, self._chosen, self._index = name, chosen, index

    def push(self, item: Any, /) -> Iterable[Any]:
        return self._chosen[self._index].push(item) if self._index < len(self._chosen) else (item,)

    def flush(self) -> Iterable[Any]:
        return self._chosen[self._index].flush() if self._index < len(self._chosen) else ()


class ByUnit:
    """The `UnitDecoder` of whichever codec the shots name."""

    def __init__(self, make: Callable[[str], UnitDecoder]) -> None:
        self._decoder = cache(make)

    def decode(self, unit: AccessUnit) -> Frame:
        return self._decoder(unit.codec).decode(unit)

    def pass_over(self, unit: AccessUnit) -> None:
        self._decoder(unit.codec).pass_over(unit)

    def is_intact(self, unit: AccessUnit) -> bool:
        return self._decoder(unit.codec).is_intact(unit)
