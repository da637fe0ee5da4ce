"""What is learnt of a layered stream as it goes by, since no header says which layers there are."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from statistics import median_low

from halfpel.stages.hybrid.layers.layering import Resample
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK

FIRST_INSTANTS = 8
"""So many tell the size and the rate of the frames."""
_MOST_PER_BASE = 16
"""Frames for each of the base."""


class Progress:
    """The time up to which each layer has sent its pictures."""

    def __init__(self) -> None:
        self._passed: dict[int, float] = {}
        self._latest: dict[int, float] = {}
        self._reordering: set[int] = set()

    @property
    def least(self) -> float:
        return min(self._passed.values(), default=-math.inf)

    def expect(self, layer: int) -> None:
        self._passed.setdefault(layer, -math.inf)

    def note(self, layer: int, pts: int, reorders: bool) -> None:
        latest = self._latest.get(layer, -math.inf)
        if reorders or pts < latest:
            self._reordering.add(layer)
        self._passed[layer] = min(pts, latest) if layer in self._reordering else pts
        self._latest[layer] = max(pts, latest)

    def restart(self) -> None:
        self._passed, self._latest = dict.fromkeys(self._passed, -math.inf), {}


class Formats:
    """All frames have the size of the largest layer, and the rate of all layers together."""

    def __init__(self) -> None:
        self._base = self._largest = VideoFormat(0, 0)
        self.upsample: Resample | None = None
        """That of the largest layer."""
        self._times: set[int] = set()
        self._rated: dict[VideoFormat, VideoFormat] = {}

    @property
    def steady(self) -> VideoFormat:
        return self.rated(self._largest)

    def has_base(self, format: VideoFormat) -> bool:
        return (format.width, format.height) == (self._base.width, self._base.height)

    def note_base(self, format: VideoFormat) -> None:
        """Its rate is the base's own, or a container's for all layers."""
        if format is not self._base:
            if not self.has_base(format):
                self._largest = format
            self._base, self._rated = format, {}

    def note_upper(self, format: VideoFormat, upsample: Resample | None) -> None:
        if format.width * format.height > self._largest.width * self._largest.height:
            self._largest, self.upsample = format, upsample

    def note_times(self, times: Iterable[int]) -> None:
        if len(self._times) < FIRST_INSTANTS:
            self._times.update(times)
            self._rated = {}

    def rated(self, format: VideoFormat) -> VideoFormat:
        if format not in self._rated:
            rate, steps = self._base.rate, [later - earlier for earlier, later in pairwise(sorted(self._times))]
            factor = round(CLOCK / (rate * median_low(steps))) if steps else 1
            self._rated[format] = replace(format, rate=rate * min(max(factor, 1), _MOST_PER_BASE))
        return self._rated[format]
