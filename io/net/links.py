"""The last stage of a live encoder that sends to one address."""

import errno
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

import trio

from halfpel.io.formats.ts import packet as ts
from halfpel.io.net.address import Address
from halfpel.io.net.sockets import explained
from halfpel.io.portal import sleep_until
from halfpel.stages.video.controls import Route
from halfpel.stages.video.packet import CLOCK, Packet

BURST = 12
"""Datagrams sent back to back: a small picture leaves at once, and no switch or receiver is flooded by a large one."""
BURST_INTERVAL = 0.0015
"""About 85 Mbit/s. It shrinks where a picture would otherwise take more than half a frame time."""


class Link(ABC):
    """Takes a stream's packets to the network. It belongs to the trio loop in which it was opened."""

    name = "send"
    address: Address
    report_loss: Callable[[int], None] | None = None
    """That of the encoder's `Controls`, if there is an encoder."""

    def routes(self) -> Iterable[Route]:
        """One for each receiver. Any thread may ask."""
        return (Route(),)

    @abstractmethod
    async def send(self, packet: Packet, /) -> None: ...

    async def wait_for_receiver(self) -> None:
        """Return once it is worth starting a file."""
        await trio.lowlevel.checkpoint()


class DatagramLink(Link):
    """A transport stream over UDP."""

    def __init__(self, address: Address, opened: socket.socket, target: tuple[str, int]) -> None:
        self.address, self._socket, self._target = address, opened, target
        self._frame_time = 1 / 30
        self._last_dts: int | None = None
        self._next_burst = 0.0
        self._in_burst = 0

    async def send(self, packet: Packet, /) -> None:
        datagrams = ts.datagrams(packet.data)
        await self._send_in_bursts(iter(datagrams), len(datagrams), packet)

    async def _send_in_bursts(self, datagrams: Iterator[bytes], count: int, packet: Packet, burst: int = BURST) -> None:
        """Each datagram is taken only when it can leave."""
        if packet.dts is not None:
            if self._last_dts is not None and packet.dts > self._last_dts:
                self._frame_time = (packet.dts - self._last_dts) / CLOCK
            self._last_dts = packet.dts
        interval = min(BURST_INTERVAL, self._frame_time / 2 * burst / max(count, 1))
        if (now := time.perf_counter()) >= self._next_burst:
            self._next_burst, self._in_burst = now + interval, 0
        for _ in range(count):
            if self._in_burst >= burst:
                await sleep_until(self._next_burst)
                self._next_burst, self._in_burst = self._next_burst + interval, 0
            if (datagram := next(datagrams, None)) is None:
                return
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
