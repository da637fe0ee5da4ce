"""The picture layer (4.2.1). Its start code may lie at any bit."""

import re

from halfpel.stages.errors import StreamError
from halfpel.stages.h261.read import Macroblocks
from halfpel.stages.h261.tables import (
    CIF,
    PICTURE_CLOCK,
    PICTURE_HEADER_BITS,
    QCIF,
    SAMPLE_ASPECT,
    TIME_WRAP,
)
from halfpel.stages.hybrid.decoder.syntax import SHORTEST_PICTURE, Header
from halfpel.stages.video.frame import VideoFormat

_FORMATS = [VideoFormat(*size, PICTURE_CLOCK, SAMPLE_ASPECT) for size in (QCIF, CIF)]
_LONGEST_HEADER = 32
"""Bytes, with room for spare ones."""


def _start_code_after(zeros: int) -> bytes:
    """The bytes that follow a start code's last whole byte of zeros, if so many more zeros come before its one."""

    def among(values: range) -> bytes:
        return b"[" + re.escape(bytes(values)) + b"]"

    one = 0x80 >> zeros
    before = b"" if zeros == 7 else b"(?<=" + among(range(0, 256, one)) + b"..)"
    return among(range(one, one + max(one >> 4, 1))) + before + (among(range(one << 4)) if one < 16 else b"")


_START_CODE = re.compile(b"\0(?:" + b"|".join(map(_start_code_after, range(8))) + b")", re.DOTALL)


class H261Syntax:
    name, title = "h261", "H.261"

    def __init__(self, like: Header | None = None) -> None:
        """Each picture's header says all there is."""

    def find(self, data: bytearray, start: int, size: int) -> int:
        at = start >> 3
        while found := _START_CODE.search(data, at, size):
            at = found.start() + 1
            if (bit := 8 * at - 7 - data[at].bit_length()) >= start:
                return bit
        return -1

    def starts_picture(self, unit: bytes, start: int) -> bool:
        return True

    def read(self, unit: bytes, start: int) -> Header:
        head = unit[:_LONGEST_HEADER]
        bits, left = int.from_bytes(head), 8 * len(head) - start - PICTURE_HEADER_BITS
        fields = bits >> max(left, 0)
        while left >= 0 and (bits >> left) & 1:  # a spare byte follows, and another such flag
            left -= 9
        if left < 0 or len(unit) < SHORTEST_PICTURE:
            raise StreamError("a picture's header is cut short")
        format, ticks = _FORMATS[(fields >> 3) & 1], (fields >> 7) & (TIME_WRAP - 1)
        return Header(Macroblocks, None, format, None, 8 * len(head) - left, ticks, PICTURE_CLOCK, TIME_WRAP)

    def guess(self, like: Header, data: bytes) -> Header:
        return like
