"""Finds a time by a container's timestamps: through its index, or by bisection if its clock runs steadily."""

import itertools
import math
from collections.abc import Generator
from contextlib import closing, suppress

from halfpel.io.formats.pes import TIMESTAMP_WRAP
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.formats.steadiness import NEAR_BYTES, Place, survey
from halfpel.io.source import StreamSource
from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.pipeline.decoding.seek_points import SeekPoint
from halfpel.pipeline.running.job import without_warnings
from halfpel.pipeline.running.loop import AnyStage, Chain, drive
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import CLOCK, LONGEST_PAUSE, Packet
from halfpel.stages.video.playback.access_units import AccessUnit, Timekeeper
from halfpel.stages.video.playback.clock import TOLERANCE, DisplayClock

LEADS = (0, 1, 3, 7, 12, 40, 160)
"""Seconds before a time at which a keyframe is looked for, in turn."""
HEAD_FRAMES = 16
"""So many frames at the start must have the times that their stamps say."""
MOST_PROBED_PIECES = 512
BEYOND_ANY_END = 1000 * LONGEST_PAUSE


class StampPoints:
    """Like `SeekPoints`. With an index, a seek point's position is a timestamp."""

    def __init__(self, stream: StreamSource, detector: Detector, program: int | None, until: float) -> None:
        self._stream, self._detector, self.program = stream, detector, program
        self._model: AccessUnit | None = None
        self._origin = 0
        self._places: list[Place] = []
        self._needs_headers = True
        self.is_bare = False
        """It has no container after all."""
        with suppress(HalfpelError), without_warnings():  # reading from the start will meet any fault again
            model = self._read_head()
            if model and stream.seek_stamp is None:
                self._places = survey(self._time_after, stream.length or 0, until) or []
            self._model = model if stream.seek_stamp or self._places else None

    @property
    def latest(self) -> float:
        """A time near the end."""
        point = self.before(BEYOND_ANY_END)
        return point.time if point else 0.0

    def before(self, time: float) -> SeekPoint | None:
        """None means that the file must be read from its start.

        Where a stream repeats its headers they may change, so a keyframe without any is only the second choice.
        """
        reach = min(time, self._places[-1].time if self._places else BEYOND_ANY_END)
        for needs_headers, lead in itertools.product((True, False), LEADS):
            if self._model and lead < reach:
                self._needs_headers, position = needs_headers, self._position(reach - lead)
                with suppress(HalfpelError), without_warnings():
                    if (found := self._entry_after(position, time)) is not None:
                        return SeekPoint(position, found)
        return None

    def reading(
        self, point: SeekPoint, sound: SoundReceiver | None
    ) -> tuple[Generator[Packet, None, None], list[AnyStage]]:
        """The pieces from a seek point on, and the stages that make spans of them from its I frame on."""

        def clock_at(unit: AccessUnit) -> DisplayClock | None:
            pts = unit.pts if self._is_entry(unit) else None
            return None if pts is None else DisplayClock(origin=pts - self._ticks(pts))

        return self._pieces(point.position), self._stages(sound, Timekeeper(clock_at))

    def _read_head(self) -> AccessUnit | None:
        """The first frame, if its stamp and those of the next can be trusted."""
        demuxer = self._detector.demuxer(self.program)
        with closing(self._pieces(None)) as pieces:
            spans = drive(pieces, [demuxer, *self._detector.skimmer(), Timekeeper()])
            units = (unit for span in spans for unit in (*span[1:], span[0]) if not unit.is_hidden)
            head: list[AccessUnit] = list(itertools.islice(units, HEAD_FRAMES))
        self.is_bare, self.program = demuxer.container == "es" and not self._stream.seek_stamp, demuxer.program
        stamped = [(unit.pts, unit.time) for unit in head if unit.pts is not None and unit.is_stamped]
        if not stamped:
            return None
        self._origin = round(stamped[0][0] - stamped[0][1] * CLOCK)
        return head[0] if all(abs(self._ticks(pts) / CLOCK - time) <= TOLERANCE for pts, time in stamped) else None

    def _position(self, time: float) -> int:
        if not self._places:
            return self._origin + round(time * CLOCK)
        low = max((place.position for place in self._places if place.time <= time), default=0)
        high = min((place.position for place in self._places if place.position > low), default=low)
        while high - low > NEAR_BYTES:
            found = self._time_after(middle := (low + high) // 2)
            low, high = (middle, high) if found is not None and found <= time else (low, middle)
        return low

    def _time_after(self, position: int) -> float | None:
        with suppress(HalfpelError), without_warnings(), closing(self._pieces(position)) as pieces:
            for piece in drive(itertools.islice(pieces, MOST_PROBED_PIECES), [self._detector.demuxer(self.program)]):
                if piece.pts is not None:
                    return self._ticks(piece.pts if piece.dts is None else piece.dts) / CLOCK
        return None

    def _entry_after(self, position: int, latest: float) -> float | None:
        with closing(self._pieces(position)) as pieces:
            for unit in drive(pieces, self._stages(None)):
                time = -math.inf if unit.pts is None else self._ticks(unit.pts) / CLOCK
                if time > latest or self._is_entry(unit):
                    return time if 0 < time <= latest else None
        return None

    def _is_entry(self, unit: AccessUnit) -> bool:
        is_usable = unit.pts is not None and not unit.is_hidden and (unit.has_headers or not self._needs_headers)
        return is_usable and unit.is_stamped and unit.restarts

    def _ticks(self, stamp: int) -> int:
        """From the first frame. A multiplex's stamps wrap."""
        since = stamp - self._origin
        return since if self._stream.seek_stamp else (since + 60 * CLOCK) % TIMESTAMP_WRAP - 60 * CLOCK

    def _pieces(self, position: int | None) -> Generator[Packet, None, None]:
        if self._stream.seek_stamp:
            return self._stream.seek_stamp(position)
        assert self._stream.seek is not None
        return self._stream.seek(position or 0)

    def _stages(self, sound: SoundReceiver | None, *later: AnyStage) -> list[AnyStage]:
        container = [] if self._stream.seek_stamp else [self._detector.demuxer(self.program, sound)]
        return [*container, Chain([*self._detector.skimmer(like=self._model), *later], "entropy")]
