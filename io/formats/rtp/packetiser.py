"""The sending side of RTP, without a socket."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from pkgutil import iter_modules

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.rtp import payloads, rtcp
from halfpel.io.formats.rtp.header import header
from halfpel.stages.video.packet import Packet


class Sender:
    """Numbers the packets of one source. `source`, `sequence` and `origin` should be random (RFC 3550 5.1)."""

    def __init__(self, payload_type: int, source: int, sequence: int, origin: int) -> None:
        self.source, self.sequence, self.origin = source, sequence, origin
        self._type, self._first, self._octets = payload_type, sequence, 0

    def datagrams(self, parts: Sequence[bytes], ticks: int, *, marks_end: bool) -> list[bytes]:
        first = self.sequence
        self.sequence += len(parts)
        self._octets += sum(map(len, parts))
        timestamp, last = self.origin + ticks, self.sequence - 1 if marks_end else None
        return [
            header(self._type, number, timestamp, self.source, marker=number == last) + part
            for number, part in enumerate(parts, first)
        ]

    def report(self, ntp: int, ticks: int) -> bytes:
        return rtcp.sender_report(self.source, ntp, self.origin + ticks, self.sequence - self._first, self._octets)


class Packetiser:
    """The numbers are those of a `Sender`."""

    def __init__(self, format: PayloadFormat, source: int, sequence: int, origin: int) -> None:
        assert format.packer is not None
        self.sender = Sender(format.type, source, sequence, origin)
        self._format, self._cut = format, format.packer()
        self._ticks = 0

    def datagrams(self, packet: Packet) -> list[bytes]:
        is_video = self._format.signature is not None
        stamp = packet.pts if is_video else packet.dts  # a container's timestamp is the time of sending
        self._ticks = self._ticks if stamp is None else stamp
        ends_picture = is_video and not packet.is_unfinished
        return self.sender.datagrams(list(self._cut(packet.data)), self._ticks, marks_end=ends_picture)


def format_of(picture: bytes) -> PayloadFormat | None:
    """For a sender that is not told its codec: the format of a picture that has the stream's headers."""
    return next((each for each in _formats() if each.signature and each.signature.opens(picture)), None)


def _formats() -> Iterator[PayloadFormat]:
    for module in iter_modules(payloads.__path__):
        yield import_module(f"{payloads.__name__}.{module.name}").PAYLOAD
