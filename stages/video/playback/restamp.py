"""Timestamps for coded pictures that are passed on, from whatever their source has given them."""

import heapq
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from halfpel.stages.video.packet import CLOCK, Packet

Item = TypeVar("Item")

SHORTEST_STEP = CLOCK // 1000
MOST_REORDERED = 16


class DecodingTimes:
    """Gives each picture a `dts` that rises, and is no later than its `pts`. It holds no picture back.

    A decoder that keeps `depth` pictures decodes each when the earliest of those is shown.
    """

    def __init__(self) -> None:
        self.depth = 0
        self._unshown: list[int] = []
        self._last: int | None = None

    def restart(self, pts: int, period: int, depth: int) -> None:
        """At a keyframe after a break."""
        self.depth = max(self.depth, depth)
        self._unshown = [pts - period * count for count in range(self.depth, 0, -1)]

    def stamp(self, packet: Packet, pts: int) -> None:
        earliest = None if self._last is None else self._last + SHORTEST_STEP
        if earliest is not None and pts < earliest and packet.type == "B" and self.depth < MOST_REORDERED:
            self.depth += 1  # the stream has not said how much it reorders
            heapq.heappush(self._unshown, pts)
        dts = heapq.heappushpop(self._unshown, pts)
        self._last = packet.dts = dts if earliest is None else max(dts, earliest)
        packet.pts = max(pts, self._last)


class DisplayRanks(Generic[Item]):
    """For a stream without display times: pictures leave in coding order, each with its place in display order."""

    def __init__(self, depth: int) -> None:
        self._depth, self._shown = depth, 0
        self._held: deque[tuple[Item, list[int]]] = deque()
        """Each with a list that gets its place."""
        self._unshown: list[tuple[int, list[int]]] = []

    def push(self, item: Item, order: int | None) -> Iterator[tuple[Item, int]]:
        """`order` rises in display order. None means that the picture is shown after all that came before it."""
        if order is None or len(self._held) > 4 * MOST_REORDERED:
            yield from self.flush()
        place: list[int] = []
        self._held.append((item, place))
        heapq.heappush(self._unshown, (order or 0, place))
        yield from self._show(self._depth)

    def flush(self) -> Iterator[tuple[Item, int]]:
        return self._show(0)

    def _show(self, keeping: int) -> Iterator[tuple[Item, int]]:
        while len(self._unshown) > keeping:
            heapq.heappop(self._unshown)[1].append(self._shown)
            self._shown += 1
        while self._held and self._held[0][1]:
            item, (place,) = self._held.popleft()
            yield item, place
