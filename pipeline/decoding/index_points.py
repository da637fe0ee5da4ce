"""Finds a time through a container's index."""

from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any

from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.source import StreamSource
from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.pipeline.decoding.seek_points import SeekPoint
from halfpel.pipeline.running.loop import AnyStage, Chain, drive
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import CLOCK, LONGEST_PAUSE, Packet
from halfpel.stages.video.playback.access_units import AccessUnit, Timekeeper
from halfpel.stages.video.playback.clock import DisplayClock

LEADS = (0, 1, 4, 16, 64, 256)
"""Seconds before a time at which the index is asked, until it gives a place early enough."""
BEYOND_ANY_END = 1000 * LONGEST_PAUSE


class IndexPoints:
    """Like `SeekPoints`, with timestamps for positions. Each picture has its own, so the rate may vary."""

    def __init__(self, stream: StreamSource, detector: Detector, program: int | None) -> None:
        assert stream.seek_stamp is not None
        self._seek, self._detector, self.program = stream.seek_stamp, detector, program
        self._model: AccessUnit | None = None
        self._origin = 0
        stages = [detector.demuxer(program), *detector.skimmer(), Timekeeper()]
        with suppress(HalfpelError), closing(self._seek(None)) as pieces:  # a plain read will meet any error again
            units = (unit for span in drive(pieces, stages) for unit in (*span[1:], span[0]) if not unit.is_hidden)
            if (first := next(units, None)) and first.pts is not None:
                self._model, self._origin = first, first.pts

    @property
    def latest(self) -> float:
        """A time near the end."""
        point = self.before(BEYOND_ANY_END)
        return point.time if point else 0.0

    def before(self, time: float) -> SeekPoint | None:
        """None means that the file must be read from its start."""
        for lead in (lead for lead in LEADS if self._model and lead < time):
            stamp = self._origin + round((min(time, BEYOND_ANY_END) - lead) * CLOCK)
            pieces, stages = self.reading(SeekPoint(stamp, time), None)
            with suppress(HalfpelError), closing(pieces):
                span: Any = next(drive(pieces, stages), None)
                if span and 0 < span[0].time <= time:
                    return SeekPoint(stamp, span[0].time)
        return None

    def reading(
        self, point: SeekPoint, _: SoundReceiver | None
    ) -> tuple[Generator[Packet, None, None], list[AnyStage]]:
        skimmer = self._detector.skimmer(like=self._model)
        return self._seek(point.position), [Chain([*skimmer, Timekeeper(self._clock_at)], "entropy")]

    def _clock_at(self, unit: AccessUnit) -> DisplayClock | None:
        can_start = unit.restarts and unit.pts is not None and not unit.is_hidden
        return DisplayClock(origin=self._origin) if can_start else None
