"""Temporal layers: P pictures that predict so that a receiver can do without half of them, or three in four.

    layer 2       P       P
    layer 1           P
    layer 0   I               P

Each predicts from the latest picture of a lower layer, or in layer 0 of its own. Nothing waits for a later frame.
"""

from halfpel.stages.video.plan import Plan, Source

PATTERN = 0, 2, 1, 2


class TemporalLayers:
    def __init__(self) -> None:
        self._phase = 0
        self._base: Source | None = None
        self._reference: Source | None = None

    def place(self, plan: Plan) -> None:
        """Every receiver needs an I picture, and one that repairs a loss. So the pattern starts again with those."""
        if plan.type == "I" or plan.heals or plan.past is not None:
            self._phase = 0
        plan.temporal_layer, self._phase = PATTERN[self._phase], (self._phase + 1) % len(PATTERN)
        plan.is_reference = plan.temporal_layer < max(PATTERN)
        if plan.type == "P":
            plan.past = plan.past or (self._base if plan.is_reference else self._reference)
        self._reference = plan.source if plan.is_reference else self._reference
        self._base = self._base if plan.temporal_layer else plan.source
