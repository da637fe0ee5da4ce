"""A trio loop on a thread of its own, for callers who block or who have a loop of their own to keep free."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager, contextmanager, suppress
from contextvars import ContextVar, copy_context
from queue import SimpleQueue
from typing import Any, Generic, Self, TypeVar

import trio

from halfpel.stages.errors import HalfpelError

Result = TypeVar("Result")

GRACE = 2.0
"""Seconds for which cancelled work is awaited. Only compiling and a blocked pipe take longer."""
POLL = 0.2
"""Windows interrupts no wait that has no timeout."""
_TIMER_STEP = 0.0012
"""The event loop rounds its timeouts up to a millisecond."""

given_up: ContextVar[Future[None] | None] = ContextVar("given_up", default=None)
"""On a thread that opens something for an async caller. It is done if that caller is cancelled first."""

_open: "set[Portal]" = set()


class Task(Generic[Result]):
    """Work that was started through a portal. Any thread may use it."""

    def __init__(self, portal: "Portal") -> None:
        self.future: Future[Result] = Future()
        self.scope = trio.CancelScope()
        self._portal = portal

    def result(self) -> Result:
        while not self.future.done():
            with suppress(TimeoutError):
                self.future.exception(POLL)
        return self.future.result()

    def stop(self) -> None:
        """Cancel it, and wait until it has ended."""
        self._portal.soon(self.scope.cancel)
        self._portal.wait_for(self.future, GRACE)


class Portal:
    """Closing it cancels all that still runs."""

    def __init__(self) -> None:
        self._started: SimpleQueue[tuple[trio.lowlevel.TrioToken, trio.Nursery] | Exception] = SimpleQueue()
        self._ended: Future[None] = Future()
        self._is_stuck = False
        self._process = os.getpid()
        self._thread = threading.Thread(target=copy_context().run, args=(self._run,), name="halfpel loop", daemon=True)
        self._thread.start()
        started = self._started.get()
        if isinstance(started, Exception):
            raise started
        self._token, self._nursery = started
        _open.add(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_open(self) -> bool:
        """A forked child inherits the object, but not its thread."""
        return self in _open and self._process == os.getpid()

    def close(self) -> None:
        self.soon(self._nursery.cancel_scope.cancel)
        self.wait_for(self._ended, GRACE)
        _open.discard(self)

    def soon(self, function: Callable[..., object], *arguments: object) -> bool:
        """Call a plain function in the loop, without waiting. Return whether the loop still runs."""
        if not self.is_open:
            return False
        try:
            self._token.run_sync_soon(function, *arguments)
        except trio.RunFinishedError:
            return False
        return True

    def start(self, function: Callable[..., Awaitable[Result]], *arguments: object) -> Task[Result]:
        task = Task[Result](self)
        if not self.soon(self._spawn, task, function, arguments):
            task.future.cancel()
        return task

    def call(self, function: Callable[..., Awaitable[Result]], *arguments: object) -> Result:
        """Raises `CancelledError` if the portal is closed first."""
        if threading.current_thread() is self._thread:
            raise HalfpelError("a callback of the network cannot wait for the network; leave that to another thread")
        task = self.start(function, *arguments)
        try:
            return task.result()
        except KeyboardInterrupt:
            task.stop()
            raise

    @contextmanager
    def enter(self, manager: AbstractAsyncContextManager[Result]) -> Iterator[Result]:
        """Hold an async context open in the loop. Leaving it may take twice `GRACE`."""
        entered, left = Task[Result](self), trio.Event()

        async def hold() -> None:
            async with manager as value:
                entered.future.set_result(value)
                await left.wait()

        def explain(held: Future[None]) -> None:
            if held.cancelled():
                entered.future.cancel()
            elif not entered.future.done():
                entered.future.set_exception(held.exception())

        task = self.start(hold)
        task.future.add_done_callback(explain)
        try:
            yield entered.result()
        finally:
            self.soon(left.set if entered.future.done() else task.scope.cancel)
            self.wait_for(task.future, 2 * GRACE)

    def wait_for(self, future: "Future[Any]", seconds: float) -> None:
        """Once the loop has let one such wait run out, it is given up and no other wait is made.

        The garbage collector may close a job from the loop's own thread, which must not wait for itself.
        """
        if self.is_open and not (self._is_stuck or sys.is_finalizing() or threading.current_thread() is self._thread):
            self._is_stuck = not future.done() and not wait([future], seconds).done

    def _run(self) -> None:
        try:
            trio.run(self._serve)
        except Exception as failure:  # no file descriptor is left, for one
            self._started.put(failure)
        finally:
            self._ended.set_result(None)

    async def _serve(self) -> None:
        async with trio.open_nursery() as nursery:
            self._started.put((trio.lowlevel.current_trio_token(), nursery))
            await trio.sleep_forever()

    def _spawn(self, task: Task[Any], function: Callable[..., Awaitable[Any]], arguments: tuple[object, ...]) -> None:
        if self._nursery.cancel_scope.cancel_called:
            _cancel(task.future)
        else:
            self._nursery.start_soon(_perform, task, function, arguments, name=function)


async def _perform(task: Task[Any], function: Callable[..., Awaitable[Any]], arguments: tuple[object, ...]) -> None:
    try:
        with task.scope:
            task.future.set_result(await function(*arguments))
    except trio.Cancelled:
        raise
    except BaseException as failure:
        if (cause := _bare(failure)) is not None:
            task.future.set_exception(cause)
    finally:
        if not task.future.done():
            _cancel(task.future)


def _cancel(future: "Future[Any]") -> None:
    future.cancel()
    future.set_running_or_notify_cancel()  # which is what wakes those who wait


def _bare(failure: BaseException) -> BaseException | None:
    """The one exception that nurseries have wrapped in groups, if there is only one besides cancellations."""
    rest = failure.split(trio.Cancelled)[1] if isinstance(failure, BaseExceptionGroup) else failure
    while isinstance(rest, BaseExceptionGroup) and len(rest.exceptions) == 1:
        rest = rest.exceptions[0]
    return rest


async def sleep_until(moment: float) -> None:
    """By `time.perf_counter`, and more exactly than trio can: the last millisecond holds up the loop."""
    if (left := moment - time.perf_counter()) > _TIMER_STEP:
        await trio.sleep(left - _TIMER_STEP)
    if (left := moment - time.perf_counter()) > 0:
        time.sleep(left)


@atexit.register
def _close_all() -> None:
    """No kernel may still be running when the interpreter frees its code."""
    for portal in list(_open):
        portal.close()
