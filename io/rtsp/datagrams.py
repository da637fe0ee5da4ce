"""RTP and RTCP over UDP."""

import errno
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import trio

from halfpel.io.formats.rtsp.presentation import Burst, Routes
from halfpel.io.formats.rtsp.transport import Pair
from halfpel.io.net.address import Address
from halfpel.io.net.fanout import LONGEST_LAG
from halfpel.io.net.keyframes import KEYFRAME_PATIENCE
from halfpel.io.net.links import BURST, BURST_INTERVAL
from halfpel.io.net.sockets import explained
from halfpel.stages.video.packet import CLOCK

BYE_DELAY = 0.25
"""Seconds. Players read RTCP first, and would stop before the last pictures that wait at their other port."""
REPLAY_SPEED = 10
"""Kept pictures go so many times faster than they came. All at once, they would overflow the player's socket."""

_ATTEMPTS = 100


class Ports:
    """Pairs of an even port for RTP and the next for RTCP: one for each track, or one that all share."""

    def __init__(self, pairs: Sequence[Sequence[socket.socket]]) -> None:
        self._pairs = pairs
        self.numbers: list[Pair] = [(rtp.getsockname()[1], rtcp.getsockname()[1]) for rtp, rtcp in pairs]

    async def send(self, burst: Burst, host: str, routes: Routes, hurry_at: float) -> None:
        """A few at a time, so that a large picture floods nobody; from `hurry_at` on, by `perf_counter`, at once."""
        due = time.perf_counter()
        for count, (flow, data) in enumerate((each for each in burst.datagrams if each[0] in routes), 1):
            opened = self._pairs[flow.track % len(self._pairs)][flow.is_rtcp]
            while not _try_to_send(opened, data, (host, routes[flow])):
                await trio.sleep(BURST_INTERVAL)  # only one task could wait for the socket itself
            if count % BURST == 0:
                due = min(due + BURST_INTERVAL, hurry_at)
                await trio.sleep(max(due - time.perf_counter(), 0))

    async def next_reporter(self) -> tuple[str, int]:
        """The host and the port from which the next RTCP packet comes to the first pair."""
        _, rtcp = self._pairs[0]
        while True:
            await trio.lowlevel.wait_readable(rtcp)
            with suppress(OSError):  # Windows tells here of a port that was closed
                host, port, *_ = rtcp.recvfrom(2048)[1]
                return host, port


def _try_to_send(opened: socket.socket, data: bytes, target: tuple[str, int]) -> bool:
    try:
        opened.sendto(data, target)
    except OSError as error:  # any other is one more way to lose a datagram; the connection tells who has gone
        return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def open_ports(address: Address, host: str, count: int = 1) -> Iterator[Ports]:
    """So many pairs, on the interface that has the numeric address `host`."""
    with ExitStack() as stack:
        with explained("open UDP ports for", address):
            pairs = [[stack.enter_context(each) for each in _bound_pair(host)] for _ in range(count)]
        yield Ports(pairs)


def _bound_pair(host: str) -> list[socket.socket]:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for _ in range(_ATTEMPTS):
        with ExitStack() as stack:
            first, second = pair = [stack.enter_context(socket.socket(family, socket.SOCK_DGRAM)) for _ in range(2)]
            first.bind((host, 0))
            with suppress(OSError):
                second.bind((host, first.getsockname()[1] ^ 1))
                for each in pair:
                    each.setblocking(False)
                stack.pop_all()
                return sorted(pair, key=lambda each: each.getsockname()[1])
    raise OSError(errno.EADDRINUSE, "no pair is free")


class DatagramReceiver:
    """A player's UDP ports and their backlog. If the network here is too slow, it skips as a connection would."""

    def __init__(self, ports: Ports, host: str, request_keyframe: Callable[[], None]) -> None:
        self._ports, self._host, self._request_keyframe = ports, host, request_keyframe
        self._backlog: deque[tuple[float, Burst, Routes]] = deque()
        self._in_step, self._next_request, self._longest_lag = True, 0.0, LONGEST_LAG
        self._has_work, self._is_idle = trio.Event(), trio.Event()
        self._is_idle.set()

    def offer(self, burst: Burst, routes: Routes, now: float) -> None:
        if self._backlog and now - self._backlog[0][0] > self._longest_lag:
            self._backlog.clear()
            self._in_step, self._longest_lag = False, LONGEST_LAG
        self._in_step |= burst.keyframe
        if self._in_step:
            self.say(burst, routes, now)
        elif now >= self._next_request:
            self._next_request = now + KEYFRAME_PATIENCE
            self._request_keyframe()

    def catch_up(self, bursts: Sequence[Burst], routes: Routes, now: float) -> None:
        for burst in bursts:
            wait = max(burst.start.time - bursts[0].start.time, 0) / CLOCK / REPLAY_SPEED
            self._longest_lag = LONGEST_LAG + wait
            self.say(burst, routes, now + wait)

    def say(self, burst: Burst, routes: Routes, when: float) -> None:
        self._backlog.append((when, burst, routes))
        self._is_idle = trio.Event() if self._is_idle.is_set() else self._is_idle
        self._has_work.set()

    async def drain(self) -> None:
        await self._is_idle.wait()

    async def keep_sending(self) -> None:
        while True:
            await self._has_work.wait()
            while self._backlog:
                when, burst, routes = self._backlog.popleft()
                if (wait := when - time.perf_counter()) > 0:
                    await trio.sleep(wait)
                await self._ports.send(burst, self._host, routes, hurry_at=when + self._longest_lag / 2)
            self._has_work = trio.Event()
            self._is_idle.set()
