"""The bytes of a file, which may be too many to read them all."""

from typing import Protocol

import numpy as np

from halfpel.stages.jit.structs import U8

Span = tuple[int, int]
"""A start and an end."""


class Content(Protocol):
    """Any thread may call either method."""

    size: int

    def read(self, start: int, count: int) -> bytes:
        """Fewer at the end."""

    def fetch(self, spans: list[Span]) -> tuple[U8, list[Span]]:
        """An array that has them all, and where they are in it. They are in the file's order."""


class InMemory:
    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)

    def read(self, start: int, count: int) -> bytes:
        return self._data[start : start + count]

    def fetch(self, spans: list[Span]) -> tuple[U8, list[Span]]:
        return np.frombuffer(self._data, np.uint8), spans
