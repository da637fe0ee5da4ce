"""H.264 pictures as the access units of random access.

Any picture may be a reference, and be coded long before it is shown. So access units come in display order, and each
holds the bytes of the pictures that must be decoded between the access unit before and itself.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from halfpel.stages.bits.byte_window import ByteWindow
from halfpel.stages.h264.decoder.frames import Reconstructor, shown_frame
from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParameterSets, ParsedPicture
from halfpel.stages.h264.decoder.parser import Parser
from halfpel.stages.h264.references import most_frames
from halfpel.stages.h264.syntax.levels import MOST_REFERENCES
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import FieldOrder, Frame, VideoFormat
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.access_units import AccessUnit

LONGEST_WAIT = 4 * MOST_REFERENCES
"""Pictures that may be coded between a frame and its showing."""
MOST_UNCLAIMED = 64 << 20
"""Bytes without any picture."""


class PictureBytes(NamedTuple):
    """The bytes of one picture, with the parameter sets that were known at its start."""

    number: int
    data: bytes
    sets: ParameterSets
    is_reference: bool
    losses: tuple[int, ...]
    """The places in `data` where bytes are missing."""


@dataclass(slots=True)
class Content:
    """What an `AccessUnit` holds."""

    pictures: list[PictureBytes]
    own: int
    """The number of the picture that is shown."""
    sets: ParameterSets
    format: VideoFormat
    is_stand_in: bool
    field_order: FieldOrder | None


class Skimmer:
    """Reads headers only, unless it is strict. In mid-stream, `like` lends its parameter sets."""

    name = "entropy"

    def __init__(self, *, strict: bool = False, like: AccessUnit | None = None) -> None:
        self._parser = Parser(strict=strict, skims=not strict, waits=like is None)
        if like:
            self._parser.sets = like.content.sets
        self._sequencer = Sequencer[PictureBytes](like.rate if like else None)
        self._window = ByteWindow()
        self._needed_from = 0
        self._losses: deque[int] = deque()
        """Like `_needed_from`, offsets in the stream."""
        self._pictures: deque[PictureBytes] = deque()
        self._numbers = 0
        self._given = -1
        """The number of the last picture that any access unit holds."""

    def push(self, packet: Packet) -> Iterator[AccessUnit]:
        window = self._window
        if packet.after_loss and (not self._losses or self._losses[-1] < window.end):
            self._losses.append(window.end)
        while not window.append(packet.data):
            window.make_room(len(packet.data), self._needed_from - window.offset)
        yield from self._take(self._parser.push(packet))
        self._forget(window.end - MOST_UNCLAIMED)

    def flush(self) -> Iterator[AccessUnit]:
        yield from self._take(self._parser.flush())
        yield from map(self._access_unit, self._sequencer.flush())

    def _take(self, parsed: Iterable[ParsedPicture]) -> Iterator[AccessUnit]:
        for coded in parsed:
            start, end = max(coded.span[0], self._needed_from), coded.span[1]
            data = self._window.between(start, end)
            losses = tuple(offset - start for offset in self._losses if start < offset < end)
            picture = PictureBytes(self._numbers, data, coded.sets, coded.header.importance > 0, losses)
            self._forget(end)
            self._pictures.append(picture)
            self._numbers += 1
            yield from map(self._access_unit, self._sequencer.push(coded, picture))

    def _forget(self, before: int) -> None:
        self._needed_from = max(self._needed_from, before)
        while self._losses and self._losses[0] < before:
            self._losses.popleft()

    def _access_unit(self, showing: Showing[PictureBytes]) -> AccessUnit:
        own, coded = showing.item, showing.coded
        is_entry = coded.keyframe and coded.type == "I" and not showing.is_stand_in
        first, self._given = self._given + 1, max(self._given, own.number)
        first = min(first, own.number) if is_entry else first
        pictures = [picture for picture in self._pictures if first <= picture.number <= self._given]
        while self._pictures and self._pictures[0].number < self._given - LONGEST_WAIT:
            self._pictures.popleft()
        format = replace(coded.format, rate=showing.rate)
        return AccessUnit(
            "P" if showing.is_stand_in else coded.type,
            Content(pictures, own.number, own.sets, format, showing.is_stand_in, coded.field_order),
            size=sum(len(picture.data) for picture in pictures),
            pixels=format.width * format.height,
            rate=showing.rate,
            fields=coded.fields_shown,
            pts=showing.pts,
            has_headers=coded.has_headers,
            damaged=coded.lost_in_frame is not None,
            is_entry=is_entry,
            metadata=None if showing.is_stand_in else coded.metadata,
            is_in_display_order=True,
            layer=coded.layer,
        )


def _parsed(parser: Parser, picture: PictureBytes) -> list[ParsedPicture]:
    parser.sets = picture.sets
    size = len(picture.data)
    pieces = (
        Packet(picture.data[start:end], after_loss=start > 0, ends_picture=end == size)
        for start, end in pairwise((0, *picture.losses, size))
    )
    return [coded for piece in pieces for coded in parser.push(piece)] + parser.end_frame()


class H264UnitDecoder:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._parser, self._reconstructor = Parser(waits=False), Reconstructor(workers)
        self._next = 0
        self._frames: dict[int, Frame] = {}
        """Those not yet shown, by their pictures' numbers."""
        self._shown: Frame | None = None

    def decode(self, access_unit: AccessUnit) -> Frame:
        content: Content = access_unit.content
        self._decode(content.pictures)
        frame = self._frames.pop(content.own, None)
        if frame is not None:
            _complete(frame, access_unit)
        self._shown = frame or self._shown or _grey(content.format)
        return shown_frame(self._shown, access_unit.rate, is_stand_in=frame is None)

    def pass_over(self, access_unit: AccessUnit) -> None:
        content: Content = access_unit.content
        self._decode(content.pictures, skipping=content.own)
        self._shown = self._frames.pop(content.own, self._shown)

    def is_intact(self, access_unit: AccessUnit) -> bool:
        own = [picture for picture in access_unit.content.pictures if picture.number == access_unit.content.own]
        return [coded.lost_in_frame is None for picture in own for coded in _parsed(Parser(waits=False), picture)] == [
            True
        ]

    def _decode(self, pictures: list[PictureBytes], skipping: int = -1) -> None:
        for picture in pictures:
            if picture.number > self._next:
                self._parser, self._reconstructor = Parser(waits=False), Reconstructor(self._workers)
            if picture.number >= self._next and (picture.is_reference or picture.number != skipping):
                for coded in _parsed(self._parser, picture):
                    (decoded,) = self._reconstructor.push(coded)
                    self._frames[picture.number] = decoded.frame
                    while len(self._frames) > most_frames(coded.sequence) + 1:  # such as those that an edit list hides
                        del self._frames[min(self._frames)]
            self._next = max(self._next, picture.number + 1)


def _complete(frame: Frame, access_unit: AccessUnit) -> None:
    """With what the picture's own bytes do not show: the word of SEI, and the loss of a whole field."""
    content: Content = access_unit.content
    if content.field_order is not None:
        frame.format, frame.field_order, frame.padded = content.format, content.field_order, None
    if access_unit.damaged and frame.concealed is None:
        frame.concealed = np.ones((frame.format.rows, frame.format.columns), np.bool_)


def _grey(format: VideoFormat) -> Frame:
    grey = 1 << (format.bit_depth - 1)
    chroma = np.full(format.chroma_shape(format.height, format.width), grey, format.dtype)
    return Frame(np.full((format.height, format.width), grey, format.dtype), chroma, chroma, format)
