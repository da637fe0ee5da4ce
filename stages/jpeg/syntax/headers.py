"""Marker segments (T.81, annex B), read and written."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.zigzag import ZIGZAG
from halfpel.stages.errors import StreamError, UnsupportedError

SOF0, SOF2, SOF3, DHT, DAC = 0xC0, 0xC2, 0xC3, 0xC4, 0xCC
RST0, RST7, SOI, EOI, SOS, DQT, DNL, DRI, DHP = 0xD0, 0xD7, 0xD8, 0xD9, 0xDA, 0xDB, 0xDC, 0xDD, 0xDE
APP0, APP1, APP2, APP14, COM = 0xE0, 0xE1, 0xE2, 0xEE, 0xFE
FRAME_MARKERS = frozenset(range(SOF0, RST0)) - {DHT, DAC, 0xC8} | {DHP}
JPEG_LS = 0xF7
START, END = bytes([0xFF, SOI]), bytes([0xFF, EOI])

LONGEST_CODE = 16
LONGEST_SEGMENT = 2 + 0xFFFF

_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")


@dataclass(frozen=True, slots=True)
class Component:
    id: int
    horizontal: int = 1
    vertical: int = 1
    table: int = 0
    """Which quantisation table."""


@dataclass(frozen=True, slots=True)
class FrameHeader:
    marker: int
    precision: int
    height: int
    width: int
    components: tuple[Component, ...]

    @property
    def progressive(self) -> bool:
        return self.marker & 3 == 2

    @property
    def lossless(self) -> bool:
        return self.marker & 3 == 3

    @property
    def arithmetic(self) -> bool:
        return bool(self.marker & 8)

    def pack(self) -> bytes:
        head = struct.pack(">BHHB", self.precision, self.height, self.width, len(self.components))
        parts = (bytes([c.id, c.horizontal << 4 | c.vertical, c.table]) for c in self.components)
        return segment(self.marker, head + b"".join(parts))


@dataclass(frozen=True, slots=True)
class Member:
    """A component of a scan: its place in the frame header, and its entropy tables."""

    index: int
    dc_table: int
    ac_table: int


@dataclass(frozen=True, slots=True)
class ScanHeader:
    members: tuple[Member, ...]
    first: int = 0
    """Ss: the first coefficient of the band, or the predictor of a lossless scan."""
    last: int = 63
    high_bit: int = 0
    """Ah: not zero if the scan adds one more bit to an earlier one."""
    low_bit: int = 0

    def pack(self, frame: FrameHeader) -> bytes:
        members = [byte for m in self.members for byte in (frame.components[m.index].id, m.dc_table << 4 | m.ac_table)]
        return segment(
            SOS, bytes([len(self.members), *members, self.first, self.last, self.high_bit << 4 | self.low_bit])
        )


def segment(marker: int, payload: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload


def next_segment(data: bytes | bytearray, at: int) -> tuple[int, int, int] | None:
    """The next marker other than a restart, and where its payload starts and ends. None if the data ends first."""
    if not (found := _MARKER.search(data, at)):
        return None
    start = found.end()
    marker = data[start - 1]
    if marker in (SOI, EOI):
        return marker, start, start
    end = start + max(int.from_bytes(data[start : start + 2], "big"), 2)
    return (marker, start + 2, end) if end <= len(data) else None


def read_frame_header(marker: int, payload: bytes) -> FrameHeader:
    if marker == DHP or marker & 4:
        raise UnsupportedError("hierarchical JPEG is not supported")
    if len(payload) < 9 or len(payload) != 6 + 3 * payload[5]:
        raise StreamError("the JPEG frame header is damaged")
    precision, height, width, count = struct.unpack_from(">BHHB", payload)
    components = tuple(Component(n, hv >> 4, hv & 15, table) for n, hv, table in struct.iter_unpack("3B", payload[6:]))
    if not width or not all(1 <= c.horizontal <= 4 and 1 <= c.vertical <= 4 for c in components):
        raise StreamError("the JPEG frame header is damaged: it has no width, or impossible sampling factors")
    if count == 1:  # a lone component is never interleaved, so its factors mean nothing (A.2.2)
        components = (Component(components[0].id, table=components[0].table),)
    frame = FrameHeader(marker, precision, height, width, components)
    if count not in (1, 3, 4):
        raise UnsupportedError(f"a JPEG with {count} components is not supported; grey has 1, colour 3 or 4")
    if precision not in (range(2, 17) if frame.lossless else (8, 12)):
        raise StreamError(f"the JPEG frame header is damaged: it gives {precision} bits a sample")
    return frame


def read_scan_header(payload: bytes, frame: FrameHeader) -> ScanHeader:
    if len(payload) < 6 or len(payload) != 4 + 2 * payload[0]:
        raise StreamError("a JPEG scan header is damaged")
    unused = dict(enumerate(frame.components))
    members = []
    for wanted, tables in struct.iter_unpack("2B", payload[1:-3]):
        index = next((i for i, c in unused.items() if c.id == wanted), None)  # some writers repeat one id
        if index is None or tables & 0xCC:
            raise StreamError("a JPEG scan header names a component or table that does not exist")
        del unused[index]
        members.append(Member(index, tables >> 4, tables & 3))
    first, last, high_bit, low_bit = payload[-3], payload[-2], payload[-1] >> 4, payload[-1] & 15
    if frame.lossless:
        valid = 1 <= first <= 7 and low_bit < frame.precision
    elif frame.progressive:
        valid = (first <= last <= 63 and len(members) == 1 if first else last == 0) and low_bit <= 13
    else:
        return ScanHeader(tuple(members))  # some cameras leave these fields zero
    if not valid:
        raise StreamError("a JPEG scan header has an impossible band or predictor")
    return ScanHeader(tuple(members), first, last, high_bit, low_bit)


def read_quantisation_tables(payload: bytes) -> Iterator[tuple[int, NDArray[np.int32]]]:
    """Each table's number, and its steps in zigzag order."""
    while payload:
        size = 2 if payload[0] >> 4 else 1
        if len(payload) <= 64 * size:
            raise StreamError("a JPEG quantisation table is cut short")
        yield payload[0] & 15, np.frombuffer(payload, f">u{size}", 64, 1).astype(np.int32)
        payload = payload[1 + 64 * size :]


def pack_quantisation_tables(tables: Sequence[NDArray[np.int32]]) -> bytes:
    """A DQT segment, from tables of 8 bits whose steps lie row by row. They are numbered from 0."""
    return segment(DQT, b"".join(bytes([number, *steps[ZIGZAG].tolist()]) for number, steps in enumerate(tables)))


def read_huffman_tables(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """Each table's `slot`, and the table: how many codes there are of each length, and then their symbols."""
    while len(payload) > LONGEST_CODE:
        counts = payload[1 : 1 + LONGEST_CODE]
        end = 1 + LONGEST_CODE + sum(counts)
        room = sum(count << (LONGEST_CODE - length) for length, count in enumerate(counts, 1))
        if payload[0] & 0xEC or sum(counts) > 256 or end > len(payload) or room > 1 << LONGEST_CODE:
            raise StreamError("a JPEG Huffman table is damaged")
        yield slot(payload[0] & 3, ac=payload[0] > 3), payload[1:end]
        payload = payload[end:]


def pack_huffman_tables(tables: dict[int, bytes]) -> bytes:
    return segment(DHT, b"".join(bytes([(at & 1) << 4 | at >> 1]) + table for at, table in tables.items()))


def slot(number: int, *, ac: bool) -> int:
    """The four DC and four AC tables, numbered from 0 to 7."""
    return 2 * number + ac
