"""Runs a whole job, from a source to the last stage, for a caller who waits."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from halfpel.io.source import Source
from halfpel.pipeline.running.loop import AnyStage, drive
from halfpel.stages.errors import notices
from halfpel.stages.jit.workers import Workers

Progress = Callable[[int, float | None], object]
"""Called after each frame, with the number done and, if it is known, their share of the job."""


@dataclass(frozen=True, slots=True)
class Summary:
    frames: int
    duration: float
    """Seconds of video."""
    size: int
    """Bytes of the coded stream."""
    dropped: int = 0
    """Frames of a camera that the encoder was too late for."""


def run(
    source: Source[Any],
    stages: Sequence[AnyStage],
    workers: Workers,
    each: Callable[[Any], object],
    *,
    live: bool = False,
    in_loop: bool = False,
) -> None:
    """Calls `each` with every result. With one thread no two stages could overlap, so a plain loop does it.

    `in_loop` asks for that loop in any case, and so does a caller inside trio, whose runs do not nest.
    """
    in_loop = in_loop or ("trio" in sys.modules and sys.modules["trio"].lowlevel.in_trio_run())
    if (in_loop or workers.threads == 1) and isinstance(source.items, Iterable):
        for result in drive(source.items, stages):
            each(result)
        return

    import trio

    from halfpel.pipeline.running.runner import open_pipeline

    async def consume() -> None:
        pipeline = open_pipeline(source.items, stages, workers, live=live, waits=source.waits)
        async with pipeline as results:
            async for result in results:
                each(result)

    trio.run(consume)


@contextmanager
def without_warnings() -> Iterator[None]:
    """For a rehearsal: the real run will give the same ones."""

    def is_information(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING

    notices.addFilter(is_information)
    try:
        yield
    finally:
        notices.removeFilter(is_information)
