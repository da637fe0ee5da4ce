"""A connection that halfpel makes to its only receiver."""

import socket

import trio

from halfpel.io.net.address import Address
from halfpel.io.net.links import Link
from halfpel.io.net.sockets import explained
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import Packet

STALL = 30.0
"""Seconds for which the only receiver may take nothing."""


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
