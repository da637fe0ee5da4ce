"""Shares a picture's tiles out among threads."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import TypeVar

from halfpel.stages.jit.workers import Workers

Result = TypeVar("Result")

_SHARED_PIXELS = 1 << 18
"""A smaller tile is done before other threads would be of help."""


def map_tiles(
    work: Callable[[int, Workers], Result], tiles: Sequence[int], tile_pixels: int, workers: Workers
) -> list[Result]:
    """Large tiles take turns, and all threads work on each. Small ones get a thread each."""
    if workers.threads == 1 or tile_pixels > _SHARED_PIXELS or len(tiles) == 1:
        return [work(number, workers) for number in tiles]
    results: dict[int, Result] = {}
    failures: dict[int, BaseException] = {}
    counter = count()

    def take_tiles() -> None:
        alone = Workers()
        while not failures and (at := next(counter)) < len(tiles):
            try:
                results[at] = work(tiles[at], alone)
            except BaseException as error:
                failures[at] = error

    workers.share(take_tiles)
    if failures:
        raise failures[min(failures)]
    return [results[at] for at in range(len(tiles))]
