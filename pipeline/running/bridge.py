"""The one way to the runner, for a caller who blocks and for one with an event loop of its own, trio's or asyncio's.

The tasks run in a loop on a thread of their own. So they never hold up the caller's loop, and Ctrl-C, which only the
main thread gets, never lands inside a stage.
"""

import sys
import threading
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager, suppress
from contextvars import copy_context
from typing import Any, Generic, NamedTuple, Self, TypeVar

import trio

from halfpel.io.portal import GRACE, Portal, given_up
from halfpel.io.source import Source
from halfpel.pipeline.running.handover import Handover
from halfpel.pipeline.running.loop import AnyStage
from halfpel.pipeline.running.pace import Pace, size_of
from halfpel.pipeline.running.runner import Batch, Items, Outcome, Runner, Sender
from halfpel.stages.jit.workers import Workers

Item = TypeVar("Item")
Stages = Sequence[AnyStage | Sender]

CANCELLING = 0.5
"""Seconds for which a caller that is cancelled waits for what was being opened to close."""


class HandedOver(NamedTuple):
    """A source that another thread is reading already."""

    stage_name: str
    items: Handover[Any]


class _Call:
    """Travels among the results, for the caller's thread to make."""

    def __init__(self, function: Callable[[], Outcome]) -> None:
        self.function, self.outcome = function, Handover[Outcome](0)


class Run(Generic[Item]):
    """A running pipeline. `for` or `async for` gives its results, and closing it stops it.

    `stages` may be a function, which is called when a source that is `HandedOver` has the first item. Where the caller
    `lends_thread`, the user's own functions are called from its `for` loop. The last `finishing` stages finish even
    when it is closed early. A `portal` is for a job whose sockets are in one already.
    """

    def __init__(
        self,
        source: Source[Any] | HandedOver,
        stages: Stages | Callable[[], Stages],
        workers: Workers,
        pace: Pace,
        *,
        lends_thread: bool = False,
        finishing: int = 0,
        portal: Portal | None = None,
    ) -> None:
        self._results = Handover[Item | _Call](pace.batch_bytes)
        self._runner, self._finishing = Runner(workers, pace, self._in_caller if lends_thread else None), finishing
        with ExitStack() as stack:
            self._portal = portal or stack.enter_context(Portal())
            items: Items = source.items
            if isinstance(source, Source) and source.waits and isinstance(items, Iterable):
                items = read_ahead(items, pace.batch_bytes)
            if isinstance(items, Handover):
                stack.callback(items.abandon)
            self._task = self._portal.start(self._run, source.stage_name, items, stages)
            self._task.future.add_done_callback(
                lambda done: self._results.end(None if done.cancelled() else done.exception())
            )
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._stack:
            self._results.abandon()
            if self._finishing:
                self._portal.soon(self._runner.cut_short, self._finishing)
                self._portal.wait_for(self._task.future, GRACE)
            self._task.stop()

    def __iter__(self) -> Iterator[Item]:
        while ready := self._results.take():
            while ready:
                item = ready.popleft()
                if isinstance(item, _Call):
                    item.outcome.put([item.function()])
                else:
                    yield item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        await pause(0)
        item = await self._results.next()
        assert not isinstance(item, _Call)
        return item

    async def _run(self, name: str, items: Items, stages: Stages | Callable[[], Stages]) -> None:
        if callable(stages):
            assert isinstance(items, Handover)
            await items.until_news()
            stages = stages()
        await self._runner.run(name, items, stages, self._deliver)

    async def _deliver(self, batch: Batch) -> None:
        self._results.put(batch, len(batch) * max(size_of(batch[0]), size_of(batch[-1])))
        batch.clear()
        await self._results.until_room()

    async def _in_caller(self, function: Callable[[], Outcome]) -> Outcome:
        call = _Call(function)
        self._results.put([call])
        return (await call.outcome.receive())[0]


def read_ahead(items: Iterable[Item], room: int) -> Handover[Item]:
    """Reads a source that may wait for the outside world, on a thread that is left behind if it never returns."""
    handover = Handover[Item](room)

    def read() -> None:
        try:
            for item in items:
                handover.put((item,), size_of(item))
                handover.wait_for_room()
                if handover.is_abandoned:
                    break
        except BaseException as failure:
            handover.end(failure)
        else:
            handover.end()

    _start_thread(read, "halfpel source")
    return handover


@asynccontextmanager
async def relayed(
    items: AsyncIterable[Any], prepare: Callable[[Any], Item], room: int
) -> AsyncIterator[Handover[Item]]:
    """Reads the caller's async source in a task of the caller's own loop."""
    handover = Handover[Item](room)

    async def relay() -> None:
        try:
            async for item in items:
                prepared = prepare(item)
                handover.put((prepared,), size_of(prepared))
                await pause(0)
                await handover.until_room()
                if handover.is_abandoned:
                    break
        except Exception as failure:
            handover.end(failure)
        finally:
            handover.end()

    async with _beside(relay):
        yield handover


@asynccontextmanager
async def entered(make: Callable[[], AbstractContextManager[Item]]) -> AsyncIterator[Item]:
    """Makes, enters and leaves a context that blocks, on another thread.

    If it is cancelled while entering, a wait for a socket ends. The thread then leaves the context by itself, and is
    awaited unless that takes long, as compiling does.
    """
    news, leaving, cancelled = Handover[Item](0), threading.Event(), Future[None]()

    def hold() -> None:
        given_up.set(cancelled)
        try:
            with make() as value:
                news.put((value,))
                leaving.wait()
        except BaseException as failure:
            news.end(failure)
        else:
            news.end()

    _start_thread(hold, "halfpel bridge")
    try:
        (value,) = await news.receive()
    except BaseException:
        leaving.set()
        cancelled.set_result(None)
        await _until_end(news, CANCELLING)
        raise
    try:
        yield value
    finally:
        leaving.set()
        with trio.CancelScope(shield=True) if trio.lowlevel.in_trio_task() else ExitStack():
            await news.receive()


async def _until_end(news: Handover[Any], seconds: float) -> None:
    """For a task that is being cancelled, and has no use for the news or their failure."""

    async def drain() -> None:
        with suppress(Exception):
            while await news.receive():
                pass

    if trio.lowlevel.in_trio_task():
        with trio.move_on_after(seconds) as scope:
            scope.shield = True
            await drain()
    else:
        import asyncio

        with suppress(TimeoutError):
            await asyncio.wait_for(drain(), seconds)


def _start_thread(function: Callable[[], None], name: str) -> None:
    threading.Thread(target=copy_context().run, args=(function,), name=name, daemon=True).start()


def is_in_a_loop() -> bool:
    """Whether the caller is a task of trio's or asyncio's."""
    running_loop = getattr(sys.modules.get("asyncio"), "_get_running_loop", None)  # another thread may be importing it
    return trio.lowlevel.in_trio_task() or (running_loop is not None and running_loop() is not None)


async def pause(seconds: float) -> None:
    if trio.lowlevel.in_trio_task():
        await trio.sleep(seconds)
    else:
        import asyncio

        await asyncio.sleep(seconds)


@asynccontextmanager
async def _beside(work: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """A task in the caller's loop for as long as the block runs, whose own exception comes out bare."""
    if not trio.lowlevel.in_trio_task():
        import asyncio

        task = asyncio.ensure_future(work())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
        return
    failure = None
    async with trio.open_nursery() as nursery:
        nursery.start_soon(work)
        try:
            yield
        except (Exception, KeyboardInterrupt, GeneratorExit, SystemExit) as error:
            failure = error
        nursery.cancel_scope.cancel()
    if failure is not None:
        raise failure
