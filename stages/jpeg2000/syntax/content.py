"""The bytes of a file, which may be too many to read them all."""

from typing import Protocol

import numpy as np

from halfpel.stages.jit.structs import U8


class Content(Protocol):
    """Any thread may call either method."""

    size: int

    def read(self, start: int, count: int) -> bytes:
        """Fewer at the end."""

    def span(self, start: int, end: int) -> U8:
        """All of them, though perhaps only those that are used are fetched."""


class InMemory:
    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)

    def read(self, start: int, count: int) -> bytes:
        return self._data[start : start + count]

    def span(self, start: int, end: int) -> U8:
        return np.frombuffer(self._data, np.uint8)[start:end]
