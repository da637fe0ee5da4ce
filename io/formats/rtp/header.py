"""The header of an RTP packet (RFC 3550, 5.1)."""

import struct
from typing import NamedTuple

LONGEST_PAYLOAD = 1380
"""With the headers of IPv6, UDP, RTP and a payload format, this fits an MTU of 1,500 bytes and most tunnels."""
FIRST_DYNAMIC_TYPE = 96
"""Payload types from here on mean what a session description says."""
SEQUENCE_WRAP, TIMESTAMP_WRAP = 1 << 16, 1 << 32

_FIXED = struct.Struct(">BBHII")
_VERSION, _VERSION_FIELD, _PADDED, _EXTENDED, _SOURCE_COUNT = 0x80, 0xC0, 0x20, 0x10, 0x0F
_MARKER = 0x80


class Datagram(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    source: int
    payload: bytes
    marker: bool


def header(payload_type: int, sequence: int, timestamp: int, source: int, marker: bool) -> bytes:
    kind = (_MARKER if marker else 0) | payload_type
    return _FIXED.pack(_VERSION, kind, sequence % SEQUENCE_WRAP, timestamp % TIMESTAMP_WRAP, source)


def parse(data: bytes) -> Datagram | None:
    if len(data) < _FIXED.size or (data[0] & _VERSION_FIELD) != _VERSION:
        return None
    flags, kind, sequence, timestamp, source = _FIXED.unpack_from(data)
    start = _FIXED.size + 4 * (flags & _SOURCE_COUNT)
    if flags & _EXTENDED:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & _PADDED else 0)
    if start > end:
        return None
    return Datagram(kind & ~_MARKER, sequence, timestamp, source, data[start:end], bool(kind & _MARKER))
