"""Worker threads. The process has one pool of them, and each job has a limit on how many of its kernels run at once."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property, partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, TypeVar

from halfpel.stages.jit.rows import Rows
from halfpel.stages.jit.structs import Struct

if TYPE_CHECKING:
    from halfpel.stages.jit.calls import CallQueue

Result = TypeVar("Result")
Job = TypeVar("Job", bound=Struct)

_ALONE = nullcontext()


class Workers:
    """One job's use of `threads` threads. A stage counts as one while it works, and `share` brings in the rest."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.limit = _Limit(threads)
        """A context manager that waits until fewer than `threads` are at work."""

    def share(self, work: Callable[[], object]) -> None:
        """Call `work` here, and on every thread that no other stage is waiting for. Return when all the calls have.

        `work` must claim its pieces from a common counter, and return when none is left.
        """
        with self.helping(work):
            work()

    def helping(self, work: Callable[[], object]) -> AbstractContextManager[None]:
        """Only the other threads call `work`, while the block runs. If none comes, the block must do it all."""
        if self.threads == 1 or self.limit.is_contended():
            return _ALONE
        shared = _SharedWork(work, self.limit)
        _pool.offer(shared, self.threads - 1, self.threads - 1)
        return shared

    def start(self, work: Callable[[], object]) -> None:
        """Have another thread call `work` when its turn comes. Nobody waits for that, or hears of a failure."""
        _pool.offer(_SharedWork(work, self.limit), 1, self.threads - 1)

    @cached_property
    def queue(self) -> "CallQueue":
        from halfpel.stages.jit.calls import CallQueue

        return CallQueue(self.threads, self.start)

    def share_job(self, kernel: Callable[[Job], None], job: Job) -> None:
        """As `share`, for a kernel that takes one struct. Where the other threads serve the `queue`, it goes there."""
        if self.threads == 1:
            kernel(job)
        elif "queue" in vars(self):
            self.queue.finish(self.queue.post(kernel, job, is_shared=True))
        else:
            self.share(partial(kernel, job))

    def share_rows(self, kernel: Callable[..., Result], *arguments: object) -> list[Result]:
        """Share a kernel whose last parameter is the `Rows` to claim from. Return what each call did."""
        if self.threads == 1:
            return [kernel(*arguments, Rows())]
        rows = Rows(parts=self.threads)
        results: list[Result] = []
        self.share(lambda: results.append(kernel(*arguments, rows)))
        return results


class _Limit:
    """A semaphore, on a queue because that one is written in C."""

    def __init__(self, count: int) -> None:
        self._free: SimpleQueue[None] = SimpleQueue()
        self._waiting: deque[None] = deque()
        for _ in range(count):
            self._free.put(None)

    def is_contended(self) -> bool:
        """Whether a stage is waiting for its turn."""
        return bool(self._waiting)

    @contextmanager
    def as_helper(self) -> Iterator[None]:
        """A helper that waits does not count. So later work is offered too, and it joins what is then under way."""
        self._free.get()
        try:
            yield
        finally:
            self._free.put(None)

    def __enter__(self) -> None:
        self._waiting.append(None)
        try:
            self._free.get()
        finally:
            self._waiting.pop()

    def __exit__(self, *_: object) -> None:
        self._free.put(None)


class _SharedWork:
    """Its owner does all of it if no other thread comes in time, so it never waits for the pool."""

    def __init__(self, work: Callable[[], object], limit: _Limit) -> None:
        self._work: Callable[[], object] | None = work
        self._limit = limit
        self._lock = threading.Lock()
        self._joined = 0
        self._outcomes: SimpleQueue[Exception | None] = SimpleQueue()

    def join(self) -> None:
        if self._work is None:
            return
        with self._limit.as_helper():
            with self._lock:
                work = self._work
                if work is None:
                    return
                self._joined += 1
            try:
                work()
            except Exception as error:
                self._outcomes.put(error)
            else:
                self._outcomes.put(None)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        """Admit no more threads, and wait for those at work."""
        with self._lock:
            self._work = None
        for error in [self._outcomes.get() for _ in range(self._joined)]:
            if error is not None:
                raise error


class _Pool:
    """Grows to the most threads that any one job has asked for."""

    def __init__(self) -> None:
        self.forget_threads()

    def forget_threads(self) -> None:
        self._offers: SimpleQueue[_SharedWork] = SimpleQueue()
        self._growing = threading.Lock()
        self._size = 0

    def offer(self, work: _SharedWork, times: int, threads: int) -> None:
        if self._size < threads:
            with self._growing:
                while self._size < threads:
                    threading.Thread(target=self._serve, name="halfpel worker", daemon=True).start()
                    self._size += 1
        for _ in range(times):
            self._offers.put(work)

    def _serve(self) -> None:
        while True:
            self._offers.get().join()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.forget_threads)
