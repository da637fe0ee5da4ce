"""Cuts a picture into payloads at the places where a decoder can go on after a loss."""

from collections.abc import Iterable, Iterator
from itertools import pairwise


def stretches(starts: Iterable[int], end: int, most: int) -> Iterator[tuple[int, int]]:
    """From 0 to `end`, cut at some of the `starts`. One is longer than `most` only if it has no start inside."""
    begin = 0
    for start, stop in pairwise([0, *starts, end]):
        if stop - begin > most and start > begin:
            yield begin, start
            begin = start
    if end > begin:
        yield begin, end


def parts(picture: bytes, starts: Iterable[int], most: int) -> Iterator[bytes]:
    """Each holds whole segments, or a part of one, so that its loss spoils no other."""
    for begin, end in stretches(starts, len(picture), most):
        for at in range(begin, end, most):
            yield picture[at : min(at + most, end)]
