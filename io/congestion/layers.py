"""How many temporal layers a connection is sent. It has no socket and no clock.

The choice changes only at a picture of the base layer, since no later one refers to the upper layers before that.
"""

import math
from collections import defaultdict

from halfpel.io.congestion.queue import BUSY

LATE, FAR_BEHIND = 0.2, 0.6
"""Seconds of waiting that call for fewer layers, if no moment between two pictures of the base had less.

The first counts only if the layers do not fit the link. The second works a queue off, as a keyframe leaves one.
"""
RATE_MEMORY, LINK_MEMORY = 3.0, 1.5
"""Seconds over which the layers' rates are measured, and the link's."""
HEADROOM = 1.03
"""A layer is added where the link is known to carry so many times the rate."""
FIRST_PATIENCE, LONGEST_PATIENCE = 4.0, 32.0
"""Seconds without a full link after which another layer is tried. They double each time that this fails."""
TRIAL = 10.0
"""Seconds that it must last."""


class _Rate:
    """Bytes a second. Both fade, so that their ratio is that of the recent past."""

    def __init__(self, memory: float) -> None:
        self._memory, self._bytes, self._seconds = memory, 0.0, 0.0

    def add(self, size: int, seconds: float) -> None:
        kept = math.exp(-seconds / self._memory)
        self._bytes, self._seconds = kept * self._bytes + size, kept * self._seconds + seconds

    @property
    def value(self) -> float:
        return self._bytes / self._seconds if self._seconds > 0 else 0.0


class LayerChoice:
    def __init__(self) -> None:
        self.top: int | None = None
        """The highest layer that is sent, unless all are."""
        self._sizes: defaultdict[int, int] = defaultdict(int)
        """By layer, since the latest picture of the base."""
        self._rates: defaultdict[int, _Rate] = defaultdict(lambda: _Rate(RATE_MEMORY))
        self._link = _Rate(LINK_MEMORY)
        self._now, self._delivered, self._least_wait = -math.inf, 0, math.inf
        self._group_start: float | None = None
        self._busy_at = self._raised_at = -math.inf
        self._patience = FIRST_PATIENCE

    def observe(self, delivered: int, wait: float, now: float) -> None:
        """So many bytes have arrived since the start, and the oldest of the others have waited for so long."""
        if wait > max(BUSY, now - self._now):
            self._link.add(delivered - self._delivered, now - self._now)
            self._busy_at = now
        self._now, self._delivered, self._least_wait = now, delivered, min(self._least_wait, wait)

    def count(self, layer: int, size: int) -> None:
        """Of all that the stream has, sent or not. A keyframe is no guide to what follows, and should be left out."""
        self._sizes[layer] += size

    def choose(self) -> None:
        """Before a picture of the base layer."""
        if self._group_start is not None:
            for layer in self._sizes.keys() | self._rates.keys():
                self._rates[layer].add(self._sizes.pop(layer, 0), self._now - self._group_start)
        wait, self._least_wait, self._group_start = self._least_wait, math.inf, self._now
        is_late, highest = wait > LATE, max(self._rates, default=0)
        top = highest if self.top is None else self.top
        if is_late and top and (wait > FAR_BEHIND or self._rate_up_to(top) > self._link.value):
            has_failed, self._raised_at = self._now - self._raised_at < TRIAL, -math.inf
            self._patience = min(self._patience * (1 + has_failed), LONGEST_PATIENCE)
            self.top = top - 1
        elif not is_late and top < highest and self._has_room_for(top + 1):
            self.top, self._raised_at = top + 1 if top + 1 < highest else None, self._now
        elif self._now - self._busy_at > LONGEST_PATIENCE:
            self._patience = FIRST_PATIENCE

    def _rate_up_to(self, top: int) -> float:
        return sum(rate.value for layer, rate in self._rates.items() if layer <= top)

    def _has_room_for(self, top: int) -> bool:
        is_calm = self._now - max(self._busy_at, self._raised_at) > self._patience
        return is_calm or HEADROOM * self._rate_up_to(top) < self._link.value
