"""Runs any list of stages as trio tasks joined by memory channels.

A channel hands over batches of items, and holds none itself. Closing it ends the stream. A failure travels down it as
the last message, so every later stage finishes what it holds, and the consumer gets it after the last good item.
"""

import math
from collections import deque
from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from time import perf_counter
from typing import Any, Protocol, cast, runtime_checkable

import trio

from halfpel.pipeline.running.handover import Handover
from halfpel.pipeline.running.loop import AnyStage, Chain
from halfpel.pipeline.running.pace import Pace, size_of
from halfpel.pipeline.running.timing import events_of
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet, whole_picture

Batch = deque[Any]
Message = Batch | Exception
Items = Iterable[Any] | AsyncIterable[Any] | Handover[Any]
Outcome = tuple[bool, Exception | None]
"""Of filling a batch: whether there may be more, and what went wrong."""
Elsewhere = Callable[[Callable[[], Outcome]], Awaitable[Outcome]]
"""Has a function called in another thread."""

LONGEST_BATCH = 0.06
"""Seconds after which a batch is sent as it is, so that slow pictures neither pile up nor delay a cancellation."""
SHORT_BATCHES_TRUSTED = 4
"""So many short batches in a row move a stage into the event loop. One long batch moves it out."""

_END = object()


@runtime_checkable
class Sender(Protocol):
    """A last stage that waits for the network. Each picture is passed on, whole, once it has been sent."""

    name: str

    async def send(self, packet: Packet, /) -> None: ...


class Timed(Protocol):
    """A stage that also has something to give when no item has come by a `deadline`, on `perf_counter`'s clock."""

    @property
    def deadline(self) -> float: ...

    def idle(self) -> Iterable[Any]: ...


class _Unwanted(Exception):
    """The next task has ended."""


class Inbox:
    """The receiving end of a channel. Where tasks take turns, the sender sleeps while its batch `is_in_use`."""

    def __init__(self, channel: trio.MemoryReceiveChannel[Message]) -> None:
        self.is_in_use = self.is_closed = False
        self.sender = trio.lowlevel.ParkingLot()
        self._channel, self._has_batch = channel, False

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._channel.close()
        self.is_closed = True
        self.sender.unpark_all()

    async def receive(self) -> Message | None:
        """None at the end. Asking says that the last batch is done with. One that waits is taken without giving way."""
        if self._has_batch:
            self._has_batch = self.is_in_use = False
            self.sender.unpark_all()
        try:
            try:
                message = self._channel.receive_nowait()
            except trio.WouldBlock:
                message = None
            if message is None:
                message = await self._channel.receive()
        except trio.EndOfChannel:
            return None
        self._has_batch = True
        return message


class Runner:
    def __init__(self, workers: Workers, pace: Pace, in_caller: Elsewhere | None = None) -> None:
        """Stages that call the user's functions run `in_caller`, if the caller has a thread to lend."""
        self._workers, self._pace, self._in_caller = workers, pace, in_caller
        self._tasks: list[_Task] = []

    async def run(
        self,
        source_name: str,
        items: Items,
        stages: Sequence[AnyStage | Sender],
        deliver: Callable[[Batch], Awaitable[None]],
    ) -> None:
        """Returns when the last result has been delivered. If it is cancelled, it waits for its worker threads."""
        async with trio.open_nursery() as nursery:
            task, inbox = self._new_task()
            nursery.start_soon(task.run, task.read, items, name=source_name)
            for stage in stages:
                task, next_inbox = self._new_task()
                work = task.transmit if isinstance(stage, Sender) else task.process
                nursery.start_soon(task.run, partial(work, inbox), stage, name=stage.name)
                inbox = next_inbox
            while isinstance(message := await inbox.receive(), deque):
                await deliver(message)
            nursery.cancel_scope.cancel()
        if message is not None:
            raise message

    def cut_short(self, finishing: int) -> None:
        """Cancel all but the last few tasks, which finish as if the stream had ended."""
        for task in self._tasks[: len(self._tasks) - finishing]:
            task.scope.cancel()

    def _new_task(self) -> "tuple[_Task, Inbox]":
        sending, receiving = trio.open_memory_channel[Message](0)
        inbox = Inbox(receiving)
        self._tasks.append(_Task(sending, inbox, self._workers, self._pace, self._in_caller))
        return self._tasks[-1], inbox


class _Task:
    """Computes lazy results, directly or on another thread, and sends them on a batch at a time."""

    def __init__(
        self,
        outbox: trio.MemorySendChannel[Message],
        next_inbox: Inbox,
        workers: Workers,
        pace: Pace,
        in_caller: Elsewhere | None,
    ) -> None:
        self.scope = trio.CancelScope()
        self._outbox, self._workers, self._pace, self._in_caller = outbox, workers, pace, in_caller
        self._next_inbox = next_inbox
        self._elsewhere: Elsewhere | None = None
        self._longest = 1
        """The most items in a batch. It starts small, so the first result comes soon and a short job wastes little."""
        self._largest = 0
        """Bytes of an item. Buffers are recycled, so a small picture soon occupies as much as the largest has."""
        self._short_batches = SHORT_BATCHES_TRUSTED if pace.in_step else 0

    async def run(self, work: Callable[[Any], Awaitable[None]], subject: object) -> None:
        with self._outbox, self.scope:
            try:
                await work(subject)
            except _Unwanted:
                pass
            except Exception as failure:
                with suppress(trio.BrokenResourceError):
                    await self._outbox.send(failure)

    async def read(self, items: Items) -> None:
        if isinstance(items, Handover):
            while batch := await items.receive():
                await self._send(batch)
        elif isinstance(items, AsyncIterable):
            iterator = aiter(items)
            try:
                async for item in iterator:
                    await self._send(deque((item,)))
            finally:
                if hasattr(iterator, "aclose"):
                    await iterator.aclose()
        else:
            await self._send_all(iter(items))

    async def process(self, inbox: Inbox, stage: AnyStage) -> None:
        chain = Chain([stage], is_traced=self._pace.is_traced)
        timed = cast(Timed, stage) if hasattr(stage, "deadline") else None
        self._elsewhere = self._in_caller if isinstance(stage, Chain) and stage.calls_user else None
        try:
            with inbox:
                while (
                    message := await (self._receive_or_idle(inbox, timed) if timed else inbox.receive())
                ) is not None:
                    if isinstance(message, Exception):
                        raise message
                    if self._pace.batch_bytes:
                        await self._send_all(_pushed(chain, message), len(message))
                        continue
                    while message:
                        await self._send_each(chain.push(message.popleft()))
                await self._send_all(chain.flush())
        except _Unwanted:
            raise
        except Exception as cause:
            await self._send_all(chain.end(cause))

    async def transmit(self, inbox: Inbox, link: Sender) -> None:
        entered, worked, left = events_of(link.name)
        parts: list[Packet] = []
        with inbox:
            while isinstance(message := await inbox.receive(), deque):
                sent: Batch = deque()
                for packet in message:
                    started = perf_counter()
                    packet.trace.stamps += (entered, started), (worked, started)
                    await link.send(packet)
                    packet.trace.stamps.append((left, perf_counter()))
                    parts.append(packet)
                    if not packet.is_unfinished and (packet.offset or len(parts) == 1):
                        sent.append(whole_picture(parts))
                        parts.clear()
                if sent:
                    await self._send(sent)
        if message is not None:
            raise message

    async def _receive_or_idle(self, inbox: Inbox, stage: Timed) -> Message | None:
        while (deadline := stage.deadline) < math.inf:
            with trio.move_on_after(max(deadline - perf_counter(), 0)):
                return await inbox.receive()
            await self._send_all(iter(stage.idle()))
        return await inbox.receive()

    async def _send(self, batch: Batch) -> None:
        following = self._next_inbox
        try:
            if not self._pace.in_step:
                await self._outbox.send(batch)
                return
            following.is_in_use = True
            try:
                self._outbox.send_nowait(batch)
            except trio.WouldBlock:
                await self._outbox.send(batch)
        except trio.BrokenResourceError:
            raise _Unwanted from None
        if following.is_in_use and not following.is_closed:  # and that task waits for its own next one likewise
            await following.sender.park()
        if following.is_closed:
            raise _Unwanted

    async def _send_each(self, results: Iterator[Any]) -> None:
        """A short cut through `_send_all` for a live picture, as long as the stage's work is short."""
        while self._elsewhere is None and self._short_batches >= SHORT_BATCHES_TRUSTED:
            latest = perf_counter() + self._pace.longest_direct
            result = next(results, _END)
            if perf_counter() > latest:
                self._short_batches = 0
            if result is _END:
                return
            await self._send(deque((result,)))
        await self._send_all(results)

    async def _send_all(self, results: Iterator[Any], inputs: int = 0) -> None:
        more = True
        while more:
            batch: Batch = deque()
            if self._elsewhere is None and self._short_batches >= SHORT_BATCHES_TRUSTED:
                more, failure = self._fill(batch, results, inputs)
            else:
                fill = partial(self._fill_within_limit, batch, results, inputs)
                more, failure = await (self._elsewhere or trio.to_thread.run_sync)(fill)
            if batch:
                await self._send(batch)
            if failure is not None:
                raise failure

    def _fill_within_limit(self, batch: Batch, results: Iterator[Any], inputs: int) -> Outcome:
        with nullcontext() if self._pace.in_step else self._workers.limit:
            return self._fill(batch, results, inputs)

    def _fill(self, batch: Batch, results: Iterator[Any], inputs: int) -> Outcome:
        most, start = 0, perf_counter()
        try:
            for result in results:
                batch.append(result)
                if not self._pace.batch_bytes:
                    return True, None
                most = most or self._batch_length(result, inputs)
                is_full = len(batch) >= most or perf_counter() - start > LONGEST_BATCH
                # A stage that has given an item for each item is asked once more, which saves a call to see the end.
                if is_full and len(batch) != inputs:
                    return True, None
        except Exception as failure:
            return False, failure
        finally:
            self._longest += len(batch)
            if perf_counter() - start > self._pace.longest_direct:
                self._short_batches = 0
            elif batch:
                self._short_batches += 1
        return False, None

    def _batch_length(self, first: object, inputs: int) -> int:
        """Later items may be larger than the first, but then they also take longer.

        What has come in one batch leaves in even ones, since a small remainder would leave the next task idle.
        """
        self._largest = max(self._largest, size_of(first))
        wanted = min(max(self._pace.batch_bytes // self._largest, 1), self._longest, self._pace.most_items)
        return math.ceil(inputs / round(inputs / wanted)) if inputs > wanted else wanted


def _pushed(chain: Chain, items: Batch) -> Iterator[Any]:
    """Each item is let go once it has been pushed."""
    while items:
        yield from chain.push(items.popleft())
