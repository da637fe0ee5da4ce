"""Live sources: the clock that they share, pacing by timestamps, and where a camera's frames are dropped."""

import threading
from collections import deque
from collections.abc import AsyncIterator, Generator, Iterable
from dataclasses import replace
from time import perf_counter

from halfpel.io.portal import sleep_until
from halfpel.io.source import Capture, Picture
from halfpel.stages.errors import HalfpelError
from halfpel.stages.stage import Trace

LONGEST_CATCH_UP = 0.5
"""A file that has fallen so many seconds behind carries on from the present, instead of rushing to catch up."""
SILENCE = 5.0
"""Seconds without a frame after which a camera is given up."""
_CLOCK_MEMORY = 1.0


class DeviceClock:
    """Translates a device's times to `perf_counter`, following its drift but not the jitter of delivery.

    Nothing arrives before it happens, so the best estimate comes from the quickest recent delivery.
    """

    def __init__(self) -> None:
        self._quickest: deque[tuple[float, float]] = deque()

    def translate(self, device_time: float, arrival: float) -> float:
        offset = arrival - device_time
        while self._quickest and self._quickest[-1][1] >= offset:
            self._quickest.pop()
        self._quickest.append((arrival, offset))
        while self._quickest[0][0] < arrival - _CLOCK_MEMORY:
            self._quickest.popleft()
        return device_time + self._quickest[0][1]


def steady(pictures: Iterable[Picture], period: float) -> Generator[Picture, None, None]:
    """Repeats a picture while a file of variable rate stands still, so that a receiver can join at any time."""
    last: Picture | None = None
    for picture in pictures:
        while last is not None and picture.time - last.time > 2 * period:
            last = replace(last, time=last.time + period, trace=Trace())
            yield last
        last = picture
        yield picture


async def paced(
    pictures: Iterable[Picture], capture: Capture, drop_after: float | None = None
) -> AsyncIterator[Picture]:
    """Each picture when its time has come. With `drop_after`, one that is so late is dropped, like a camera's."""
    for picture in pictures:
        now = perf_counter()
        if capture.origin is None:
            capture.origin = now - picture.time
        due = capture.origin + picture.time
        if now < due:
            await sleep_until(due)
        elif now - due > LONGEST_CATCH_UP:
            capture.origin, due = now - picture.time, now
        elif drop_after is not None and now - due >= drop_after:
            capture.dropped += 1
            continue
        picture.trace.stamps += ("capture:start", due), ("capture:in", perf_counter())
        yield picture


class Newest:
    """A mailbox for one picture between a camera's thread and the encoder. A newer picture replaces an unread one."""

    def __init__(self, name: str, capture: Capture) -> None:
        self._name = name
        self._capture = capture
        self._changed = threading.Condition()
        self._picture: Picture | None = None
        self._failure: BaseException | None = None
        self._clock = DeviceClock()
        self.closed = False

    def put(self, picture: Picture) -> None:
        arrival = perf_counter()
        picture.time = self._clock.translate(picture.time, arrival)
        picture.trace.stamps.append(("capture:start", arrival))
        with self._changed:
            if self._picture is not None and self._capture.origin is not None:
                self._capture.dropped += 1
            self._picture = picture
            self._changed.notify()

    def close(self, failure: BaseException | None = None) -> None:
        with self._changed:
            if not self.closed:
                self.closed, self._failure = True, failure
            self._changed.notify()

    def pictures(self) -> Generator[Picture, None, None]:
        latest = 0.0
        while picture := self._take():
            picture.time = latest = max(picture.time, latest)
            yield picture
        if self._failure:
            raise self._failure

    def _take(self) -> Picture | None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._picture or self.closed, SILENCE):
                raise HalfpelError(f"{self._name} has sent no picture for {SILENCE:g} s; check its cable")
            picture, self._picture = self._picture, None
            if picture:
                if self._capture.origin is None:
                    self._capture.origin = picture.time
                picture.time -= self._capture.origin
                picture.trace.stamps.append(("capture:in", perf_counter()))
            return picture


def as_they_come(pictures: Iterable[Picture], capture: Capture) -> Generator[Picture, None, None]:
    """For a pipe or a URL, whose writer sets the pace. A microphone then follows the writer's clock."""
    clock = DeviceClock()
    for picture in pictures:
        now = perf_counter()
        capture.origin = clock.translate(picture.time, now) - picture.time
        yield picture
