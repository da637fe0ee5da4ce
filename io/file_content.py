"""A file that is read in pieces, by any thread, since all of it may be far more than is needed."""

import mmap
import threading
from contextlib import suppress
from io import FileIO
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from halfpel.io.files import explained, regular_size
from halfpel.stages.errors import HalfpelError

Span = tuple[int, int]
"""A start and an end."""
_WORTH_MAPPING = 1 << 18


class FileContent:
    def __init__(self, file: FileIO, name: str, *, is_skimmed: bool) -> None:
        """`is_skimmed` says that most of what is fetched will not be looked at."""
        self._file, self._name, self._is_skimmed, self._lock = file, name, is_skimmed, threading.Lock()
        self.size = regular_size(file) or 0

    def read(self, start: int, count: int) -> bytes:
        data = bytearray(max(min(count, self.size - start), 0))
        self._fill(memoryview(data), start)
        return bytes(data)

    def fetch(self, spans: list[Span]) -> tuple[NDArray[np.uint8], list[Span]]:
        places = [0, *accumulate(end - start for start, end in spans)]
        if self._is_skimmed and places[-1] >= _WORTH_MAPPING:
            first = spans[0][0] - spans[0][0] % mmap.ALLOCATIONGRANULARITY
            with suppress(OSError, ValueError):  # not on every file system
                mapped = mmap.mmap(self._file.fileno(), spans[-1][1] - first, access=mmap.ACCESS_READ, offset=first)
                return np.frombuffer(mapped, np.uint8), [(start - first, end - first) for start, end in spans]
        data = np.empty(places[-1], np.uint8)
        for (start, _), (place, end) in zip(spans, pairwise(places), strict=True):
            self._fill(data.data[place:end], start)
        return data, list(pairwise(places))

    def _fill(self, buffer: memoryview, start: int) -> None:
        with self._lock, explained("read", self._name):
            self._file.seek(start)
            while buffer:
                if not (count := self._file.readinto(buffer)):
                    raise HalfpelError(f"{self._name} became shorter while it was read")
                buffer = buffer[count:]
