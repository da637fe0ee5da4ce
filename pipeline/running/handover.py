"""Passes items from one thread to another. Either side may block, or await under trio or asyncio."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

import trio

from halfpel.io.portal import POLL

Item = TypeVar("Item")
Condition = Callable[[], bool]


class Handover(Generic[Item]):
    """One side gives and the other takes.

    The giver has room while at most `room` bytes wait. With a `room` of 0 it has room only while the taker is waiting,
    so that nothing is made before it is wanted.
    """

    def __init__(self, room: int) -> None:
        self.is_abandoned = False
        """The taker has gone."""
        self._room, self._size = room, 0
        self._lock = threading.RLock()  # the garbage collector may abandon it from anywhere
        self._items: deque[Item] = deque()
        self._taken: deque[Item] = deque()
        """What `next` has taken and not yet given."""
        self._has_ended = self._is_wanted = False
        self._failure: BaseException | None = None
        self._sleepers: dict[Callable[[], object], Condition] = {}

    def put(self, items: Iterable[Item], size: int = 0) -> None:
        with self._lock:
            if not self.is_abandoned:
                self._items += items
                self._size += size
                self._is_wanted = False
            self._wake()  # before anybody can take them, so that every sleeper sees them and asks again

    def end(self, failure: BaseException | None = None) -> None:
        """A failure is raised to the taker after the last item."""
        with self._lock:
            if not self._has_ended:
                self._has_ended, self._failure = True, failure
        self._wake()

    def abandon(self) -> None:
        with self._lock:
            self.is_abandoned = self._has_ended = True
            self._items.clear()
        self._wake()

    def wait_for_room(self) -> None:
        self._block_until(self._has_room)

    async def until_room(self) -> None:
        await self._until(self._has_room)

    def take(self) -> deque[Item]:
        """All that is waiting, once there is any; or nothing at the end."""
        self._want()
        self._block_until(self._has_news)
        return self._take()

    async def receive(self) -> deque[Item]:
        """As `take`. Cancelling it loses nothing."""
        await self.until_news()
        return self._take()

    async def next(self) -> Item:
        """One item, or `StopAsyncIteration`. Any number of tasks may ask at once, and each item goes to one of them."""
        while True:
            with self._lock:
                if not self._taken and self._has_news():
                    self._taken = self._take()
                if self._taken:
                    return self._taken.popleft()
                if self._has_ended:
                    raise StopAsyncIteration
                self._want()
                event, wake = _event()
                self._sleepers[wake] = self._has_news
            try:
                await event.wait()
            finally:
                self._forget(wake)

    async def until_news(self) -> None:
        self._want()
        await self._until(self._has_news)

    def _has_room(self) -> bool:
        return self.is_abandoned or (self._size <= self._room if self._room else self._is_wanted)

    def _has_news(self) -> bool:
        return bool(self._items) or self._has_ended

    def _want(self) -> None:
        with self._lock:
            self._is_wanted = not self._items
        self._wake()

    def _take(self) -> deque[Item]:
        with self._lock:
            items, self._items, self._size = self._items, deque(), 0
            failure, self._failure = (None, self._failure) if items else (self._failure, None)
        self._wake()
        if failure is not None:
            raise failure
        return items

    def _wake(self) -> None:
        if self._sleepers:
            with self._lock:
                due = [wake for wake, condition in list(self._sleepers.items()) if condition()]
                for wake in due:
                    self._sleepers.pop(wake, None)
            for wake in due:
                wake()

    def _sleeps(self, condition: Condition, wake: Callable[[], object]) -> bool:
        """Unless the condition holds already, have `wake` called when it does."""
        with self._lock:
            self._sleepers[wake] = condition  # first, since `_wake` looks without the lock
            if not condition():
                return True
            self._sleepers.pop(wake, None)
            return False

    def _forget(self, wake: Callable[[], object]) -> None:
        with self._lock:
            self._sleepers.pop(wake, None)

    def _block_until(self, condition: Condition) -> None:
        bell: SimpleQueue[None] = SimpleQueue()
        ring = partial(bell.put, None)
        while self._sleeps(condition, ring):
            with suppress(Empty):
                bell.get(timeout=POLL)

    async def _until(self, condition: Condition) -> None:
        while not condition():
            event, wake = _event()
            if self._sleeps(condition, wake):
                try:
                    await event.wait()
                finally:
                    self._forget(wake)


def _event() -> tuple[Any, Callable[[], None]]:
    """An event of the running loop, and a function by which any thread can set it."""
    event: Any
    call_soon: Callable[[Callable[[], None]], object]
    if trio.lowlevel.in_trio_task():
        event, call_soon = trio.Event(), trio.lowlevel.current_trio_token().run_sync_soon
    else:
        import asyncio

        event, call_soon = asyncio.Event(), asyncio.get_running_loop().call_soon_threadsafe

    def wake() -> None:
        with suppress(RuntimeError):  # the loop has ended
            call_soon(event.set)

    return event, wake
