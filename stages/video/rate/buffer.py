"""The video buffering verifier: a decoder's input buffer, filled at a set rate and emptied a picture at a time."""

from dataclasses import dataclass

import numpy as np

from halfpel.stages.video.rate.demand import Curve, step_for

PLANNED_DEPTH = 0.8
"""How far down plans may draw the buffer. The rest is for their errors, each of which would cost coding again."""
LASTING_DEPTH = 0.6
"""The same at the end of the forecast, so that a plan can go on."""
CONSTANT_RATE_START = 0.85
"""At a constant rate a full buffer wastes bits, so it starts with room to spare."""
SLACK = 64
"""Bits for the end code and for rounding."""


@dataclass(slots=True)
class Buffer:
    size: float
    inflow: float
    """Bits per picture."""
    constant: bool
    """Bits arrive whether there is room or not. Otherwise they wait, and decoding starts when the buffer is full."""
    fullness: float = 0.0
    """Just before the next picture is taken out."""

    def __post_init__(self) -> None:
        self.fullness = self.size * (CONSTANT_RATE_START if self.constant else 1)

    def take(self, bits: int) -> int:
        """Take a picture out. Return the bytes of stuffing that it needs to keep the buffer from overflowing."""
        self.fullness = max(self.fullness - bits, 0) + self.inflow
        stuffing = max(int(self.fullness - self.size + SLACK) // 8, 0) if self.constant else 0
        self.fullness = min(self.fullness - 8 * stuffing, self.size)
        return stuffing

    def safe_step(self, forecast: Curve) -> float:
        """The finest step that the buffer allows the foreseen pictures, up to when it would be full again."""
        depth = self.size - self.fullness
        depths = np.cumsum(forecast - self.inflow, axis=0) + depth  # after each picture and the refill
        matters = np.ones(depths.shape, bool)
        np.logical_and.accumulate(depths[:-1] > 0, axis=0, out=matters[1:])
        # Where the buffer is already too low, or is hardly larger than a picture, each picture gives back a little.
        allowed = max(PLANNED_DEPTH * self.size, min(depth + 0.8 * self.inflow, self.size))
        excess = ((depths + self.inflow) * matters).max(axis=0) - allowed
        return step_for(np.maximum(excess, depths[-1] * matters[-1] - max(LASTING_DEPTH * self.size, 0.9 * depth)), 0)
