"""Where a video begins and ends."""

import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from halfpel.io.files import closer
from halfpel.io.source import FrameSource, Picture
from halfpel.pipeline.running.loop import Enough
from halfpel.stages.errors import HalfpelError, SettingError
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import FinalStill
from halfpel.stages.video.playback.clock import TOLERANCE

NEAR = 1.0
"""Seconds. So much is decoded in about the time that a seek takes."""


def lead_in(start: float, before: float, after: float, rate: Fraction) -> float | None:
    """Of the times of two frames around a start: that which the earlier gets, or None if the later comes first.

    The nearer one comes first. In a pause it is the one on the screen, which is then shown from the start on.
    """
    if (before + after) / 2 < start and after - start <= 1 / rate:
        return None
    return before if start - before <= 1 / rate else start


def past_the_end(start: float, name: str, length: float) -> HalfpelError:
    return HalfpelError(f"--start {start:g} is past the end of {name}, {length:.2f} s long")


def started_at(source: FrameSource, start: float) -> FrameSource:
    """From the frame nearest to a time, which gets a time of zero. It takes the source over."""
    if not isinstance(source.items, Iterable) or source.capture:
        raise SettingError("a camera has no past to --start in; drop it, or record first")
    pictures = _from(source.seek(start) if source.seek and start > NEAR else source.items, start, source)
    first = next(pictures)
    origin, close_pictures = first.time, closer(pictures, source.close)
    return replace(
        source,
        items=(replace(picture, time=picture.time - origin) for picture in itertools.chain([first], pictures)),
        length=source.length and max(source.length - round(origin * source.format.rate), 1),
        start=origin,
        seek=None,
        close=close_pictures,
    )


def _from(pictures: Iterable[Picture], start: float, source: FrameSource) -> Generator[Picture, None, None]:
    rest, rate, before = iter(pictures), source.format.rate, None
    for picture in rest:
        if picture.time >= start:
            if before is not None and (time := lead_in(start, before.time, picture.time, rate)) is not None:
                yield replace(before, time=time)
            yield picture
            yield from rest
            return
        before = picture
    length = 0.0 if before is None else before.time + float(1 / rate)
    if before is None or start >= length - TOLERANCE:
        raise past_the_end(start, source.name, length)
    yield before


class Until:
    """Ends the video so many seconds from its first frame, forwards or backwards.

    Given the frame rate, it shows the last frame once more if the end falls in a pause, so that it lasts until then.
    """

    name = "cut"

    def __init__(self, duration: float, rate: Fraction | None = None, *, is_resumed: bool = False) -> None:
        """If it `is_resumed`, frames come from the middle of a video whose first had the time 0."""
        self._duration, self._rate, self._is_resumed = duration, rate, is_resumed
        self._origin = 0.0
        self._last: Picture | None = None

    def push(self, picture: Picture) -> Iterator[Picture]:
        last = self._last
        self._origin = picture.time if last is None and not self._is_resumed else self._origin
        slack = 0.0 if last is None else min(2 * TOLERANCE, abs(picture.time - last.time) / 2)
        if last is None or abs(picture.time - self._origin) < self._duration - slack:
            self._last = picture
            yield picture
            return
        if self._rate and (end := FinalStill(0, self._duration).repeat_time(abs(last.time - self._origin), self._rate)):
            yield replace(last, time=self._origin + math.copysign(end, picture.time - self._origin), trace=Trace())
        raise Enough

    def flush(self) -> Iterable[Picture]:
        return ()


class HoldLast:
    """Makes decoded frames last until the end that their container gives."""

    name = "hold"

    def __init__(self, still: FinalStill) -> None:
        self._still = still
        self._last: Frame | None = None

    def push(self, frame: Frame) -> Iterable[Frame]:
        self._last = frame
        return (frame,)

    def flush(self) -> Iterator[Frame]:
        if self._last and (end := self._still.repeat_time(self._last.time, self._last.format.rate)):
            yield replace(self._last, time=end, pts=None, trace=Trace())
