"""The sockets of RTCP, beside those of RTP. A stream goes on without one that cannot be had."""

import math
import random
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.depacketiser import Depacketiser
from halfpel.io.formats.rtp.header import Datagram
from halfpel.io.formats.rtp.reporter import Reporter
from halfpel.io.net import sockets
from halfpel.io.net.address import Address
from halfpel.stages.errors import notices

Received = TypeVar("Received")

LAST_PORT = 0xFFFF
BYE_DELAY = 0.25
"""Seconds. Players read RTCP first, and would stop before the last pictures that wait at their other port."""
_TRIES = 20
"""At a pair of free ports, where any will do."""
_MOST_AT_ONCE = 64
_GOODBYE_POLL = 0.25
"""Seconds between looks for the BYE that ends a stream without an end code."""


def ntp_epoch() -> int:
    """The NTP time at which `perf_counter` read 0."""
    return rtcp.UNIX_EPOCH + round((time.time() - time.perf_counter()) * rtcp.NTP_SECOND)


def bind_pair(address: Address) -> tuple[socket.socket, socket.socket | None]:
    """For a receiver: RTP's socket and RTCP's. One of a multicast group reports nothing, or a crowd would."""
    bound = sockets.bind_datagrams(address)
    if sockets.is_multicast(bound.getsockname()[0]):
        return bound, None
    for _ in range(0 if address.port or address.local_port or address.local_rtcp_port else _TRIES):
        with suppress(OSError, OverflowError):
            return bound, sockets.bind_beside(bound, bound.getsockname()[1] + 1)
        with bound:
            bound = sockets.bind_datagrams(address)
    return bound, _beside(bound, address.local_rtcp_port or bound.getsockname()[1] + 1)


def aim_reports(opened: socket.socket, target: Any, address: Address) -> tuple[socket.socket, Any] | None:
    """For a sender whose RTP leaves by `opened`: RTCP's socket, and where it sends to."""
    if (port := address.rtcp_port or target[1] + 1) > LAST_PORT:
        notices.warning("no port follows %d, so the stream goes on without RTCP", target[1])
        return None
    if not opened.getsockname()[1]:
        opened.bind(("", 0))
    own, beside = address.local_rtcp_port or opened.getsockname()[1] + 1, None
    if address.local_rtcp_port or address.local_port:
        beside = _beside(opened, own)
    else:
        with suppress(OSError, OverflowError):
            beside = sockets.bind_beside(opened, own if own not in (target[1], port) else 0)
        beside = beside or _beside(opened, 0)
    if beside and sockets.is_multicast(target[0]):
        sockets.aim_multicast(beside, address)
    return (beside, (target[0], port, *target[2:])) if beside else None


def _beside(opened: socket.socket, port: int) -> socket.socket | None:
    try:
        return sockets.bind_beside(opened, port)
    except (OSError, OverflowError):
        notices.warning("port %d is taken, so the stream goes on without RTCP, and lost packets stay lost", port)
        return None


def send_report(opened: socket.socket, data: bytes, target: Any) -> None:
    """One that cannot be sent is as good as lost on the way."""
    with suppress(OSError):
        opened.sendto(data, target)


def drained(receive: Callable[[], Received], most: int = _MOST_AT_ONCE) -> Iterator[Received]:
    """What is waiting at a socket that does not block."""
    with suppress(OSError):  # Windows also tells here of a report that nobody took
        for _ in range(most):
            yield receive()


class _Noted(bytes):
    """A datagram, with what the socket told of it."""

    parsed: Datagram
    host: str
    time: float


class ReportingPort:
    """A receiver's. It answers to where the sender's reports come from, so it says nothing to one that sends none."""

    def __init__(self, opened: socket.socket, depacketiser: Depacketiser, address: Address) -> None:
        self._socket, self._receive, self._port = opened, sockets.time_arrivals(opened), address.rtcp_port
        self._depacketiser, self._lost = depacketiser, 0
        self._reporter = Reporter(depacketiser, random.SystemRandom().getrandbits(32), ntp_epoch())
        self.overhear: Callable[[bytes], None] = lambda _: None
        """It is given each of the sender's reports."""
        self._host: str | None = None
        self._sender: Any = None
        self._next_look = math.inf

    @property
    def deadline(self) -> float:
        """When to call `exchange`."""
        return -math.inf if self._depacketiser.lost > self._lost else min(self._reporter.deadline, self._next_look)

    def note(self, data: bytes, parsed: Datagram, host: str, arrival: float) -> bytes:
        """Any datagram of RTP, which may turn out to be a stray."""
        noted = _Noted(data)
        noted.parsed, noted.host, noted.time = parsed, host, arrival
        self._host = self._host or host
        self._reporter.wake(arrival)
        return noted

    def accept(self, data: bytes) -> None:
        """One that belongs to the stream."""
        if isinstance(data, _Noted):
            self._host = data.host
            self._reporter.arrived(data.parsed, data.time)

    def exchange(self) -> bool:
        """Return whether the sender has just ended its stream."""
        format, self._reporter.has_heard_goodbye = self._depacketiser.format, False
        awaits_goodbye = format is not None and format.says_goodbye
        self._next_look = time.perf_counter() + _GOODBYE_POLL if awaits_goodbye else math.inf
        for data, sender, arrival in drained(self._receive):
            if sender[0] == self._host and self._reporter.hear(data, arrival):
                self._sender = sender[0], self._port or sender[1], *sender[2:]
                self.overhear(data)
        self._lost = self._depacketiser.lost
        if report := self._reporter.report(time.perf_counter()):
            send_report(self._socket, report, self._sender)
        return awaits_goodbye and self._reporter.has_heard_goodbye

    def close(self) -> None:
        if self._sender:
            send_report(self._socket, self._reporter.farewell(), self._sender)
        self._socket.close()
