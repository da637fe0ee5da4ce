"""The decoder's last two stages: coded pictures become frames, and frames are put in display order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.canvas import Canvas
from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.picture import INTRA_NXN, UNUSED, CodedPicture
from halfpel.stages.h264.store import FrameStore, cropped
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.lending import lent
from halfpel.stages.video.metadata import unpacked
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.playback.arriving import Arriving
from halfpel.stages.video.playback.clock import DisplayClock
from halfpel.stages.video.playback.conceal import NO_VECTOR, conceal
from halfpel.stages.video.playback.start import Refresh


@dataclass(slots=True, eq=False)
class DecodedFrame:
    frame: Frame
    coded: ParsedPicture

    @property
    def nbytes(self) -> int:
        """About how much memory the frame occupies."""
        return self.frame.y.nbytes + 2 * self.frame.cb.nbytes


class Reconstructor:
    name = "reconstruct"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._size = 0, 0
        self.store: FrameStore
        self._refresh: Refresh | None = None
        self.overlaps = False
        self._canvas: Canvas | None = None

    def push(self, item: ParsedPicture | Arriving[ParsedPicture]) -> Iterator[DecodedFrame]:
        coded, rows = item if isinstance(item, Arriving) else (item, None)
        picture = coded.picture
        if (picture.columns, picture.rows) != self._size:
            self._size, self.store = (picture.columns, picture.rows), FrameStore(picture.columns, picture.rows)
            self._refresh, self._canvas = Refresh(picture.rows, picture.columns), None
        if rows is not None:
            self._canvas = self._canvas or Canvas(self.store)
            self._canvas.reconstruct(picture, self._workers, rows)
            return
        planes, self._canvas = reconstruct(coded, self.store, self._workers, self._canvas), None
        self.store.slots.keep(coded.slot, planes)
        frame = cropped(planes, coded.sequence)
        frame.trace, frame.concealed = coded.trace, self._concealed(coded)
        frame.trace.metadata = unpacked(coded.metadata)
        yield DecodedFrame(frame, coded)
        if self.overlaps:  # the frame has left, so this delays none
            self._canvas = Canvas(self.store)

    def _concealed(self, coded: ParsedPicture) -> NDArray[np.bool_] | None:
        if self._refresh is None or coded.type == "I" or not self._refresh.stale.any():
            self._refresh = None
            return coded.lost
        if coded.slot != UNUSED:
            self._refresh.note((coded.picture.macroblocks["kind"] >= INTRA_NXN).reshape(coded.picture.rows, -1))
        return self._refresh.concealed(coded.lost)

    def flush(self) -> Iterator[DecodedFrame]:
        return iter(())


def reconstruct(coded: CodedPicture, store: FrameStore, workers: Workers, canvas: Canvas | None = None) -> Planes:
    if coded.repeats is not None and (same := store.slots.planes[coded.repeats]) is not store.grey:
        return same
    planes = (canvas or Canvas(store)).reconstruct(coded.picture, workers)
    if coded.lost is not None:
        _conceal(coded, coded.lost, planes, store)
    planes.y.flags.writeable = planes.cb.flags.writeable = planes.cr.flags.writeable = False
    return planes


def _conceal(coded: CodedPicture, lost: NDArray[np.bool_], planes: Planes, store: FrameStore) -> None:
    """From the reference that the parser named for the lost macroblocks, by the vectors that point into it."""
    macroblocks = coded.picture.macroblocks
    slot = int(macroblocks["slots"][lost.argmax(), 0])
    vectors, hints = np.full((2, *lost.shape, 2, 2), NO_VECTOR, np.int16)
    for ref_list in (1, 0):  # list 0 comes last, so that it wins where both point there
        uses = macroblocks["slots"][:, 4 * ref_list] == slot
        quarter_pixels = macroblocks["vectors"][uses, 16 * ref_list].view(np.int16).reshape(-1, 2)
        vectors.reshape(-1, 2, 2)[uses, 0] = quarter_pixels >> 1
    past = store.slots.planes[slot]
    conceal(planes, lost, vectors, hints, None if past is store.grey else past, None)


def shown_frame(frame: Frame, rate: Fraction, *, is_stand_in: bool = False) -> Frame:
    if rate is not frame.format.rate and rate != frame.format.rate:
        frame.format = replace(frame.format, rate=rate)
    if not is_stand_in:
        return frame
    return replace(frame, trace=Trace(), concealed=np.ones((frame.format.rows, frame.format.columns), np.bool_))


class DisplayOrder:
    name = "reorder"

    def __init__(self) -> None:
        self._sequencer, self._clock = Sequencer[Frame](), DisplayClock()

    def push(self, decoded: DecodedFrame) -> Iterator[Frame]:
        return map(self._show, self._sequencer.push(decoded.coded, decoded.frame))

    def flush(self) -> Iterator[Frame]:
        return map(self._show, self._sequencer.flush())

    def _show(self, showing: Showing[Frame]) -> Frame:
        frame = shown_frame(lent(showing.item), showing.rate, is_stand_in=showing.is_stand_in)
        frame.time, frame.pts = self._clock.show(showing.rate, 2, showing.pts)
        return frame
