"""The decoder's last two stages: coded pictures become frames, and frames are put in display order."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.canvas import Canvas
from halfpel.stages.h264.decoder.concealment import conceal_lost, repeat_field
from halfpel.stages.h264.decoder.jobs import Reconstruction
from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.decoder.variants import row_reconstructor
from halfpel.stages.h264.picture import INTRA_NXN, UNUSED, CodedPicture
from halfpel.stages.h264.store import FrameStore, Layout, cropped, field_of
from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.h264.wavefront import new_progress
from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.lending import lent
from halfpel.stages.video.metadata import unpacked
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.playback.arriving import Arriving
from halfpel.stages.video.playback.clock import DisplayClock
from halfpel.stages.video.playback.start import Refresh

_POSTED_MACROBLOCKS, _FEWEST_POSTED, _MOST_POSTED = 1 << 15, 2, 16
"""How many frames may be under way. More would have left the cache before anybody sees them."""


@dataclass(slots=True, eq=False)
class DecodedFrame:
    frame: Frame
    coded: ParsedPicture

    @property
    def nbytes(self) -> int:
        """About how much memory the frame occupies."""
        return self.frame.y.nbytes + 2 * self.frame.cb.nbytes


class Reconstructor:
    """Once it is told that it `batches`, it posts whole pictures to the workers, and gives them a few pushes later."""

    name = "reconstruct"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._sequence: Sequence | None = None
        self.store: FrameStore
        self._refresh: Refresh | None = None
        self.overlaps = False
        self._canvas: Canvas | None = None
        self.batches = False
        self._posted: deque[tuple[int, Planes, ParsedPicture]] = deque()
        self._latest_reference = NO_CALL
        """The call for it. Each picture waits for that, and so for all earlier references."""

    def push(self, item: ParsedPicture | Arriving[ParsedPicture]) -> Iterator[DecodedFrame]:
        coded, rows = item if isinstance(item, Arriving) else (item, None)
        if coded.sequence is not self._sequence:
            yield from self._release(0)
            self._enter(coded.sequence)
        if rows is not None:
            self._canvas = self._canvas or Canvas(self.store)
            self._canvas.reconstruct(coded, self._workers, rows)
            return
        if self.batches and _needs_only_kernels(coded):
            self._post(coded)
            room = _POSTED_MACROBLOCKS // (coded.picture.rows * coded.picture.columns)
            if len(self._posted) > (room := min(max(room, _FEWEST_POSTED), _MOST_POSTED)):
                yield from self._release(room // 2)
            return
        yield from self._release(0)
        planes, self._canvas = reconstruct(coded, self.store, self._workers, self._canvas), None
        self.store.slots.keep(coded.slot, planes)
        yield self._decoded(planes, coded)
        if self.overlaps:  # the frame has left, so this delays none
            self._canvas = Canvas(self.store)

    def _post(self, frame: ParsedPicture) -> None:
        store, call = self.store, self._latest_reference
        planes = store.new_planes()
        for coded in frame.pictures:
            header, (frames, kept) = coded.header, store.snapshot()
            target = field_of(planes, header.parity) if header.is_field else planes
            progress = new_progress(coded.picture.rows >> header.is_mbaff)
            job = Reconstruction(picture=coded.picture, frames=frames, frame=target, progress=progress)
            work = row_reconstructor(store.layout.is_deep, header.is_mbaff)
            call = self._workers.queue.post(work, job, (coded, kept), call, is_shared=True)
            store.slots.keep(coded.slot, planes)
        if frame.slot != UNUSED:
            self._latest_reference = call
        _seal(planes)
        self._posted.append((call, planes, frame))

    def _release(self, most_posted: int) -> list[DecodedFrame]:
        due = [self._posted.popleft() for _ in range(len(self._posted) - most_posted)]
        for call, _, _ in due:
            self._workers.queue.finish(call)
        return [self._decoded(planes, coded) for _, planes, coded in due]

    def _decoded(self, planes: Planes, coded: ParsedPicture) -> DecodedFrame:
        frame = frame_of(planes, coded)
        frame.trace, frame.concealed = coded.trace, self._concealed(coded)
        frame.trace.metadata = unpacked(coded.metadata)
        return DecodedFrame(frame, coded)

    def _enter(self, sequence: Sequence) -> None:
        layout = Layout.of(sequence)
        if self._sequence is None or layout != self.store.layout:
            self.store, self._refresh, self._canvas = FrameStore(*layout), Refresh(layout.rows, layout.columns), None
        self._sequence = sequence

    def _concealed(self, coded: ParsedPicture) -> NDArray[np.bool_] | None:
        if self._refresh is None or coded.type == "I" or not self._refresh.stale.any():
            self._refresh = None
            return coded.lost_in_frame
        if coded.slot != UNUSED:
            intra = (coded.picture.macroblocks["kind"] >= INTRA_NXN).reshape(coded.picture.rows, -1)
            self._refresh.note(intra.repeat(1 + coded.header.is_field, axis=0))
        return self._refresh.concealed(coded.lost_in_frame)

    def flush(self) -> list[DecodedFrame]:
        return self._release(0)


def _needs_only_kernels(coded: ParsedPicture) -> bool:
    is_whole = coded.second is not None or not coded.header.is_field
    return is_whole and coded.repeats is None and coded.lost_in_frame is None


def _seal(planes: Planes) -> None:
    planes.y.flags.writeable = planes.cb.flags.writeable = planes.cr.flags.writeable = False


def reconstruct(coded: ParsedPicture, store: FrameStore, workers: Workers, canvas: Canvas | None = None) -> Planes:
    """A frame. If it has field pictures, it is put in its slot too, since the second may predict from the first."""
    if coded.repeats is not None and (same := store.known(coded.repeats)):
        return same
    canvas = canvas or Canvas(store)
    planes = canvas.planes
    if coded.header.is_field:
        _reconstruct_picture(coded, store, workers, Canvas(store, field_of(planes, coded.header.parity)))
        if coded.second is None:
            repeat_field(planes, coded.header.parity)
        else:
            store.slots.keep(coded.slot, planes)
            _reconstruct_picture(
                coded.second, store, workers, Canvas(store, field_of(planes, coded.second.header.parity))
            )
    else:
        _reconstruct_picture(coded, store, workers, canvas)
    _seal(planes)
    return planes


def _reconstruct_picture(coded: CodedPicture, store: FrameStore, workers: Workers, canvas: Canvas) -> None:
    planes = canvas.reconstruct(coded, workers)
    if coded.lost is not None:
        conceal_lost(coded.picture, coded.lost, planes, store)


def frame_of(planes: Planes, coded: ParsedPicture) -> Frame:
    frame = cropped(planes, coded.sequence)
    if coded.field_order is not None:
        if coded.format.rows != frame.format.rows:
            frame.padded = None
        frame.format, frame.field_order = coded.format, coded.field_order
    return frame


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
        frame.time, frame.pts = self._clock.show(showing.rate, showing.coded.fields_shown, showing.pts)
        return frame
