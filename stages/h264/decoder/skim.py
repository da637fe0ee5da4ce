"""H.264 pictures as the shots of random access.

Any picture may be a reference, and be coded long before it is shown. So shots come in display order, and each holds the
pictures that must be decoded between the shot before and itself.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from halfpel.stages.h264.decoder.frames import Reconstructor, shown_frame
from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParameterSets, ParsedPicture
from halfpel.stages.h264.decoder.parser import Parser
from halfpel.stages.h264.syntax.levels import MOST_REFERENCES
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame, VideoFormat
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
    units: list[PictureBytes]
    own: int
    """The number of the unit that is shown."""
    sets: ParameterSets
    format: VideoFormat
    is_stand_in: bool


class Skimmer:
    """Reads headers only, unless it is strict. In mid-stream, `like` lends its parameter sets."""

    name = "entropy"

    def __init__(self, *, strict: bool = False, like: AccessUnit | None = None) -> None:
        self._parser = Parser(strict=strict, skims=not strict)
        if like:
            self._parser.sets = like.content.sets
        self._sequencer = Sequencer[PictureBytes](like.rate if like else None)
        self._bytes, self._bytes_start = bytearray(), 0
        self._losses: deque[int] = deque()
        """Offsets in the stream."""
        self._units: deque[PictureBytes] = deque()
        self._numbers = 0
        self._given = -1
        """The number of the last unit in any shot."""

    def push(self, packet: Packet) -> Iterator[AccessUnit]:
        if packet.after_loss:
            offset = self._bytes_start + len(self._bytes)
            if not self._losses or self._losses[-1] < offset:
                self._losses.append(offset)
        self._bytes += packet.data
        yield from self._take(self._parser.push(packet))
        self._forget(len(self._bytes) - MOST_UNCLAIMED)

    def flush(self) -> Iterator[AccessUnit]:
        yield from self._take(self._parser.flush())
        yield from map(self._access_unit, self._sequencer.flush())

    def _take(self, pictures: Iterable[ParsedPicture]) -> Iterator[AccessUnit]:
        for coded in pictures:
            start, end = (max(offset, self._bytes_start) for offset in coded.span)
            data = bytes(self._bytes[start - self._bytes_start : end - self._bytes_start])
            losses = tuple(offset - start for offset in self._losses if start < offset < end)
            unit = PictureBytes(self._numbers, data, coded.sets, coded.header.importance > 0, losses)
            self._forget(end - self._bytes_start)
            self._units.append(unit)
            self._numbers += 1
            yield from map(self._access_unit, self._sequencer.push(coded, unit))

    def _forget(self, count: int) -> None:
        if count > 0:
            del self._bytes[:count]
            self._bytes_start += count
            while self._losses and self._losses[0] < self._bytes_start:
                self._losses.popleft()

    def _access_unit(self, showing: Showing[PictureBytes]) -> AccessUnit:
        own, coded = showing.item, showing.coded
        is_entry = coded.keyframe and coded.type == "I" and not showing.is_stand_in
        first, self._given = self._given + 1, max(self._given, own.number)
        first = min(first, own.number) if is_entry else first
        units = [unit for unit in self._units if first <= unit.number <= self._given]
        while self._units and self._units[0].number < self._given - LONGEST_WAIT:
            self._units.popleft()
        format = replace(coded.sequence.format, rate=showing.rate)
        return AccessUnit(
            "P" if showing.is_stand_in else coded.type,
            Content(units, own.number, own.sets, format, showing.is_stand_in),
            size=sum(len(unit.data) for unit in units),
            pixels=format.width * format.height,
            rate=showing.rate,
            pts=showing.pts,
            has_headers=coded.has_headers,
            damaged=coded.lost is not None,
            codec="h264",
            is_entry=is_entry,
            is_in_display_order=True,
        )


def _parsed(parser: Parser, unit: PictureBytes) -> list[ParsedPicture]:
    parser.sets = unit.sets
    size = len(unit.data)
    pieces = (
        Packet(unit.data[start:end], after_loss=start > 0, ends_picture=end == size)
        for start, end in pairwise((0, *unit.losses, size))
    )
    return [coded for piece in pieces for coded in parser.push(piece)]


class H264UnitDecoder:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._parser, self._reconstructor = Parser(), Reconstructor(workers)
        self._next = 0
        self._frames: dict[int, Frame] = {}
        """Those not yet shown, by their units' numbers."""
        self._shown: Frame | None = None

    def decode(self, access_unit: AccessUnit) -> Frame:
        content: Content = access_unit.content
        self._decode(content.units)
        frame = self._frames.pop(content.own, None)
        self._shown = frame or self._shown or _grey(content.format)
        return shown_frame(self._shown, access_unit.rate, is_stand_in=frame is None)

    def pass_over(self, access_unit: AccessUnit) -> None:
        content: Content = access_unit.content
        self._decode(content.units, skipping=content.own)
        self._shown = self._frames.pop(content.own, self._shown)

    def is_intact(self, access_unit: AccessUnit) -> bool:
        own = [unit for unit in access_unit.content.units if unit.number == access_unit.content.own]
        return [coded.lost is None for unit in own for coded in _parsed(Parser(), unit)] == [True]

    def _decode(self, units: list[PictureBytes], skipping: int = -1) -> None:
        for unit in units:
            if unit.number > self._next:
                self._parser, self._reconstructor = Parser(), Reconstructor(self._workers)
            if unit.number >= self._next and (unit.is_reference or unit.number != skipping):
                for coded in _parsed(self._parser, unit):
                    (decoded,) = self._reconstructor.push(coded)
                    self._frames[unit.number] = decoded.frame
                if len(self._frames) > MOST_REFERENCES + 1:  # such as those that an edit list hides
                    del self._frames[min(self._frames)]
            self._next = max(self._next, unit.number + 1)


def _grey(format: VideoFormat) -> Frame:
    chroma = np.full(format.chroma_shape(format.height, format.width), 128, np.uint8)
    return Frame(np.full((format.height, format.width), 128, np.uint8), chroma, chroma, format)
