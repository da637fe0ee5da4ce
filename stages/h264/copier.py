"""H.264 pictures that are passed on without being decoded. Only the units before a picture's first slice are read."""

from contextlib import suppress

from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.h264.syntax import nal, parameter_sets
from halfpel.stages.video.packet import Packet, PictureType

LONGEST_SET = 4096
_PREFIX = nal.START_CODE[1:]
_SLICES = nal.SLICE, nal.PARTITION_A, nal.IDR_SLICE
_TYPES: tuple[PictureType, ...] = "P", "B", "I", "P", "I"
"""By slice_type (Table 7-6)."""
_SLICE_START = 32
"""Bytes that hold all of a slice's header up to its picture order count."""
_END_CODES = _PREFIX + b"\x0a", _PREFIX + b"\x0b"


class PictureCopier:
    """Puts the parameter sets before every keyframe, wherever the source keeps them."""

    def __init__(self) -> None:
        self.headers = b""
        """Those of the latest keyframe."""
        self._sequences: dict[int, bytes] = {}
        self._pictures: dict[int, bytes] = {}
        self._slice = b""
        self._order = 0

    def picture(self, data: bytes, is_entry: bool) -> Packet | None:
        """None if it holds no picture. `is_entry` is the container's word that decoding can start there."""
        others, start = self._read_to_first_slice(data)
        if start < 0:
            return None
        self._slice = data[start + len(_PREFIX) : start + len(_PREFIX) + _SLICE_START]
        try:
            _, type, _ = self._slice_header()
        except StreamError:
            return None
        is_idr = self._slice[0] & nal.TYPE_MASK == nal.IDR_SLICE
        recovers = is_entry and (type == "I" or any(unit[0] == nal.SEI for unit in others))
        is_keyframe = (is_idr or recovers) and bool(self._sequences and self._pictures)
        if data.endswith(_END_CODES):  # the stream goes on if the source comes back
            data = data[: -len(_END_CODES[0])].rstrip(b"\0")
        if is_keyframe:
            self.headers = b"".join(
                nal.START_CODE + unit for unit in (*self._sequences.values(), *self._pictures.values())
            )
            first = [unit for unit in others[:1] if unit[0] & nal.TYPE_MASK == nal.DELIMITER]
            before, after = ([nal.START_CODE + unit for unit in group] for group in (first, others[len(first) :]))
            data = b"".join((*before, self.headers, *after, b"\0", memoryview(data)[start:]))
        return Packet(data, type=type, keyframe=is_keyframe)

    def order(self) -> int | None:
        """The latest picture's order count (8.2.1.1), or None where the count starts again."""
        fields, _, number = self._slice_header()
        if number not in self._pictures:
            raise fields.damaged()
        sequence_id = parameter_sets.picture_set_ids(_payload(self._pictures[number]))[1]
        if sequence_id not in self._sequences:
            raise fields.damaged()
        sequence = parameter_sets.read_sequence(_payload(self._sequences[sequence_id]))
        if sequence.order_type == 1 or not sequence.frame_mbs_only:
            raise UnsupportedError("its pictures are interlaced or counted in a rare way")
        if sequence.order_type == 2 or self._slice[0] & nal.TYPE_MASK == nal.IDR_SLICE:
            self._order = 0
            return None
        _frame_num, half = fields.read(sequence.frame_num_bits), 1 << (sequence.order_bits - 1)
        self._order += (fields.read(sequence.order_bits) - self._order + half) % (2 * half) - half
        return self._order

    def _slice_header(self) -> tuple[nal.HeaderReader, PictureType, int]:
        """What is left of it after the slice's type and the id of its picture parameter set."""
        fields = nal.HeaderReader(_payload(self._slice), "slice header")
        _first_macroblock, type = fields.unsigned(), _TYPES[fields.unsigned(9) % len(_TYPES)]
        return fields, type, fields.unsigned(parameter_sets.LAST_PICTURE_SET_ID)

    def _read_to_first_slice(self, data: bytes) -> tuple[list[bytes], int]:
        """The units that are no parameter sets, and where the slice's start code lies, or -1."""
        others: list[bytes] = []
        start = data.find(_PREFIX)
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


def _payload(unit: bytes) -> bytes:
    return bytes(nal.unescaped(unit[1:]))
