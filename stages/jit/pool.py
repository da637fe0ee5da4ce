"""Recycles large buffers: fresh memory costs a page fault every 4 KB, which is as slow as decoding into it."""

import mmap
import os
import threading
import weakref
from collections import deque
from contextlib import suppress
from itertools import count

import numpy as np
from numpy.typing import NDArray

MOST_IDLE_BYTES = 256 << 20
"""Room for a GOP of 1080p pictures that all come back at once."""
SMALLEST_POOLED = 64 << 10


class _Loan(weakref.ref[NDArray[np.uint8]]):
    """Of memory to an array. `weakref.finalize` would take three times as long."""

    __slots__ = ("memory",)
    memory: memoryview


_lock = threading.Lock()
_loans: dict[int, _Loan] = {}
"""The latest of each piece of memory, by its id. A weak reference that is dropped calls nobody."""
_idle: dict[int, deque[_Loan]] = {}
"""By size, the loans that have ended. A finaliser may run anywhere, even under the lock, so it only appends."""
_wanted_at: dict[int, int] = {}
_clock = count()


def pooled_bytes(size: int) -> NDArray[np.uint8]:
    """`size` bytes with any content. They return to the pool when the last view of them is gone."""
    if size < SMALLEST_POOLED:
        return np.empty(size, np.uint8)
    _wanted_at[size] = next(_clock)
    try:
        idle = _idle[size]
        memory = idle.pop().memory  # the latest is the likeliest to be in the processor's cache
    except LookupError:
        _trim()
        idle, memory = _idle.setdefault(size, deque()), _allocate(size)
    array = np.frombuffer(memory, np.uint8)  # numpy makes this array the base of all its views
    loan = _loans[id(memory)] = _Loan(array, idle.append)
    loan.memory = memory
    return array


def _allocate(size: int) -> memoryview:
    """Unlike numpy's huge pages, an anonymous map costs memory only where it is written. Most of some never is."""
    return memoryview(mmap.mmap(-1, size, access=mmap.ACCESS_COPY))


def _trim() -> None:
    """Free what is past the limit, from the size that has been wanted least lately on."""
    with _lock:
        by_size = list(_idle.items())
        excess = sum(size * len(idle) for size, idle in by_size) - MOST_IDLE_BYTES
        for size, idle in sorted(by_size, key=lambda item: _wanted_at[item[0]]) if excess > 0 else ():
            with suppress(IndexError):
                while excess > 0:
                    del _loans[id(idle.popleft().memory)]
                    excess -= size


def _renew_lock() -> None:
    """The thread that held it does not exist in a child. The lists are sound between any two statements."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
