"""Drives stages in a plain loop. The trio runner calls each stage through the same two functions."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any, Generic, TypeVar

from halfpel.stages.stage import Stage, Trace

Item = TypeVar("Item")
AnyStage = Stage[Any, Any]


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


def push(stage: AnyStage, item: Any) -> Iterator[Any]:
    """The stage's results for one item, with their traces stamped.

    A picture collects three stamps of `time.perf_counter` in each stage: `NAME:in` as it enters, `NAME:work` at the
    start of the call that lets it out, and `NAME:out`. So it was queued until the first, held until the second, and
    worked on until the third.
    """
    now = perf_counter()
    if (trace := _trace_of(item)) is not None:
        trace.stamps.append((stage.name + ":in", now))
    return _stamped(stage.name, stage.push(item), now)


def flush(stage: AnyStage) -> Iterator[Any]:
    now = perf_counter()
    return _stamped(stage.name, stage.flush(), now)


def _trace_of(item: Any) -> Trace | None:
    """Between a codec's stages, an item is often a frame with notes attached."""
    return getattr(item, "trace", None) or getattr(getattr(item, "frame", None), "trace", None)


def _stamped(name: str, results: Iterable[Any], started: float) -> Iterator[Any]:
    for result in results:
        if (trace := _trace_of(result)) is not None:
            trace.stamps += (name + ":work", started), (name + ":out", perf_counter())
        yield result
        started = perf_counter()


def drive(source: Iterable[Any], stages: Sequence[AnyStage]) -> Iterator[Any]:
    """Lazily, all that the stages make of the source.

    When a stage fails, those after it still finish what they were given before the failure is raised.
    """
    with suppress(Enough):
        yield from Group(stages).run(iter(source), ends=True)


def salvage(stage: AnyStage, failure: Exception, started: bool) -> Iterator[Any]:
    """What a stage still holds when one before it has failed; then that failure, which is the cause of any other."""
    try:
        if started:
            yield from flush(stage)
    except Enough:
        raise
    except Exception:
        pass
    raise failure


class Chain:
    """Several stages as one, for callers who bring each item themselves."""

    name = "chain"

    def __init__(self, stages: Sequence[AnyStage]) -> None:
        self._stages = stages

    def push(self, item: Any) -> Iterator[Any]:
        return self._from(0, (item,))

    def flush(self) -> Iterator[Any]:
        for index, stage in enumerate(self._stages):
            yield from self._from(index + 1, flush(stage))

    def _from(self, index: int, items: Iterable[Any]) -> Iterator[Any]:
        for stage in self._stages[index:]:
            items = _each(stage, items)
        return iter(items)


class Group:
    """Several stages as one, which end as they would apart: those after one that fails or has had enough finish."""

    def __init__(self, stages: Sequence[AnyStage]) -> None:
        self.name = "+".join(stage.name for stage in stages)
        self._stages = stages
        self._started = [False] * len(stages)

    def push(self, item: Any) -> Iterator[Any]:
        return self.run(iter((item,)), ends=False)

    def flush(self) -> Iterator[Any]:
        return self.run(iter(()), ends=True)

    def run(self, items: Iterator[Any], ends: bool) -> Iterator[Any]:
        """All that the stages make of the items, and of what they hold if the stream `ends` there."""
        for index in range(len(self._stages)):
            items = self._through(index, items, ends)
        return items

    def _through(self, index: int, items: Iterator[Any], ends: bool) -> Iterator[Any]:
        stage = self._stages[index]
        while True:
            try:
                item = next(items)
            except StopIteration:
                break
            except Enough:
                yield from flush(stage)
                raise
            except Exception as failure:
                yield from salvage(stage, failure, self._started[index])
            self._started[index] = True
            yield from push(stage, item)
        if ends:
            yield from flush(stage)


def _each(stage: AnyStage, items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        yield from push(stage, item)
