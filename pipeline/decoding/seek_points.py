"""Finds a time in a long elementary stream, by its time codes if they can be trusted, or by counting its frames."""

import bisect
import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from typing import Any, NamedTuple

from halfpel.io.formats.pes import TIMESTAMP_WRAP
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.formats.steadiness import GROWTH, LONGEST_GAP, NEAR_BYTES
from halfpel.io.source import StreamSource
from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.pipeline.running.job import without_warnings
from halfpel.pipeline.running.loop import AnyStage, Chain, drive
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import CLOCK, Packet
from halfpel.stages.video.playback.access_units import AccessUnit, Timekeeper
from halfpel.stages.video.playback.clock import TOLERANCE, DisplayClock

HEAD_SECONDS, HEAD_BYTES = 20.0, 4 << 20
"""So much of the file's start is skimmed, to learn how its clock relates to the frames."""
FAR = 30.0
"""Seconds. Headers are skimmed so far in the time that it takes to check a file's clock."""
MOST_COUNTED_BYTES = 128 << 20
"""And so many bytes are counted."""
MOST_PROBED_BYTES = 16 << 20
_HEAD_ENTRIES = 3


class SeekPoint(NamedTuple):
    position: int
    """The byte to read from."""
    time: float
    """Of the first I frame after it at which a decode can start."""


class _Untrusted(Exception):
    """The time codes do not tell the time that a plain decode would count."""


class SeekPoints:
    """Bisects by the video's time codes.

    They may jump where recordings were joined, so they are trusted only if they run steadily at every place looked at.
    The frames can also be counted very quickly, which is done if the stream is short or has no such clock.
    """

    def __init__(self, stream: StreamSource, detector: Detector, until: float) -> None:
        self._stream, self._detector = stream, detector
        self._model: AccessUnit | None = None
        self._needs_headers = True
        self._origin = 0.0
        self._points: list[SeekPoint] = []
        self._is_counted = False
        with suppress(_Untrusted, HalfpelError), without_warnings():  # a plain read will meet any fault again
            self._model = next(self._read(0, detector.skimmer()), None)
            if self._model and until > FAR and (stream.length or 0) >= MOST_COUNTED_BYTES:
                with suppress(_Untrusted):
                    self._points = self._survey(self._read_head(), until)
            if self._model and not self._points:
                self._is_counted, self._points = True, self._count(until)

    @property
    def latest(self) -> float:
        """A time near the end."""
        return self._points[-1].time if self._points else 0.0

    def before(self, time: float) -> SeekPoint | None:
        """A seek point at `time` or about a GOP earlier. None means that the file must be read from its start."""
        points = self._points
        index = bisect.bisect(points, time, key=lambda point: point.time)
        if not index:
            return None
        if self._is_counted:
            return points[index - 1]
        low, high = (
            points[index - 1],
            points[index] if index < len(points) else SeekPoint(self._stream.length or 0, math.inf),
        )
        try:
            while high.position - low.position > NEAR_BYTES:
                position = (low.position + high.position) // 2
                point = self._probe(position) or SeekPoint(position, high.time)
                if not low.time <= point.time <= high.time:
                    raise _Untrusted
                low, high = (point, high) if point.time <= time else (low, point)
        except _Untrusted:
            points.clear()
            return None
        return low if low.position else None

    def reading(
        self, point: SeekPoint, _: SoundReceiver | None
    ) -> tuple[Generator[Packet, None, None], list[AnyStage]]:
        """The pieces from a seek point on, and the stages that make spans of them from its I frame on."""
        assert self._stream.seek is not None

        def clock_at(unit: AccessUnit) -> DisplayClock | None:
            fields = round(point.time * 2 * unit.rate) if self._is_counted else self._place(unit)
            return None if fields is None else DisplayClock(fields)

        return self._stream.seek(point.position), self._stages(Timekeeper(clock_at))

    def _stages(self, *later: AnyStage) -> list[AnyStage]:
        return [Chain([*self._detector.skimmer(like=self._model), *later], "entropy")]

    def _count(self, until: float) -> list[SeekPoint]:
        assert self._stream.seek is not None and self._model is not None
        points, field_period = [], 0.5 / float(self._model.rate)
        with closing(self._stream.seek(0)) as pieces:
            for position, fields in self._detector.random_access.entries((piece.data for piece in pieces), self._model):
                if fields * field_period > until:
                    break
                points.append(SeekPoint(position, fields * field_period))
        return points

    def _read_head(self) -> int:
        """Return about how many bytes that took."""
        entries, size = [], 0
        for span in self._read(0, [*self._detector.skimmer(), Timekeeper()]):
            if span[0].restarts:
                entries.append(span[0])
            size += sum(unit.size for unit in span)
            if len(entries) >= _HEAD_ENTRIES and (span[0].time > HEAD_SECONDS or size > HEAD_BYTES):
                break
        else:
            raise _Untrusted
        self._needs_headers = all(entry.has_headers for entry in entries)
        stamped = [(entry.time_code, entry) for entry in entries if entry.time_code is not None]
        if len(stamped) < 2:
            raise _Untrusted
        self._origin = stamped[0][0] - stamped[0][1].time * CLOCK
        if not all(self._agrees(entry, entry.time) for _, entry in stamped):
            raise _Untrusted
        return size

    def _survey(self, position: int, until: float) -> list[SeekPoint]:
        """Seek points ever further apart, up to the first beyond `until` or one near the end of the file."""
        size, points = self._stream.length or 0, [SeekPoint(0, 0.0)]
        while points[-1].time <= until and (point := self._probe(position)):
            self._check_between(points[-1], point)
            points.append(point)
            if size - position < NEAR_BYTES:
                break
            position = min(round(GROWTH * position), size - (size - position) // 8)
        return points

    def _check_between(self, low: SeekPoint, high: SeekPoint) -> None:
        """A jump looks like too much time for the bytes, or too little, so follow the half that is more so."""
        if not low.position:
            return
        is_slow = (high.time - low.time) / (high.position - low.position) > low.time / low.position
        while high.time - low.time > (LONGEST_GAP if is_slow else LONGEST_GAP / 4):
            middle = self._probe((low.position + high.position) // 2)
            if high.position - low.position < NEAR_BYTES // 8 or not (middle and low.time <= middle.time <= high.time):
                raise _Untrusted
            low, high = (low, middle) if (2 * middle.time > low.time + high.time) == is_slow else (middle, high)
        if high.time < low.time:
            raise _Untrusted

    def _probe(self, position: int) -> SeekPoint | None:
        assert self._model is not None
        with suppress(HalfpelError):  # such as a stretch too short to be recognised
            for unit in self._read(position, self._stages()):
                if (fields := self._place(unit)) is not None:
                    time = fields * (0.5 / float(unit.rate))
                    if unit.rate != self._model.rate or not self._agrees(unit, time):
                        raise _Untrusted
                    return SeekPoint(position, time)
        return None

    def _read(self, position: int, stages: list[AnyStage]) -> Iterator[Any]:
        assert self._stream.seek is not None
        with closing(self._stream.seek(position)) as pieces:
            yield from drive(_at_most(pieces, MOST_PROBED_BYTES), stages)

    def _place(self, unit: AccessUnit) -> int | None:
        """How many fields are shown before an access unit at which a decode can start."""
        time = self._time(unit)
        if time is None or not unit.restarts or (self._needs_headers and not unit.has_headers):
            return None
        return round(time * 2 * unit.rate)

    def _time(self, unit: AccessUnit) -> float | None:
        stamp = unit.time_code
        return None if stamp is None else ((stamp - self._origin + CLOCK) % TIMESTAMP_WRAP - CLOCK) / CLOCK

    def _agrees(self, unit: AccessUnit, time: float) -> bool:
        told = self._time(unit)
        return told is not None and abs(told - time) <= TOLERANCE


def _at_most(pieces: Iterable[Packet], size: int) -> Iterator[Packet]:
    for piece in pieces:
        yield piece
        if (size := size - len(piece.data)) < 0:
            raise _Untrusted
