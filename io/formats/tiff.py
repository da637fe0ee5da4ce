"""TIFF 6.0 and BigTIFF, as a container of fax pages."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

from halfpel.stages.errors import SettingError, StreamError
from halfpel.stages.video.still import check_promise, check_size

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
BYTE_ALIGNED, GROUP_3, GROUP_4, WORD_ALIGNED = 2, 3, 4, 32771
"""Values of the Compression tag. The aligned ones are MH without EOLs."""
FAX_COMPRESSIONS = (BYTE_ALIGNED, GROUP_3, GROUP_4, WORD_ALIGNED)
MOST_PAGES = 10_000

_SUBFILE, _WIDTH, _HEIGHT, _BITS, _COMPRESSION, _PHOTOMETRIC, _FILL_ORDER = 254, 256, 257, 258, 259, 262, 266
_STRIP_OFFSETS, _ORIENTATION, _SAMPLES, _STRIP_ROWS, _STRIP_SIZES = 273, 274, 277, 278, 279
_X_RESOLUTION, _Y_RESOLUTION, _T4_OPTIONS, _T6_OPTIONS, _UNIT, _PAGE_NUMBER = 282, 283, 292, 293, 296, 297
_COLOUR_MAP, _TILE_WIDTH, _TILE_ROWS, _TILE_OFFSETS, _TILE_SIZES = 320, 322, 323, 324, 325
_SHORT, _LONG, _RATIONAL = 3, 4, 5
_TYPES = {1: "B", _SHORT: "H", _LONG: "I", _RATIONAL: "II", 8: "H", 9: "I", 16: "Q"}
_THUMBNAIL, _ONE_OF_MANY = 1, 2
_MIN_IS_BLACK, _PALETTE = 1, 3
_INCH, _CENTIMETRE = 2, 3


@dataclass(frozen=True, slots=True)
class Page:
    width: int
    height: int
    compression: int
    two_dimensional: bool
    lsb_first: bool
    min_is_black: bool
    piece_width: int
    piece_rows: int
    pieces: Sequence[bytes | memoryview]
    """Strips or tiles, left to right and then downwards. A damaged file may have too few."""
    dpi: tuple[float, float] | None = None
    orientation: int = 1


class Directory:
    """The tags of one picture. Values are read only when they are asked for."""

    def __init__(self, data: bytes, at: int) -> None:
        self._data, self._at = data, at
        self._order = "<" if data.startswith(b"II") else ">"
        self._word = "Q" if b"+" in data[2:4] else "I"
        count_format = "Q" if self._word == "Q" else "H"
        self._entry = struct.Struct(f"{self._order}HH{self._word}{struct.calcsize(self._word)}s")
        self._start = at + struct.calcsize(count_format)
        self.end = self._start + self._unpack(count_format, at)[0] * self._entry.size
        if self.end > len(data):
            raise StreamError("the TIFF file is cut short or damaged: a directory runs past its end")
        self.size = self.end - at
        entries = self._entry.iter_unpack(data[self._start : self.end])
        self._tags = {tag: (kind, count, value) for tag, kind, count, value in entries if kind in _TYPES and count}

    def _unpack(self, format: str, at: int) -> tuple[int, ...]:
        if at + struct.calcsize(self._order + format) > len(self._data):
            raise StreamError("the TIFF file is cut short or damaged: it points past its end")
        return struct.unpack_from(self._order + format, self._data, at)

    def next(self) -> int:
        return self._unpack(self._word, self.end)[0]

    def alone(self) -> bytes:
        """The file, with this as its only picture."""
        data, word = bytearray(self._data), struct.Struct(self._order + self._word)
        word.pack_into(data, word.size, self._at)
        data[self.end : self.end + word.size] = bytes(word.size)
        return bytes(data)

    def values(self, tag: int, most: int) -> tuple[int, ...]:
        """A rational is two of them."""
        if tag not in self._tags:
            return ()
        kind, count, inline = self._tags[tag]
        format = f"{min(most, count * len(_TYPES[kind]))}{_TYPES[kind][0]}"
        if count * struct.calcsize(self._order + _TYPES[kind]) <= len(inline):
            return struct.unpack_from(self._order + format, inline)
        return self._unpack(format, struct.unpack(self._order + self._word, inline)[0])

    def value(self, tag: int, default: int) -> int:
        return (*self.values(tag, 1), default)[0]

    @property
    def is_fax(self) -> bool:
        return self.compression in FAX_COMPRESSIONS

    @property
    def compression(self) -> int:
        return self.value(_COMPRESSION, 1)

    def page(self) -> Page:
        width, height = self.value(_WIDTH, 0), self.value(_HEIGHT, 0)
        tiled = _TILE_WIDTH in self._tags
        piece_width = self.value(_TILE_WIDTH, width)
        piece_rows = self.value(_TILE_ROWS, 0) if tiled else min(self.value(_STRIP_ROWS, 0) or height, height)
        if not (width and height and piece_width and piece_rows) or self.value(_BITS, 1) * self.value(_SAMPLES, 1) != 1:
            raise StreamError("a TIFF page has no size, or more than the one bit a pixel of a fax")
        across, down = -(-width // piece_width), -(-height // piece_rows)
        check_promise(width, height, len(self._data), height)
        check_size(across * piece_width, down * piece_rows if tiled else height)
        return Page(
            width,
            height,
            self.compression,
            two_dimensional=bool(self.value(_T4_OPTIONS, 0) & 1),
            lsb_first=self.value(_FILL_ORDER, 1) == 2,
            min_is_black=self._min_is_black(),
            piece_width=piece_width,
            piece_rows=piece_rows,
            pieces=self._pieces(across * down),
            dpi=self._dpi(),
            orientation=self.value(_ORIENTATION, 1),
        )

    def _pieces(self, count: int) -> list[memoryview]:
        offsets = self.values(_TILE_OFFSETS, count) or self.values(_STRIP_OFFSETS, count)
        sizes = self.values(_TILE_SIZES, count) or self.values(_STRIP_SIZES, count)
        if not offsets:
            raise StreamError("a TIFF page does not say where its data is")
        if not any(sizes):  # some fax servers never come back to fill them in
            sizes = tuple(max(end - at, 0) for at, end in zip(offsets, (*offsets[1:], len(self._data)), strict=True))
        pieces = [memoryview(self._data)[at : at + size] for at, size in zip(offsets, sizes, strict=False)]
        if sum(map(len, pieces)) > 16 * len(self._data):
            raise StreamError("the TIFF file is damaged: its strips lie on top of each other")
        return pieces

    def _min_is_black(self) -> bool:
        photometric = self.value(_PHOTOMETRIC, 0)
        if photometric == _PALETTE:
            colours = self.values(_COLOUR_MAP, 6)
            return sum(colours[::2]) < sum(colours[1::2])
        return photometric == _MIN_IS_BLACK

    def _dpi(self) -> tuple[float, float] | None:
        factor = {_INCH: 1, _CENTIMETRE: 2.54}.get(self.value(_UNIT, _INCH))
        try:
            across, down = ((*self.values(tag, 2), 1, 1)[:2] for tag in (_X_RESOLUTION, _Y_RESOLUTION))
        except StreamError:
            return None
        if factor and _X_RESOLUTION in self._tags and _Y_RESOLUTION in self._tags and all(across + down):
            return factor * across[0] / across[1], factor * down[0] / down[1]
        return None


def directories(data: bytes) -> Iterator[Directory]:
    """Those of the pages, without thumbnails. A damaged chain raises after the pages that it does reach."""
    start, size = (8, 8) if b"+" in data[2:4] else (4, 4)
    at = int.from_bytes(data[start : start + size], "little" if data.startswith(b"II") else "big")
    seen, room = set(), len(data)
    while at and at not in seen:
        seen.add(at)
        directory = Directory(data, at)
        room -= directory.size
        if room < 0 or len(seen) > MOST_PAGES:
            raise StreamError(f"the TIFF file has over {MOST_PAGES} pages, or pages that lie on top of each other")
        if not directory.value(_SUBFILE, 0) & _THUMBNAIL:
            yield directory
        at = directory.next()


def write(pages: Sequence[Page]) -> bytes:
    """Pages of strips. Each directory comes before its data, as TIFF's fax profile (RFC 2306) has it."""
    if len(pages) > MOST_PAGES or sum(len(strip) + 256 for page in pages for strip in page.pieces) >= 1 << 32:
        raise SettingError(f"a TIFF file holds at most {MOST_PAGES} pages and 4 GB; write several")
    out = bytearray(SIGNATURES[0] + struct.pack("<I", 8))
    for number, page in enumerate(pages):
        start = len(out) + len(_directory(_tags(page, number, len(pages), 0), 0, 0))
        body = b"".join(page.pieces)
        body += bytes(len(body) & 1)  # a directory starts at an even place
        following = start + len(body) if number + 1 < len(pages) else 0
        out += _directory(_tags(page, number, len(pages), start), len(out), following) + body
    return bytes(out)


_Tags = dict[int, tuple[int, Sequence[int]]]


def _tags(page: Page, number: int, count: int, start: int) -> _Tags:
    sizes = [len(strip) for strip in page.pieces]
    tags: _Tags = {
        _SUBFILE: (_LONG, [_ONE_OF_MANY]),
        _WIDTH: (_LONG, [page.width]),
        _HEIGHT: (_LONG, [page.height]),
        _BITS: (_SHORT, [1]),
        _COMPRESSION: (_SHORT, [page.compression]),
        _PHOTOMETRIC: (_SHORT, [int(page.min_is_black)]),
        _FILL_ORDER: (_SHORT, [1 + page.lsb_first]),
        _STRIP_OFFSETS: (_LONG, list(accumulate(sizes[:-1], initial=start))),
        _SAMPLES: (_SHORT, [1]),
        _STRIP_ROWS: (_LONG, [page.piece_rows]),
        _STRIP_SIZES: (_LONG, sizes),
        _T4_OPTIONS if page.compression == GROUP_3 else _T6_OPTIONS: (_LONG, [int(page.two_dimensional)]),
        _UNIT: (_SHORT, [_INCH]),
        _PAGE_NUMBER: (_SHORT, [number, count]),
    }
    for tag, dots in zip((_X_RESOLUTION, _Y_RESOLUTION), page.dpi or (), strict=False):
        tags[tag] = _RATIONAL, Fraction(dots).limit_denominator(10).as_integer_ratio()
    return tags


def _directory(tags: _Tags, at: int, following: int) -> bytes:
    entries, overflow = struct.pack("<H", len(tags)), b""
    for tag, (kind, values) in sorted(tags.items()):
        packed = struct.pack(f"<{len(values)}{_TYPES[kind][0]}", *values)
        if len(packed) > 4:
            packed, overflow = struct.pack("<I", at + 6 + 12 * len(tags) + len(overflow)), overflow + packed
        entries += struct.pack("<HHI4s", tag, kind, len(values) // len(_TYPES[kind]), packed)
    return entries + struct.pack("<I", following) + overflow
