"""The stage that gives coded pictures as inspected ones. Pixels are decoded only when somebody reads them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.dissect import gather_tiles, predict_picture
from halfpel.stages.h264.decoder.frames import reconstruct, shown_frame
from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.picture import INTRA_NXN, LIST, NO_FILTER, QUADRANTS, SAMPLES, UNUSED, Picture
from halfpel.stages.h264.store import FrameStore, cropped
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.playback.clock import DisplayClock
from halfpel.stages.video.playback.inspection import Components, InspectedPicture, Mode

LONGEST_BACKLOG = 64
"""References that may wait to be decoded. Past so many without an I picture, they are decoded to bound memory."""


class Pending:
    """A frame that can be decoded at any time. Once it is, it lets go of its references."""

    def __init__(self, coded: ParsedPicture, references: "dict[int, Pending]", workers: Workers) -> None:
        self._work: tuple[ParsedPicture, dict[int, Pending]] | Planes = coded, references
        self.workers = workers
        self.backlog: int = 1 + max((each.backlog for each in references.values()), default=0)

    def planes(self) -> Planes:
        if isinstance(self._work, tuple):
            coded, references = self._work
            self._work, self.backlog = reconstruct(coded, _store_of(coded, references), self.workers), 0
        return self._work


def _store_of(coded: ParsedPicture, references: dict[int, Pending]) -> FrameStore:
    known = {slot: reference.planes() for slot, reference in references.items()}
    store = FrameStore(coded.picture.columns, coded.picture.rows)
    for slot, planes in known.items():
        store.slots.keep(slot, planes)
    return store


@dataclass(eq=False, kw_only=True)
class H264Picture(InspectedPicture):
    """Forward and backward mean a reference that is shown earlier or later, in whichever list it stands."""

    _coded: ParsedPicture = field(repr=False)
    _pending: Pending = field(repr=False)
    _references: dict[int, Pending] = field(repr=False)

    @cached_property
    def motion(self) -> NDArray[np.float32]:
        vectors = np.ascontiguousarray(self._macroblocks["vectors"]).view(np.int16).reshape(-1, 32, 2)
        weights = self._directions[:, :, np.append(QUADRANTS, 4 + QUADRANTS)].astype(np.float32)
        with np.errstate(invalid="ignore"):
            return self._map(weights @ vectors.astype(np.float32) / (4 * weights.sum(axis=2, keepdims=True)))

    @cached_property
    def modes(self) -> NDArray[np.uint8]:
        forward, backward = (np.any(self._directions[:, way], axis=1) for way in range(2))
        return self._map(np.where(self._lost, Mode.LOST, forward + 2 * backward).astype(np.uint8))

    @cached_property
    def skipped(self) -> NDArray[np.bool_]:
        return self._map(self._macroblocks["skipped"] & ~self._lost)

    @cached_property
    def field_dct(self) -> NDArray[np.bool_]:
        return self._map(np.zeros_like(self._lost))

    @cached_property
    def bits(self) -> NDArray[np.int32]:
        return self._map(self._macroblocks["bits"] * ~self._lost)

    @cached_property
    def q(self) -> NDArray[np.float32]:
        return self._map(np.where(self._lost, np.nan, self._macroblocks["qp"]).astype(np.float32))

    @cached_property
    def coefficients(self) -> Components[np.int16]:
        y, cb, cr = self._spread(as_pixels=False)
        return Components(self._whole_macroblocks(y, 16), *(self._whole_macroblocks(plane, 8) for plane in (cb, cr)))

    @cached_property
    def residual(self) -> Components[np.int16]:
        (y, cb, cr), top, left = self._spread(as_pixels=True), self._coded.sequence.top, self._coded.sequence.left
        bottom, right = top + self.format.height, left + self.format.width
        chroma = np.s_[top // 2 : bottom // 2, left // 2 : right // 2]
        return Components(y[top:bottom, left:right], cb[chroma], cr[chroma])

    @cached_property
    def prediction(self) -> Components[np.uint8]:
        coded, store = self._coded, _store_of(self._coded, self._references)
        unfiltered = reconstruct(replace(coded, picture=_unfiltered(coded.picture)), store, self._pending.workers)
        planes = store.new_planes()
        planes.y[:], planes.cb[:], planes.cr[:] = unfiltered.y, unfiltered.cb, unfiltered.cr
        predict_picture(coded.picture, store.frames, unfiltered, planes)
        if coded.lost is not None:  # what was concealed counts as predicted
            for size, plane, made_up in zip((16, 8, 8), _arrays(planes), _arrays(self._pending.planes()), strict=True):
                np.copyto(plane, made_up, where=coded.lost.repeat(size, 0).repeat(size, 1))
        frame = cropped(planes, coded.sequence)
        return Components(frame.y, frame.cb, frame.cr)

    @cached_property
    def frame(self) -> Frame:
        frame = shown_frame(cropped(self._pending.planes(), self._coded.sequence), self.format.rate)
        frame.time, frame.concealed = self.time, self._coded.lost
        return frame

    @property
    def _macroblocks(self) -> NDArray[np.void]:
        return np.asarray(self._coded.picture.macroblocks)

    @cached_property
    def _lost(self) -> NDArray[np.bool_]:
        lost = self._coded.lost
        return np.zeros(len(self._macroblocks), np.bool_) if lost is None else lost.ravel()

    @cached_property
    def _directions(self) -> NDArray[np.bool_]:
        """`(macroblocks, forward or backward, 4 * side + quadrant)`: whether it is predicted from there."""
        macroblocks, references = self._macroblocks, self._macroblocks["references"]
        ages = np.array([slice.ages for slice in self._coded.slices])
        is_used = (references != UNUSED) & ((macroblocks["kind"] < INTRA_NXN) & ~self._lost)[:, None]
        is_later = ages[macroblocks["slice"][:, None], np.repeat([0, LIST], 4) + references * is_used] < 0
        return np.stack([is_used & ~is_later, is_used & is_later], axis=1)

    def _map(self, values: NDArray[Any]) -> NDArray[Any]:
        return self._whole_macroblocks(values.reshape(self._coded.picture.rows, -1, *values.shape[1:]), 1)

    def _whole_macroblocks(self, sheet: NDArray[Any], size: int) -> NDArray[Any]:
        """Without those that the cropping takes away."""
        sequence = self._coded.sequence
        top, left = sequence.top // 16 * size, sequence.left // 16 * size
        return sheet[top : top + self.format.rows * size, left : left + self.format.columns * size]

    def _spread(self, as_pixels: bool) -> Components[np.int16]:
        picture = self._coded.picture
        tiles = np.zeros((picture.rows, picture.columns, SAMPLES // 16, 16), np.int16)
        gather_tiles(picture, as_pixels, tiles.ravel())
        parts = tiles[:, :, :16], tiles[:, :, 16:, :8], tiles[:, :, 16:, 8:]
        return Components(*(part.swapaxes(1, 2).reshape(picture.rows * part.shape[2], -1) for part in parts))


def _arrays(planes: Planes) -> tuple[NDArray[np.uint8], ...]:
    return planes.y, planes.cb, planes.cr


def _unfiltered(picture: Picture) -> Picture:
    slices = np.frombuffer(bytearray(np.asarray(picture.slices).tobytes()), np.asarray(picture.slices).dtype)
    slices["filter_mode"] = NO_FILTER
    return Picture(
        columns=picture.columns,
        rows=picture.rows,
        slices=slices,
        macroblocks=picture.macroblocks,
        coefficients=picture.coefficients,
    )


class Inspector:
    """A picture that was lost whole has nothing to show, and leaves a gap in the times."""

    name = "inspect"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._size = 0, 0
        self._slots: dict[int, Pending] = {}
        self._sequencer, self._clock = Sequencer[H264Picture](), DisplayClock()
        self._coded = self._shown = 0

    def push(self, coded: ParsedPicture) -> Iterable[InspectedPicture]:
        if (size := (coded.picture.columns, coded.picture.rows)) != self._size:
            self._size, self._slots = size, {}
        macroblocks = coded.picture.macroblocks
        used = np.unique(macroblocks["slots"][macroblocks["kind"] < INTRA_NXN]).tolist()
        references = {slot: self._slots[slot] for slot in used if slot in self._slots}
        pending = Pending(coded, references, self._workers)
        if coded.slot != UNUSED:
            self._slots[coded.slot] = pending
            if pending.backlog > LONGEST_BACKLOG:
                pending.planes()
        picture = H264Picture(
            codec="h264",
            type=coded.type,
            size=coded.size,
            coding_number=self._coded,
            format=coded.sequence.format,
            _coded=coded,
            _pending=pending,
            _references=references,
        )
        self._coded += 1
        return self._show(self._sequencer.push(coded, picture))

    def flush(self) -> Iterable[InspectedPicture]:
        return self._show(self._sequencer.flush())

    def _show(self, showings: Iterable[Showing[H264Picture]]) -> Iterator[InspectedPicture]:
        for picture, _, rate, pts, is_stand_in in showings:
            time, _ = self._clock.show(rate, 2, pts)
            if not is_stand_in:
                picture.number, picture.time, picture.format = self._shown, time, replace(picture.format, rate=rate)
                self._shown += 1
                yield picture
