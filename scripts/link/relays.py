"""The sockets on both sides of an emulated link. Times are seconds since the link's start."""

import math
import socket
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from halfpel.scripts.link.bottleneck import Bottleneck, Conditions
from halfpel.scripts.link.ports import HOST, bind_neighbours

DATAGRAM_BUFFER = 4 << 20
"""So that only the emulated queue overflows."""
SEGMENT = 1448
"""What TCP puts in a packet on Ethernet."""
CONNECTION_BUFFER = 4 << 10
"""What waits in the kernel adds to the emulated queue, so it is little."""
_LARGEST_DATAGRAM = 1 << 16

Peer = tuple[str, int]


class Relay(ABC):
    """Until it has `started`, it passes everything at once, so that a handshake is no part of what is measured."""

    port: int
    """Where the sender sends."""

    def __init__(self) -> None:
        self.started = False
        self.offered: list[tuple[float, int]] = []
        """When the sender sent how many bytes, since this was last emptied."""
        self.counts = {"packets": 0, "lost": 0, "returned": 0}

    @abstractmethod
    def readers(self) -> list[socket.socket]: ...

    @abstractmethod
    def take(self, readable: socket.socket, now: float) -> None: ...

    @abstractmethod
    def deliver(self, now: float) -> float:
        """Send what is due, and tell when there is more to do."""

    @property
    @abstractmethod
    def is_empty(self) -> bool:
        """Nothing is on its way to the receiver."""

    def _note(self, data: bytes, now: float, *, is_lost: bool) -> None:
        self.offered.append((now, len(data)))
        self.counts["packets"] += 1
        self.counts["lost"] += is_lost


class _Direction:
    def __init__(self, conditions: Conditions, seed: int) -> None:
        self.bottleneck = Bottleneck(conditions, seed)
        self.flying: deque[tuple[float, socket.socket, bytes, Peer]] = deque()

    def deliver(self, now: float) -> float:
        while self.flying and self.flying[0][0] <= now:
            _, way_out, data, peer = self.flying.popleft()
            _send(way_out, data, peer)
        return self.flying[0][0] if self.flying else math.inf


class DatagramRelay(Relay):
    """Each of so many `ports` leads to its neighbour of `target`. Answers go to whoever last sent on that port.

    Without `feedback`, only the first port passes anything, and only forwards.
    """

    def __init__(self, conditions: Conditions, seed: int, target: int, ports: int, *, feedback: bool = True) -> None:
        super().__init__()
        self._near, self._far = bind_neighbours(ports), bind_neighbours(ports)
        for each in self._near + self._far:
            each.setblocking(False)
            with suppress(OSError):  # macOS refuses more than its limit
                each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, DATAGRAM_BUFFER)
        self.watch: Callable[[bytes], None] | None = None
        """Sees what comes to the first port, before any of it is lost."""
        self.port, self._target, self._feedback = self._near[0].getsockname()[1], target, feedback
        self._senders: dict[int, Peer] = {}
        self._forth, self._back = _Direction(conditions, 2 * seed), _Direction(conditions, 2 * seed + 1)

    def readers(self) -> list[socket.socket]:
        return self._near + self._far if self._feedback else self._near[:1]

    def take(self, readable: socket.socket, now: float) -> None:
        try:
            data, peer = readable.recvfrom(_LARGEST_DATAGRAM)
        except (BlockingIOError, ConnectionError):  # Windows tells here of a datagram that nobody took
            return
        if readable in self._near:
            index = self._near.index(readable)
            self._senders[index] = peer
            if self.watch and index == 0:
                self.watch(data)
            is_lost = not self._carry(self._forth, self._far[index], data, (HOST, self._target + index), now)
            if self.started:
                self._note(data, now, is_lost=is_lost)
        elif (index := self._far.index(readable)) in self._senders:
            self.counts["returned"] += self.started
            self._carry(self._back, self._near[index], data, self._senders[index], now)

    def deliver(self, now: float) -> float:
        return min(self._forth.deliver(now), self._back.deliver(now))

    @property
    def is_empty(self) -> bool:
        return not self._forth.flying

    def _carry(self, direction: _Direction, way_out: socket.socket, data: bytes, peer: Peer, now: float) -> bool:
        if not self.started:
            _send(way_out, data, peer)
        elif (arrival := direction.bottleneck.arrival(len(data), now)) is None:
            return False
        else:
            direction.flying.append((arrival, way_out, data, peer))
        return True


class StreamRelay(Relay):
    """One TCP connection, one way. A full queue loses nothing: it is not read into, so the sender has to wait."""

    def __init__(self, conditions: Conditions, seed: int, target: int) -> None:
        super().__init__()
        self._conditions, self._target = conditions, target
        self._bottleneck = Bottleneck(replace(conditions, queue=1 << 62), seed)
        self._queue = Bottleneck(Conditions(rates=conditions.rates, queue=1 << 62))
        """The same without the delay, which tells when a segment has left the queue."""
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, CONNECTION_BUFFER)
        self._listener.bind((HOST, 0))
        self._listener.listen(1)
        self.port = self._listener.getsockname()[1]
        self._near: socket.socket | None = None
        self._far = socket.socket()
        self._waiting: deque[tuple[float, int]] = deque()
        self._flying: deque[tuple[float, bytes]] = deque()
        self._queued, self._has_ended = 0, False

    def readers(self) -> list[socket.socket]:
        return [] if self._has_ended or self._is_full else [self._near or self._listener]

    def take(self, readable: socket.socket, now: float) -> None:
        if readable is self._listener:
            self._near = self._listener.accept()[0]
            self._far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._far.connect((HOST, self._target))
            return
        if not (data := readable.recv(SEGMENT)):
            self._has_ended = True
            return
        if not self.started:
            self._far.sendall(data)
            return
        through, arrival = (each.arrival(len(data), now) for each in (self._queue, self._bottleneck))
        self._waiting.append((math.inf if through is None else through, len(data)))
        self._flying.append((math.inf if arrival is None else arrival, data))
        self._queued += len(data)
        self._note(data, now, is_lost=False)

    def deliver(self, now: float) -> float:
        while self._waiting and self._waiting[0][0] <= now:
            self._queued -= self._waiting.popleft()[1]
        while self._flying and self._flying[0][0] <= now:
            self._far.sendall(self._flying.popleft()[1])
        if self.is_empty:
            self._far.close()
        room = self._waiting[0][0] if self._is_full else math.inf
        return min(self._flying[0][0] if self._flying else math.inf, room)

    @property
    def is_empty(self) -> bool:
        return self._has_ended and not self._flying

    @property
    def _is_full(self) -> bool:
        return self._queued + SEGMENT > self._conditions.queue


def _send(way_out: socket.socket, data: bytes, peer: Peer) -> None:
    with suppress(OSError):  # as on any link, nobody is told
        way_out.sendto(data, peer)
