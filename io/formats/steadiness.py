"""Whether a multiplex's clock runs steadily from its start, so that a timestamp tells a place in it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from halfpel.io.formats.pieces import LONGEST_STEP
from halfpel.stages.video.packet import CLOCK

GROWTH = 1.4
"""From each place where the clock is checked to the next. Below 2, a clock that starts again is seen to go back."""
NEAR_BYTES = 16 << 10
LONGEST_GAP = LONGEST_STEP / CLOCK
"""Seconds between frames beyond which the clock of a multiplex has jumped."""
_JITTER = 0.5
"""Seconds by which stamps may step back, as those of B pictures do."""


class Place(NamedTuple):
    position: int
    time: float
    """Of the first stamp after it."""


def survey(stamp_after: Callable[[int], float | None], size: int, until: float = math.inf) -> list[Place] | None:
    """Places ever further apart, up to the first that is `until` seconds in, or near the end. None if the clock jumps.

    A jump that is small beside the time before it can pass unseen.
    """
    if (time := stamp_after(0)) is None:
        return None
    places = [Place(0, time)]
    while places[-1].time - places[0].time <= until and size - (last := places[-1].position) > NEAR_BYTES:
        position = min(max(round(GROWTH * last), NEAR_BYTES), size - (size - last) // 8)
        if (time := stamp_after(position)) is None:
            break
        places.append(Place(position, time))
        if any(_jumps(stamp_after, places[-2], places[-1], follows_longer) for follows_longer in (True, False)):
            return None
    return places


def _jumps(stamp_after: Callable[[int], float | None], low: Place, high: Place, follows_longer: bool) -> bool:
    """A jump looks like too much time for the bytes, or too little, so follow the half that is more so."""
    while high.time - low.time > (LONGEST_GAP if follows_longer else LONGEST_GAP / 4):
        position = (low.position + high.position) // 2
        if high.position - low.position < NEAR_BYTES // 16 or (time := stamp_after(position)) is None:
            return high.time - low.time > LONGEST_GAP
        if not low.time - _JITTER <= time <= high.time + _JITTER:
            return True
        middle = Place(position, time)
        low, high = (low, middle) if (2 * time > low.time + high.time) == follows_longer else (middle, high)
    return high.time < low.time - _JITTER
