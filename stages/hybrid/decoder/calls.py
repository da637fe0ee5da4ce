"""A file's kernels are called in groups.

Small pictures take Python about as long as they take the kernels. If the two do not take turns so often, each finds the
processor's caches as it left them, and another thread gets a whole group for the cost of posting one call.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, cast

from halfpel.stages.hybrid.decoder.syntax import MacroblockReader
from halfpel.stages.hybrid.reconstruct import reconstruct_picture
from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.kernel import Kernel, kernel
from halfpel.stages.jit.machine import call_entry
from halfpel.stages.jit.structs import I64, Struct
from halfpel.stages.jit.workers import Workers

MOST_CALLS, MOST_MACROBLOCKS = 32, 4000
"""Of a group."""
SHARED_MACROBLOCKS = 800
"""Fewer are reconstructed in less time than it takes to wake a thread."""


@cache
def kernel_of(reader: type[MacroblockReader]) -> Callable[[Any], None]:
    return reader.variant.of(reconstruct_picture)


def run(work: Callable[[Any], None], job: Struct) -> None:
    """As `work(job)`, without the search for read-only arrays, which takes as long as a small picture does."""
    if _entry_of(work)(None, job):
        raise IndexError("a decoder's kernel went out of bounds")


@cache
def _entry_of(work: Callable[[Any], None]) -> Callable[..., int]:
    return cast(Kernel, work).load()


@cache
def _address_of(work: Callable[[Any], None]) -> int:
    return ctypes.cast(cast(Any, _entry_of(work)), ctypes.c_void_p).value or 0


def group_size(macroblocks: int) -> int:
    """For pictures of so many."""
    return max(min(MOST_MACROBLOCKS // macroblocks, MOST_CALLS), 1)


class _Calls(Struct):
    count: int
    has_failed: bool
    addresses: Annotated[I64, 2 * MOST_CALLS]
    """Of each one's kernel and job."""


@kernel
def call_each(calls: _Calls) -> None:
    for number in range(calls.count):
        calls.has_failed |= call_entry(calls.addresses[2 * number], calls.addresses[2 * number + 1]) != 0


class Group:
    """Calls that are made in the order in which they were added, once it is started."""

    __slots__ = ("_addresses", "_calls", "_kept", "_workers", "number")

    def __init__(self, workers: Workers) -> None:
        self._workers, self._calls = workers, _Calls()
        self._addresses: list[int] = []
        self._kept: list[object] = []
        self.number = NO_CALL
        """In the queue, if it is posted."""

    def add(self, work: Callable[[Any], None], job: Struct, keep: object) -> int:
        """`keep` owns the job and all that it uses. Return how many calls there are now."""
        self._addresses += _address_of(work), ctypes.addressof(job)
        self._kept.append(keep)
        return len(self._kept)

    def start(self, posts: bool, after: int = NO_CALL, *, is_shared: bool = False) -> None:
        """Only a group of one call may be shared."""
        calls, kept, self._kept = self._calls, self._kept, []
        calls.count, calls.addresses[: len(self._addresses)] = len(kept), self._addresses
        if posts:
            self.number = self._workers.queue.post(call_each, calls, kept, after, is_shared=is_shared)
        else:
            run(call_each, calls)

    def finish(self) -> None:
        if self.number != NO_CALL:
            self._workers.queue.finish(self.number)
        if self._calls.has_failed:
            raise IndexError("a decoder's kernel went out of bounds")
