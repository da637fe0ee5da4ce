"""A file as a camera that lasts as long as it is wanted."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import replace

from halfpel.io.source import FrameSource, Picture


def looped(first: FrameSource, reopen: Callable[[], FrameSource]) -> FrameSource:
    """Starts again at its end, with times that run on. A source that has a pace of its own stays as it is."""
    if first.waits or first.capture:
        return first

    def pictures() -> Generator[Picture, None, None]:
        period = float(1 / first.format.rate)
        end = yield from _from(first, 0.0)
        while end is not None:
            with reopen() as again:
                end = yield from _from(again, end + period)

    return replace(first, items=pictures(), length=None)


def _from(source: FrameSource, start: float) -> Generator[Picture, None, float | None]:
    """Returns the time of the last picture."""
    assert isinstance(source.items, Iterable)
    time = None
    for picture in source.items:
        time = picture.time = picture.time + start
        yield picture
    return time
