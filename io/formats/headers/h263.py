"""The start of H.263's picture header (5.1), which always begins a byte."""

import re
from fractions import Fraction
from typing import NamedTuple

from halfpel.io.formats.carriage import Recurrence, Signature
from halfpel.io.formats.headers.fields import Fields
from halfpel.io.formats.headers.times import USUAL_CLOCK, rate_of

END_CODE = b"\0\0\xfc"
SIZES = {"SQCIF": (128, 96), "QCIF": (176, 144), "CIF": (352, 288), "CIF4": (704, 576), "CIF16": (1408, 1152)}
"""In the order of their codes, and by their names in a session description."""

_PICTURE_START = 0x20
_CUSTOM, _EXTENDED = 6, 7
_LONGEST_START = 16
_CUSTOM_SHAPE, _CUSTOM_CLOCK = 15, 1_800_000
_TIME = re.compile(rb"\x00\x00([\x80-\x83].)", re.DOTALL)
_AFTER_TIME = re.escape(bytes(range(2, 256, 4)))
_WITH_FORMAT = re.escape(bytes(byte for byte in range(256) if byte >> 2 & 7 not in (0, _CUSTOM)))
_HEADER = re.compile(
    rb"\x00\x00(?:(?P<time>[\x80-\x83][%b])(?P<kind>[%b])|[\x80-\x83].{2}|\x01[\x00\xb6])"
    % (_AFTER_TIME, _WITH_FORMAT),
    re.DOTALL,
)
"""Or what breaks a row of them: a start code with a wrong header, or that of a picture of MPEG's."""


class Outline(NamedTuple):
    size: tuple[int, int] | None
    """None if the picture keeps the size and the modes of an earlier one."""
    is_intra: bool
    annexes: frozenset[str]
    clock: Fraction = USUAL_CLOCK


def outline(picture: bytes) -> Outline | None:
    """None if it starts with no picture header."""
    fields = Fields(picture[:_LONGEST_START])
    if (fields.take(22), fields.take(8 + 2) & 3) != (_PICTURE_START, 0b10):
        return None
    format = fields.take(3 + 3) & 7
    found = _extended(fields) if format == _EXTENDED else _baseline(fields, format)
    return None if fields.is_cut_short else found


def _baseline(fields: Fields, format: int) -> Outline | None:
    is_intra, annexes, quantiser = not fields.take(1), _modes(fields, "DEFG"), fields.take(5)
    return Outline(_size(format), is_intra, annexes) if 0 < format < _CUSTOM and quantiser else None


def _extended(fields: Fields) -> Outline | None:
    """PLUSPTYPE (5.1.4), and the custom format and clock after it."""
    update, format, has_clock, annexes = fields.take(3), 0, 0, frozenset[str]()
    if update:
        format, has_clock, annexes = fields.take(3), fields.take(1), _modes(fields, "DEFIJKNRST")
        if update != 1 or fields.take(4) != 0b1000 or format in (0, _EXTENDED):
            return None
    is_intra = fields.take(3) == 0
    if fields.take(6) & 7 != 1:
        return None
    fields.take(2 * fields.take(1))  # a sub-bitstream's number
    size = _custom_size(fields) if format == _CUSTOM else _size(format) if update else None
    divisor = (1000 + fields.take(1)) * fields.take(7) if has_clock else 0
    return Outline(size, is_intra, annexes, Fraction(_CUSTOM_CLOCK, divisor) if divisor else USUAL_CLOCK)


def _custom_size(fields: Fields) -> tuple[int, int]:
    shape, width, _, height = fields.take(4), 4 * (fields.take(9) + 1), fields.take(1), 4 * fields.take(9)
    fields.take(16 * (shape == _CUSTOM_SHAPE))
    return width, height


def _modes(fields: Fields, annexes: str) -> frozenset[str]:
    return frozenset(annex for annex in annexes if fields.take(1))


def _size(format: int) -> tuple[int, int]:
    return list(SIZES.values())[format - 1]


def is_intra(picture: bytes) -> bool:
    found = outline(picture)
    return found is not None and found.is_intra


def says_its_size(picture: bytes) -> bool:
    found = outline(picture)
    return found is not None and found.size is not None


def mean_rate(data: bytes) -> Fraction | None:
    first = outline(data)
    return first and rate_of([int.from_bytes(time) >> 2 & 255 for time in _TIME.findall(data)], 256, first.clock)


SIGNATURE = Signature(says_its_size, recurrence=Recurrence(_HEADER, times=5))
