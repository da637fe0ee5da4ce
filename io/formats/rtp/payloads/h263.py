"""H.263 as the payload of RTP: by RFC 4629, and from senders that keep to the older RFC 2190."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.headers import h263
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.rtp.cutting import parts
from halfpel.io.formats.rtp.header import FIRST_DYNAMIC_TYPE, LONGEST_PAYLOAD
from halfpel.io.formats.rtp.splicing import Splicer

_START_CODE = re.compile(rb"\x00\x00[\x80-\xff]")
"""Of a picture, a group of blocks or a slice, where it begins a byte."""
_BEFORE_PICTURE = re.compile(rb"(?=\x00\x00[\x80-\x83])")
_ZEROS = b"\0\0"
_STARTS_SEGMENT, _HAS_REDUNDANCY = 0x0400, 0x0200
_NAMED_ANNEXES = "FIJKT"
"""Those that a session description has a parameter for (8.1.1)."""


def payloads(frame: bytes) -> Iterator[bytes]:
    """The picture of each layer starts a packet."""
    for picture in filter(None, _BEFORE_PICTURE.split(frame)):
        yield from _payloads_of(picture)


def _payloads_of(picture: bytes) -> Iterator[bytes]:
    """A flag stands for the zeros of a start code (5.1)."""
    starts = (found.start() for found in _START_CODE.finditer(picture))
    for part in parts(picture, starts, LONGEST_PAYLOAD):
        yield _STARTS_SEGMENT.to_bytes(2) + part[len(_ZEROS) :] if _START_CODE.match(part) else bytes(2) + part


def _video(payload: bytes) -> bytes:
    """Without the byte for video redundancy coding, and the spare copy of the picture's header."""
    header = int.from_bytes(payload[:2])
    data = payload[2 + bool(header & _HAS_REDUNDANCY) + (header >> 3 & 63) :]
    return _ZEROS + data if header & _STARTS_SEGMENT and data else data


def _has_size(payload: bytes) -> bool:
    return h263.says_its_size(_video(payload))


class _Unpacker:
    can_start = staticmethod(_has_size)

    def __init__(self, pieces: Pieces, _: Mapping[str, str]) -> None:
        self._pieces = pieces

    def push(self, payload: bytes, marker: bool) -> None:
        self._pieces.video(_video(payload))
        if marker:
            self._pieces.end_picture()

    def lose(self) -> None:
        self._pieces.lose()


def _parameters(keyframe: bytes) -> str:
    """Each size is given with the least time between pictures, in frames at 29.97 Hz."""
    found = h263.outline(keyframe)
    if found is None or found.size is None:
        return ";".join(f"{name}=1" for name in h263.SIZES)
    name = next((name for name, size in h263.SIZES.items() if size == found.size), None)
    size = f"{name}=1" if name else "CUSTOM={},{},1".format(*found.size)
    return ";".join([size, *(f"{annex}=1" for annex in _NAMED_ANNEXES if annex in found.annexes)])


def _old_video(payload: bytes) -> bytes:
    """RFC 2190, 5: the first two bits choose among headers of 4, 8 and 12 bytes."""
    return payload[(4, 4, 8, 12)[int.from_bytes(payload[:1]) >> 6] :]


def _old_has_size(payload: bytes) -> bool:
    return h263.says_its_size(_old_video(payload))


class _OldUnpacker:
    can_start = staticmethod(_old_has_size)

    def __init__(self, pieces: Pieces, _: Mapping[str, str]) -> None:
        self._splicer = Splicer(pieces)
        self._follows_loss = False

    def push(self, payload: bytes, marker: bool) -> None:
        """After a loss the unused bits stay, so that the start codes further on still begin their bytes."""
        if _old_has_size(payload):
            self._splicer.pad()
        first = int.from_bytes(payload[:1])
        self._splicer.add(_old_video(payload), 0 if self._follows_loss else first >> 3 & 7, first & 7, marker)
        self._follows_loss = False

    def lose(self) -> None:
        self._splicer.lose()
        self._follows_loss = True


PAYLOAD = PayloadFormat(
    name="H263-1998",
    type=FIRST_DYNAMIC_TYPE,
    signature=h263.SIGNATURE,
    packer=lambda: payloads,
    unpacker=_Unpacker,
    announces=_has_size,
    parameters=_parameters,
)
ALSO_RECEIVED = (
    replace(PAYLOAD, name="H263-2000"),
    PayloadFormat(name="H263", type=34, signature=h263.SIGNATURE, unpacker=_OldUnpacker, announces=_old_has_size),
)
