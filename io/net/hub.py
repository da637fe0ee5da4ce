"""One encode for many receivers.

The encoder's thread writes each picture straight to every socket, without ever waiting. A trio loop in a thread of
its own accepts connections, and finishes the writes that a socket would not take whole.
"""

import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import trio

from halfpel.io.net.address import Address, listen
from halfpel.io.net.links import Link, tune_for_sending
from halfpel.stages.errors import notices
from halfpel.stages.video.packet import Packet

MOST_RECEIVERS = 256
LONGEST_LAG = 0.5
MOST_BACKLOG = 16 << 20
"""A receiver that is so many seconds or bytes behind skips to the present. All backlogs share the same bytes."""
KEYFRAME_PATIENCE = 1.0
"""Seconds between the keyframes that a slow receiver asks for, since everyone pays for them."""
LONGEST_STALL = 120.0
"""Seconds after which a receiver that takes nothing loses its place."""
FAREWELL = 2.0
"""Seconds that receivers get to take the end of the stream."""


class Receiver:
    """A connection and its backlog. Any thread may call the methods that are not async."""

    def __init__(self, connection: socket.socket, request_keyframe: Callable[[], None]) -> None:
        self.connection = connection
        self.skips = 0
        self._request_keyframe = request_keyframe
        self._lock = threading.Lock()
        self._sending = memoryview(b"")
        self._backlog: deque[tuple[float, bytes]] = deque()
        self._backlog_size = 0
        self._in_step = self._is_greeted = False
        self._next_request = 0.0
        self._broken = False
        self._token = trio.lowlevel.current_trio_token()
        self._has_work = trio.Event()

    @property
    def is_drained(self) -> bool:
        return self._broken or not self._sending

    def offer(self, data: bytes, keyframe: bool, now: float, greeting: bytes = b"") -> None:
        """A picture, which is left out if the receiver could not decode it or is too far behind.

        `greeting` goes before the first that is not.
        """
        with self._lock:
            if self._backlog and (now - self._backlog[0][0] > LONGEST_LAG or self._backlog_size > MOST_BACKLOG):
                self._backlog.clear()
                self._backlog_size, self._in_step = 0, False
                self.skips += 1
            if not self._in_step and not self._sending:
                self._in_step = keyframe
                if not keyframe:
                    self.ask_for_keyframe(now)
            if self._in_step:
                self._write(data if self._is_greeted else greeting + data, now)
                self._is_greeted = True

    def ask_for_keyframe(self, now: float) -> None:
        if now >= self._next_request:
            self._next_request = now + KEYFRAME_PATIENCE
            self._request_keyframe()

    def say(self, data: bytes) -> None:
        """A message of the protocol, sent between pictures. A receiver that is out of step and stalled gets none."""
        with self._lock:
            if not self._sending or (self._in_step and self._backlog_size < MOST_BACKLOG):
                self._write(data, time.perf_counter())

    def abandon(self) -> None:
        with self._lock:
            self._broken = True
            self._backlog.clear()

    async def keep_sending(self) -> None:
        """Returns when the connection has failed."""
        while not self._broken:
            if not self._sending:
                await self._has_work.wait()
                self._has_work = trio.Event()
                continue
            with trio.move_on_after(LONGEST_STALL) as patience:
                await trio.lowlevel.wait_writable(self.connection)
            if patience.cancelled_caught:
                return
            with self._lock:
                self._pump()

    def _write(self, data: bytes, now: float) -> None:
        if self._broken or not data:
            return
        if self._sending:
            self._backlog.append((now, data))
            self._backlog_size += len(data)
            return
        self._sending = memoryview(data)
        self._pump()
        if self._sending or self._broken:
            self._token.run_sync_soon(lambda: self._has_work.set())

    def _pump(self) -> None:
        try:
            while self._sending:
                self._sending = self._sending[self.connection.send(self._sending) :]
                if not self._sending and self._backlog:
                    self._sending = memoryview(self._backlog.popleft()[1])
                    self._backlog_size -= len(self._sending)
        except BlockingIOError:
            pass
        except OSError:
            self._broken = True


async def receive(connection: socket.socket) -> bytes:
    """Some bytes, or none once the other side has closed."""
    while True:
        await trio.lowlevel.wait_readable(connection)
        try:
            return connection.recv(4096)
        except BlockingIOError:
            continue
        except OSError:
            return b""


class Hub(Link):
    """Serves the bare stream over TCP. For another protocol, override `attend`, `frame` and `farewell`."""

    greeting = b""
    """What every receiver is sent before its first picture."""

    def __init__(self, address: Address, request_keyframe: Callable[[], None], most: int = MOST_RECEIVERS) -> None:
        self._listener = listen(address)
        self._listener.setblocking(False)
        self.address = replace(address, port=self._listener.getsockname()[1])
        self.receivers: tuple[Receiver, ...] = ()
        self.most_receivers = most
        self._request_keyframe = request_keyframe
        self._connections = 0
        self._joined = threading.Event()
        self._running = threading.Event()
        self._thread = threading.Thread(target=trio.run, args=(self._serve,), name="halfpel hub", daemon=True)
        self._thread.start()
        self._running.wait()

    def send(self, packet: Packet) -> None:
        if packet.data and (receivers := self.receivers):
            data, now = self.frame(packet), time.perf_counter()
            for receiver in receivers:
                receiver.offer(data, packet.keyframe, now, self.greeting)

    def wait_for_receiver(self) -> None:
        while not self._joined.wait(0.2):  # Windows interrupts no wait without a timeout
            pass

    def close(self) -> None:
        deadline = time.perf_counter() + FAREWELL
        receivers, self.receivers = self.receivers, ()
        for receiver in receivers:
            receiver.say(self.farewell())
        try:
            while not all(receiver.is_drained for receiver in receivers) and time.perf_counter() < deadline:
                time.sleep(0.005)
        finally:
            with suppress(trio.RunFinishedError):
                self._token.run_sync_soon(self._scope.cancel)
            self._thread.join()
            self._listener.close()

    def frame(self, packet: Packet) -> bytes:
        """What every receiver is sent for a packet."""
        return packet.data

    def farewell(self) -> bytes:
        """What every receiver is sent last."""
        return b""

    def has_room(self) -> bool:
        return self._connections < self.most_receivers

    async def attend(self, receiver: Receiver) -> None:
        """Talk to a connection until it should be closed."""
        self.admit(receiver)
        # A receiver may close its sending half and still be listening, so only a failed write ends it.
        while await receive(receiver.connection):
            await trio.sleep(0.01)
        await trio.sleep_forever()

    def admit(self, receiver: Receiver) -> None:
        """Send it the stream, from a keyframe on."""
        self.receivers += (receiver,)
        receiver.ask_for_keyframe(time.perf_counter())
        self._joined.set()

    def dismiss(self, receiver: Receiver) -> None:
        self.receivers = tuple(other for other in self.receivers if other is not receiver)

    async def _serve(self) -> None:
        async with trio.open_nursery() as nursery:
            self._token, self._scope = trio.lowlevel.current_trio_token(), nursery.cancel_scope
            self._running.set()
            while True:
                await trio.lowlevel.wait_readable(self._listener)
                try:
                    connection, _ = self._listener.accept()
                except OSError:  # it has gone already, or no file descriptor is left
                    await trio.sleep(0.02)
                    continue
                if self.has_room():
                    self._connections += 1
                    nursery.start_soon(self._keep, connection)
                else:
                    connection.close()

    async def _keep(self, connection: socket.socket) -> None:
        receiver = Receiver(connection, self._request_keyframe)

        async def send() -> None:
            await receiver.keep_sending()
            nursery.cancel_scope.cancel()

        try:
            connection.setblocking(False)
            with suppress(OSError):  # a connection that is already broken fails at its first write
                tune_for_sending(connection)
            async with trio.open_nursery() as nursery:
                nursery.start_soon(send)
                await self.attend(receiver)
                nursery.cancel_scope.cancel()
        finally:
            receiver.abandon()
            self.dismiss(receiver)
            self._connections -= 1
            connection.close()
            if receiver.skips:
                notices.info("a slow receiver skipped ahead %d times", receiver.skips)
