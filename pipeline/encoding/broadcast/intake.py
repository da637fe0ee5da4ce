"""The images that a caller sends, on their way to the encoder's thread."""

import math
import numbers
import threading
import time as clocks
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from halfpel.io.source import Picture
from halfpel.stages.errors import SettingError
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import LONGEST_PAUSE, Packet
from halfpel.stages.video.steering import Steering

RECENT = 10.0
"""Seconds. A time so shortly before one of the system's clocks is taken to be on that clock."""


@dataclass(slots=True)
class Sent(Trace):
    """What came with an image follows it through the stages."""

    steering: Steering | None = None
    packed: bytes | None = None
    """The metadata, as the stream is to carry it."""


class Steer:
    name = "steer"

    def push(self, frame: Frame) -> Iterable[Frame]:
        if isinstance(frame.trace, Sent):
            frame.steering = frame.trace.steering or frame.steering
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()


class Annotate:
    name = "mux"

    def __init__(self, with_metadata: Callable[[bytes, bytes], bytes]) -> None:
        self._with_metadata = with_metadata

    def push(self, packet: Packet) -> Iterable[Packet]:
        if isinstance(packet.trace, Sent) and packet.trace.packed and packet.type is not None:
            packet.data = self._with_metadata(packet.data, packet.trace.packed)
        return (packet,)

    def flush(self) -> Iterable[Packet]:
        return ()


class Timeline:
    """From the caller's times, on any clock, to seconds since the first image."""

    def __init__(self) -> None:
        self._given: float | None = None
        self._sent = self._time = 0.0

    def place(self, given: object) -> tuple[float, float, Callable[[], None]]:
        """An image's time; when it was captured, by `perf_counter`; and a function that says that it has been taken."""
        now = clocks.perf_counter()
        if given is None:
            moment, captured = now if self._given is None else self._given + now - self._sent, now
        elif isinstance(given, numbers.Real) and not isinstance(given, bool) and math.isfinite(given):
            moment = float(given)
            ages = (clock() - moment for clock in (clocks.perf_counter, clocks.monotonic, clocks.time))
            captured = now - next((age for age in ages if 0 <= age < RECENT), 0.0)
        else:
            raise SettingError(f"time must be a number of seconds, not {given!r:.40}")
        step = 0.0 if self._given is None else moment - self._given
        if step < 0:
            raise SettingError(f"this frame's time is {-step:g} s before the last one's; times must not go back")
        time = self._time + min(step, LONGEST_PAUSE - 1)

        def take() -> None:
            self._given, self._sent, self._time = moment, now, time

        return time, captured, take


class Backlog:
    """One thread takes what any others put."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._pictures: deque[Picture] = deque()
        self._is_closed = False

    def __len__(self) -> int:
        return len(self._pictures)

    def put(self, picture: Picture, most: int) -> int:
        """Return how many of the oldest had to go, for there to be no more than `most`."""
        with self._changed:
            self._pictures.append(picture)
            dropped = [self._pictures.popleft() for _ in range(len(self._pictures) - most)]
            self._changed.notify_all()
        return len(dropped)

    def wait_until_fewer_than(self, count: int) -> None:
        with self._changed:
            while not self._changed.wait_for(lambda: len(self._pictures) < count or self._is_closed, 0.2):
                pass  # Windows interrupts no wait that has no timeout

    def close(self, *, discard: bool = False) -> None:
        with self._changed:
            self._is_closed = True
            if discard:
                self._pictures.clear()
            self._changed.notify_all()

    def __iter__(self) -> Iterator[Picture]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pictures or self._is_closed)
                if not self._pictures:
                    return
                picture = self._pictures.popleft()
                self._changed.notify_all()
            picture.trace.stamps.append(("capture:in", clocks.perf_counter()))
            yield picture
