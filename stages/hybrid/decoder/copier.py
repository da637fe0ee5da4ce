"""Pictures that are passed on without being decoded."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from halfpel.stages.bits.reader import PADDING
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.hybrid.decoder.reading import PictureReader
from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.hybrid.decoder.syntax import Header, NewSyntax, Syntax
from halfpel.stages.hybrid.layers.layering import Origin
from halfpel.stages.hybrid.picture import I_PICTURE, TYPE_NAMES
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

MOST_HEADERS = 8
"""The units before a keyframe among which the stream's own headers are looked for."""


class PictureCopier:
    """Puts the stream's headers before every keyframe, wherever the source keeps them."""

    def __init__(self, new_syntax: NewSyntax) -> None:
        self._new_syntax, self._syntax, self._reader = new_syntax, new_syntax(None), PictureReader(Workers())
        self.headers = b""
        """What tells the latest keyframe's kind from any other."""
        self._configuration = b""
        self._order: int | None = None
        self._is_upper = False

    def picture(self, data: bytes, is_entry: bool) -> Packet | None:
        """None if it holds no picture."""
        units = list(self._units(data))
        headers = [(header, unit) for unit in units if (header := _read(self._syntax, *unit)) is not None]
        if not headers:
            if not any(self._syntax.starts_picture(*unit) for unit in units):
                self._configuration = self._configuration or data
            return None
        header, (unit, _) = headers[0]
        type, layering = header.type, header.layering
        if layering is not None and Origin.COINCIDENT in (layering.forward, layering.backward):
            raise UnsupportedError("--copy passes on spatial and SNR layers only from MP4 or 3GP; drop it")
        self._is_upper = layering is not None
        if type is None:
            type = self._reader.type_of(Unread(header, unit, 8 * len(unit), header.format, Trace()))
        self._order = header.ticks if header.reorders else None
        packet = Packet(
            data, type=TYPE_NAMES[type], keyframe=header.is_coded and (type == I_PICTURE or header.keyframe)
        )
        packet.layer = layering.layer if layering else 0
        if packet.keyframe:
            own = self._needed(units[: units.index(headers[0][1])], headers[0][1])
            self._configuration = self._configuration if own is None else own
            packet.data = self._configuration + data if own is None else data
            self.headers = self._configuration + repr(header.format).encode()
        return packet

    def order(self) -> int | None:
        if self._is_upper:
            raise UnsupportedError("its layers cannot be put in order without them")
        return self._order

    def _units(self, data: bytes) -> Iterator[tuple[bytes, int]]:
        memory, starts = bytearray(data + bytes(PADDING)), [-24]
        while (found := self._syntax.find(memory, starts[-1] + 24, len(data))) >= 0:
            starts.append(found)
        for start, end in pairwise([*starts[1:], 8 * len(data)]):
            yield data[start >> 3 : (end + 7) >> 3], start & 7

    def _needed(self, before: list[tuple[bytes, int]], picture: tuple[bytes, int]) -> bytes | None:
        """The fewest of the units before a picture with which it can be read, or None if all are too few."""
        for count in range(min(len(before), MOST_HEADERS) + 1):
            syntax = self._new_syntax(None)
            if [_read(syntax, *unit) for unit in (*before[:count], picture)][-1] is not None:
                return b"".join(unit for unit, _ in before[:count])
        return None


def _read(syntax: Syntax, unit: bytes, start: int) -> Header | None:
    with suppress(StreamError):
        return syntax.read(unit, start)
    return None
