"""A file as a camera that lasts as long as it is wanted."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

from halfpel.io.source import FrameSource, Picture
from halfpel.stages.errors import HalfpelError


@contextmanager
def looped(first: FrameSource, reopen: Callable[[], FrameSource]) -> Iterator[FrameSource]:
    """Starts again at its end, with times that run on. A source that has a pace of its own stays as it is.

    The next turn is always open already, since opening a file takes longer than a frame may.
    """
    if first.waits or first.capture:
        yield first
        return

    opener = ThreadPoolExecutor(1, "halfpel source")
    playing, spare = replace(first, close=lambda: None), opener.submit(_primed, reopen)

    def pictures() -> Generator[Picture, None, None]:
        nonlocal playing, spare
        period = float(1 / first.format.rate)
        end = yield from _from(first, 0.0)
        while end is not None:
            opener.submit(playing.close)
            playing, spare = spare.result(), opener.submit(_primed, reopen)
            end = yield from _from(playing, end + period)

    with opener:
        try:
            spare.result()
            yield replace(first, items=pictures(), length=None)
        finally:
            playing.close()
            with suppress(HalfpelError):
                spare.result().close()


def _primed(reopen: Callable[[], FrameSource]) -> FrameSource:
    source = reopen()
    assert isinstance(source.items, Iterable)
    pictures = iter(source.items)
    return replace(source, items=itertools.chain(list(itertools.islice(pictures, 1)), pictures))


def _from(source: FrameSource, start: float) -> Generator[Picture, None, float | None]:
    """Returns the time of the last picture."""
    assert isinstance(source.items, Iterable)
    time = None
    for picture in source.items:
        time = picture.time = picture.time + start
        yield picture
    return time
