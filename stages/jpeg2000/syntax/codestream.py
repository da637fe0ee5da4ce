"""Finds the headers and tile-parts of a codestream, without reading any packet (T.800, A.4)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.jpeg2000.parameters import Coding
from halfpel.stages.jpeg2000.syntax import markers
from halfpel.stages.jpeg2000.syntax.content import Content
from halfpel.stages.jpeg2000.syntax.read_segments import CODING_MARKERS, Segment, fields, read_coding, read_size

CUT_SHORT, DAMAGED = "is cut short", "is damaged"


class _TilePart(NamedTuple):
    start: int
    end: int
    """From after its SOT segment."""
    packet_headers: bytes | None
    """From the main header."""


@dataclass(frozen=True, slots=True)
class CodedTile:
    coding: Coding
    parts: list[tuple[int, int]]
    """Where in the file the packets of each tile-part start and end."""
    packet_headers: bytes | None
    """If they are kept apart from the packets."""


class Codestream:
    def __init__(self, content: Content, start: int, end: int) -> None:
        self.content, self._end = content, end
        if content.read(start, 4) != markers.START:
            raise StreamError("its codestream does not start with SOC and SIZ")
        segments, first_part = self._header(start + 2, end, markers.SOT)
        if first_part is None:
            raise StreamError("it ends within its main header")
        self.size = read_size(segments[0][1])
        self.coding = read_coding((each for each in segments if each[0] in CODING_MARKERS), self.size)
        self.parts: dict[int, list[_TilePart]] = {}
        """By the number of the tile."""
        self.fault = self._find_parts(first_part, _by_tile_part(_packed(segments, markers.PPM)))
        if not self.fault and len(self.parts) < self.size.tile_count:
            self.fault = "lacks some of its tiles"

    def tile(self, number: int) -> CodedTile:
        segments, parts = [], []
        for part in self.parts[number]:
            found, data = self._header(part.start, part.end, markers.SOD)
            if data is None:
                break
            segments.append(found)
            parts.append((data + 2, part.end))
        own = [each for found in segments for each in found if each[0] in CODING_MARKERS]
        packed = [part.packet_headers for part in self.parts[number]] + [
            _packed(each, markers.PPT) for each in segments
        ]
        headers = [each for each in packed if each is not None]
        coding = read_coding(own, self.size, self.coding) if own else self.coding
        return CodedTile(coding, parts, b"".join(headers) if headers else None)

    def _header(self, position: int, end: int, last: int) -> tuple[list[Segment], int | None]:
        """Its segments, and where the marker `last` is, unless the bytes end before it."""
        segments: list[Segment] = []
        while position + 2 <= end:
            head = self.content.read(position, 4)
            marker, length = int.from_bytes(head[:2]), int.from_bytes(head[2:])
            if marker == last:
                return segments, position
            if marker in markers.WITHOUT_SEGMENT:
                position += 2
                continue
            if marker in markers.OF_PART_2:
                raise UnsupportedError(f"it uses {markers.OF_PART_2[marker]}, of Part 2")
            if marker < markers.WITHOUT_SEGMENT.start or (length < 2 and len(head) == 4):
                raise StreamError(f"a header is damaged at byte {position}")
            if position + 2 + max(length, 2) > end:
                break
            if marker in (markers.SIZ, markers.PPM, markers.PPT, *CODING_MARKERS):
                segments.append((marker, self.content.read(position + 4, length - 2)))
            position += 2 + length
        return segments, None

    def _find_parts(self, position: int, packet_headers: Iterator[bytes]) -> str | None:
        """Returns what is wrong with the chain of them, if anything."""
        tile_count = self.size.tile_count
        while True:
            head = self.content.read(position, min(markers.SOT_BYTES, self._end - position))
            if head[:2] == markers.EOC.to_bytes(2):
                return None
            if len(head) < markers.SOT_BYTES:
                return CUT_SHORT
            marker, _, number, length = fields("HHHI", head, "SOT segment")
            if marker != markers.SOT or number >= tile_count or 0 < length < markers.SOT_BYTES:
                return DAMAGED
            end = min(position + length, self._end) if length else self._end
            if not length and self.content.read(end - 2, 2) == markers.EOC.to_bytes(2):
                end = max(end - 2, position + markers.SOT_BYTES)
            part = _TilePart(position + markers.SOT_BYTES, end, next(packet_headers, None))
            self.parts.setdefault(number, []).append(part)
            position = end


def _packed(segments: list[Segment], marker: int) -> bytes | None:
    """The segments of packed packet headers are numbered by their first byte."""
    bodies = sorted((body for kind, body in segments if kind == marker), key=lambda body: body[:1])
    return b"".join(body[1:] for body in bodies) if bodies else None


def _by_tile_part(headers: bytes | None) -> Iterator[bytes]:
    position = 0
    while headers is not None:
        start = position + 4
        position = start + int.from_bytes(headers[position:start])
        yield headers[start:position]
