"""Shares a live stream's bits among its temporal layers, so that half of the frames fit half of the rate.

Left to themselves, the lower two would take 70% and more: their references are further away, and all else copies them.
"""

import numpy as np

from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.demand import Demand

LOWER_SHARE = 0.45
"""It leaves room for the container."""
MEMORY, GAIN = 0.9, 0.15
"""For each picture: what is kept of the bits so far, and the factor's change for a whole share's error."""
LEAST_FACTOR, MOST_FACTOR = 0.8, 1.6
"""On the steps of the lower layers. A still scene stays over its share, since the top layer has nothing to send."""


class LayerShares:
    def __init__(self) -> None:
        self._factor = 1.0
        self._lower = self._all = 0.0

    def steer(self, plan: Plan) -> None:
        if plan.is_reference:
            plan.scales = plan.scales * np.float32(self._factor)
            plan.demand = Demand(plan.type, plan.motion, plan.scales)

    def learn(self, plan: Plan, bits: int) -> None:
        if plan.type == "I":
            return
        self._lower, self._all = MEMORY * self._lower + bits * plan.is_reference, MEMORY * self._all + bits
        change = 1 + GAIN * (self._lower / self._all - LOWER_SHARE)
        self._factor = min(max(self._factor * change, LEAST_FACTOR), MOST_FACTOR)
