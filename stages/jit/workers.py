"""One limit on how many kernels run at once, shared by all the stages of a pipeline."""

import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import TypeVar
from weakref import finalize

from halfpel.stages.jit.rows import Rows

Result = TypeVar("Result")


class Workers:
    """`threads` seats. The runner holds a seat while a stage works, and a stage borrows idle ones with `share`."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.seat = _Seats(threads)
        """A context manager that waits for a free seat."""
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._helpers = 0

    def share(self, work: Callable[[], object]) -> None:
        """Call `work` here, and on every seat that no other stage is waiting for. Return when all the calls have.

        `work` must claim its pieces from a common counter, and return when none is left.
        """
        if self.threads == 1 or self.seat.are_wanted():
            work()
            return
        job = _Job(work)
        self._start_helpers()
        for _ in range(self.threads - 1):
            self._jobs.put(job)
        try:
            work()
        finally:
            job.close()

    def share_rows(self, kernel: Callable[..., Result], *arguments: object) -> list[Result]:
        """Share a kernel whose last parameter is the `Rows` to claim from. Return what each call did."""
        if self.threads == 1:
            return [kernel(*arguments, Rows())]
        rows = Rows(parts=self.threads)
        results: list[Result] = []
        self.share(lambda: results.append(kernel(*arguments, rows)))
        return results

    def _start_helpers(self) -> None:
        while self._helpers < self.threads - 1:
            self._helpers += 1
            threading.Thread(target=_help, args=(self._jobs, self.seat), name="halfpel", daemon=True).start()
            finalize(self, self._jobs.put, None)


class _Seats:
    """A semaphore, on a queue because that one is written in C."""

    def __init__(self, count: int) -> None:
        self._free: SimpleQueue[None] = SimpleQueue()
        self._waiting: deque[None] = deque()
        for _ in range(count):
            self._free.put(None)

    def are_wanted(self) -> bool:
        return bool(self._waiting)

    def __enter__(self) -> None:
        self._waiting.append(None)
        try:
            self._free.get()
        finally:
            self._waiting.pop()

    def __exit__(self, *_: object) -> None:
        self._free.put(None)


class _Job:
    def __init__(self, work: Callable[[], object]) -> None:
        self.work: Callable[[], object] | None = work
        self._lock = threading.Lock()
        self._joined = 0
        self._outcomes: SimpleQueue[Exception | None] = SimpleQueue()

    def join(self) -> None:
        with self._lock:
            work = self.work
            if work is None:
                return
            self._joined += 1
        try:
            work()
        except Exception as error:
            self._outcomes.put(error)
        else:
            self._outcomes.put(None)

    def close(self) -> None:
        """Admit no more helpers, and wait for those at work."""
        with self._lock:
            self.work = None
        for error in [self._outcomes.get() for _ in range(self._joined)]:
            if error is not None:
                raise error


def _help(jobs: "SimpleQueue[_Job | None]", seat: _Seats) -> None:
    while (job := jobs.get()) is not None:
        if job.work is not None:
            with seat:
                job.join()
