"""A named list of stages, some of which may be the user's, and the two ways to run it."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import chain, islice
from typing import Any, NamedTuple, Self

from halfpel.pipeline.running.borders import Border, Guarded, kind_of
from halfpel.pipeline.running.loop import AnyStage, drive
from halfpel.pipeline.running.pace import Pace
from halfpel.pipeline.running.timing import FORMER_NAMES, unique_name
from halfpel.stages.errors import SettingError
from halfpel.stages.jit.workers import Workers


class Wiring(ABC):
    """halfpel's own stages for one run, and the borders between them."""

    names: tuple[str, ...]
    source_name: str
    """Of the task that reads the caller's items."""
    reserved: Sequence[str] = ()
    """Other names that their steps have in a report of the delay."""
    workers: Workers
    pace: Pace

    @abstractmethod
    def intake(self, item: Any, *, copy: bool) -> Any:
        """What the first stage takes for an item of the caller's. With `copy`, the caller may use its memory again."""

    @abstractmethod
    def stages(self) -> list[AnyStage]:
        """Called once, after the first item has been taken in."""

    @abstractmethod
    def view(self, after: str | None) -> Callable[[Any], Any]:
        """How the user sees the items of a stage; or with None, those that the first stage takes."""

    @abstractmethod
    def border(self, before: str | None, after: str) -> Border:
        """For a user's stage that gets the items of `before`, and gives such items as `after` does."""

    def is_private(self, after: str) -> bool:
        """Whether only that stage can make its items, so that its replacement may give the next stage anything."""
        return False


class _Entry(NamedTuple):
    name: str
    place: str
    """The name of halfpel's stage that it is, that it replaces, or that it follows."""
    stage: Any = None
    """The user's."""
    is_inserted: bool = False


class StageList:
    def __init__(self, wire: Callable[[], Wiring]) -> None:
        wiring = wire()
        self._wire, self._reserved = wire, wiring.reserved
        self._entries = [_Entry(name, name) for name in wiring.names]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {' → '.join(self.names)}>"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self._entries)

    def insert_after(self, name: str, stage: Any) -> None:
        """`stage` is any object with a `name`, `push(item)` and `flush()`. It must give such items as it gets."""
        index = self._index(name)
        entry = _Entry(self._name_for(stage, self.names), self._entries[index].place, stage, is_inserted=True)
        self._entries.insert(index + 1, entry)

    def replace(self, name: str, stage: Any) -> None:
        """`stage` gets what the old stage did, and must give such items as that. The old name still finds it."""
        index = self._index(name)
        old, others = self._entries[index], self.names[:index] + self.names[index + 1 :]
        own = None if old.is_inserted else old.place
        self._entries[index] = old._replace(name=self._name_for(stage, others, own), stage=stage)

    def until(self, name: str) -> Self:
        """Another pipeline, which ends with that stage and gives its items. The user's stages are shared."""
        shorter = type(self)(self._wire)
        shorter._entries = self._entries[: self._index(name) + 1]
        return shorter

    def run(self, items: Iterable[Any]) -> Iterator[Any]:
        """The results, each made in the caller's thread when it is asked for. Each run is a stream of its own."""
        if not isinstance(items, Iterable):
            raise SettingError(f"run takes an iterable, not {kind_of(items)}; an async one needs open")
        wiring, entries = self._wire(), list(self._entries)

        def results() -> Iterator[Any]:
            taken = (wiring.intake(item, copy=False) for item in items)
            first = list(islice(taken, 1))
            stages, view = _assemble(wiring, entries)
            yield from map(view, drive(chain(first, taken), stages))

        return results()

    @asynccontextmanager
    async def open(self, items: Iterable[Any] | AsyncIterable[Any]) -> AsyncIterator[AsyncIterator[Any]]:
        """Runs each stage as a trio task, and gives the results to `async for`, under trio or asyncio.

        The tasks have a thread of their own, so they never hold up the caller's loop. Leaving the block stops them.
        """
        from halfpel.pipeline.running.bridge import HandedOver, Run, entered, read_ahead, relayed

        if not isinstance(items, Iterable | AsyncIterable):
            raise SettingError(f"open takes an iterable or an async iterable, not {kind_of(items)}")
        wiring, entries, views = self._wire(), list(self._entries), []
        room = max(wiring.pace.batch_bytes, 1)  # so that a caller can bring the next item before asking for a result

        def prepare(item: Any) -> Any:
            return wiring.intake(item, copy=True)

        def assemble() -> list[AnyStage]:
            stages, view = _assemble(wiring, entries)
            views.append(view)
            return stages

        async with AsyncExitStack() as stack:
            if isinstance(items, AsyncIterable):
                source = await stack.enter_async_context(relayed(items, prepare, room))
            else:
                source = read_ahead(map(prepare, items), room)
            stack.callback(source.abandon)
            run = await stack.enter_async_context(
                entered(lambda: Run[Any](HandedOver(wiring.source_name, source), assemble, wiring.workers, wiring.pace))
            )
            yield _Viewed(run, lambda item: views[0](item))

    def _index(self, name: str) -> int:
        wanted = FORMER_NAMES.get(name, name) if isinstance(name, str) else name
        for index, entry in enumerate(self._entries):
            if entry.name == wanted or (entry.place == wanted and not entry.is_inserted):
                return index
        raise SettingError(f"this pipeline has no stage {name!r:.40}; it has {', '.join(self.names)}")

    def _name_for(self, stage: Any, others: Sequence[str], own: str | None = None) -> str:
        name = getattr(stage, "name", None)
        methods = getattr(stage, "push", None), getattr(stage, "flush", None)
        if isinstance(stage, type) or not (isinstance(name, str) and name and all(map(callable, methods))):
            raise SettingError(f"a stage is an object with a name, push(item) and flush(), and {stage!r:.60} is not")
        places = {entry.place for entry in self._entries}
        return unique_name(name, ({*self._reserved, *places} - {own}) | set(others))


def _assemble(wiring: Wiring, entries: Sequence[_Entry]) -> tuple[list[AnyStage], Callable[[Any], Any]]:
    """The stages, and how the user sees the results."""
    own = dict(zip(wiring.names, wiring.stages(), strict=True))
    stages: list[AnyStage] = []
    before: str | None = None
    is_raw = False
    """The items are the user's own, from the replacement of a stage with private items."""
    for index, entry in enumerate(entries):
        if entry.stage is None:
            stages.append(own[entry.place])
        else:
            heir = next((later for later in entries[index + 1 :] if not later.is_inserted), None)
            gives_raw = (
                is_raw
                if entry.is_inserted
                else wiring.is_private(entry.place) and (heir is None or heir.stage is not None)
            )
            border = Border(wiring.view(before)) if gives_raw else wiring.border(before, entry.place)
            if is_raw:
                border.hide()
            stages.append(Guarded(entry.stage, entry.name, border))
            is_raw = gives_raw
        before = entry.place
    return stages, (lambda item: item) if is_raw else wiring.view(before)


class _Viewed:
    def __init__(self, results: AsyncIterator[Any], view: Callable[[Any], Any]) -> None:
        self._results, self._view = results, view

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Any:
        return self._view(await anext(self._results))
