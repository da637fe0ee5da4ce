"""A file, or a stream that comes in segments, at the pace of its timestamps."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from time import perf_counter
from typing import TypeVar

from halfpel.io.devices.capture import LONGEST_CATCH_UP
from halfpel.io.source import Capture

Item = TypeVar("Item")

SOUND_AHEAD = 1.0
"""Seconds of pictures that are read ahead, since a multiplex may bring their sound that much later."""


def at_its_pace(
    items: Iterable[Item], time_of: Callable[[Item], float], capture: Capture, stopped: threading.Event
) -> Iterator[Item]:
    """It waits in the caller's thread, until it is `stopped`."""
    for item in _read_ahead(items, time_of):
        now, time = perf_counter(), time_of(item)
        if capture.origin is None or now - capture.origin - time > LONGEST_CATCH_UP:
            capture.origin = now - time
        if stopped.wait(max(capture.origin + time - now, 0)):
            return
        yield item


def _read_ahead(items: Iterable[Item], time_of: Callable[[Item], float]) -> Iterator[Item]:
    held: deque[Item] = deque()
    try:
        for item in items:
            held.append(item)
            while time_of(item) - time_of(held[0]) > SOUND_AHEAD:
                yield held.popleft()
    except Exception:
        yield from held
        raise
    yield from held
