"""What every job that a caller waits for has in common."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from halfpel.io.source import Source
from halfpel.pipeline.running.loop import AnyStage
from halfpel.pipeline.running.pace import Pace
from halfpel.stages.errors import notices
from halfpel.stages.jit.workers import Workers

Progress = Callable[[int, float | None], object]
"""Called after each frame, with the number done and, if it is known, their share of the job."""

_is_rehearsal = ContextVar("is_rehearsal", default=False)


@dataclass(frozen=True, slots=True)
class Summary:
    frames: int
    duration: float
    """Seconds of video."""
    size: int
    """Bytes of the coded stream."""
    dropped: int = 0
    """Frames of a camera that the encoder was too late for."""
    skipped: int = 0
    """Frames of a live source that the link had no room for."""


def results_of(
    source: Source[Any], stages: Sequence[AnyStage], workers: Workers, pace: Pace
) -> Generator[Any, None, None]:
    """Runs the stages as tasks, and gives what the last one does. Closing the generator stops them."""
    from halfpel.pipeline.running.bridge import Run  # trio takes long to import, and a plain loop has no need of it

    with Run[Any](source, stages, workers, pace, lends_thread=True) as run:
        yield from run


@contextmanager
def without_warnings() -> Iterator[None]:
    """For a rehearsal, since the real run will give the same ones. Other jobs' warnings still get through."""
    token = _is_rehearsal.set(True)
    try:
        yield
    finally:
        _is_rehearsal.reset(token)


notices.addFilter(lambda record: record.levelno < logging.WARNING or not _is_rehearsal.get())
