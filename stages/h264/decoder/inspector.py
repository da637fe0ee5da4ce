"""The stage that gives coded pictures as inspected ones. Pixels are decoded only when somebody reads them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.block_maps import gather_block_references, used_slots
from halfpel.stages.h264.decoder.dissect import predict_picture
from halfpel.stages.h264.decoder.frames import reconstruct, shown_frame
from halfpel.stages.h264.decoder.maps import H264Maps, grid_offset
from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.picture import SLOTS, UNUSED, CodedPicture, Picture
from halfpel.stages.h264.references import most_frames
from halfpel.stages.h264.store import FrameStore, cropped
from halfpel.stages.h264.syntax.levels import MOST_REFERENCES
from halfpel.stages.h264.syntax.slice_header import NO_FILTER
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.lending import lent
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.playback.clock import DisplayClock
from halfpel.stages.video.playback.inspection import (
    BLOCKS,
    NEVER_SHOWN,
    NO_REFERENCE,
    Buffering,
    Components,
    InspectedPicture,
    Maps,
)
from halfpel.stages.video.playback.motionless import LostPicture
from halfpel.stages.video.playback.numbering import Numbering, Place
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
    _place: Place = field(repr=False)
    _places: dict[int, Place] = field(repr=False)
    """Of those references."""
    _workers: Workers = field(repr=False)

    @cached_property
    def block_reference(self) -> NDArray[np.int32]:
        numbers = np.full(SLOTS, NEVER_SHOWN, np.int32)
        for slot, place in self._places.items():
            numbers[slot] = place.number

        def gather(picture: Picture, out: NDArray[np.int32]) -> None:
            gather_block_references(picture, numbers, out)

        return self._gathered(gather, BLOCKS, (2,), np.int32, NO_REFERENCE)

    @cached_property
    def field_macroblocks(self) -> NDArray[np.bool_]:
        return np.zeros_like(self.skipped)

    @cached_property
    def field_motion(self) -> NDArray[np.bool_]:
        return np.zeros_like(self.skipped)

    @cached_property
    def field_dct(self) -> NDArray[np.bool_]:
        return np.zeros_like(self.skipped)

    @cached_property
    def bits(self) -> NDArray[np.int32]:
        return self._field("bits", np.int32, 0)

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


def _buffering(coded: ParsedPicture) -> Buffering | None:
    hrd = coded.sequence.hrd
    return None if hrd is None else Buffering(hrd.bitrate, hrd.bits)


class Inspector:
    name = "inspect"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._size = 0, 0
        self._slots: dict[int, Pending[Planes]] = {}
        self._places: dict[int, Place] = {}
        self._sequencer, self._clock = Sequencer[H264Picture](), DisplayClock()
        self._numbering = Numbering()

    def push(self, coded: ParsedPicture) -> Iterable[InspectedPicture]:
        if (size := (coded.picture.columns, coded.picture.rows)) != self._size:
            self._size, self._slots, self._places = size, {}, {}
        used = used_slots(coded.picture)
        references = {slot: pending for slot, pending in self._slots.items() if (used >> slot) & 1}
        place, places = Place(is_due=not coded.is_hidden), {slot: self._places[slot] for slot in references}
        decode = partial(_decode, coded, list(references), self._workers)
        pending = Pending(decode, list(references.values()), is_reference=coded.slot != UNUSED)
        if coded.slot != UNUSED:
            self._slots[coded.slot], self._places[coded.slot] = pending, place
            if most_frames(coded.sequence) < MOST_REFERENCES:  # a backlog of such large pictures would fill memory
                pending.pixels()
        picture = H264Picture(
            codec="h264",
            type=coded.type,
            size=coded.size,
            coding_number=self._numbering.next_coded(),
            grid_offset=grid_offset(coded.sequence),
            format=coded.sequence.format,
            buffering=_buffering(coded),
            _coded=coded,
            _pending=pending,
            _references=references,
            _place=place,
            _places=places,
            _workers=self._workers,
        )
        return self._show(self._sequencer.push(coded, picture))

    def flush(self) -> Iterator[InspectedPicture]:
        yield from self._show(self._sequencer.flush())
        yield from self._numbering.flush()

    def _show(self, showings: Iterable[Showing[H264Picture]]) -> Iterator[InspectedPicture]:
        for picture, _, rate, pts, is_stand_in in showings:
            time, _ = self._clock.show(rate, 2, pts)
            if is_stand_in:
                yield from self._numbering.show(LostPicture.after(picture, self._numbering.next_coded()), time)
                continue
            if rate is not picture.format.rate:
                picture.format = replace(picture.format, rate=rate)
            yield from self._numbering.show(picture, time, picture._place, picture._places.values())
