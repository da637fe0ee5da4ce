"""Marker segments (T.81, annex B), read and written."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.zigzag import ZIGZAG
from halfpel.stages.errors import StreamError, UnsupportedError

# A marker is 0xFF and one of these (table B.1).
SOF0, SOF2, SOF3 = 0xC0, 0xC2, 0xC3  # start of frame: baseline, progressive, lossless
DHT, DAC, DQT = 0xC4, 0xCC, 0xDB  # define Huffman tables, arithmetic conditioning, quantisation tables
RST0, RST7 = 0xD0, 0xD7  # restart
SOI, EOI, SOS = 0xD8, 0xD9, 0xDA  # start of image, end of image, start of scan
DNL, DRI, DHP = 0xDC, 0xDD, 0xDE  # define number of lines, restart interval, hierarchical progression
APP0, APP1, APP2, APP14, APP15, COM = 0xE0, 0xE1, 0xE2, 0xEE, 0xEF, 0xFE  # application data, comment
_RESERVED, JPEG_LS = 0xC8, 0xF7
FRAME_MARKERS = (frozenset(range(SOF0, RST0)) - {DHT, DAC, _RESERVED}) | {DHP}
START, END = bytes([0xFF, SOI]), bytes([0xFF, EOI])

# The low bits of a start-of-frame marker say how the frame is coded.
_PROCESS_BITS, _PROGRESSIVE, _LOSSLESS = 0b11, 2, 3
_HIERARCHICAL_BIT, _ARITHMETIC_BIT = 0b100, 0b1000

LONGEST_CODE = 16
"""Bits of a Huffman code."""
LONGEST_SEGMENT = 2 + 0xFFFF
"""Bytes, with the marker."""
TABLES = 4
"""A file may have so many entropy tables for DC, and as many for AC."""
ALL_SLOTS = 2 * TABLES
_HIGHEST_LOW_BIT = 13

_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
"""Any but a restart marker."""


@dataclass(frozen=True, slots=True)
class Component:
    id: int
    horizontal: int = 1
    vertical: int = 1
    """The sampling factors: how many of its blocks lie across and down an MCU."""
    table: int = 0
    """The number of its quantisation table."""


@dataclass(frozen=True, slots=True)
class FrameHeader:
    marker: int
    precision: int
    """Bits of a sample."""
    height: int
    width: int
    components: tuple[Component, ...]

    @property
    def progressive(self) -> bool:
        return (self.marker & _PROCESS_BITS) == _PROGRESSIVE

    @property
    def lossless(self) -> bool:
        return (self.marker & _PROCESS_BITS) == _LOSSLESS

    @property
    def arithmetic(self) -> bool:
        return bool(self.marker & _ARITHMETIC_BIT)

    def pack(self) -> bytes:
        head = struct.pack(">BHHB", self.precision, self.height, self.width, len(self.components))
        parts = (bytes([c.id, _byte(c.horizontal, c.vertical), c.table]) for c in self.components)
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
    """Se: the last coefficient of the band, in zigzag order."""
    high_bit: int = 0
    """Ah: not zero if the scan adds one more bit to an earlier one."""
    low_bit: int = 0
    """Al: how many of the lowest bits the scan leaves out."""

    def pack(self, frame: FrameHeader) -> bytes:
        payload = [len(self.members)]
        for member in self.members:
            payload += frame.components[member.index].id, _byte(member.dc_table, member.ac_table)
        return segment(SOS, bytes([*payload, self.first, self.last, _byte(self.high_bit, self.low_bit)]))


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
    if marker == DHP or marker & _HIERARCHICAL_BIT:
        raise UnsupportedError("hierarchical JPEG is not supported")
    if len(payload) < 9 or len(payload) != 6 + 3 * payload[5]:
        raise StreamError("the JPEG frame header is damaged")
    precision, height, width, count = struct.unpack_from(">BHHB", payload)
    fields = struct.iter_unpack("3B", payload[6:])
    components = tuple(Component(name, *_halves(factors), table) for name, factors, table in fields)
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
        dc_table, ac_table = _halves(tables)
        if index is None or max(dc_table, ac_table) >= TABLES:
            raise StreamError("a JPEG scan header names a component or table that does not exist")
        del unused[index]
        members.append(Member(index, dc_table, ac_table))
    first, last, (high_bit, low_bit) = payload[-3], payload[-2], _halves(payload[-1])
    if frame.lossless:
        valid = 1 <= first <= 7 and low_bit < frame.precision
    elif frame.progressive:
        is_dc, is_ac = first == last == 0, 0 < first <= last <= 63 and len(members) == 1
        valid = (is_dc or is_ac) and low_bit <= _HIGHEST_LOW_BIT
    else:
        return ScanHeader(tuple(members))  # some cameras leave these fields zero
    if not valid:
        raise StreamError("a JPEG scan header has an impossible band or predictor")
    return ScanHeader(tuple(members), first, last, high_bit, low_bit)


def read_quantisation_tables(payload: bytes) -> Iterator[tuple[int, NDArray[np.int32]]]:
    """Each table's number, and its steps in zigzag order."""
    while payload:
        is_wide, number = _halves(payload[0])
        size = 2 if is_wide else 1
        if len(payload) <= 64 * size:
            raise StreamError("a JPEG quantisation table is cut short")
        yield number, np.frombuffer(payload, f">u{size}", 64, 1).astype(np.int32)
        payload = payload[1 + 64 * size :]


def pack_quantisation_tables(tables: Sequence[NDArray[np.int32]]) -> bytes:
    """A DQT segment, from tables of 8 bits whose steps lie row by row. They are numbered from 0."""
    return segment(DQT, b"".join(bytes([number, *steps[ZIGZAG].tolist()]) for number, steps in enumerate(tables)))


def read_huffman_tables(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """Each table's `slot`, and the table: how many codes there are of each length, and then their symbols."""
    while len(payload) > LONGEST_CODE:
        is_ac, number = _halves(payload[0])
        counts = payload[1 : 1 + LONGEST_CODE]
        end = 1 + LONGEST_CODE + sum(counts)
        # The codes must not claim more words of 16 bits than there are, or one would be the start of another.
        claimed = sum(count << (LONGEST_CODE - length) for length, count in enumerate(counts, 1))
        if is_ac > 1 or number >= TABLES or sum(counts) > 256 or end > len(payload) or claimed > 2**LONGEST_CODE:
            raise StreamError("a JPEG Huffman table is damaged")
        yield slot(number, ac=is_ac == 1), payload[1:end]
        payload = payload[end:]


def pack_huffman_tables(tables: dict[int, bytes]) -> bytes:
    """A DHT segment, from tables by `slot`."""
    payload = b""
    for at, table in tables.items():
        number, is_ac = divmod(at, 2)
        payload += bytes([_byte(is_ac, number)]) + table
    return segment(DHT, payload)


def read_conditioning(payload: bytes) -> Iterator[tuple[int, int]]:
    """Each `slot` that a DAC segment names, and the byte that tunes the arithmetic coder for it."""
    for name, value in zip(payload[::2], payload[1::2], strict=False):
        yield slot(name % TABLES, ac=name >= TABLES), value


def slot(number: int, *, ac: bool) -> int:
    """One numbering for the DC and the AC tables together, which take turns in it."""
    return 2 * number + ac


def _byte(high: int, low: int) -> int:
    """Many bytes of the headers hold two fields of four bits."""
    return (high << 4) | low


def _halves(byte: int) -> tuple[int, int]:
    return byte >> 4, byte & 15
