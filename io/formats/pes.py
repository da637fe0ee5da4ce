"""Packetised elementary streams (H.222.0 2.4.3.6, ISO 11172-1 2.4.3.3), which program and transport streams share."""

from typing import NamedTuple

from halfpel.stages.errors import StreamError

START_CODE = b"\0\0\1"
PRIVATE_STREAM = 0xBD
AUDIO_STREAMS = range(0xC0, 0xE0)
VIDEO_STREAMS = range(0xE0, 0xF0)

TIMESTAMP_WRAP = 1 << 33
FIXED_HEADER = 6
"""The start code, the stream's id and the length."""
LONGEST = 0xFFFF
UNBOUNDED = LONGEST + 1
"""A payload size that gives a packet no length."""

_PTS_ALONE, _PTS_BEFORE_DTS, _DTS = 0b0010, 0b0011, 0b0001
_NO_TIMESTAMPS = 0x0F
_MOST_STUFFING = 16


def pack_timestamp(prefix: int, ticks: int) -> bytes:
    """Four bits of prefix, then 33 bits in three parts with a marker bit after each."""
    ticks %= TIMESTAMP_WRAP
    parts = (ticks >> 30) << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
    return (prefix << 36 | parts | 0x1_0001_0001).to_bytes(5)


def _unpack_timestamp(data: bytes, at: int) -> int:
    bits = int.from_bytes(data[at : at + 5])
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


def _timestamps(pts: int | None, dts: int | None) -> bytes:
    if pts is None:
        return b""
    if dts is None or dts == pts:
        return pack_timestamp(_PTS_ALONE, pts)
    return pack_timestamp(_PTS_BEFORE_DTS, pts) + pack_timestamp(_DTS, dts)


def _framed(stream: int, fields: bytes, payload_size: int) -> bytes:
    length = len(fields) + payload_size
    return START_CODE + (stream << 16 | (length if length <= LONGEST else 0)).to_bytes(3) + fields


def mpeg2_header(stream: int, payload_size: int, pts: int | None, dts: int | None, buffer: bytes = b"") -> bytes:
    """A packet too long for the length field gets length 0, which only video in a transport stream may have."""
    stamps = _timestamps(pts, dts)
    aligned = 0x04 if stamps else 0
    flags = {0: 0, 5: 0x80, 10: 0xC0}[len(stamps)]
    if buffer:
        flags |= 0x01
        stamps += b"\x1e" + buffer  # an extension that holds P-STD_buffer_size alone
    return _framed(stream, bytes((0x80 | aligned, flags, len(stamps))) + stamps, payload_size)


def mpeg1_header(stream: int, payload_size: int, pts: int | None, dts: int | None, buffer: bytes = b"") -> bytes:
    return _framed(stream, buffer + (_timestamps(pts, dts) or bytes((_NO_TIMESTAMPS,))), payload_size)


class Header(NamedTuple):
    size: int
    payload_size: int | None
    """None where the packet runs until the next one."""
    pts: int | None
    dts: int | None
    scrambled: bool


def parse_header(data: bytes, at: int = 0) -> Header | None:
    """The header of either standard that starts at `at`, or None if more bytes are needed."""
    fields = at + FIXED_HEADER
    try:
        if data[at] or data[at + 1] or data[at + 2] != 1:
            raise StreamError("a PES packet has no start code")
        is_mpeg2 = data[fields] >> 6 == 0b10
        stamps, count, end = _mpeg2_layout(data, fields) if is_mpeg2 else _mpeg1_layout(data, fields)
    except IndexError:
        return None
    length = data[at + 4] << 8 | data[at + 5]
    if stamps + 5 * count > end or 0 < length < end - fields:
        raise StreamError("a PES header is longer than its packet")
    if end > len(data):
        return None
    pts = _unpack_timestamp(data, stamps) if count else None
    dts = _unpack_timestamp(data, stamps + 5) if count == 2 else None
    scrambled = is_mpeg2 and bool(data[fields] & 0x30)
    return Header(end - at, length - (end - fields) if length else None, pts, dts, scrambled)


def _mpeg2_layout(data: bytes, at: int) -> tuple[int, int, int]:
    """Where the timestamps start, how many there are, and where the header ends."""
    return at + 3, (0, 0, 1, 2)[data[at + 1] >> 6], at + 3 + data[at + 2]


def _mpeg1_layout(data: bytes, at: int) -> tuple[int, int, int]:
    limit = at + _MOST_STUFFING
    while data[at] == 0xFF and at < limit:
        at += 1
    if data[at] >> 6 == 0b01:  # STD_buffer_size
        at += 2
    if data[at] == _NO_TIMESTAMPS:
        return at, 0, at + 1
    if data[at] >> 4 not in (_PTS_ALONE, _PTS_BEFORE_DTS):
        raise StreamError("a PES header is damaged")
    count = 1 if data[at] >> 4 == _PTS_ALONE else 2
    return at, count, at + 5 * count
