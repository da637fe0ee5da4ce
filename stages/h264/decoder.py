"""The decoder's last two stages: coded pictures become frames, and frames are put in display order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.workers import Workers
from halfpel.stages.errors import notices
from halfpel.stages.h264.levels import BASELINE
from halfpel.stages.h264.picture import CodedPicture
from halfpel.stages.h264.reconstruct import reconstruct_rows
from halfpel.stages.h264.store import FrameStore, cropped
from halfpel.stages.h264.wavefront import share_rows
from halfpel.stages.video.clock import DisplayClock
from halfpel.stages.video.conceal import NO_VECTOR, conceal
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.planes import Planes


@dataclass(slots=True, eq=False)
class DecodedFrame:
    frame: Frame
    coded: CodedPicture


class Reconstructor:
    name = "reconstruct"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._size = 0, 0
        self.store: FrameStore

    def push(self, coded: CodedPicture) -> Iterator[DecodedFrame]:
        picture, sequence = coded.picture, coded.header.parameters.sequence
        if (picture.columns, picture.rows) != self._size:
            self._size, self.store = (picture.columns, picture.rows), FrameStore(picture.columns, picture.rows)
            if sequence.full_range:
                notices.warning("The stream is full range. Its samples are passed on as they are, as limited range.")
        planes, frames = self.store.new_planes(), self.store.frames
        share_rows(self._workers, picture.rows, lambda progress: reconstruct_rows(picture, frames, planes, progress))
        if coded.lost is not None:
            self._conceal(coded, coded.lost, planes)
        self.store.slots.keep(coded.slot, planes)
        planes.y.flags.writeable = planes.cb.flags.writeable = planes.cr.flags.writeable = False
        frame = cropped(planes, sequence)
        frame.trace, frame.concealed = coded.trace, coded.lost
        yield DecodedFrame(frame, coded)

    def flush(self) -> Iterator[DecodedFrame]:
        return iter(())

    def _conceal(self, coded: CodedPicture, lost: NDArray[np.bool_], planes: Planes) -> None:
        """From the reference that the parser named for the lost macroblocks, by the vectors that point into it."""
        macroblocks = coded.picture.macroblocks
        slot = int(macroblocks["slots"][lost.argmax(), 0])
        vectors, hints = np.full((2, *lost.shape, 2, 2), NO_VECTOR, np.int16)
        for side in (1, 0):
            uses = macroblocks["slots"][:, 4 * side] == slot
            halves = macroblocks["vectors"][uses, 16 * side].view(np.int16).reshape(-1, 2) >> 1
            vectors.reshape(-1, 2, 2)[uses, 0] = halves
        past = self.store.slots.planes[slot]
        conceal(planes, lost, vectors, hints, None if past is self.store.grey else past, None)


class DisplayOrder:
    """Holds back as many frames as the stream says it reorders, unless none can come between."""

    name = "reorder"

    def __init__(self) -> None:
        self._held: list[DecodedFrame] = []
        self._clock = DisplayClock()
        self._shown: int | None = None
        """The picture order count of the last frame shown."""
        self._entry: int | None = None
        """That of the picture where decoding began, if it was no IDR. Those before it refer to what is missing."""

    def push(self, decoded: DecodedFrame) -> Iterator[Frame]:
        coded, held = decoded.coded, self._held
        if coded.restarts_order:
            yield from self.flush()
            self._shown, self._entry = None, None if coded.header.is_idr or coded.header.operations else coded.order
        if self._entry is not None and coded.order < self._entry and coded.type == "B":
            return
        held.append(decoded)
        held.sort(key=lambda waiting: waiting.coded.order)
        while held and (len(held) > coded.header.parameters.sequence.reordered_frames or self._is_due(held[0].coded)):
            yield self._show(held.pop(0))

    def flush(self) -> Iterator[Frame]:
        while self._held:
            yield self._show(self._held.pop(0))

    def _is_due(self, coded: CodedPicture) -> bool:
        """Baseline has no B pictures, so there a count that rises by two, as is usual, means no reordering."""
        is_baseline = coded.header.parameters.sequence.profile == BASELINE
        return is_baseline if self._shown is None else 0 < coded.order - self._shown <= 1 + is_baseline

    def _show(self, decoded: DecodedFrame) -> Frame:
        frame, self._shown = decoded.frame, decoded.coded.order
        frame.time, frame.pts = self._clock.show(frame.format.rate, 2, decoded.coded.pts)
        return frame
