"""Finds a time in a long file without reading what comes before, if the file's clock can be trusted."""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import Any, NamedTuple

from halfpel.io.formats import Demuxer
from halfpel.io.formats.pes import TIMESTAMP_WRAP
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.source import StreamSource
from halfpel.pipeline import coding
from halfpel.pipeline.chain import AnyStage, drive
from halfpel.stages.dsp.workers import Workers
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.clock import LONGEST_GAP
from halfpel.stages.video.packet import CLOCK, Packet
from halfpel.stages.video.shots import Shot, Span, Timekeeper

PARTS = 8
"""The clock is checked in so many equal parts of the file, and more finely in the first."""
NEAR_BYTES = 32 << 10
MOST_PROBED_BYTES = 16 << 20
TOLERANCE = 0.0011
"""Seconds. Matroska rounds timestamps to milliseconds."""
_HEAD_ENTRIES = 3


class Landmark(NamedTuple):
    position: int
    """The byte to read from."""
    time: float
    """Of the first I frame after it at which a decode can start."""


class _Untrusted(Exception):
    """The timestamps or time codes do not tell the time that a plain decode would count."""


class Landmarks:
    """Bisects by the container's timestamps, or by the video's time codes where there are none.

    Both may jump where recordings were joined, so they are trusted only if they run steadily at every place looked at.
    """

    def __init__(self, stream: StreamSource, workers: Workers, program: int | None) -> None:
        self._stream, self._workers, self._program = stream, workers, program
        self._is_bare = self._has_pts = False
        self._model: Shot | None = None
        self._needs_headers = True
        self._origin = 0.0
        self._marks: list[Landmark] = []
        with suppress(_Untrusted, HalfpelError):  # reading from the start will meet any error again
            self._read_head()
            self._survey()

    @property
    def latest(self) -> float:
        """A time near the end."""
        return self._marks[-1].time if self._marks else 0.0

    def before(self, time: float) -> Landmark | None:
        """A landmark at `time` or about a GOP earlier. None means that the file must be read from its start."""
        marks = self._marks
        index = sum(mark.time <= time for mark in marks)
        if not index:
            return None
        low, high = (
            marks[index - 1],
            marks[index] if index < len(marks) else Landmark(self._stream.length or 0, math.inf),
        )
        try:
            while high.position - low.position > NEAR_BYTES:
                position = (low.position + high.position) // 2
                mark = self._probe(position) or Landmark(position, high.time)
                if not low.time <= mark.time <= high.time:
                    raise _Untrusted
                low, high = (mark, high) if mark.time <= time else (low, mark)
        except _Untrusted:
            marks.clear()
            return None
        return low if low.position else None

    def spans(self, mark: Landmark, sound: SoundReceiver | None) -> Iterator[Span]:
        """From the landmark's I frame on."""
        assert self._stream.seek is not None
        with closing(self._stream.seek(mark.position, sound)) as pieces:
            yield from drive(pieces, [*self._stages(sound), Timekeeper(self._place)])

    def _stages(self, sound: SoundReceiver | None = None) -> list[AnyStage]:
        container = [] if self._is_bare else [Demuxer(self._program, sound=sound)]
        return [*container, *coding.skimming_stages(self._workers, like=self._model)]

    def _read_head(self) -> None:
        demuxer = Demuxer(self._program)
        entries = []
        for span in self._read(0, [demuxer, *coding.skimming_stages(self._workers), Timekeeper()]):
            if span[0].restarts:
                entries.append(span[0])
            if len(entries) == _HEAD_ENTRIES:
                break
        else:
            raise _Untrusted
        self._is_bare, self._program, self._model = demuxer.container == "es", demuxer.program, entries[0]
        self._needs_headers = all(entry.has_headers for entry in entries)
        self._has_pts = entries[-1].pts is not None
        stamp = entries[-1].pts if self._has_pts else entries[-1].time_code
        self._origin = (stamp or 0) - entries[-1].time * CLOCK
        if not all(self._agrees(entry, entry.time) for entry in entries[1:]):
            raise _Untrusted

    def _survey(self) -> None:
        size = self._stream.length or 0
        early = itertools.takewhile(lambda at: at < size // PARTS, (4 * NEAR_BYTES << 2 * n for n in itertools.count()))
        positions = [*early, *(size * part // PARTS for part in range(1, PARTS))]
        marks = [Landmark(0, 0.0), *(mark for position in positions if (mark := self._probe(position)))]
        back = NEAR_BYTES
        while size - back > marks[-1].position and back <= MOST_PROBED_BYTES:
            marks += filter(None, [self._probe(size - back)])
            back *= 4
        for low, high in itertools.pairwise(marks):
            self._check_between(low, high)
        self._marks = marks

    def _check_between(self, low: Landmark, high: Landmark) -> None:
        """A jump looks like much time in few bytes, so follow the half that holds more time until it is short."""
        while high.time - low.time > LONGEST_GAP:
            middle = self._probe((low.position + high.position) // 2)
            if high.position - low.position < NEAR_BYTES // 8 or not (middle and low.time <= middle.time <= high.time):
                raise _Untrusted
            low, high = (low, middle) if middle.time - low.time > high.time - middle.time else (middle, high)
        if high.time < low.time:
            raise _Untrusted

    def _probe(self, position: int) -> Landmark | None:
        assert self._model is not None
        with suppress(HalfpelError):  # such as a stretch too short to be recognised
            for shot in self._read(position, self._stages()):
                if (fields := self._place(shot)) is not None:
                    time = fields * (0.5 / float(shot.rate))
                    if shot.rate != self._model.rate or not self._agrees(shot, time):
                        raise _Untrusted
                    return Landmark(position, time)
        return None

    def _read(self, position: int, stages: list[AnyStage]) -> Iterator[Any]:
        assert self._stream.seek is not None
        with closing(self._stream.seek(position, None)) as pieces:
            yield from drive(_at_most(pieces, MOST_PROBED_BYTES), stages)

    def _place(self, shot: Shot) -> int | None:
        """How many fields are shown before a shot at which a decode can start."""
        time = self._time(shot)
        if time is None or not shot.restarts or (self._needs_headers and not shot.has_headers):
            return None
        return round(time * 2 * shot.rate)

    def _time(self, shot: Shot) -> float | None:
        stamp = shot.pts if self._has_pts else shot.time_code
        return None if stamp is None else ((stamp - self._origin + CLOCK) % TIMESTAMP_WRAP - CLOCK) / CLOCK

    def _agrees(self, shot: Shot, time: float) -> bool:
        told = self._time(shot)
        return told is not None and abs(told - time) <= TOLERANCE


def _at_most(pieces: Iterable[Packet], size: int) -> Iterator[Packet]:
    for piece in pieces:
        yield piece
        if (size := size - len(piece.data)) < 0:
            raise _Untrusted
