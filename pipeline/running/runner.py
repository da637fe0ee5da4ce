"""Runs any list of stages as trio tasks joined by bounded channels.

A channel hands over lists of items, and holds none itself. Closing it ends the stream. A failure travels down it as
the last message, so every later stage finishes what it holds, and the consumer gets it after the last good item.
"""

import threading
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext, suppress
from itertools import islice
from time import perf_counter
from typing import Any, Generic, Self, TypeVar

import trio

from halfpel.pipeline.running.loop import AnyStage, Enough, Group
from halfpel.stages.jit.workers import Workers

Item = TypeVar("Item")
Message = deque[Any] | Exception

BATCH = 16
"""Items in a hop. A hop through a worker thread costs about 0.2 ms, which several pictures share.
More would only fill memory: each of them waits in every channel."""
PIXELS_A_HOP = 11_000_000
"""Eleven frames of 720p or five of 1080p: what waits between the tasks stays about the same at every size."""
LIGHT_STAGES = "convert", "retime", "take", "reorder", "count"
"""These share the task of the stage before them. Their own would cost more than their work, and hold a hop's frames."""
LONGEST_HOP = 0.06
"""Seconds after which a hop hands over what it has, so that slow pictures neither pile up nor delay a cancellation."""
SHORT_HOP = 0.0003
"""Work that takes less than this costs less in the event loop than the trip to a thread would."""
SHORT_HOPS_TRUSTED = 4
"""So many short hops in a row move a stage into the event loop. One long hop moves it out."""
THREAD_GRACE = 2.0
"""Seconds for which a cancelled pipeline waits for its threads. Only compiling and a blocked pipe take longer."""


class Outlet(Generic[Item]):
    """The results of a running pipeline, for `async for`."""

    def __init__(self, channel: trio.MemoryReceiveChannel[Message]) -> None:
        self._channel = channel
        self._ready: deque[Item] = deque()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        if not self._ready:
            message = await anext(self._channel)
            if isinstance(message, Exception):
                raise message
            self._ready = message
        return self._ready.popleft()


class OnDemand(Generic[Item]):
    """Computes each result when it is asked for, in a worker thread.

    This is for a camera: channels between stages would fill with frames that grow stale while the consumer is busy.
    """

    def __init__(self, results: Iterator[Item]) -> None:
        self._results = results
        self._lock = threading.Lock()
        self._ready: deque[Item] = deque()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        await trio.to_thread.run_sync(self._compute, abandon_on_cancel=True)
        if not self._ready:
            raise StopAsyncIteration
        return self._ready.popleft()

    def _compute(self) -> None:
        with self._lock:  # a call that was cancelled may still be at work, and its result is the next one due
            if not self._ready:
                self._ready.extend(islice(self._results, 1))


@asynccontextmanager
async def open_pipeline(
    source: Iterable[Any] | AsyncIterable[Any],
    stages: Sequence[AnyStage],
    workers: Workers,
    *,
    live: bool = False,
    waits: bool = False,
    batch: int = BATCH,
) -> AsyncIterator[Outlet[Any]]:
    """Start the stages. Leaving the block stops them. Exceptions come out bare, not in groups.

    `live` calls every stage in the event loop, an item at a time, with no queue between stages. `waits` says that a
    blocking source may wait for the outside world, so that each item is passed on as soon as it comes.
    """
    working: set[object] = set()
    try:
        async with trio.open_nursery() as nursery:
            send, receive = trio.open_memory_channel[Message](0)
            if isinstance(source, AsyncIterable):
                nursery.start_soon(_relay, source, send, name="source")
            elif waits:
                nursery.start_soon(_read, source, _Task(send, nullcontext(), set(), 1, False), name="source")
            else:
                task = _Task(send, workers.seat, working, 1 if live else batch, live or None)
                nursery.start_soon(_read, source, task, name="source")
            for stage in _grouped(stages):
                send, following = trio.open_memory_channel[Message](0)
                task = _Task(send, workers.seat, working, 1 if live else batch, live or None)
                nursery.start_soon(_run_stage, stage, receive, task, name=stage.name)
                receive = following
            yield Outlet(receive)
            nursery.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        interrupts = [error for error in group.exceptions if isinstance(error, KeyboardInterrupt)]
        failure = (interrupts or group.exceptions)[0] if interrupts or len(group.exceptions) == 1 else group
    else:
        return
    finally:
        with trio.move_on_after(THREAD_GRACE, shield=True):
            while working:
                await trio.sleep(0.001)
    raise failure


def _grouped(stages: Sequence[AnyStage]) -> list[Group]:
    groups: list[list[AnyStage]] = []
    for stage in stages:
        if groups and stage.name in LIGHT_STAGES:
            groups[-1].append(stage)
        else:
            groups.append([stage])
    return [Group(group) for group in groups]


def _raising(failure: Exception) -> Iterator[Any]:
    yield from ()
    raise failure


def _pixels(item: Any) -> int:
    """Of a picture in any of its forms; 0 for bytes."""
    sized = getattr(item, "frame", None) or getattr(item, "sequence", item)
    return int(getattr(sized, "width", 0) * getattr(sized, "height", 0))


class _Task:
    """Computes lazy results, in a worker thread or directly, and sends them on a batch at a time."""

    def __init__(
        self,
        channel: trio.MemorySendChannel[Message],
        seat: AbstractContextManager[None],
        working: set[object],
        batch: int,
        direct: bool | None,
    ) -> None:
        self.channel = channel
        self._seat = seat
        self._working = working
        self._batch = self._room = batch
        self._direct = direct  # None leaves it to the clock
        self._short_hops = 0

    async def send_all(self, results: Iterator[Any], inputs: int = 0) -> None:
        # With room for more than it got, a stage that gives an item for an item needs no second hop to see the end.
        self._room = self._batch if self._direct else max(self._batch, inputs + 1)
        more = True
        while more:
            items: deque[Any] = deque()
            if self._direct or (self._direct is None and self._short_hops >= SHORT_HOPS_TRUSTED):
                more, failure = self._hop(results, items)
            else:
                more, failure = await trio.to_thread.run_sync(self._seated_hop, results, items, abandon_on_cancel=True)
            if items:
                await self.channel.send(items)
            if failure is not None:
                raise failure

    def _seated_hop(self, results: Iterator[Any], items: deque[Any]) -> tuple[bool, Exception | None]:
        self._working.add(self)
        try:
            with self._seat:
                return self._hop(results, items)
        finally:
            self._working.discard(self)

    def _hop(self, results: Iterator[Any], items: deque[Any]) -> tuple[bool, Exception | None]:
        """Move some results to `items`. Returns whether there may be more, and what went wrong."""
        start = perf_counter()
        try:
            for result in results:
                items.append(result)
                full = len(items) >= self._room or (len(items) + 1) * _pixels(result) > PIXELS_A_HOP
                if full or perf_counter() - start > LONGEST_HOP:
                    return True, None
        except Exception as failure:
            return False, failure
        finally:
            if perf_counter() - start > SHORT_HOP:
                self._short_hops = 0
            elif items:
                self._short_hops += 1
        return False, None


async def _run_stage(stage: Group, inbox: trio.MemoryReceiveChannel[Message], task: _Task) -> None:
    async with _ending(task.channel):
        with inbox:
            async for message in inbox:
                if isinstance(message, Exception):
                    await task.send_all(stage.run(_raising(message), ends=True))
                else:
                    await task.send_all(_pushed(stage, message), len(message))
            await task.send_all(stage.flush())


def _pushed(stage: Group, items: deque[Any]) -> Iterator[Any]:
    while items:
        yield from stage.push(items.popleft())


async def _read(source: Iterable[Any], task: _Task) -> None:
    async with _ending(task.channel):
        await task.send_all(iter(source))


async def _relay(source: AsyncIterable[Any], channel: trio.MemorySendChannel[Message]) -> None:
    async with _ending(channel):
        items = aiter(source)
        try:
            async for item in items:
                await channel.send(deque((item,)))
        finally:
            if hasattr(items, "aclose"):
                await items.aclose()


@asynccontextmanager
async def _ending(channel: trio.MemorySendChannel[Message]) -> AsyncIterator[None]:
    """Closes the channel, after passing on a failure. If the next stage has gone, nobody needs to hear of it."""
    with channel:
        try:
            yield
        except Enough:
            pass
        except Exception as failure:
            with suppress(trio.BrokenResourceError):
                await channel.send(failure)
