"""RTP (RFC 3550), with MPEG video or a transport stream by RFC 2250, or H.264 by RFC 6184."""

import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from halfpel.io.formats.pieces import Pieces, nearest
from halfpel.io.formats.recognise import SEQUENCE_HEADER
from halfpel.io.formats.rtp import h264 as rtp_h264
from halfpel.io.formats.ts import packet as ts
from halfpel.stages.errors import UnsupportedError
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

MPV, MP2T, H264 = 32, 33, 96
"""Payload types. H.264 has no number of its own, and gets the first that a session may assign."""
TRANSPORT_DATAGRAM = 7 * ts.PACKET
VIDEO_DATAGRAM = 1380
"""With the headers of IPv6, UDP, RTP and MPEG video, this fits an MTU of 1,500 bytes and most tunnels."""

REORDER_PACKETS = 128
REORDER_SECONDS = 0.03
"""A missing packet is awaited for so long, or until so many have overtaken it. Packets in order never wait."""
LONGEST_GUESS = 12.0
"""Seconds for which a payload type without a description may still prove to be H.264: over x264's usual GOP."""

_HEADER = struct.Struct(">BBHII")
_VERSION, _PADDED, _EXTENDED, _MARKER = 0x80, 0x20, 0x10, 0x80
_SEQUENCE_WRAP, _TIMESTAMP_WRAP = 1 << 16, 1 << 32
_LONGEST_JUMP = 3000
"""RFC 3550 A.1: a sequence number further off than this means that the sender has restarted."""
_RTCP = range(72, 77)
_FOREIGN_PACKETS = 20

_SLICE = re.compile(rb"\x00\x00\x01[\x01-\xaf]")
_PICTURE = b"\0\0\1\0"
_HAS_EXTENSION, _HAS_SEQUENCE_HEADER, _BEGINS_SLICE, _ENDS_SLICE = 1 << 26, 1 << 13, 1 << 12, 1 << 11
_P_PICTURE, _B_PICTURE = 2, 3


def transport_datagrams(data: bytes) -> list[bytes]:
    """Seven packets each. The last is shorter, since filling it would mean waiting for the next picture."""
    return [data[at : at + TRANSPORT_DATAGRAM] for at in range(0, len(data), TRANSPORT_DATAGRAM)]


class Packetiser:
    """`source`, `sequence` and `origin` should be random (RFC 3550 5.1)."""

    def __init__(self, payload_type: int, source: int, sequence: int, origin: int) -> None:
        self._payload_type = payload_type
        self._source = source
        self._sequence = sequence
        self._origin = origin
        self._ticks = 0
        self._picture_fields = 0

    def datagrams(self, packet: Packet) -> list[bytes]:
        if self._payload_type == MP2T:  # whose timestamp is the time of sending
            self._ticks = self._ticks if packet.dts is None else packet.dts
            return [self._header(False) + payload for payload in transport_datagrams(packet.data)]
        self._ticks = self._ticks if packet.pts is None else packet.pts
        if self._payload_type == H264:
            payloads = list(rtp_h264.payloads(packet.data, VIDEO_DATAGRAM))
            return [self._header(count == len(payloads)) + payload for count, payload in enumerate(payloads, 1)]
        self._picture_fields = _picture_fields(packet.data) or self._picture_fields
        return [
            self._header(end == len(packet.data)) + (self._picture_fields | flags).to_bytes(4) + packet.data[start:end]
            for start, end, flags in _video_payloads(packet.data)
        ]

    def _header(self, marker: bool) -> bytes:
        sequence, self._sequence = self._sequence, (self._sequence + 1) % _SEQUENCE_WRAP
        timestamp = (self._origin + self._ticks) % _TIMESTAMP_WRAP
        return _HEADER.pack(_VERSION, marker * _MARKER | self._payload_type, sequence, timestamp, self._source)


def _picture_fields(picture: bytes) -> int:
    """What section 3.4 copies from the picture header: the temporal reference, the type and the vectors' codes."""
    at = picture.find(_PICTURE)
    if at < 0:
        return 0
    bits = int.from_bytes(picture[at + 4 : at + 9])
    reference, kind = bits >> 30, bits >> 27 & 7
    forward = bits >> 7 & 15 if kind in (_P_PICTURE, _B_PICTURE) else 0
    backward = bits >> 3 & 15 if kind == _B_PICTURE else 0
    return reference << 16 | kind << 8 | backward << 4 | forward


def _video_payloads(picture: bytes) -> Iterator[tuple[int, int, int]]:
    """Section 3.1: a payload holds whole slices, or a part of one slice, so that a loss spoils no other."""
    starts = [found.start() for found in _SLICE.finditer(picture)]
    ends = [*starts[1:], len(picture)]
    flags = _HAS_SEQUENCE_HEADER if SEQUENCE_HEADER.match(picture) else 0
    start = 0
    for index, end in enumerate(ends):
        if index + 1 < len(ends) and ends[index + 1] - start <= VIDEO_DATAGRAM:
            continue
        flags |= _BEGINS_SLICE
        for at in range(start, end, VIDEO_DATAGRAM):
            stop = min(at + VIDEO_DATAGRAM, end)
            yield at, stop, flags | (_ENDS_SLICE if stop == end else 0)
            flags = 0
        start = end


class _Datagram(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    source: int
    payload: bytes
    marker: bool


def _parse(data: bytes) -> _Datagram | None:
    if len(data) < _HEADER.size or data[0] & 0xC0 != _VERSION:
        return None
    flags, kind, sequence, timestamp, source = _HEADER.unpack_from(data)
    start = _HEADER.size + 4 * (flags & 15)
    if flags & _EXTENDED:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & _PADDED else 0)
    if start > end:
        return None
    return _Datagram(kind & ~_MARKER, sequence, timestamp, source, data[start:end], bool(kind & _MARKER))


class Depacketiser:
    """Puts datagrams in order, and gives pieces for a demuxer.

    `payload_types` and H.264's `parameter_sets` come from an SDP file. Without one, H.264 is known by its own.
    """

    def __init__(self, payload_types: dict[int, int] | None = None, parameter_sets: bytes = b"") -> None:
        self.received = self.lost = 0
        self._types = {MPV: MPV, MP2T: MP2T, **(payload_types or {})}
        self._pieces = Pieces(wrap=_TIMESTAMP_WRAP)
        self._guesses_types = not payload_types
        self._parameter_sets = parameter_sets
        self._h264 = rtp_h264.Unpacker(self._pieces)
        self._source: int | None = None
        self._next = 0
        self._early: dict[int, tuple[float, _Datagram]] = {}
        self._stranger: _Datagram | None = None
        self._foreign, self._foreign_since = 0, math.inf
        self._timestamp: int | None = None

    @property
    def deadline(self) -> float | None:
        """When `take` will give up on a missing packet."""
        return min(arrival for arrival, _ in self._early.values()) + REORDER_SECONDS if self._early else None

    def push(self, data: bytes, now: float) -> None:
        datagram = _parse(data)
        if self._guesses_types and datagram and _is_h264(datagram):
            self._types[datagram.payload_type] = H264
        if datagram is None or datagram.payload_type not in self._types:
            self._refuse_if_persistent(data, datagram, now)
            return
        number = nearest(datagram.sequence, self._next, _SEQUENCE_WRAP)
        if datagram.source != self._source or not -REORDER_PACKETS < number - self._next < _LONGEST_JUMP:
            self._meet(datagram, now)
            return
        self._stranger = None
        if number >= self._next:
            self._early.setdefault(number, (now, datagram))
            self._release(skip=len(self._early) > REORDER_PACKETS)

    def take(self, now: float, trace: Trace) -> list[Packet]:
        while (deadline := self.deadline) is not None and deadline <= now:
            self._release(skip=True)
        return self._pieces.take(trace)

    def _meet(self, datagram: _Datagram, now: float) -> None:
        """The first sender is followed at once; another only when two of its packets come in a row."""
        first, self._stranger = self._stranger, datagram
        if self._source is None:
            opening = [datagram]
        elif first and (first.source, (first.sequence + 1) % _SEQUENCE_WRAP) == (datagram.source, datagram.sequence):
            opening = [first, datagram]
        else:
            return
        while self._early:
            self._release(skip=True)
        if self._types[datagram.payload_type] != MP2T:
            self._lose()
        self._source, self._next, self._stranger = datagram.source, opening[0].sequence, None
        self._early = {self._next + index: (now, each) for index, each in enumerate(opening)}
        self._release(skip=False)

    def _release(self, *, skip: bool) -> None:
        if skip and (missing := min(self._early) - self._next):
            self.lost += missing
            self._next += missing
            if self._timestamp is not None:  # a transport stream has counters of its own
                self._lose()
        while entry := self._early.pop(self._next, None):
            self._next += 1
            self.received += 1
            datagram = entry[1]
            if (kind := self._types[datagram.payload_type]) == MP2T:
                self._pieces.video(datagram.payload)
            elif kind == H264:
                self._h264_video(datagram)
            else:
                self._mpeg_video(datagram)

    def _lose(self) -> None:
        self._pieces.lose()
        self._h264.lose()

    def _h264_video(self, datagram: _Datagram) -> None:
        is_first = self._timestamp is None
        if is_first and not self._can_start_h264(datagram.payload):
            return
        self._time(datagram.timestamp)
        if is_first:
            self._pieces.video(self._parameter_sets)
        self._h264.push(datagram.payload, datagram.marker)

    def _can_start_h264(self, payload: bytes) -> bool:
        return rtp_h264.has_sequence_set(payload) or (bool(self._parameter_sets) and rtp_h264.is_entry(payload))

    def _mpeg_video(self, datagram: _Datagram) -> None:
        video = datagram.payload[_video_header_size(datagram.payload) :]
        if self._timestamp is None:
            header = SEQUENCE_HEADER.search(video)
            if not header:
                return
            video = video[header.start() :]
        self._time(datagram.timestamp)
        self._pieces.video(video)

    def _time(self, timestamp: int) -> None:
        if timestamp != self._timestamp:
            self._timestamp = timestamp
            self._pieces.start(timestamp)

    def _refuse_if_persistent(self, data: bytes, datagram: _Datagram | None, now: float) -> None:
        if self.received or (datagram and datagram.payload_type in _RTCP):
            return
        self._foreign += 1
        self._foreign_since = min(self._foreign_since, now)
        may_be_h264 = self._guesses_types and datagram is not None and datagram.payload_type >= H264
        if self._foreign < _FOREIGN_PACKETS or (may_be_h264 and now - self._foreign_since < LONGEST_GUESS):
            return
        if datagram:
            advice = "; if it is H.264 whose headers are in an SDP file, name that file" * may_be_h264
            raise UnsupportedError(
                f"RTP payload type {datagram.payload_type} is not MPEG video, H.264 or a transport stream{advice}"
            )
        advice = "; it is a bare transport stream, so use udp://" if data.startswith(b"G") else ""
        raise UnsupportedError(f"what arrives is not RTP{advice}")


def _is_h264(datagram: _Datagram) -> bool:
    return datagram.payload_type >= H264 and rtp_h264.has_sequence_set(datagram.payload)


def _video_header_size(payload: bytes) -> int:
    """Section 3.4.1: MPEG-2 may add a header, composite display fields, and extensions that count their own words."""
    if not int.from_bytes(payload[:4]) & _HAS_EXTENSION:
        return 4
    extension = int.from_bytes(payload[4:8])
    size = 8 + 4 * (extension & 1)
    return size + 4 * int.from_bytes(payload[size : size + 1]) if extension >> 30 & 1 else size
