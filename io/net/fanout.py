"""One encode for many receivers, with one policy for those that are late or slow.

Each picture is written straight to every socket, without ever waiting. A task for each connection finishes the writes
that its socket would not take whole.
"""

import socket
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import trio

from halfpel.io.net.address import Address
from halfpel.io.net.door import Door, Place
from halfpel.io.net.gauge import Gauge
from halfpel.io.net.keyframes import KeyframePatience
from halfpel.io.net.layer_filter import LayerFilter
from halfpel.io.net.links import Link
from halfpel.io.net.sockets import accept, listen, receive, tune_for_sending
from halfpel.io.net.tls import secured
from halfpel.stages.errors import notices
from halfpel.stages.video.controls import Route
from halfpel.stages.video.packet import CLOCK, Packet

MOST_RECEIVERS = 256
LONGEST_LAG = 0.5
MOST_BACKLOG = 16 << 20
"""A receiver that is so many seconds or bytes behind skips to the present. All backlogs share the same bytes."""
MOST_RECENT, MOST_RECENT_PICTURES = 32 << 20, 1800
"""Bytes and pictures that are kept since the last keyframe, where a new receiver cannot ask for one."""
LONGEST_STALL = 120.0
"""Seconds after which a receiver that takes nothing loses its place."""
FAREWELL = 2.0
"""Seconds that receivers get to take the end of the stream."""


class Twofold(bytes):
    """A framed picture or a farewell, with another form for the receivers whose `takes_extended` is set."""

    extended: bytes

    def __new__(cls, plain: bytes, extended: bytes) -> "Twofold":
        made = super().__new__(cls, plain)
        made.extended = extended
        return made


class Receiver:
    """A connection and its backlog."""

    def __init__(self, connection: socket.socket, request_keyframe: Callable[[], None]) -> None:
        self.host, self.skips = _host_of(connection), 0
        self.gauge = Gauge(connection)
        self.layers = LayerFilter(self.gauge)
        self.is_stranger = False
        """It neither watches nor has given a password. A newcomer may take a stranger's place."""
        self.takes_extended = self._has_parted = False
        self.wrap: Callable[[bytes], bytes] = lambda data: data
        """Applied to each piece only as it leaves, so that backlogs still share their bytes."""
        self._connection, self._keyframes = connection, KeyframePatience(request_keyframe)
        self._sending = memoryview(b"")
        self._backlog: deque[tuple[float, bytes]] = deque()
        self._backlog_size = 0
        self._in_step = self._is_broken = False
        self._greeting = b""
        self._longest_lag, self._most_backlog = LONGEST_LAG, MOST_BACKLOG
        self._has_work = trio.Event()

    def offer(self, data: bytes, keyframe: bool, now: float, greeting: bytes) -> None:
        """A picture, which is left out if the receiver could not decode it or is too far behind.

        `greeting` goes before the first that is not, and again when it has changed.
        """
        lag = now - self._backlog[0][0] - self.layers.grace if self._backlog else 0.0
        if lag > self._longest_lag or (self._backlog and self._backlog_size > self._most_backlog):
            self.gauge.withdraw(self._backlog_size)
            self._backlog.clear()
            self._backlog_size, self._in_step = 0, False
            self._longest_lag, self._most_backlog = LONGEST_LAG, MOST_BACKLOG
            self.skips += 1
            self._keyframes.note_skip(now)
        if keyframe:
            self._keyframes.note_keyframe(now)
        is_greeted = greeting == self._greeting
        self._in_step &= is_greeted  # a greeting must not be lost with a backlog
        if not self._in_step and not self._sending:
            self._in_step = keyframe
            if not keyframe:
                self.ask_for_keyframe(now)
        if self._in_step:
            data = self._form_of(data)
            self._write(data if is_greeted else greeting + data, now)
            self._greeting = greeting
        self.gauge.read()

    def catch_up(self, pictures: Sequence[bytes], seconds: float, greeting: bytes) -> None:
        """Start it with those since a keyframe so long ago. It may stay that far behind."""
        self._longest_lag, self._most_backlog = LONGEST_LAG + seconds, MOST_BACKLOG + MOST_RECENT
        self._in_step, self._greeting, now = True, greeting, time.perf_counter()
        self._write(greeting, now)
        for data in pictures:
            self.offer(data, False, now, greeting)

    def ask_for_keyframe(self, now: float) -> None:
        self._keyframes.ask(now)

    def say(self, data: bytes) -> None:
        """A message of the protocol, sent between pictures. A receiver that is out of step and stalled gets none."""
        if not self._sending or (self._in_step and self._backlog_size < self._most_backlog):
            self._write(data, time.perf_counter())
            self.gauge.read()

    def part(self, farewell: bytes) -> None:
        """Nothing is sent after it."""
        self.say(self._form_of(farewell))
        self._has_parted = True

    async def hear(self) -> bytes:
        """Some bytes, or none once the other side has closed."""
        try:
            return await receive(self._connection, 4096)
        except OSError:
            return b""

    async def drain(self) -> None:
        """In the extended protocol a farewell is answered. To close before that may reset the connection."""
        pause = 0.002
        while (self._sending or (self._has_parted and self.takes_extended)) and not self._is_broken:
            await trio.sleep(pause := min(1.5 * pause, 0.1))  # so that many slow receivers cost little

    async def keep_sending(self) -> None:
        """Returns when the connection has failed."""
        try:
            while not self._is_broken:
                if not self._sending:
                    await self._has_work.wait()
                    self._has_work = trio.Event()
                    continue
                with trio.move_on_after(LONGEST_STALL) as patience:
                    await trio.lowlevel.wait_writable(self._connection)
                if patience.cancelled_caught:
                    return
                self._pump()
        finally:
            self._is_broken = True
            self._backlog.clear()

    def _form_of(self, data: bytes) -> bytes:
        return data.extended if self.takes_extended and isinstance(data, Twofold) else data

    def _write(self, data: bytes, now: float) -> None:
        if self._is_broken or self._has_parted or not data:
            return
        self.gauge.wrote(len(data), now)
        if self._sending:
            self._backlog.append((now, data))
            self._backlog_size += len(data)
            return
        self._take_up(data)
        self._pump()
        if self._sending or self._is_broken:
            self._has_work.set()

    def _take_up(self, data: bytes) -> None:
        self._sending = memoryview(self.wrap(data))
        self.gauge.sent -= len(self._sending) - len(data)  # the gauge was not told of the wrapping

    def _pump(self) -> None:
        try:
            while self._sending:
                count = self._connection.send(self._sending)
                self._sending, self.gauge.sent = self._sending[count:], self.gauge.sent + count
                if not self._sending and self._backlog:
                    _, data = self._backlog.popleft()
                    self._take_up(data)
                    self._backlog_size -= len(data)
        except BlockingIOError:
            pass
        except OSError:
            self._is_broken = True


class Framing:
    """How a protocol wraps a stream's packets. This one leaves them bare."""

    greeting = b""
    """What every receiver is sent before its first picture."""
    farewell = b""

    def frame(self, packet: Packet) -> bytes:
        return packet.data

    def restart(self) -> None:
        """The packets that follow come from a new muxer, so a greeting that was made from the last is void."""
        self.greeting = b""


class Fanout(Link):
    def __init__(
        self, address: Address, framing: Framing, request_keyframe: Callable[[], None], most: int = MOST_RECEIVERS
    ) -> None:
        self.address, self.request_keyframe, self.most_receivers = address, request_keyframe, most
        self.receivers: list[Receiver] = []
        self.replays = False
        """No keyframe can be asked for, so a new receiver first gets the pictures since the last."""
        self._framing = framing
        self._replay: list[bytes] = []
        self._replay_size = self._replay_pictures = self._replay_start = self._replay_end = 0
        self._joined, self._has_ended = trio.Event(), False

    def routes(self) -> Iterable[Route]:
        return [route for receiver in tuple(self.receivers) for route in receiver.gauge.routes()]

    async def send(self, packet: Packet, /) -> None:
        self.offer(packet)

    def offer(self, packet: Packet) -> None:
        if packet.data:
            data, now = self._framing.frame(packet), time.perf_counter()
            if self.replays:
                self._keep(data, packet)
            for receiver in self.receivers:
                own = receiver.layers.passed(packet, now)
                framed = data if own is packet else own.data and self._framing.frame(own)
                receiver.offer(framed, packet.keyframe, now, self._framing.greeting)

    async def wait_for_receiver(self) -> None:
        await self._joined.wait()

    def admit(self, receiver: Receiver) -> None:
        """Send it the stream, from a keyframe on."""
        if self._has_ended:
            return receiver.part(self._framing.farewell)
        self.receivers.append(receiver)
        receiver.is_stranger = False
        if self._replay:
            receiver.catch_up(self._replay, (self._replay_end - self._replay_start) / CLOCK, self._framing.greeting)
        else:
            receiver.ask_for_keyframe(time.perf_counter())
        self._joined.set()

    def dismiss(self, receiver: Receiver) -> None:
        with suppress(ValueError):
            self.receivers.remove(receiver)

    def forget(self) -> None:
        """The pictures that were kept for new receivers."""
        self._replay, self._replay_size, self._replay_pictures = [], 0, 0

    def _keep(self, data: bytes, packet: Packet) -> None:
        if packet.keyframe or self._replay_size > MOST_RECENT or self._replay_pictures > MOST_RECENT_PICTURES:
            self.forget()
            self._replay_start = self._replay_end = packet.pts or 0
        if packet.keyframe or self._replay:
            self._replay.append(data)
            self._replay_size += len(data)
            self._replay_pictures += packet.pts is not None
            self._replay_end = max(self._replay_end, packet.pts or 0)

    async def attend_bare(self, receiver: Receiver) -> None:
        """For a connection that has no protocol. It may close its sending half and still be listening."""
        self.admit(receiver)
        while await receiver.hear():
            await trio.sleep(0.01)
        await trio.sleep_forever()

    async def bid_farewell(self) -> None:
        receivers, self.receivers, self._has_ended = self.receivers, [], True
        for receiver in receivers:
            receiver.part(self._framing.farewell)
        with trio.move_on_after(FAREWELL):
            for receiver in receivers:
                await receiver.drain()


@asynccontextmanager
async def listening(
    fanout: Fanout,
    attend: Callable[[Receiver], Awaitable[None]],
    visitors: int = 0,
    tls: ssl.SSLContext | None = None,
    hint: bytes = b"",
) -> AsyncIterator[Fanout]:
    """Accepts connections at the fan-out's address, whose port is then the true one.

    `attend` talks to each until it should be closed. There may be so many `visitors` beside the receivers. With `tls`,
    a client that does not speak it is sent the `hint`.
    """
    door = Door(fanout.most_receivers + visitors)

    async def accept_all() -> None:
        while True:
            connection = await accept(listener)
            if place := door.let_in(_host_of(connection)):
                nursery.start_soon(keep, connection, place, name="connection")
            else:
                connection.close()

    async def keep(connection: socket.socket, place: Place) -> None:
        with connection, place.scope:
            try:
                if ready := await secured(connection, tls, hint) if tls else connection:
                    with ready:
                        receiver = Receiver(ready, fanout.request_keyframe)
                        place.holds_stranger = lambda: receiver.is_stranger
                        await _keep(fanout, ready, receiver, attend)
            finally:
                door.let_out(place)

    with listen(fanout.address) as listener:
        fanout.address = replace(fanout.address, port=listener.getsockname()[1])
        async with trio.open_nursery() as nursery:
            nursery.start_soon(accept_all, name="listen")
            yield fanout
            await fanout.bid_farewell()
            nursery.cancel_scope.cancel()


def _host_of(connection: socket.socket) -> str:
    with suppress(OSError, IndexError):  # it has gone already
        return str(connection.getpeername()[0])
    return ""


async def _keep(
    fanout: Fanout, connection: socket.socket, receiver: Receiver, attend: Callable[[Receiver], Awaitable[None]]
) -> None:
    async def send() -> None:
        await receiver.keep_sending()
        nursery.cancel_scope.cancel()

    with suppress(OSError):  # a connection that is already broken fails at its first write
        tune_for_sending(connection, fanout.address)
    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(send, name="backlog")
            await attend(receiver)
            nursery.cancel_scope.cancel()
    finally:
        fanout.dismiss(receiver)
        if receiver.skips:
            notices.info("a slow receiver skipped ahead %d times", receiver.skips)
