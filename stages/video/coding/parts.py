"""A picture that leaves in parts, so that the link and the receiver work on its top while its bottom is coded."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from halfpel.stages.jit.structs import I64
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet

ABANDONED = 1 << 40
"""More than any thread waits for."""


class Splitting(NamedTuple):
    """What a link asks of an encoder."""

    parts: int = 1
    """The most in which a picture leaves. It has no effect on the bytes."""
    datagram: int = 0
    """If not 0, the bytes that a slice should keep within, so that a lost datagram spoils no other."""


@cache
def _ends(count: int, parts: int) -> list[int]:
    """Of all parts but the last. Each is half the one before, since decoding it takes as long as coding the next."""
    whole = (1 << parts) - 1
    return sorted({count * (whole + 1 - (1 << later)) // whole for later in range(1, parts)} - {0})


def in_parts(
    workers: Workers, work: Callable[[int, bool], object], count: int, parts: int, progress: I64
) -> Iterator[int]:
    """Have `count` rows coded, and give the number that are done after each part but the last.

    `work(until, is_caller)` claims rows, and in the caller's thread returns once so many are done. The others go on
    while the caller sends a part. `progress` holds the counters by which they wait for each other.
    """

    def guarded(until: int, is_caller: bool = True) -> None:
        try:
            work(until, is_caller)
        except IndexError:  # a checked kernel has failed, and the others must not wait for it
            progress[:] = ABANDONED
            raise

    with workers.helping(lambda: guarded(count, is_caller=False)):
        for until in _ends(count, parts):
            guarded(until)
            yield until
        guarded(count)


class PartCounter:
    """For an entropy stage, which passes on the early parts of a picture, and is then given the whole."""

    def __init__(self) -> None:
        self._offset = 0

    def early(self, part: Packet) -> Packet:
        self._offset = part.offset + len(part.data)
        return part

    def rest(self, whole: Packet) -> Packet:
        if self._offset:
            whole.data, whole.offset, whole.keyframe = whole.data[self._offset :], self._offset, False
            self._offset = 0
        return whole
