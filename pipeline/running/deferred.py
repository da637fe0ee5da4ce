"""Stages that are chosen once the first item has shown what is needed."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from halfpel.pipeline.running.loop import AnyStage, Chain


def deferred(
    names: Sequence[str], make: Callable[[Any], Sequence[AnyStage]], *, is_traced: bool = True
) -> list[AnyStage]:
    """A stage for each name. Those that `make` has none for pass their items on, and the last takes any surplus."""
    chains: list[Chain] = []

    def choose(first: Any) -> None:
        stages, last = make(first), len(names) - 1
        chains.extend(Chain([stage], is_traced=is_traced) for stage in stages[:last])
        chains.extend([Chain(stages[last:], is_traced=is_traced)] if stages[last:] else [])

    return [_Deferred(name, chains, index, None if index else choose) for index, name in enumerate(names)]


class _Deferred:
    def __init__(self, name: str, chains: list[Chain], index: int, choose: Callable[[Any], None] | None) -> None:
        self.name, self._chains, self._index, self._choose = name, chains, index, choose

    def push(self, item: Any, /) -> Iterator[Any]:
        if self._choose:
            choose, self._choose = self._choose, None
            choose(item)
        if self._index >= len(self._chains):
            yield item
            return
        try:
            yield from self._chains[self._index].push(item)
        except Exception as cause:
            yield from self._chains[self._index].end(cause)
            raise

    def flush(self) -> Iterator[Any]:
        if self._index < len(self._chains):
            yield from self._chains[self._index].flush()
