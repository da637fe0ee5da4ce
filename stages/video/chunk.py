"""A run of frames that is coded by itself, and yet joins its neighbours as one stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfpel.stages.video.frame import Frame

REMEMBERED = 3
"""The most frames that any decoder holds back."""


class Join(NamedTuple):
    """Where one chunk ends and the next starts."""

    number: int
    """Of the frame after it."""
    times: tuple[float, ...]
    """Of the `REMEMBERED` frames before it, and of the one after."""
    is_cut: bool

    def decode_time(self, delay: int) -> float:
        """Of the picture after it, if decoders hold so many frames back."""
        return self.times[-1 - delay]


@dataclass(frozen=True, slots=True)
class Chunk:
    start: Join | None
    end: Join | None
    """Either is None at that end of the whole video."""
    count: int

    @property
    def first(self) -> int:
        return self.start.number if self.start else 0

    @property
    def time(self) -> float:
        return self.start.times[-1] if self.start else 0.0


class Change(NamedTuple):
    time: float
    size: float
    """The mean difference of its luma from the frame before."""


class ChangeMeter:
    """Much cheaper than the lookahead's search, and good enough to find where a chunk may as well end."""

    name = "analyse"

    def __init__(self) -> None:
        self._latest: np.typing.NDArray[np.int16] | None = None

    def push(self, frame: Frame) -> Iterator[Change]:
        step = max(frame.width // 128, 1)
        latest, self._latest = self._latest, frame.y[: frame.height : step, : frame.width : step].astype(np.int16)
        yield Change(frame.time, 0.0 if latest is None else int(np.abs(self._latest - latest).sum()) / latest.size)

    def flush(self) -> Iterable[Change]:
        return ()
