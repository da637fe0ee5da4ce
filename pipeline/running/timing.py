"""Where a picture's time goes, from the stamps that it collects on its way through the stages."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from halfpel.stages.stage import Trace

PARTS = {"in": "queue", "work": "reorder", "out": "work"}
"""What the time that ends at each kind of stamp was spent on: waiting for the stage, being held in it, or work."""
PERCENTILES = {"median": 50, "p95": 95, "p99": 99}

Stamps = Sequence[tuple[str, float]]


class Traced(Protocol):
    @property
    def trace(self) -> Trace: ...


class LatencyMeter:
    """Collects the timing of the last `window` packets or frames that came out of a pipeline."""

    def __init__(self, window: int = 10_000) -> None:
        self.dropped = 0
        """Frames that a live source dropped. `encode` keeps it up to date."""
        self._traces: deque[Stamps] = deque(maxlen=window)

    def record(self, item: Traced) -> None:
        if len(item.trace.stamps) > 1 and getattr(item, "type", "a frame") is not None:
            self._traces.append(tuple(item.trace.stamps))

    def frames(self) -> list[dict[str, Any]]:
        """For each picture, in milliseconds: its `total`, and the parts of its `stages`, which add up to that."""
        return [_breakdown(stamps) for stamps in self._traces.copy()]

    def report(self) -> dict[str, Any]:
        """Percentiles in milliseconds, of each stage's parts and of the whole way. Any thread may ask at any time."""
        frames = self.frames()
        nothing = dict.fromkeys(PARTS.values(), 0.0)
        stages = {}
        for name in dict.fromkeys(name for frame in frames for name in frame["stages"]):
            rows = [frame["stages"].get(name, nothing) for frame in frames]
            stages[name] = {part: percentiles([row[part] for row in rows]) for part in nothing}
        total = percentiles([frame["total"] for frame in frames])
        return {"frames": len(frames), "dropped": self.dropped, "total": total, "stages": stages}


def percentiles(values: Sequence[float]) -> dict[str, float | None]:
    return {name: float(np.percentile(values, rank)) if values else None for name, rank in PERCENTILES.items()}


def _breakdown(stamps: Stamps) -> dict[str, Any]:
    stages: dict[str, dict[str, float]] = {}
    for (_, before), (event, after) in pairwise(stamps):
        stage, _, kind = event.rpartition(":")
        stages.setdefault(stage, dict.fromkeys(PARTS.values(), 0.0))[PARTS[kind]] += 1000 * (after - before)
    return {"total": 1000 * (stamps[-1][1] - stamps[0][1]), "stages": stages}
