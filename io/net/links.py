"""The last stage of a live encoder that sends to one address."""

import errno
import random
import socket
import time
from abc import ABC, abstractmethod

import trio

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.rtp import sdp
from halfpel.io.formats.rtp.packetiser import Packetiser, format_of
from halfpel.io.formats.rtp.payloads import mpv
from halfpel.io.formats.ts import packet as ts
from halfpel.io.net.address import Address
from halfpel.io.net.sockets import explained, is_multicast
from halfpel.io.portal import sleep_until
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import CLOCK, Packet

STALL = 30.0
"""Seconds for which the only receiver may take nothing."""

BURST = 12
"""Datagrams sent back to back: a small picture leaves at once, and no switch or receiver is flooded by a large one."""
BURST_INTERVAL = 0.0015
"""About 85 Mbit/s. It shrinks where a picture would otherwise take more than half a frame time."""


class Link(ABC):
    """Takes a stream's packets to the network. It belongs to the trio loop in which it was opened."""

    name = "send"
    address: Address

    @abstractmethod
    async def send(self, packet: Packet, /) -> None: ...

    async def wait_for_receiver(self) -> None:
        """Return once it is worth starting a file."""
        await trio.lowlevel.checkpoint()


class TcpLink(Link):
    """Waits for a slow receiver. That holds a file back, and makes a camera drop frames before they are coded."""

    def __init__(self, address: Address, connection: socket.socket) -> None:
        self.address, self._connection = address, connection

    async def send(self, packet: Packet, /) -> None:
        unsent = memoryview(packet.data)
        while unsent:
            try:
                unsent = unsent[self._connection.send(unsent) :]
            except BlockingIOError:
                await self._wait_for_room()
            except OSError:
                with explained("send to", self.address):
                    raise

    async def _wait_for_room(self) -> None:
        with trio.move_on_after(STALL):
            await trio.lowlevel.wait_writable(self._connection)
            return
        raise HalfpelError(f"the receiver at {self.address} has taken nothing for {STALL:g} s")


class DatagramLink(Link):
    """A transport stream over UDP."""

    def __init__(self, address: Address, opened: socket.socket, target: tuple[str, int]) -> None:
        self.address, self._socket, self._target = address, opened, target
        self._frame_time = 1 / 30
        self._last_dts: int | None = None
        self._next_burst = 0.0
        self._in_burst = 0

    async def send(self, packet: Packet, /) -> None:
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
                await sleep_until(self._next_burst)
                self._next_burst, self._in_burst = self._next_burst + interval, 0
            self._in_burst += 1
            while not self._try_to_send(datagram):
                await trio.lowlevel.wait_writable(self._socket)

    def _try_to_send(self, datagram: bytes) -> bool:
        try:
            self._socket.sendto(datagram, self._target)
        except BlockingIOError:
            return False
        except OSError as error:
            if error.errno != errno.ENOBUFS:  # a full queue is one more way to lose a datagram
                with explained("send to", self.address):
                    raise
        return True

    def _cut(self, packet: Packet) -> list[bytes]:
        return ts.datagrams(packet.data)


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
