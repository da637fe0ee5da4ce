"""H.264 pictures that are passed on without being decoded. Only the headers are read."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.h264.syntax import nal, parameter_sets
from halfpel.stages.h264.syntax.parameter_sets import LAST_PICTURE_SET_ID, Sequence
from halfpel.stages.video.packet import Packet, PictureType

LONGEST_SET = 4096
_PREFIX = nal.START_CODE[1:]
_SLICES = nal.SLICE, nal.PARTITION_A, nal.IDR_SLICE
_TYPES: tuple[PictureType, ...] = "P", "B", "I", "P", "I"
"""By slice_type (Table 7-6)."""
_SLICE_START = 32
"""Bytes that hold all of a slice's header up to its picture order count."""
_END_CODES = _PREFIX + b"\x0a", _PREFIX + b"\x0b"
_SLICE_UNIT = re.compile(rb"\x00\x00\x01[\x01\x21\x41\x61\x02\x22\x42\x62\x25\x45\x65]")


class _Start(NamedTuple):
    """How a slice's header starts. The fields after `picture_set` need a sequence parameter set that we can read."""

    is_idr: bool
    is_reference: bool
    type: PictureType
    picture_set: int
    frame_num: int = 0
    is_bottom: bool | None = None
    """None in a frame."""
    order_lsb: int = 0

    def completes(self, first: "_Start") -> bool:
        """Whether it is the second field of a frame whose first field comes just before it (3.30, 3.31)."""
        is_opposite = {self.is_bottom, first.is_bottom} == {False, True}
        return (
            is_opposite
            and not self.is_idr
            and (self.frame_num, self.is_reference) == (first.frame_num, first.is_reference)
        )


class PictureCopier:
    """Puts the parameter sets before every keyframe, wherever the source keeps them.

    A first field that comes alone `is_unfinished`, and the second field that follows it has an `offset`.
    """

    def __init__(self) -> None:
        self.headers = b""
        """Those of the latest keyframe."""
        self._sequences: dict[int, bytes] = {}
        self._pictures: dict[int, bytes] = {}
        self._start: _Start
        self._field: tuple[_Start, int] | None = None
        """A first field that waits for the second, and its size."""
        self._order = 0

    def picture(self, data: bytes, is_entry: bool) -> Packet | None:
        """None if it holds no picture. `is_entry` is the container's word that decoding can start there."""
        others, start = self._read_to_first_slice(data)
        if start < 0:
            return None
        try:
            self._start = header = self._slice_start(data, start)
        except StreamError:
            return None
        if data.endswith(_END_CODES):  # the stream goes on if the source comes back
            data = data[: -len(_END_CODES[0])].rstrip(b"\0")
        field, self._field = self._field, None
        if field and header.completes(field[0]):
            return Packet(data, type=header.type, offset=field[1])
        recovers = is_entry and (header.type == "I" or any(unit[0] == nal.SEI for unit in others))
        is_keyframe = (header.is_idr or recovers) and bool(self._sequences and self._pictures)
        packet = Packet(data, type=header.type, keyframe=is_keyframe)
        if is_keyframe:
            self.headers = b"".join(
                nal.START_CODE + unit for unit in (*self._sequences.values(), *self._pictures.values())
            )
            first = [unit for unit in others[:1] if unit[0] & nal.TYPE_MASK == nal.DELIMITER]
            before, after = ([nal.START_CODE + unit for unit in group] for group in (first, others[len(first) :]))
            packet.data = b"".join((*before, self.headers, *after, b"\0", memoryview(data)[start:]))
        if header.is_bottom is not None and not self._has_second_field(data, start):
            packet.is_unfinished, self._field = True, (header, len(packet.data))
        return packet

    def order(self) -> int | None:
        """The latest picture's order count (8.2.1.1), or None where the count starts again."""
        header = self._start
        sequence = self._sequence_for(header.picture_set)
        if sequence.order_type == 1:
            raise UnsupportedError("its pictures are counted in a rare way")
        if sequence.order_type == 2 or header.is_idr:
            self._order = 0
            return None
        half = 1 << (sequence.order_bits - 1)
        self._order += (header.order_lsb - self._order + half) % (2 * half) - half
        return self._order

    def _slice_start(self, data: bytes, at: int) -> _Start:
        unit = data[at + len(_PREFIX) : at + len(_PREFIX) + _SLICE_START]
        fields, is_idr = nal.HeaderReader(_payload(unit), "slice header"), unit[0] & nal.TYPE_MASK == nal.IDR_SLICE
        _first_macroblock, type = fields.unsigned(), _TYPES[fields.unsigned(9) % len(_TYPES)]
        start = _Start(is_idr, unit[0] >> nal.IMPORTANCE_SHIFT > 0, type, fields.unsigned(LAST_PICTURE_SET_ID))
        try:
            sequence = self._sequence_for(start.picture_set)
        except StreamError:  # such as 4:4:4, which is passed on all the same
            return start
        frame_num, is_field = fields.read(sequence.frame_num_bits), not sequence.frame_mbs_only and fields.flag()
        is_bottom, _idr_pic_id = fields.flag() if is_field else None, is_idr and fields.unsigned()
        return start._replace(frame_num=frame_num, is_bottom=is_bottom, order_lsb=fields.read(sequence.order_bits))

    def _has_second_field(self, data: bytes, start: int) -> bool:
        """Whether a field's data goes on to the other field. The parameter sets before that are kept."""
        for found in _SLICE_UNIT.finditer(data, start + 1):
            self._read_to_first_slice(data, start + 1)
            start = found.start()
            with suppress(StreamError):
                if self._slice_start(data, start).is_bottom != self._start.is_bottom:
                    return True
        return False

    def _sequence_for(self, picture_set: int) -> Sequence:
        return _sequence_of(self._sequences.get(_sequence_id(self._pictures.get(picture_set, b"")), b""))

    def _read_to_first_slice(self, data: bytes, start: int = 0) -> tuple[list[bytes], int]:
        """The units that are no parameter sets, and where the slice's start code lies, or -1."""
        others: list[bytes] = []
        start = data.find(_PREFIX, start)
        while 0 <= start < len(data) - len(_PREFIX):
            begin = start + len(_PREFIX)
            if (type := data[begin] & nal.TYPE_MASK) in _SLICES:
                return others, start
            start = data.find(_PREFIX, begin)
            unit = data[begin : start if start >= 0 else None].rstrip(b"\0")
            if type in (nal.SEQUENCE_SET, nal.PICTURE_SET):
                self._keep(type, unit)
            elif unit:
                others.append(unit)
        return others, -1

    def _keep(self, type: int, unit: bytes) -> None:
        with suppress(StreamError):
            if len(unit) <= LONGEST_SET and type == nal.SEQUENCE_SET:
                self._sequences[parameter_sets.sequence_id(_payload(unit))] = unit
            elif len(unit) <= LONGEST_SET:
                self._pictures[parameter_sets.picture_set_ids(_payload(unit))[0]] = unit


@lru_cache(maxsize=16)
def _sequence_id(picture_set: bytes) -> int:
    return parameter_sets.picture_set_ids(_payload(picture_set))[1]


@lru_cache(maxsize=4)
def _sequence_of(unit: bytes) -> Sequence:
    return parameter_sets.read_sequence(_payload(unit))


def _payload(unit: bytes) -> bytes:
    return bytes(nal.unescaped(unit[1:]))
