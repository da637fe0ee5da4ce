"""The sending side of RTP, without a socket."""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.rtp import payloads
from halfpel.io.formats.rtp.header import header
from halfpel.stages.video.packet import Packet


class Packetiser:
    """`source`, `sequence` and `origin` should be random (RFC 3550 5.1)."""

    def __init__(self, format: PayloadFormat, source: int, sequence: int, origin: int) -> None:
        self._format, self._cut = format, format.packer()
        self._source, self._sequence, self._origin = source, sequence, origin
        self._ticks = 0

    def datagrams(self, packet: Packet) -> list[bytes]:
        is_video = self._format.signature is not None
        stamp = packet.pts if is_video else packet.dts  # a container's timestamp is the time of sending
        self._ticks = self._ticks if stamp is None else stamp
        parts, first = list(self._cut(packet.data)), self._sequence
        self._sequence += len(parts)
        timestamp, last = self._origin + self._ticks, self._sequence - 1 if is_video else None
        return [
            header(self._format.type, number, timestamp, self._source, marker=number == last) + part
            for number, part in enumerate(parts, first)
        ]


def format_of(picture: bytes) -> PayloadFormat | None:
    """For a sender that is not told its codec: the format of a picture that has the stream's headers."""
    return next((each for each in _formats() if each.signature and each.signature.opens(picture)), None)


def _formats() -> Iterator[PayloadFormat]:
    for module in iter_modules(payloads.__path__):
        yield import_module(f"{payloads.__name__}.{module.name}").PAYLOAD
