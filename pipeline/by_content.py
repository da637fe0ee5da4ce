"""Decoder stages that turn out to be those of one codec or another once the stream shows which it is."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from halfpel.io.formats.recognise import LONGEST_SIGNATURE, MOST_BYTES, starts_h264
from halfpel.stages.stage import Stage
from halfpel.stages.video.packet import Packet

Stages = list[Stage[Any, Any]]


def by_content(names: tuple[str, ...], mpeg: Callable[[], Stages], h264: Callable[[], Stages]) -> Stages:
    """The first takes pieces of an elementary stream. Only the codec that is found is imported."""
    chosen: Stages = []
    later = [_Later(name, chosen, index) for index, name in enumerate(names) if index]
    return [_First(names[0], chosen, mpeg, h264), *later]


class _First:
    def __init__(self, name: str, chosen: Stages, mpeg: Callable[[], Stages], h264: Callable[[], Stages]) -> None:
        self.name, self._chosen, self._mpeg, self._h264 = name, chosen, mpeg, h264
        self._held: list[Packet] = []
        self._size, self._end = 0, b""

    def push(self, piece: Packet, /) -> Iterable[Any]:
        if self._chosen:
            return self._chosen[0].push(piece)
        self._held.append(piece)
        video, self._size = self._end + piece.data, self._size + len(piece.data)
        self._end, is_h264 = video[-LONGEST_SIGNATURE:], starts_h264(video)
        return () if is_h264 is None and self._size <= MOST_BYTES else self._begin(bool(is_h264))

    def flush(self) -> Iterator[Any]:
        if not self._chosen:
            yield from self._begin(is_h264=False)
        yield from self._chosen[0].flush()

    def _begin(self, is_h264: bool) -> Iterator[Any]:
        self._chosen += self._h264() if is_h264 else self._mpeg()
        held, self._held = self._held, []
        for piece in held:
            yield from self._chosen[0].push(piece)


class _Later:
    def __init__(self, name: str, chosen: Stages, index: int) -> None:
        self.name, self._chosen, self._index = name, chosen, index

    def push(self, item: Any, /) -> Iterable[Any]:
        return self._chosen[self._index].push(item)

    def flush(self) -> Iterable[Any]:
        return self._chosen[self._index].flush() if self._chosen else ()
