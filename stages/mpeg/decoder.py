"""The decoder's last two stages: coded pictures become frames, and frames are put in display order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from halfpel.stages.dsp.workers import Workers
from halfpel.stages.mpeg.picture import B_PICTURE, FRAME_PICTURE, LOST, P_PICTURE, TOP_FIELD, CodedPicture
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.reconstruct import reconstruct_rows
from halfpel.stages.mpeg.sequence import Sequence
from halfpel.stages.mpeg.tables import FORWARD
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import CLOCK
from halfpel.stages.video.planes import Planes, planes_of

LONGEST_GAP = 2.0
"""Seconds. A larger step in the timestamps is a splice, not a pause."""


@dataclass(slots=True, eq=False)
class DecodedFrame:
    frame: Frame
    pictures: list[CodedPicture]
    """One frame picture, or two field pictures."""


class Reconstructor:
    name = "reconstruct"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._sequence: Sequence | None = None
        self._format = VideoFormat(0, 0)
        self._references: list[Planes] = []
        """The last two I or P frames, the older one first."""
        self._closed_group = False
        self._first_field: tuple[DecodedFrame, Planes] | None = None

    def push(self, coded: CodedPicture) -> Iterator[DecodedFrame]:
        picture = coded.picture
        if self._first_field is not None:
            decoded, planes = self._first_field
            if self._completes(decoded.pictures[0], coded):
                decoded.pictures.append(coded)
                self._reconstruct(coded, planes, second_field=True)
                self._first_field = None
                yield self._finish(decoded, planes)
                return
            yield from self.flush()
        if coded.sequence is not self._sequence:
            self._start_sequence(coded)
        if coded.group is not None:
            self._closed_group = coded.group.closed
        if picture.type == B_PICTURE and len(self._references) < (1 if self._closed_group else 2):
            return  # it leads an open group, and its past is not in the stream
        decoded = DecodedFrame(Frame.allocate(self._format), [coded])
        planes = planes_of(decoded.frame)
        self._reconstruct(coded, planes, second_field=False)
        if picture.structure == FRAME_PICTURE:
            yield self._finish(decoded, planes)
        else:
            self._first_field = decoded, planes

    def flush(self) -> Iterator[DecodedFrame]:
        """Give a field whose partner is missing, with its lines doubled."""
        if self._first_field is not None:
            (decoded, planes), self._first_field = self._first_field, None
            present = int(decoded.pictures[0].picture.structure != TOP_FIELD)
            for plane in (planes.y, planes.cb, planes.cr):
                plane[1 - present :: 2] = plane[present::2]
            yield self._finish(decoded, planes)

    @staticmethod
    def _completes(first: CodedPicture, second: CodedPicture) -> bool:
        return (
            second.sequence is first.sequence
            and second.picture.structure not in (FRAME_PICTURE, first.picture.structure)
            and (second.picture.type == B_PICTURE) == (first.picture.type == B_PICTURE)
        )

    def _start_sequence(self, coded: CodedPicture) -> None:
        picture, old = coded.picture, self._format
        top_field_first = picture.top_field_first or picture.structure == TOP_FIELD
        self._sequence, self._format = coded.sequence, coded.sequence.format(top_field_first)
        if (old.columns, old.rows, old.chroma) != (self._format.columns, self._format.rows, self._format.chroma):
            self._references = []

    def _reconstruct(self, coded: CodedPicture, planes: Planes, second_field: bool) -> None:
        picture = coded.picture
        known = self._references or [self._grey()]
        forward = known[0] if picture.type == B_PICTURE else known[-1]
        opposite = planes if second_field and picture.type == P_PICTURE else forward
        references = References(forward=forward, backward=known[-1], opposite=opposite)
        lost = picture.macroblocks["mode"] == LOST
        if lost.any():
            for name in ("vectors", "motion_type", "pattern", "field_select"):
                picture.macroblocks[name][lost] = 0
            picture.macroblocks["mode"][lost] = FORWARD
        next_row = np.zeros(1, np.int64)
        self._workers.share(lambda: reconstruct_rows(picture, references, planes, next_row))

    def _grey(self) -> Planes:
        planes = planes_of(Frame.allocate(self._format))
        planes.y[:] = planes.cb[:] = planes.cr[:] = 128
        return planes

    def _finish(self, decoded: DecodedFrame, planes: Planes) -> DecodedFrame:
        if decoded.pictures[0].picture.type != B_PICTURE:
            self._references = [*self._references[-1:], planes]
        frame = decoded.frame
        frame.trace = decoded.pictures[-1].trace
        for plane in (frame.y, frame.cb, frame.cr, planes.y, planes.cb, planes.cr):
            plane.flags.writeable = False
        return decoded


class DisplayOrder:
    """Holds an I or P frame back only if temporal_reference says that B frames come before it."""

    name = "reorder"

    def __init__(self) -> None:
        self._held: DecodedFrame | None = None
        self._due: int | None = None
        """The temporal_reference of the next frame to show."""
        self._trusts_numbers = True
        self._next_time = 0.0
        self._pts_origin: float | None = None
        """The timestamp, in seconds, that a time of zero has."""

    def push(self, decoded: DecodedFrame) -> Iterator[Frame]:
        coded = decoded.pictures[0]
        if coded.picture.type == B_PICTURE:
            self._trusts_numbers &= self._held is not None
            yield self._show(decoded)
            if self._held is not None and self._is_due(self._held):
                yield from self.flush()
            return
        yield from self.flush()
        if coded.group is not None:
            self._due = 0
        self._held = decoded
        if coded.sequence.low_delay or self._is_due(decoded):
            yield from self.flush()

    def flush(self) -> Iterator[Frame]:
        if self._held is not None:
            held, self._held = self._held, None
            yield self._show(held)

    def _is_due(self, decoded: DecodedFrame) -> bool:
        return self._trusts_numbers and decoded.pictures[0].picture.temporal_reference == self._due

    def _show(self, decoded: DecodedFrame) -> Frame:
        coded, frame = decoded.pictures[0], decoded.frame
        picture, period = coded.picture, 1 / float(coded.sequence.rate)
        self._due = (picture.temporal_reference + 1) % 1024
        frame.time, frame.pts = self._next_time, coded.pts
        if coded.pts is not None:
            gap = 0.0 if self._pts_origin is None else coded.pts / CLOCK - self._pts_origin - frame.time
            if 0.75 * period < gap < LONGEST_GAP:  # the sender dropped frames
                frame.time += round(gap / period) * period
            self._pts_origin = coded.pts / CLOCK - frame.time
        fields = 2
        if picture.repeat_first_field:
            fields = 3 if not coded.sequence.progressive else 6 if picture.top_field_first else 4
        self._next_time = frame.time + fields * period / 2
        return frame
