"""Gives each picture a size that the link can carry in time."""

import math

from halfpel.stages.video.controls import Budget, Controls
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.demand import Forecaster, step_for

INTRA_SHARE = 0.8
"""Of the link's room, what an I picture aims at."""
LONGEST_GAP = 2.0
"""Frame periods. The time that a link has stood idle for cannot be spent later."""
FASTEST_REFINEMENT = 0.8
"""The most that the step shrinks by from one picture to the next. One that is much finer than its reference has to
make good that one's errors too, which no forecast from the source pictures shows."""
FEWEST_BITS = 2400
"""A picture may always take so many more than the least that it can, since less would be worth nothing."""


class LinkFit:
    def __init__(self, controls: Controls | None, picture_rate: float, forecaster: Forecaster) -> None:
        """Without `controls` it changes nothing."""
        self.is_limiting = False
        """The present picture is coarser than it would be without the link."""
        self._controls, self._picture_rate, self._forecaster = controls, picture_rate, forecaster
        self._budget: Budget | None = None
        self._limited_step = 0.0

    @property
    def has_budget(self) -> bool:
        return self._budget is not None

    def begin(self, plan: Plan) -> None:
        self._budget = self._controls.budget() if self._controls and plan.q_map is None else None

    def room(self, least_bits: int) -> float:
        return math.inf if self._budget is None else max(self._budget.room, least_bits + FEWEST_BITS)

    def step(self, plan: Plan, wanted: float) -> float:
        step = FASTEST_REFINEMENT * self._limited_step
        if (budget := self._budget) is not None:
            share = budget.rate * min(plan.gap, LONGEST_GAP) / self._picture_rate
            bits = INTRA_SHARE * budget.room if plan.type == "I" else min(share, INTRA_SHARE * budget.room)
            step = max(step, step_for(self._forecaster.curve(plan.demand), max(bits, FEWEST_BITS)))
        self.is_limiting = step > wanted
        return max(step, wanted)

    def learn(self, plan: Plan, step: float, bits: int) -> None:
        self._limited_step = step if self.is_limiting else 0.0
