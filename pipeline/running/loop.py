"""Runs stages in a plain loop, for a caller who brings each item. A task of the runner drives its stage by this too."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any, Generic, TypeVar

from halfpel.pipeline.running.timing import events_of, trace_of
from halfpel.stages.stage import Stage

Item = TypeVar("Item")
AnyStage = Stage[Any, Any]

_END = object()


class Enough(Exception):
    """Raised by a stage that wants no more input. The stages before it stop, and those after it finish."""


class Take(Generic[Item]):
    """Ends the stream after `count` items."""

    name = "take"

    def __init__(self, count: int) -> None:
        self._left = count

    def push(self, item: Item) -> Iterator[Item]:
        if self._left > 0:
            self._left -= 1
            yield item
        if self._left == 0:
            raise Enough

    def flush(self) -> Iterable[Item]:
        return ()


class Chain:
    """Several stages as one. Each result goes through all the later stages before the next is asked for.

    With a `name` it is a box of the pipeline, whose small steps share a task. One that `calls_user` runs the caller's
    own functions. One that `is_traced` stamps each picture as it enters and leaves a step.
    """

    def __init__(
        self, stages: Sequence[AnyStage], name: str = "", *, calls_user: bool = False, is_traced: bool = True
    ) -> None:
        self.name, self.calls_user, self._is_traced = name, calls_user, is_traced
        self.steps: list[AnyStage] = [
            step for stage in stages for step in (stage.steps if isinstance(stage, Chain) else [stage])
        ]
        self._events = [events_of(step.name) for step in self.steps]
        self._last = len(self.steps) - 1
        self._reached = self._ended = 0
        """How many of the steps have had an item, and how many will get no more."""

    def wrapped(self, wrap: Callable[[AnyStage], AnyStage]) -> "Chain":
        return Chain([wrap(step) for step in self.steps], self.name, calls_user=self.calls_user)

    def push(self, item: Any) -> Iterator[Any]:
        return self._results(0, item)

    def flush(self) -> Iterator[Any]:
        self._ended = 0
        return self._flush_rest(len(self.steps))

    @property
    def failed_steps(self) -> int:
        """How many of the steps, from the first on, a failure has passed through."""
        return self._ended

    def resume(self) -> None:
        """Go on after a failure that has done no harm."""
        self._ended = 0

    def flush_behind_failure(self) -> Iterator[Any]:
        """As `end`, where the failure has been raised already. Any other would only follow from it."""
        while self._ended < self._reached:
            with suppress(Exception):
                yield from self._flush_rest(0)

    def end(self, cause: Exception) -> Iterator[Any]:
        """After a failure, or `Enough`: all that the steps behind it still hold, and then the failure.

        A step that has had no item is not flushed after a failure. The first failure is the cause of any other.
        """
        while True:
            try:
                yield from self._flush_rest(len(self.steps) if isinstance(cause, Enough) else 0)
                break
            except Exception as later:
                cause = later if isinstance(later, Enough) or isinstance(cause, Enough) else cause
        if not isinstance(cause, Enough):
            raise cause

    def _flush_rest(self, at_least: int) -> Iterator[Any]:
        while self._ended < max(at_least, self._reached):
            self._ended += 1
            yield from self._results(self._ended - 1, _END)

    def _results(self, index: int, item: Any) -> Iterator[Any]:
        if index >= self._reached and item is not _END:
            self._reached = index + 1
        try:
            if self._is_traced:
                results = self._traced(index, item)
            else:
                results = self.steps[index].flush() if item is _END else self.steps[index].push(item)
            if index == self._last:
                yield from results
            else:
                for result in results:
                    yield from self._results(index + 1, result)
        except GeneratorExit:
            raise
        except BaseException:
            self._ended = max(self._ended, index + 1)
            raise

    def _traced(self, index: int, item: Any) -> Iterable[Any]:
        step, (entered, worked, left), started = self.steps[index], self._events[index], perf_counter()
        if (trace := trace_of(item)) is not None:
            trace.stamps.append((entered, started))
        for result in step.flush() if item is _END else step.push(item):
            if (trace := trace_of(result)) is not None:
                trace.stamps += (worked, started), (left, perf_counter())
            yield result
            if not getattr(result, "is_unfinished", False):  # the work on a picture's parts counts as one
                started = perf_counter()


def drive(items: Iterable[Any], stages: Sequence[AnyStage]) -> Iterator[Any]:
    """Lazily, all that the stages make of the items.

    When a stage fails, those after it still finish what they were given before the failure is raised.
    """
    chain = Chain(stages)
    try:
        for item in items:
            yield from chain.push(item)
        yield from chain.flush()
    except Exception as cause:
        yield from chain.end(cause)
