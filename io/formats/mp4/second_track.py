"""A second stream of video, such as an enhancement layer, as a private track that players pass over.

It has a sample for each of the first track's, with the same times. That holds the pictures which are decoded next.
"""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

ENTRY, NAME = "hpel", "halfpel second stream"
"""Of its sample entry, and of its handler."""
VERSION = b"\1"
"""Starts each sample, since FFmpeg refuses a fragment with an empty one."""
MOST_WAITING = 1024
"""Samples of the first track. Far fewer make a chunk, so the second has ended."""


class Pairing(Generic[Item]):
    """Holds each sample of the first track until the second's has come, which lies later in the file."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[int, Item]] = deque()

    def first(self, time: int, item: Item) -> list[tuple[Item, bytes]]:
        """Both take the time of decoding, and give samples of the first track with the pictures that follow each."""
        self._waiting.append((time, item))
        return [(self._waiting.popleft()[1], b"")] if len(self._waiting) > MOST_WAITING else []

    def second(self, time: int, sample: bytes) -> list[tuple[Item, bytes]]:
        ready = []
        while self._waiting and self._waiting[0][0] <= time:
            due, item = self._waiting.popleft()
            ready.append((item, sample[len(VERSION) :] if due == time and sample.startswith(VERSION) else b""))
        return ready

    def flush(self) -> list[tuple[Item, bytes]]:
        waiting, self._waiting = self._waiting, deque()
        return [(item, b"") for _, item in waiting]
