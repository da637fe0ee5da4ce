"""The stage that gives coded pictures as inspected ones. Pixels are decoded only when somebody reads them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.dissect import predict_picture
from halfpel.stages.h264.decoder.frames import reconstruct, shown_frame
from halfpel.stages.h264.decoder.maps import H264Maps
from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.picture import INTRA_NXN, UNUSED, CodedPicture, Picture
from halfpel.stages.h264.references import most_frames
from halfpel.stages.h264.store import FrameStore, cropped
from halfpel.stages.h264.syntax.levels import MOST_REFERENCES
from halfpel.stages.h264.syntax.slice_header import NO_FILTER
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.lending import lent
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.playback.clock import DisplayClock
from halfpel.stages.video.playback.inspection import Components, InspectedPicture, Maps, Numbering
from halfpel.stages.video.playback.pending import Pending


def maps_of(coded: CodedPicture) -> Maps:
    """Of a picture from the encoder's transform stage or from the parser."""
    return H264Maps(coded)


def _decode(coded: ParsedPicture, slots: list[int], workers: Workers, known: list[Planes]) -> Planes:
    return reconstruct(coded, _store_of(coded.picture, zip(slots, known, strict=True)), workers)


def _store_of(picture: Picture, known: Iterable[tuple[int, Planes]]) -> FrameStore:
    store = FrameStore(picture.columns, picture.rows)
    for slot, planes in known:
        store.slots.keep(slot, planes)
    return store


@dataclass(eq=False, kw_only=True)
class H264Picture(H264Maps, InspectedPicture):
    _coded: ParsedPicture = field(repr=False)
    _pending: Pending[Planes] = field(repr=False)
    _references: dict[int, Pending[Planes]] = field(repr=False)
    """By their slots."""
    _workers: Workers = field(repr=False)

    @cached_property
    def field_dct(self) -> NDArray[np.bool_]:
        return self._map(np.zeros_like(self._lost))

    @cached_property
    def bits(self) -> NDArray[np.int32]:
        return self._map(self._macroblocks["bits"] * ~self._lost)

    @cached_property
    def residual(self) -> Components[np.int16]:
        (y, cb, cr), top, left = self._spread(as_pixels=True), self._coded.sequence.top, self._coded.sequence.left
        bottom, right = top + self.format.height, left + self.format.width
        chroma = np.s_[top // 2 : bottom // 2, left // 2 : right // 2]
        return Components(y[top:bottom, left:right], cb[chroma], cr[chroma])

    @cached_property
    def prediction(self) -> Components[np.uint8]:
        coded = self._coded
        store = _store_of(coded.picture, [(slot, each.pixels()) for slot, each in self._references.items()])
        unfiltered = reconstruct(replace(coded, picture=_unfiltered(coded.picture)), store, self._workers)
        planes = store.new_planes()
        planes.y[:], planes.cb[:], planes.cr[:] = unfiltered.y, unfiltered.cb, unfiltered.cr
        predict_picture(coded.picture, store.frames, unfiltered, planes)
        if coded.lost is not None:  # what was concealed counts as predicted
            for size, plane, made_up in zip((16, 8, 8), _arrays(planes), _arrays(self._pending.pixels()), strict=True):
                np.copyto(plane, made_up, where=coded.lost.repeat(size, 0).repeat(size, 1))
        frame = cropped(planes, coded.sequence)
        return Components(frame.y, frame.cb, frame.cr)

    @cached_property
    def frame(self) -> Frame:
        frame = shown_frame(cropped(self._pending.pixels(), self._coded.sequence), self.format.rate)
        frame.time, frame.concealed = self.time, self._coded.lost
        return lent(frame)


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
        self._slots: dict[int, Pending[Planes]] = {}
        self._sequencer, self._clock = Sequencer[H264Picture](), DisplayClock()
        self._numbering = Numbering()

    def push(self, coded: ParsedPicture) -> Iterable[InspectedPicture]:
        if (size := (coded.picture.columns, coded.picture.rows)) != self._size:
            self._size, self._slots = size, {}
        macroblocks = coded.picture.macroblocks
        used = np.unique(macroblocks["slots"][macroblocks["kind"] < INTRA_NXN]).tolist()
        references = {slot: self._slots[slot] for slot in used if slot in self._slots}
        decode = partial(_decode, coded, list(references), self._workers)
        pending = Pending(decode, list(references.values()), is_reference=coded.slot != UNUSED)
        if coded.slot != UNUSED:
            self._slots[coded.slot] = pending
            if most_frames(coded.sequence) < MOST_REFERENCES:  # a backlog of such large pictures would fill memory
                pending.pixels()
        picture = H264Picture(
            codec="h264",
            type=coded.type,
            size=coded.size,
            coding_number=self._numbering.next_coded(),
            format=coded.sequence.format,
            _coded=coded,
            _pending=pending,
            _references=references,
            _workers=self._workers,
        )
        return self._show(self._sequencer.push(coded, picture))

    def flush(self) -> Iterable[InspectedPicture]:
        return self._show(self._sequencer.flush())

    def _show(self, showings: Iterable[Showing[H264Picture]]) -> Iterator[InspectedPicture]:
        for picture, _, rate, pts, is_stand_in in showings:
            time, _ = self._clock.show(rate, 2, pts)
            if not is_stand_in:
                picture.format = replace(picture.format, rate=rate)
                yield self._numbering.show(picture, time)
