"""Stages whose items a caller pushes. Kernels trust their state, so nobody may find it half way through a change."""

import threading
from collections.abc import Callable
from typing import Any

from halfpel.pipeline.running.loop import Chain
from halfpel.stages.errors import HalfpelError


class Pushed:
    """Refuses a second caller and does not make it wait, since the order of their items would be left to chance.

    A push that an exception cuts short is the last, unless the stages are known to `survive` it. That function is
    given the exception, and how many of the steps it has passed through.
    """

    def __init__(self, what: str, chain: Chain, survive: Callable[[BaseException, int], bool]) -> None:
        self.chain = chain
        self._what, self._survive = what, survive
        self._in_use = threading.Lock()
        self._refusal: str | None = None
        self._is_flushed = False
        self._results: list[Any] = []

    def push(self, prepare: Callable[[], Any]) -> list[Any]:
        """`prepare` gives the item. It is not called if the push is refused, and may fail without harm."""
        if not self._in_use.acquire(False):
            raise self._busy()
        try:
            if self._refusal is not None:
                raise HalfpelError(f"this {self._what} {self._refusal}; make a new one")
            return self._push(prepare())
        finally:
            self._in_use.release()

    def flush(self) -> list[Any]:
        """After a push that was cut short: what it had made, and what the steps behind the failure still hold."""
        if not self._in_use.acquire(False):
            raise self._busy()
        try:
            if self._is_flushed:
                return []
            rest = self.chain.flush() if self._refusal is None else self.chain.flush_behind_failure()
            self._refusal, self._is_flushed = "has been flushed", True
            return [*self._results, *rest]
        finally:
            self._in_use.release()

    def _push(self, item: Any) -> list[Any]:
        results = self._results
        self._refusal = "was stopped in the middle of a push"
        try:
            results += self.chain.push(item)
        except BaseException as failure:
            if self._survive(failure, self.chain.failed_steps):
                self.chain.resume()
                self._refusal, self._results = None, []
            else:
                self._refusal += f" by {type(failure).__name__}"
            raise
        self._refusal, self._results = None, []
        return results

    def _busy(self) -> HalfpelError:
        return HalfpelError(
            f"this {self._what} is in use, by another thread or by the call that led here; "
            "it takes one call at a time, so give each thread its own, or hold a lock"
        )
