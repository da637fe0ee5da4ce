"""RTP to one address."""

import random
import socket

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.rtp import sdp
from halfpel.io.formats.rtp.packetiser import Packetiser, format_of
from halfpel.io.formats.rtp.payloads import mpv
from halfpel.io.net.address import Address
from halfpel.io.net.links import DatagramLink
from halfpel.io.net.sockets import is_multicast
from halfpel.stages.video.packet import Packet


class RtpLink(DatagramLink):
    """Without a `format`, bare video shows its own by the first packet that has its headers."""

    def __init__(
        self, address: Address, opened: socket.socket, target: tuple[str, int], format: PayloadFormat | None
    ) -> None:
        super().__init__(address, opened, target)
        self._format = format
        self._packetiser: Packetiser | None = None

    def session_description(self, keyframe: bytes = b"") -> str:
        """Bare video with no `keyframe` is taken for that of the default codec."""
        host, port = self._target[:2]
        format = self._format or format_of(keyframe) or mpv.PAYLOAD
        return sdp.describe(host, port, format, self.address.ttl if is_multicast(host) else None, keyframe)

    def _cut(self, packet: Packet) -> list[bytes]:
        if self._packetiser is None:
            self._format = self._format or format_of(packet.data)
            if self._format is None:
                return []  # no receiver could decode it
            self._packetiser = Packetiser(self._format, *map(random.SystemRandom().getrandbits, (32, 16, 32)))
        return self._packetiser.datagrams(packet)
