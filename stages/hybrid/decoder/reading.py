"""Runs a codec's kernel on a picture's bits.

Small pictures are read in less time than Python takes to make their structs, so those are used again and again.
"""

from collections import deque
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np

from halfpel.stages.bits.reader import PADDING
from halfpel.stages.hybrid.decoder.calls import Group, run
from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.hybrid.decoder.syntax import MacroblockReader, Reading
from halfpel.stages.hybrid.picture import (
    B_PICTURE,
    FORWARD,
    I_PICTURE,
    INTRA,
    LOST,
    P_PICTURE,
    CodedPicture,
    Macroblock,
    Picture,
    new_picture,
)
from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.structs import Struct
from halfpel.stages.jit.variant import Variant
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import MACROBLOCK

MOST_IDLE, MOST_IDLE_MACROBLOCKS = 256, 1 << 16
"""In the slots of one kind. The runner's batches hold fewer."""
MOST_TRAILING_BITS = 40
"""After a picture's last macroblock: stuffing, and part of the next start code."""
_ZEROS = bytes(PADDING)


class _Job(Struct):
    """Stands for a codec's."""

    reading: Reading


@inline
def _read_macroblocks(job: _Job) -> None:
    """The place of a codec's kernel."""


@kernel
def _read_picture(job: _Job) -> None:
    reading = job.reading
    if not reading.is_headless:
        _clear(reading)
    _read_macroblocks(job)
    reading.missing = _count_missing(reading.picture) + (_count_missing(reading.other) if reading.fills_other else 0)


@inline
def _clear(reading: Reading) -> None:
    blank, reading.cursor, reading.has_fault = new(Macroblock), 0, False
    for address in range(reading.picture.rows * reading.picture.columns):
        assign(reading.picture.macroblocks[address], blank)
        if reading.fills_other:
            assign(reading.other.macroblocks[address], blank)


@inline
def _count_missing(picture: Picture) -> int:
    count = 0
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        count += (macroblock.mode == LOST) | macroblock.lacks_texture
    return count


@cache
def _kernel_of(reader: type[MacroblockReader], job: type[Struct]) -> Callable[[Any], None]:
    return Variant({_Job: job, _read_macroblocks: reader.kernel}).of(_read_picture)


class _Slot:
    """A picture, with the job of reading it."""

    __slots__ = ("data", "job", "kernel", "picture", "reading")

    def __init__(self, reader: type[MacroblockReader], columns: int, rows: int) -> None:
        self.picture = new_picture(columns, rows, P_PICTURE)
        self.reading = Reading(picture=self.picture, other=self.picture)
        self.job = reader.new_job(self.reading)
        self.kernel, self.data = _kernel_of(reader, type(self.job)), bytearray()

    def load(self, data: bytes) -> None:
        size = len(data) + PADDING
        if size > len(self.data):
            self.data = bytearray(2 * size)
            self.reading.data = np.frombuffer(self.data, np.uint8)
        self.data[:size] = data + _ZEROS


@lru_cache(maxsize=4)
def _idle_slots(reader: type[MacroblockReader], columns: int, rows: int) -> deque[_Slot]:
    """They outlast a decoder, since a seek or a short clip would else spend most of its time on making them."""
    return deque(maxlen=min(MOST_IDLE, MOST_IDLE_MACROBLOCKS // (columns * rows)))


class ReadPicture(CodedPicture):
    """Its `header` is a `Header`. Its `picture` is used again once it is gone, so keep this and not that alone."""

    __slots__ = ("group", "home", "is_lost", "own", "reading", "slot", "waits")
    slot: _Slot
    home: deque[_Slot]
    reading: Reading
    """For what it says of damage."""
    group: Group | None
    """If it was left to be read with others, that must be finished before a look inside."""
    waits: bool
    """It is the P picture of a PB-frame."""
    is_lost: bool
    own: Any
    """See `OwnPictures`."""

    def __del__(self) -> None:
        self.home.append(self.slot)


class _Copy(ReadPicture):
    __slots__ = ()

    def __del__(self) -> None:
        """The slot is the original's."""


def with_picture(coded: ReadPicture, picture: Picture) -> ReadPicture:
    """A copy with other macroblocks. It is good for as long as the original lives."""
    copy = _Copy(coded.format, coded.header, picture, pts=coded.pts)
    copy.reading, copy.own, copy.is_lost, copy.group, copy.waits = coded.reading, coded.own, coded.is_lost, None, False
    return copy


def stands_alone(coded: ReadPicture) -> bool:
    """Whether it is whole, and needs no reference."""
    picture = coded.picture
    is_intra = picture.type == I_PICTURE if coded.header.own_pictures else (picture.macroblocks["mode"] == INTRA).all()
    return bool(is_intra) and not coded.reading.missing


class PictureReader:
    """Takes the pictures of one stream in coding order. B pictures may be left out."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._past: ReadPicture | None = None
        self._future: ReadPicture | None = None
        self._group: Group | None = None
        self._after = NO_CALL
        self.posts = False

    def read(self, unread: Unread, defers: bool = False) -> tuple[ReadPicture, ...]:
        """One picture, or the P and the B of a PB-frame. What it `defers` is read after `start`."""
        pictures: tuple[ReadPicture, ...] = unread.pictures or self._read(unread, defers)
        coded, unread.pictures = pictures[0], None
        coded.format, coded.pts, coded.dts, coded.size = unread.format, unread.pts, unread.dts, unread.size
        coded.trace, coded.is_hidden = unread.trace, unread.is_hidden
        if unread.header.type != B_PICTURE:
            self._past, self._future = self._future, coded
        if coded.waits:
            second = pictures[1]
            second.format, second.pts, second.is_hidden = unread.format, unread.b_pts, unread.is_hidden
            second.trace = Trace(unread.trace.stamps.copy())
        return pictures

    def start(self) -> None:
        if self._group is not None:
            self._group.start(self.posts, self._after)
            self._group, self._after = None, NO_CALL

    def type_of(self, unread: Unread) -> int:
        unread.pictures = unread.pictures or self._read(unread, defers=False)
        return cast(int, unread.pictures[0].picture.type)

    def is_damaged(self, unread: Unread) -> bool:
        """Of an I or P picture. One that is read by the pictures before it cannot be read again."""
        if unread.header.own_pictures is not None:
            return False
        coded = self._read(unread, defers=False)[0]
        surplus = unread.data[coded.reading.position >> 3 :].strip(b"\0") if unread.header.is_coded else b""
        return coded.reading.has_fault or 8 * len(surplus) > MOST_TRAILING_BITS

    def is_whole(self, unread: Unread) -> bool:
        """Whether the data ends with the picture's last macroblock."""
        if not unread.header.is_coded:
            return True
        unread.pictures = self._read(unread, defers=False)
        reading = unread.pictures[0].reading
        is_complete = not (reading.has_fault or reading.missing or reading.may_go_on)
        return is_complete and 0 <= unread.end - reading.position <= MOST_TRAILING_BITS

    def blank(self, like: Unread) -> ReadPicture:
        """A picture of its size that is wholly lost."""
        return _without_bits(self._new(like, P_PICTURE), is_lost=True)

    def _new(self, unread: Unread, type: int) -> ReadPicture:
        header = unread.header
        format, own = header.format, header.own_pictures
        grid = (format.columns, -(-format.height // MACROBLOCK)) if own is None else own.grid(header)
        home = _idle_slots(header.reader, *grid)
        try:
            slot = home.pop()
        except IndexError:
            slot = _Slot(header.reader, *grid)
        picture, keyframe, metadata = slot.picture, header.keyframe, header.metadata
        coded = ReadPicture(format, header, picture, keyframe, None, None, metadata, False, 0, None, unread.trace)
        coded.slot, coded.home, coded.reading, coded.group = slot, home, slot.reading, None
        picture.type, coded.waits, coded.is_lost, coded.own = type, False, False, None
        return coded

    def _read(self, unread: Unread, defers: bool) -> tuple[ReadPicture, ...]:
        header = unread.header
        coded = self._new(unread, P_PICTURE if header.type is None else header.type)
        slot, reading, other = coded.slot, coded.reading, None
        pictures: tuple[ReadPicture, ...] = (coded,)
        if header.own_pictures is not None:
            defers = False
            if not header.own_pictures.prepare(coded, self._past, self._future):
                return (_without_bits(coded, is_lost=header.is_coded and 0 in unread.losses),)
        elif header.type == B_PICTURE:
            other = self._future
            if other is None or _size(other) != _size(coded):
                return (_without_bits(coded, is_lost=True),)
        if not (header.is_coded and unread.data):
            return (_without_bits(coded, is_lost=header.is_coded),)
        if header.b_ticks is not None:
            pictures = coded, (other := self._new(unread, B_PICTURE))
            coded.waits, other.reading, other.metadata, other.keyframe = True, reading, None, False
        if other is not None:
            reading.other = other.picture
        reading.position, reading.end = header.position, unread.end
        reading.is_headless, reading.fills_other = False, coded.waits
        header.reader.set_up(slot.job, header)
        slot.load(unread.data)
        if defers and not unread.losses:
            self._defer(coded, other)
        else:
            if other is not None and other.group is not None:
                self.start()
                other.group.finish()
            if unread.losses:
                _read_parts(pictures, unread)
            else:
                run(slot.kernel, slot.job)
        return pictures

    def _defer(self, coded: ReadPicture, other: ReadPicture | None) -> None:
        group = coded.group = self._group = self._group or Group(self._workers)
        group.add(coded.slot.kernel, coded.slot.job, (coded, other))
        if other is not None and other.group is not None and other.group is not group:
            self._after = other.group.number


def _size(coded: ReadPicture) -> tuple[int, int]:
    return coded.picture.columns, coded.picture.rows


def _without_bits(coded: ReadPicture, is_lost: bool) -> ReadPicture:
    """A picture that is not coded, or is lost."""
    records, reading = np.asarray(coded.picture.macroblocks), coded.reading
    records.view(np.uint8)[:] = 0
    coded.is_lost = reading.has_fault = is_lost
    reading.missing = len(records) * coded.is_lost
    if not coded.is_lost:
        own = coded.header.own_pictures
        records["mode"], records["skipped"], records["quantiser"] = FORWARD if own is None else own.unsent_mode, True, 1
        coded.picture.type = max(coded.picture.type, P_PICTURE)
    return coded


def _read_parts(pictures: tuple[ReadPicture, ...], unread: Unread) -> None:
    """Each stretch between two losses by itself, so that no code is read across one."""
    slot, reading, data = pictures[0].slot, pictures[0].reading, unread.data
    for coded in pictures:
        np.asarray(coded.picture.macroblocks).view(np.uint8)[:] = 0
    reading.cursor, reading.missing = 0, 1
    for number, (start, end) in enumerate(zip((0, *unread.losses), (*unread.losses, len(data)), strict=True)):
        if start < end and reading.missing:
            slot.load(data[start:end])
            reading.position, reading.is_headless = 0 if number else unread.header.position, number > 0
            reading.end, reading.is_cut = min(8 * end, unread.end) - 8 * start, number < len(unread.losses)
            run(slot.kernel, slot.job)
    reading.is_cut = False
