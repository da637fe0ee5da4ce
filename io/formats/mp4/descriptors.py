"""The content of an esds box, which describes a stream of MPEG-4's (ISO 14496-1, 7.2.6)."""

import struct

VISUAL, AUDIO = (0x20, 0x11), (0x40, 0x15)
"""The object type, and the byte with the stream type."""

_STREAM, _DECODER, _SPECIFIC, _SYNC_LAYER = 3, 4, 5, 6
_FOR_MP4 = b"\2"
_DEPENDS, _HAS_CLOCK = 0x80, 0x20
_DECODER_FIELDS = 13


def describe(kind: tuple[int, int], configuration: bytes, buffer_bytes: int, peak: int, average: int) -> bytes:
    """The last two are bitrates. A variable one has the average 0."""
    fields = bytes(kind) + min(buffer_bytes, 0xFFFFFF).to_bytes(3) + struct.pack(">II", min(peak, 0xFFFFFFFF), average)
    decoder = _descriptor(_DECODER, fields + _descriptor(_SPECIFIC, configuration))
    return bytes(4) + _descriptor(_STREAM, bytes(3) + decoder + _descriptor(_SYNC_LAYER, _FOR_MP4))


def _descriptor(tag: int, body: bytes) -> bytes:
    """Its length has seven bits in each of up to four bytes."""
    size = len(body)
    return bytes((tag, *(0x80 | size >> shift & 0x7F for shift in (21, 14, 7) if size >> shift), size & 0x7F)) + body


def read(box: bytes) -> tuple[int, bytes]:
    """The object type and the decoder's configuration; 0 and nothing where they are missing."""
    stream = _body(box[4:], _STREAM)
    flags = int.from_bytes(stream[2:3])
    decoder = _body(stream[3 + 2 * (flags & (_DEPENDS | _HAS_CLOCK)).bit_count() :], _DECODER)
    return int.from_bytes(decoder[:1]), _body(decoder[_DECODER_FIELDS:], _SPECIFIC)


def _body(data: bytes, tag: int) -> bytes:
    size = 0
    for at, byte in enumerate(data[1:5], 2):
        size = (size << 7) | (byte & 0x7F)
        if byte < 0x80:
            return data[at : at + size] if data[0] == tag else b""
    return b""
