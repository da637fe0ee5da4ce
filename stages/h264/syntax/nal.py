"""NAL units (7.3.1, Annex B), and the fields of the headers in them, in plain Python."""

import re

from halfpel.stages.bits.fields import FieldReader
from halfpel.stages.errors import StreamError

# nal_unit_type
SLICE, PARTITION_A, IDR_SLICE, SEI, SEQUENCE_SET, PICTURE_SET, DELIMITER, END_OF_SEQUENCE = 1, 2, 5, 6, 7, 8, 9, 10
FILLER, PREFIX_UNIT = 12, 14
TYPE_MASK = 0x9F
"""Leaves forbidden_zero_bit in, so that a unit which has it set is of no known type."""
IMPORTANCE_SHIFT, MOST_IMPORTANT = 5, 3
"""Where nal_ref_idc lies in a unit's first byte, and its highest value. It is 0 if nothing refers to the unit."""
START_CODE = b"\0\0\0\1"

_EMULATION = re.compile(rb"\x00\x00(?=[\x00-\x03])")
_SHORT_CODES = [
    (length, (bits >> (9 - length)) - 1) if (length := 19 - 2 * bits.bit_length()) <= 9 else (0, 0)
    for bits in range(1 << 9)
]
"""The length and value of the Exp-Golomb code that nine bits start with. The length is 0 if it does not fit."""


def unescaped(data: bytes | bytearray) -> bytes | bytearray:
    """The data without its emulation prevention bytes."""
    return data.replace(b"\0\0\3", b"\0\0")


def escaped(data: bytes) -> bytes:
    return _EMULATION.sub(b"\0\0\3", data)


def nal_unit(type: int, importance: int, payload: bytes) -> bytes:
    """A NAL unit with its start code and emulation prevention. `importance` is nal_ref_idc."""
    return START_CODE + bytes([(importance << IMPORTANCE_SHIFT) | type]) + escaped(payload)


class HeaderReader(FieldReader):
    """Adds the Exp-Golomb codes (9.1). A value outside its limits is damage."""

    def __init__(self, data: bytes | bytearray, what: str) -> None:
        super().__init__(data, what)
        self._size = self._left

    @property
    def position(self) -> int:
        return self._size - self._left

    def unsigned(self, most: int = 1 << 32) -> int:
        """ue(v)."""
        left = self._left
        length, value = _SHORT_CODES[(self._value >> (left - 9)) & 0x1FF] if left >= 9 else (0, 0)
        self._left = left - length
        if not length:
            seen = min(left, 33)
            ahead = (self._value >> (left - seen)) & ((1 << seen) - 1)
            value = self.read(2 * (seen - ahead.bit_length()) + 1) - 1
        if not 0 <= value <= most:
            raise self.damaged()
        return value

    def signed(self, limit: int = 1 << 31) -> int:
        """se(v), from -limit to limit."""
        code = self.unsigned(2 * limit)
        return (code + 1) >> 1 if code & 1 else -(code >> 1)

    def has_more(self) -> bool:
        """more_rbsp_data: whether anything comes before the last 1."""
        rest = self._value & ((1 << self._left) - 1)
        return rest not in (0, 1 << max(self._left - 1, 0))

    def damaged(self) -> StreamError:
        return StreamError(f"the {self._what} is damaged")


class HeaderWriter:
    def __init__(self) -> None:
        self.value = self.length = 0

    def write(self, value: int, width: int) -> None:
        assert 0 <= value < (1 << width)
        self.value = (self.value << width) | value
        self.length += width

    def flags(self, *flags: object) -> None:
        for flag in flags:
            self.write(bool(flag), 1)

    def unsigned(self, *values: int) -> None:
        for value in values:
            self.write(value + 1, 2 * (value + 1).bit_length() - 1)

    def signed(self, *values: int) -> None:
        self.unsigned(*(2 * abs(value) - (value > 0) for value in values))

    def payload(self) -> bytes:
        """The fields and rbsp_trailing_bits."""
        zeros = -(self.length + 1) % 8
        return (((self.value << 1) | 1) << zeros).to_bytes(self.length // 8 + 1, "big")
