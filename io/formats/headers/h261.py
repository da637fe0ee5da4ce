"""How H.261's pictures and groups of blocks start (4.2.1 and 4.2.2). A start code may lie at any bit."""

import re
from collections.abc import Iterator
from fractions import Fraction

from halfpel.io.formats.carriage import LONGEST_SIGNATURE, Recurrence, Signature
from halfpel.io.formats.headers.fields import Fields
from halfpel.io.formats.headers.times import USUAL_CLOCK, rate_of

START_BITS = 16
"""Fifteen zeros and a one. The number of the group follows, which is 0 for a picture."""
_PICTURE_START = 0x00010
_CIF = 0b000100
_MOST_SPARE_BYTES = LONGEST_SIGNATURE * 3 // 4
_ZERO_BYTE = re.compile(rb"\x00(?=[^\x00])")
_PLAIN_HEADER = "0000000000000001 0000 ..... ...... 0 0000000000000001 0001"
"""One without spare bytes, and the start of the first group."""


def _byte_class(bits: str) -> bytes:
    """Those that have these bits, where a dot is either."""
    mask, value = int(bits.replace("0", "1").replace(".", "0"), 2), int(bits.replace(".", "0"), 2)
    return b"[%b]" % re.escape(bytes(byte for byte in range(256) if byte & mask == value))


def _at_any_bit(header: str) -> re.Pattern[bytes]:
    """A match begins at a byte of zeros, which is quick to find. A table of small 32-bit numbers breaks a row."""
    choices = []
    for offset in range(1, 9):
        bits = ("." * offset + header.replace(" ", "")).ljust(64, ".")
        before, _, *after = (_byte_class(bits[at : at + 8]) for at in range(0, len(bits), 8))
        choices.append(rb"(?<=%b\x00)%b" % (before, b"".join(after)))
    return re.compile(rb"\x00(?:\x00..\x00\x00+|(?P<time>%b)(?P<kind>))" % b"|".join(choices), re.DOTALL)


def has_picture_start(data: bytes) -> bool:
    return Fields(data[:3]).take(20) == _PICTURE_START


def opens_picture(data: bytes) -> bool:
    """Whether it starts with a picture header, and then the first group or more spare bytes than chance gives."""
    fields = Fields(data[:LONGEST_SIGNATURE])
    if fields.take(20) != _PICTURE_START:
        return False
    fields.take(11)
    for _ in range(_MOST_SPARE_BYTES):
        if not fields.take(1):
            return fields.take(START_BITS + 4) == 0x00011 and fields.take(5) > 0
        fields.take(8)
    return True


def is_cif(picture: bytes) -> bool:
    """Or else it is QCIF."""
    return bool(int.from_bytes(picture[3:4]) >> 1 & _CIF)


def start_codes(data: bytes) -> Iterator[int]:
    """The bits at which they begin. Fifteen zeros always cover a whole byte."""
    for zero in _ZERO_BYTE.finditer(data):
        at = zero.start()
        after = 8 - data[at + 1].bit_length()
        if after == 7 or (at and not data[at - 1] & (0x7F >> after)):
            yield 8 * at + after - 7


def mean_rate(data: bytes) -> Fraction | None:
    heads = (Fields(data[bit // 8 : bit // 8 + 4]).take(bit % 8 + 25) for bit in start_codes(data[:-4]))
    return rate_of([head & 31 for head in heads if not head >> 5 & 15], 32, USUAL_CLOCK)


SIGNATURE = Signature(opens_picture, recurrence=Recurrence(_at_any_bit(_PLAIN_HEADER), times=3))
