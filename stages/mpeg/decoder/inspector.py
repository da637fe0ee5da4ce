"""The stage that gives coded pictures as inspected ones. Pixels are decoded only when somebody reads them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.decoder.conceal import Reference
from halfpel.stages.mpeg.decoder.dissect import Sheets, gather_vectors, predict_picture, spread_blocks
from halfpel.stages.mpeg.decoder.frames import DecodedFrame, DisplayOrder, Reconstructor, grey, same_layout
from halfpel.stages.mpeg.picture import (
    B_PICTURE,
    FRAME_PICTURE,
    LOST,
    P_PICTURE,
    TOP_FIELD,
    TYPE_NAMES,
    CodedPicture,
    Picture,
)
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.predictors import QUANTISER_SCALES
from halfpel.stages.mpeg.syntax.sequence import BIT_RATE_UNIT, BUFFER_UNIT, Sequence
from halfpel.stages.mpeg.syntax.tables import BACKWARD, FORWARD, INTRA
from halfpel.stages.video.frame import MACROBLOCK, Frame, VideoFormat
from halfpel.stages.video.packet import CLOCK
from halfpel.stages.video.planes import Planes, planes_of
from halfpel.stages.video.playback.inspection import Buffering, Components, InspectedPicture, Mode

LONGEST_BACKLOG = 64
"""References that may wait to be decoded. Past so many without an I picture, they are decoded to bound memory."""
NO_RATE, NO_DELAY = 0x3FFFF, 0xFFFF
"""The bit_rate and vbv_delay of a variable rate."""

_MODES = np.full(8, Mode.LOST, np.uint8)
_MODES[[INTRA, FORWARD, BACKWARD, FORWARD | BACKWARD]] = Mode.INTRA, Mode.FORWARD, Mode.BACKWARD, Mode.BIDIRECTIONAL
_Q = (QUANTISER_SCALES / 2).astype(np.float32).reshape(2, 32)
_NO_PIXELS = np.empty((0, 0), np.uint8)


class Pending:
    """A frame that can be decoded at any time. Once it is, it lets go of its references."""

    def __init__(self, pictures: list[CodedPicture], references: "list[Pending]", workers: Workers) -> None:
        self._pictures, self._references, self._workers = pictures, references, workers
        self._decoded: tuple[Frame, Reference] | None = None
        self.backlog: int = 1 + max((each.backlog for each in references), default=0)
        """How long the chain of undecoded frames is that ends here, at most."""

    def decode(self) -> tuple[Frame, Reference]:
        """The frame, and for an I or P frame what later ones are predicted from."""
        if self._decoded is None:
            reconstructor = Reconstructor(self._workers, [reference.decode()[1] for reference in self._references])
            (decoded,) = (decoded for coded in self._pictures for decoded in reconstructor.push(coded))
            is_b = self._pictures[0].picture.type == B_PICTURE
            self._decoded = decoded.frame, Reference(Planes(), 0) if is_b else reconstructor.references[-1]
            self._references, self._pictures, self.backlog = [], [], 0
        return self._decoded


@dataclass(eq=False, kw_only=True)
class MpegPicture(InspectedPicture):
    _pictures: list[Picture] = field(repr=False)
    _pending: Pending = field(repr=False)
    _references: list[Pending] = field(repr=False)

    @cached_property
    def motion(self) -> NDArray[np.float32]:
        return self._map(_vectors)

    @cached_property
    def modes(self) -> NDArray[np.uint8]:
        return self._map(lambda picture: _MODES[_each(picture, "mode")])

    @cached_property
    def skipped(self) -> NDArray[np.bool_]:
        return self._where_present("skipped")

    @cached_property
    def field_dct(self) -> NDArray[np.bool_]:
        return self._where_present("field_dct")

    @cached_property
    def bits(self) -> NDArray[np.int32]:
        return self._where_present("bits")

    @cached_property
    def q(self) -> NDArray[np.float32]:
        q = self._map(lambda picture: _Q[int(picture.q_scale_type)][_each(picture, "quantiser")])
        return np.where(self.modes == Mode.LOST, np.nan, q)

    @cached_property
    def coefficients(self) -> Components[np.int16]:
        return self._spread(as_pixels=False)

    @cached_property
    def residual(self) -> Components[np.int16]:
        return self._visible(self._spread(as_pixels=True))

    @cached_property
    def prediction(self) -> Components[np.uint8]:
        frame, prediction = self.frame, Frame.allocate(self.format)
        assert frame.padded is not None and prediction.padded is not None
        for plane, decoded in zip(prediction.padded, frame.padded, strict=True):
            plane[:] = decoded  # what was concealed counts as predicted
        known = [reference.decode()[1].planes for reference in self._references] or [grey(self.format)]
        for number, picture in enumerate(self._pictures):
            forward = known[0] if picture.type == B_PICTURE else known[-1]
            opposite = planes_of(frame) if number and picture.type == P_PICTURE else forward
            predict_picture(
                picture, References(forward=forward, backward=known[-1], opposite=opposite), planes_of(prediction)
            )
        return Components(prediction.y, prediction.cb, prediction.cr)

    @property
    def frame(self) -> Frame:
        frame, _ = self._pending.decode()
        frame.time, frame.format = self.time, self.format
        return frame

    def _map(self, extract: Callable[[Picture], NDArray[Any]]) -> NDArray[Any]:
        """What `extract` gives for a picture, with the rows of two fields in turn."""
        if not self.field_pictures:
            return extract(self._pictures[0])
        parts = [extract(picture) for picture in self._pictures]
        top, bottom = parts if self._pictures[0].structure == TOP_FIELD else reversed(parts)
        return np.concatenate([top, bottom], axis=1).reshape(-1, *top.shape[1:])

    def _where_present(self, name: str) -> NDArray[Any]:
        return self._map(lambda picture: _each(picture, name) * (_each(picture, "mode") != LOST))

    def _spread(self, as_pixels: bool) -> Components[np.int16]:
        luma = MACROBLOCK * self.format.rows, MACROBLOCK * self.format.columns
        y, (cb, cr) = np.zeros(luma, np.int16), np.zeros((2, *self.format.chroma_shape(*luma)), np.int16)
        for picture in self._pictures:
            spread_blocks(picture, as_pixels, Sheets(y=y, cb=cb, cr=cr, stride=luma[1]))
        return Components(y, cb, cr)

    def _visible(self, planes: Components[np.int16]) -> Components[np.int16]:
        height, width = self.format.height, self.format.width
        lines, samples = self.format.chroma_shape(height, width)
        return Components(planes.y[:height, :width], planes.cb[:lines, :samples], planes.cr[:lines, :samples])


def _each(picture: Picture, name: str) -> NDArray[Any]:
    return picture.macroblocks[name].reshape(picture.rows, picture.columns)


def _vectors(picture: Picture) -> NDArray[np.float32]:
    vectors = np.empty((picture.rows, picture.columns, 2, 2), np.float32)
    gather_vectors(picture, vectors)
    return vectors


def _buffering(coded: CodedPicture) -> Buffering | None:
    sequence, delay = coded.sequence, coded.picture.vbv_delay
    if sequence.bit_rate in (0, NO_RATE) or not sequence.vbv_buffer_size:
        return None
    seconds = None if delay in (0, NO_DELAY) else delay / CLOCK
    return Buffering(sequence.bit_rate * BIT_RATE_UNIT, sequence.vbv_buffer_size * BUFFER_UNIT, seconds)


class Inspector:
    name = "inspect"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._sequence: Sequence | None = None
        self._format = VideoFormat(0, 0)
        self._held: list[CodedPicture] = []
        self._references: list[Pending] = []
        self._order = DisplayOrder()
        self._waiting: dict[Frame, MpegPicture] = {}
        """By the empty frames that stand in for them in `_order`."""
        self._coded = self._shown = 0

    def push(self, coded: CodedPicture) -> Iterable[InspectedPicture]:
        """A frame is held until the next begins, which settles its size. The parser gives fields in pairs."""
        if len(self._held) == 1 and self._held[0].picture.structure != FRAME_PICTURE:
            self._held.append(coded)
            return ()
        held, self._held = self._held, [coded]
        return self._take(held) if held else ()

    def flush(self) -> Iterator[InspectedPicture]:
        held, self._held = self._held, []
        if held:
            yield from self._take(held)
        yield from self._show(self._order.flush())

    def _take(self, pictures: list[CodedPicture]) -> Iterator[InspectedPicture]:
        coded, first = pictures[0], pictures[0].picture
        if coded.sequence is not self._sequence and coded.sequence != self._sequence:
            old, top_field_first = self._format, first.top_field_first or first.structure == TOP_FIELD
            self._sequence, self._format = coded.sequence, coded.sequence.format(top_field_first)
            if not same_layout(old, self._format):
                self._references = []
        references = self._references if first.type == B_PICTURE else self._references[-1:]
        if first.type != B_PICTURE and not _looks_back(pictures):
            references = []
        pending = Pending(pictures, references, self._workers)
        if first.type != B_PICTURE:
            self._references = [*self._references[-1:], pending]
            if pending.backlog > LONGEST_BACKLOG:
                pending.decode()
        empty = Frame(_NO_PIXELS, _NO_PIXELS, _NO_PIXELS, self._format)
        self._waiting[empty] = MpegPicture(
            codec="mpeg2" if first.mpeg2 else "mpeg1",
            type=TYPE_NAMES[first.type],
            size=sum(each.size for each in pictures),
            coding_number=self._coded,
            field_pictures=first.structure != FRAME_PICTURE,
            format=self._format,
            buffering=_buffering(coded),
            _pictures=[each.picture for each in pictures],
            _pending=pending,
            _references=references,
        )
        self._coded += 1
        return self._show(self._order.push(DecodedFrame(empty, pictures)))

    def _show(self, frames: Iterable[Frame]) -> Iterator[InspectedPicture]:
        for frame in frames:
            picture = self._waiting.pop(frame)
            picture.number, picture.time = self._shown, frame.time
            self._shown += 1
            yield picture


def _looks_back(pictures: list[CodedPicture]) -> bool:
    """Whether an I or P frame may need the one before it: to predict from, or to conceal a loss."""
    first = pictures[0].picture
    return first.type == P_PICTURE or any((each.picture.macroblocks["mode"] != INTRA).any() for each in pictures)
