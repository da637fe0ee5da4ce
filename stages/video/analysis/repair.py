"""Repair after a loss: which pictures are spoilt, and how the next one gets away from them.

A picture is spoilt if a receiver lacks some of it, or if it predicts from a spoilt one. Without B pictures, those that
are not spoilt form one chain, in which each predicts from those before it. A loss cuts the chain there.
"""

import math
from collections import deque
from typing import NamedTuple

from halfpel.stages.video.analysis.layers import TemporalLayers
from halfpel.stages.video.analysis.refresh import Refresh
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.plan import Plan, Source

REMEMBERED_REPAIRS = 64
"""A report from before so many repairs is taken for news, which costs a needless sweep at the worst."""
REMEMBERED_UPPER_PICTURES = 256


class RepairRules(NamedTuple):
    """What the codec and its stream allow."""

    window: int = 1
    """How many pictures back a P picture may find its reference."""
    numbering: int | None = None
    """Pictures are numbered modulo this from each keyframe, and decoders take the order of display from the numbers."""


class _Good(NamedTuple):
    pts: int
    source: Source


class Repair:
    """Call `hear` as each frame comes, and `note` once its type is known."""

    def __init__(
        self, rules: RepairRules | None, refresh: Refresh, controls: Controls, layers: TemporalLayers | None = None
    ) -> None:
        """Without `rules`, only a keyframe repairs a loss. With `layers`, the chain is the base layer."""
        self._rules, self._refresh, self._controls, self._layers = rules, refresh, controls, layers
        self._upper: deque[int] = deque(maxlen=REMEMBERED_UPPER_PICTURES)
        """Their timestamps. The loss of one is over with the next picture of the base layer."""
        self._good: deque[_Good] = deque()
        """The end of the chain, as far back as the window reaches."""
        self._spoilt: deque[range] = deque(maxlen=REMEMBERED_REPAIRS)
        """Timestamps."""
        self._since = math.inf
        """The timestamp of the latest keyframe or start of a sweep, which heals all before it."""
        self._latest = -math.inf
        self._vital: int | None = None
        """The timestamp of the picture whose loss only a keyframe makes good."""
        self._intra_number = -1
        self._is_cut = False

    def hear(self) -> None:
        """Take the reports that have come since the last picture."""
        for pts in self._controls.take_losses():
            is_news = self._since <= pts <= self._latest and not any(pts in known for known in self._spoilt)
            is_news = is_news and pts not in self._upper
            if pts == self._vital or (is_news and self._rules is None):
                self._controls.request_keyframe()
            elif is_news:
                self._cut(pts)

    def _cut(self, pts: int) -> None:
        while self._good and self._good[-1].pts >= pts:
            self._good.pop()
        self._spoilt.append(range(pts, int(self._latest) + 1))
        self._is_cut = True

    def note_keyframe(self, plan: Plan, *, is_awaited: bool) -> None:
        """An I picture, as soon as it is known to be one. If it `is_awaited`, a receiver may lack the headers."""
        if plan.number <= self._intra_number:
            return
        self._good.clear()
        self._refresh.restart()
        self._since, self._intra_number, self._is_cut = plan.pts, plan.number, False
        self._vital = plan.pts if is_awaited else None

    def note(self, plan: Plan) -> None:
        """Give a P picture its reference, or its part of a sweep, where a loss calls for that."""
        self._latest = plan.pts
        if self._is_cut and self._good and self._is_within_reach(plan):
            plan.past = self._good[-1].source
        elif self._is_cut:
            self._good.clear()
            self._refresh.heal()
            self._since = plan.pts
        self._is_cut = False
        if plan.type == "P":
            self._refresh.place(plan)
        if self._layers is not None:
            self._layers.place(plan)
        if plan.temporal_layer:
            self._upper.append(plan.pts)
        elif self._rules is not None:
            self._keep(plan, self._rules)

    def _is_within_reach(self, plan: Plan) -> bool:
        return self._rules is not None and plan.number - self._good[-1].source.number <= self._rules.window

    def _keep(self, plan: Plan, rules: RepairRules) -> None:
        # FFmpeg's decoder, if it misses the picture at which the numbers start again, takes all that follow for late.
        if rules.numbering and (plan.number - self._intra_number) % rules.numbering == 0:
            self._vital = plan.pts
        if not self._refresh.is_healing and rules.window > 1:
            self._good.append(_Good(plan.pts, plan.source))
        while self._good and self._good[0].source.number <= plan.number - rules.window:
            self._good.popleft()
