"""Decoding part of a stream, or decoding it backwards."""

import math
import pickle
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import IO

from halfpel.io.files import explained
from halfpel.io.formats import Demuxer
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.source import StreamSource
from halfpel.pipeline.codecs import registry as coding
from halfpel.pipeline.decoding.seek_points import SeekPoint, SeekPoints
from halfpel.pipeline.running.loop import drive
from halfpel.pipeline.settings.options import Playback
from halfpel.stages.errors import HalfpelError
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.playback.access_units import AccessUnit, Selector, Span, Timekeeper

NEAR = 3.0
"""Seconds. No landmark is sought for an earlier start."""
LEAD = 1.0
"""Seconds read before the start, for the sound that a multiplex sends early."""
WINDOW = 60.0
"""Seconds of a file that are copied at a time, to be played backwards."""
MOST_HELD_PIXELS = 160 << 20
"""Of decoded frames that wait their turn. A longer GOP is decoded once for each such part."""
MOST_DAMAGED_GROUPS = 4
"""What is concealed in an I frame comes from the frames before it. Playing backwards looks no further for those."""


@dataclass(slots=True)
class _Part:
    """Frames that are decoded together, and then given backwards."""

    time: float
    """Of the first."""
    offset: int
    """Where in the spool decoding must start."""


class Seeker:
    """Gives the very frames of a plain decode, with the same times."""

    def __init__(self, stream: StreamSource, playback: Playback, workers: Workers, sound: SoundReceiver | None) -> None:
        self._stream, self._playback, self._sound = stream, playback, sound
        self._workers = workers

    def frames(self) -> Generator[Frame, None, None]:
        playback = self._playback
        start = playback.start if playback.start is not None else math.inf if playback.reverse else 0.0
        can_jump = self._stream.seek is not None and not playback.strict and start > NEAR
        seek_points = SeekPoints(self._stream, self._workers, playback.program, start) if can_jump else None
        if playback.reverse:
            yield from self._backwards(seek_points, start)
            return
        selector = self._selector(lambda unit: unit.until >= start)
        length = 0.0
        with closing(self._spans(seek_points, seek_points.before(start - LEAD) if seek_points else None)) as spans:
            for span in spans:
                length = span[0].until
                yield from selector.push(span)
        if 0 < length < start:
            raise HalfpelError(f"--start {start:g} is past the end of {self._stream.name}, {length:.2f} s long")

    def _selector(self, wanted: Callable[[AccessUnit], bool]) -> Selector:
        types = self._playback.only or "IPB"
        return Selector(
            coding.unit_decoder(self._workers, strict=self._playback.strict),
            lambda unit: unit.type in types and wanted(unit),
        )

    def _spans(self, seek_points: SeekPoints | None, point: SeekPoint | None) -> Generator[Span, None, None]:
        stream, playback = self._stream, self._playback
        if seek_points is None or point is None:
            skimming = coding.skimming_stages(self._workers, strict=playback.strict)
            stages = [
                Demuxer(seek_points.program if seek_points else playback.program, sound=self._sound),
                *skimming,
                Timekeeper(),
            ]
            assert isinstance(stream.items, Iterable)
            yield from drive(stream.items, stages)
        else:
            yield from seek_points.spans(point, self._sound)

    def _backwards(self, seek_points: SeekPoints | None, start: float) -> Iterator[Frame]:
        end, reach = math.inf, WINDOW / 16
        while True:
            point, first = None, -math.inf
            if seek_points and (entry := seek_points.before(min(start, end, seek_points.latest) - reach)):
                point = seek_points.before(entry.time - LEAD)  # further back still, as the I frame may prove damaged
                first = entry.time if point else first
            with explained("write", "a temporary file"), tempfile.TemporaryFile() as spool:
                with closing(self._spans(seek_points, point)) as spans:
                    parts = _spool(spans, spool, min(start, end))
                for part in reversed(parts):
                    if max(part.time, first) < end:
                        yield from self._part_backwards(spool, part.offset, max(part.time, first), end, start)
                        end = max(part.time, first)
            if first == -math.inf:
                return
            reach = min(4 * reach, WINDOW)

    def _part_backwards(self, spool: IO[bytes], offset: int, first: float, end: float, start: float) -> Iterator[Frame]:
        selector = self._selector(lambda unit: first <= unit.time < end and unit.since < start)
        frames: list[Frame] = []
        spool.seek(offset)
        while span := pickle.load(spool):
            frames += selector.push(span)
            if span[0].time >= end:
                break
        while frames:
            yield frames.pop()


def _spool(spans: Iterable[Span], spool: IO[bytes], end: float) -> list[_Part]:
    """Copy the spans up to the time `end`, still coded, and cut them into parts."""
    parts: list[_Part] = []
    groups = [0]
    """Where the latest I frames lie, back to the last but one that is not known to be damaged."""
    pixels = 0
    for span in spans:
        anchor = span[0]
        if anchor.type == "I" and anchor.is_entry:
            groups = [*groups[-1 if anchor.restarts else -MOST_DAMAGED_GROUPS :], spool.tell()]
        for unit in (*span[1:], anchor):
            if (unit.type == "I" and unit.is_entry) or pixels > MOST_HELD_PIXELS or not parts:
                parts.append(_Part(unit.time, groups[0]))
                pixels = 0
            pixels += unit.pixels
        pickle.dump(span, spool)
        if anchor.time >= end:
            break
    pickle.dump([], spool)
    return parts
