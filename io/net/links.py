"""The last stage of a live encoder that sends to one address."""

import errno
import random
import socket
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from halfpel.io.formats.recognise import starts_h264
from halfpel.io.formats.rtp import sdp
from halfpel.io.formats.rtp import session as rtp
from halfpel.io.net.address import Address, connect, explained, is_multicast, new_socket
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import CLOCK, Packet

SEND_BUFFER = 64 << 10
MOST_UNSENT = 16 << 10
"""What the kernel may hold of a connection's video. Left to itself, it hides megabytes: seconds of stale pictures."""
STALL = 30.0
"""Seconds for which the only receiver may take nothing."""

BURST = 12
"""Datagrams sent back to back: a small picture leaves at once, and no switch or receiver is flooded by a large one."""
BURST_INTERVAL = 0.0015
"""About 85 Mbit/s. It shrinks where a picture would otherwise take more than half a frame time."""


def tune_for_sending(connection: socket.socket) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
    with suppress(AttributeError, OSError):  # Windows lacks it
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, MOST_UNSENT)


class Link:
    """A stage that sends each packet, and passes it on."""

    name = "send"

    def send(self, packet: Packet) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def wait_for_receiver(self) -> None:
        """Return once it is worth starting a file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def push(self, packet: Packet, /) -> Iterable[Packet]:
        self.send(packet)
        return (packet,)

    def flush(self) -> Iterable[Packet]:
        return ()


class TcpLink(Link):
    """Waits for a slow receiver. That holds a file back, and makes a camera drop frames before they are coded."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._socket = connect(address)
        self._socket.settimeout(STALL)
        tune_for_sending(self._socket)

    def send(self, packet: Packet) -> None:
        unsent = memoryview(packet.data)
        try:
            while unsent:
                unsent = unsent[self._socket.send(unsent) :]
        except TimeoutError:
            raise HalfpelError(f"the receiver at {self._address} has taken nothing for {STALL:g} s") from None
        except OSError:
            with explained("send to", self._address):
                raise

    def close(self) -> None:
        self._socket.close()


class DatagramLink(Link):
    """UDP, or RTP with the given payload type. Bare video shows by its first packet whether it is H.264."""

    def __init__(self, address: Address, payload_type: int = rtp.MP2T) -> None:
        self._address = address
        self._frame_time = 1 / 30
        self._last_dts: int | None = None
        self._payload_type = payload_type
        self._packetiser: rtp.Packetiser | None = None
        self._next_burst = 0.0
        self._in_burst = 0
        with explained("send to", address):
            family, self._target = address.resolve(socket.SOCK_DGRAM, passive=False)
            with new_socket(family, socket.SOCK_DGRAM) as self._socket:
                if is_multicast(self._target[0]):
                    self._aim_multicast(family)

    def session_description(self, keyframe: bytes = b"") -> str:
        host, port = self._target[:2]
        return sdp.describe(
            host, port, self._type_of(keyframe), self._address.ttl if is_multicast(host) else None, keyframe
        )

    def send(self, packet: Packet) -> None:
        datagrams = self._cut(packet)
        if packet.dts is not None:
            if self._last_dts is not None and packet.dts > self._last_dts:
                self._frame_time = (packet.dts - self._last_dts) / CLOCK
            self._last_dts = packet.dts
        interval = min(BURST_INTERVAL, self._frame_time / 2 * BURST / max(len(datagrams), 1))
        if (now := time.perf_counter()) >= self._next_burst:
            self._next_burst, self._in_burst = now + interval, 0
        for datagram in datagrams:
            if self._in_burst == BURST:
                time.sleep(max(self._next_burst - time.perf_counter(), 0))
                self._next_burst, self._in_burst = self._next_burst + interval, 0
            self._in_burst += 1
            try:
                self._socket.sendto(datagram, self._target)  # unconnected, so that nobody need be listening
            except OSError as error:
                if error.errno != errno.ENOBUFS:  # a full queue is one more way to lose a datagram
                    with explained("send to", self._address):
                        raise

    def close(self) -> None:
        self._socket.close()

    def _type_of(self, keyframe: bytes) -> int:
        return rtp.H264 if self._payload_type == rtp.MPV and starts_h264(keyframe) else self._payload_type

    def _cut(self, packet: Packet) -> list[bytes]:
        if self._address.scheme != "rtp":
            return rtp.transport_datagrams(packet.data)
        if self._packetiser is None:
            if self._payload_type == rtp.MPV and starts_h264(packet.data) is None:
                return []  # no receiver could decode it
            chance = random.SystemRandom()
            self._packetiser = rtp.Packetiser(self._type_of(packet.data), *map(chance.getrandbits, (32, 16, 32)))
        return self._packetiser.datagrams(packet)

    def _aim_multicast(self, family: socket.AddressFamily) -> None:
        ttl, interface = self._address.ttl, self._address.interface
        if family == socket.AF_INET:
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
            if interface:
                self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
        else:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, ttl)
            if interface:
                self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, socket.if_nametoindex(interface))
