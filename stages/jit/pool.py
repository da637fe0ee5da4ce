"""Recycles large buffers: fresh memory costs a page fault every 4 KB, which is as slow as decoding into it."""

import mmap
import os
import threading
import weakref
from collections import deque

import numpy as np
from numpy.typing import NDArray

MOST_IDLE_BYTES = 256 << 20
"""Room for a GOP of 1080p pictures that all come back at once."""
SMALLEST_POOLED = 64 << 10


class _Loan(weakref.ref[NDArray[np.uint8]]):
    """Of memory to an array. `weakref.finalize` would take three times as long."""

    __slots__ = ("memory",)
    memory: memoryview
    __hash__ = object.__hash__  # an array has none to lend


_lock = threading.Lock()
_loans: set[_Loan] = set()
_returned: deque[_Loan] = deque()  # Finalisers may run anywhere, even under the lock, so they only append here.
_idle: dict[int, list[memoryview]] = {}
"""By size. The size that has been wanted least lately comes first."""


def pooled_bytes(size: int) -> NDArray[np.uint8]:
    """`size` bytes with any content. They return to the pool when the last view of them is gone."""
    if size < SMALLEST_POOLED:
        return np.empty(size, np.uint8)
    memory = _take_idle(size) or _allocate(size)
    array = np.frombuffer(memory, np.uint8)  # numpy makes this array the base of all its views
    loan = _Loan(array, _returned.append)
    loan.memory = memory
    _loans.add(loan)
    return array


def _allocate(size: int) -> memoryview:
    """Unlike numpy's huge pages, an anonymous map costs memory only where it is written. Most of some never is."""
    return memoryview(mmap.mmap(-1, size, access=mmap.ACCESS_COPY))


def _take_idle(size: int) -> memoryview | None:
    with _lock:
        while _returned:
            _loans.remove(loan := _returned.popleft())
            _idle.setdefault(len(loan.memory), []).append(loan.memory)
        fitting = _idle[size] = _idle.pop(size, [])
        if fitting:
            return fitting.pop()  # the latest is the likeliest to be in the processor's cache
        excess = sum(each * len(buffers) for each, buffers in _idle.items()) - MOST_IDLE_BYTES
        for each, buffers in list(_idle.items()):
            while buffers and excess > 0:
                excess -= len(buffers.pop(0))
            if not buffers:
                del _idle[each]
    return None


def _renew_lock() -> None:
    """The thread that held it does not exist in a child. The lists are sound between any two statements."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
