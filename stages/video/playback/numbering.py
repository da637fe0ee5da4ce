"""Gives inspected pictures their numbers, and holds each until the frames that it refers to have theirs."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from operator import attrgetter

from halfpel.stages.video.playback.inspection import NEVER_SHOWN, InspectedPicture

MOST_WAITING = 64
"""Pictures that may wait for a reference to be shown. Encoders put 16 before it at the most."""
_IS_DUE = attrgetter("is_due")


@dataclass(slots=True, eq=False)
class Place:
    """Where a frame comes in display order. That is known only once it is shown, since lost frames count too."""

    is_due: bool
    """It is yet to be shown."""
    number: int = NEVER_SHOWN
    repeats: int = 0
    """How often it is shown again, in the place of frames that were lost."""


class Numbering:
    """Counts an inspector's pictures in coding order and in display order."""

    def __init__(self) -> None:
        self._coded = self._shown = 0
        self._waiting: deque[tuple[InspectedPicture, Collection[Place]]] = deque()

    def next_coded(self) -> int:
        self._coded += 1
        return self._coded - 1

    def show(
        self, picture: InspectedPicture, time: float, place: Place | None = None, references: Collection[Place] = ()
    ) -> Iterator[InspectedPicture]:
        """Give a picture the next place in display order. Those come out that are no longer waiting."""
        picture.number, picture.time, waiting = self._shown, time, self._waiting
        self._shown += 1
        if place is not None:
            place.number, place.is_due = picture.number, False
        waiting.append((picture, references))
        while waiting and (len(waiting) > MOST_WAITING or not any(map(_IS_DUE, waiting[0][1]))):
            yield waiting.popleft()[0]

    def flush(self) -> Iterator[InspectedPicture]:
        while self._waiting:
            yield self._waiting.popleft()[0]
