"""The RTP packets of one viewer, before they are encrypted."""

from collections.abc import Iterator
from secrets import randbits
from typing import NamedTuple, Self

from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.header import SEQUENCE_WRAP, header
from halfpel.io.formats.rtp.packetiser import Sender
from halfpel.io.formats.rtp.payloads.h264 import payloads
from halfpel.io.webrtc.terms import PLAYOUT_DELAY, SEND_TIME, TRANSPORT_NUMBER, Terms
from halfpel.stages.video.packet import CLOCK, Packet

LONGEST_PAYLOAD = 1150
"""With the headers and SRTP's tag, a datagram stays within the 1,200 bytes that browsers expect every path to carry."""
OPUS_CLOCK = 48_000

_FIXED, _EXTENDED, _ONE_BYTE_EXTENSIONS = 12, 0x10, b"\xbe\xde"
_MARKER = 0x80
_AT_ONCE, _AS_NEEDED = bytes(3), (1000).to_bytes(3)
"""The least and the most playout delay, 12 bits of 10 ms each."""
_SEND_TIME_SECOND, _SEND_TIME_WRAP = 1 << 18, 1 << 24


class Picture(NamedTuple):
    """It is cut once, for all viewers."""

    pts: int
    payloads: list[bytes]
    is_entry: bool

    @classmethod
    def of(cls, packet: Packet, *, is_entry: bool) -> Self:
        return cls(packet.pts or 0, list(payloads(packet.data, LONGEST_PAYLOAD)), is_entry)


class Packets:
    """A picture's RTP timestamp is its `pts`, by which the page finds its note. SRTP needs no random origin."""

    def __init__(self, terms: Terms) -> None:
        self.is_hurried = False
        """The browser is asked to show each picture as it comes. It can then not wait for the sound."""
        self._terms = terms
        # SRTP miscounts a wrap of the sequence numbers that comes before the first packet has got through.
        self.video = Sender(terms.video_type, terms.video_source, randbits(15), 0)
        self.sound = Sender(terms.sound_type or 0, terms.sound_source, randbits(15), 0)
        self._repairs = randbits(15)

    def extended(self, datagram: bytes, number: int, now: float) -> bytes:
        """With the header extensions (RFC 8285) of the packet that leaves now."""
        values = {
            TRANSPORT_NUMBER: (number % SEQUENCE_WRAP).to_bytes(2),
            SEND_TIME: (int(now * _SEND_TIME_SECOND) % _SEND_TIME_WRAP).to_bytes(3),
            PLAYOUT_DELAY: _AT_ONCE if self.is_hurried else _AS_NEEDED,
        }
        agreed = ((key, values[name]) for name, key in self._terms.extensions.items())
        if not (body := b"".join(bytes(((key << 4) | (len(value) - 1),)) + value for key, value in agreed)):
            return datagram
        body += bytes(-len(body) % 4)
        extension = _ONE_BYTE_EXTENSIONS + (len(body) // 4).to_bytes(2) + body
        return b"".join((bytes((datagram[0] | _EXTENDED,)), datagram[1:_FIXED], extension, datagram[_FIXED:]))

    def repair(self, datagram: bytes) -> bytes:
        """A retransmission begins with the original's sequence number (RFC 4588 4)."""
        terms, timestamp, marker = self._terms, int.from_bytes(datagram[4:8]), bool(datagram[1] & _MARKER)
        assert terms.repair_type is not None
        self._repairs += 1
        fixed = header(terms.repair_type, self._repairs, timestamp, terms.repair_source, marker)
        return fixed + datagram[2:4] + datagram[_FIXED:]

    def reports(self, ntp: int, pts: int, *, with_sound: bool) -> Iterator[bytes]:
        """Each ties the same moment to its track's timestamps, by which the browser aligns them."""
        for sender, clock in [(self.video, CLOCK), (self.sound, OPUS_CLOCK)][: 1 + with_sound]:
            yield sender.report(ntp, pts * clock // CLOCK) + rtcp.source_description(sender.source, self._terms.name)
