"""What a viewer has had of a video: how late, how often frozen, and how good. It knows no codec and no clock."""

import heapq
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean
from typing import Any

from halfpel.pipeline.running.timing import percentiles
from halfpel.stages.dsp.quality import psnr, squared_error
from halfpel.stages.video.frame import Plane

FREEZE_PERIODS, FREEZE_SECONDS = 3, 0.15
"""As in WebRTC's statistics, a freeze lasts three frame times, and at least 150 ms longer than one."""
MOST_SAMPLES = 256 << 20
"""Of the source frames that wait for their pictures: 38 s at 640x360, and 4 s at 1080p."""


@dataclass(slots=True)
class Fate:
    """Of one source frame."""

    captured: float
    shown: float | None = None
    psnr: float | None = None
    """Of its own picture; or if that was never shown, of the one that stayed on the screen in its place."""


class Screen:
    """Compares what is shown with the source's frames. One thread may bring those, and another the pictures."""

    def __init__(self, room: int = MOST_SAMPLES) -> None:
        self.fates: list[Fate] = []
        self._room = room
        self._lock = threading.Lock()
        self._waiting: deque[tuple[int, Plane]] = deque()
        self._picture: Plane | None = None
        self._latest = -1

    def capture(self, moment: float, luma: Plane) -> None:
        """The plane is kept, not copied."""
        self.fates.append(Fate(moment))
        self._waiting.append((len(self.fates) - 1, luma))
        if len(self._waiting) * luma.size > self._room:
            with self._lock:
                self._judge_until(len(self.fates) - 1 - self._room // luma.size)

    def show(self, index: int, moment: float, luma: Plane) -> bool:
        """False for a picture that is no newer than the one on the screen, which it does not replace."""
        if index <= self._latest:
            return False
        with self._lock:
            self._judge_until(index - 1)
            self._latest, self._picture = index, luma
            self.fates[index].shown, self.fates[index].psnr = moment, None
            self._judge_until(index)
        return True

    def finish(self) -> list[Fate]:
        with self._lock:
            self._judge_until(len(self.fates))
        return self.fates

    def _judge_until(self, last: int) -> None:
        while self._waiting and self._waiting[0][0] <= last:
            index, luma = self._waiting.popleft()
            if self._picture is not None and self._picture.shape == luma.shape:
                self.fates[index].psnr = psnr(squared_error(luma, self._picture), luma.size)


def with_missing(fates: Sequence[Fate], count: int) -> list[Fate]:
    """Adds frames of which only the number is known, where the gaps between the others are widest."""
    gaps = [(before.captured, after.captured - before.captured) for before, after in pairwise(fates)]
    widest = [(-length, index, 1) for index, (_, length) in enumerate(gaps)]
    heapq.heapify(widest)
    for _ in range(count if gaps else 0):
        _, index, parts = widest[0]
        heapq.heapreplace(widest, (-gaps[index][1] / (parts + 1), index, parts + 1))
    added = [Fate(gaps[at][0] + gaps[at][1] * part / parts) for _, at, parts in widest for part in range(1, parts)]
    return sorted([*fates, *added], key=lambda fate: fate.captured)


def judge(fates: Sequence[Fate], period: float, next_shown: float | None = None) -> dict[str, Any]:
    """Delays in milliseconds, and times in seconds from the first capture. Some frame must have been shown.

    The last frames may have had to wait for one that is not among the `fates`, and was `next_shown`. If there was none,
    they wait until one could have been shown at the soonest.
    """
    shown = [(fate.captured, fate.shown) for fate in fates if fate.shown is not None]
    soonest = fates[-1].captured + period + min(after - before for before, after in shown)
    end = max(shown[-1][1], soonest) if next_shown is None else next_shown
    delays, replaced = [], end
    for fate in reversed(fates):
        replaced = replaced if fate.shown is None else fate.shown
        delays.append(1000 * (replaced - fate.captured))
    delays.reverse()
    start, moments = fates[0].captured, [moment for _, moment in shown] + [end] * (fates[-1].shown is None)
    least = max(FREEZE_PERIODS * period, period + FREEZE_SECONDS)
    freezes = [(before - start, after - before) for before, after in pairwise(moments) if after - before >= least]
    return {
        "total": percentiles(delays),
        "total_of_shown": percentiles([1000 * (after - before) for before, after in shown]),
        "freezes": {
            "count": len(freezes),
            "seconds": sum(length for _, length in freezes),
            "longest": max((length for _, length in freezes), default=0.0),
            "each": [{"time": time, "seconds": length} for time, length in freezes],
        },
        "psnr": {"shown": _mean_psnr([fate for fate in fates if fate.shown is not None]), "screen": _mean_psnr(fates)},
        "timeline": [
            {"time": fate.captured - start, "delay": delay, "shown": fate.shown is not None, "psnr": fate.psnr}
            for fate, delay in zip(fates, delays, strict=True)
        ],
    }


def _mean_psnr(fates: Sequence[Fate]) -> float | None:
    values = [fate.psnr for fate in fates if fate.psnr is not None]
    return fmean(values) if values else None
