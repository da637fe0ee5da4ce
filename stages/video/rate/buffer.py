"""The video buffering verifier: a decoder's input buffer, filled at a set rate and emptied a picture at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.video.rate.demand import Curve, step_for

PLANNED_DEPTH = 0.8
"""How far down plans may draw the buffer. The rest is for their errors, each of which would cost coding again."""
LASTING_DEPTH = 0.6
"""The same at the end of the forecast, so that a plan can go on."""
CONSTANT_RATE_START = 0.85
"""At a constant rate a full buffer wastes bits, so it starts with room to spare."""
SLACK = 64
"""Bits for the end code and for rounding."""


class PictureLimit(NamedTuple):
    """How large a level lets one picture be, however full the buffer is."""

    bits: float
    """For the first picture, and at least for any other."""
    bits_a_second: float
    """Of the time since the picture before."""

    def after(self, seconds: float) -> float:
        return max(self.bits, self.bits_a_second * seconds)


@dataclass(slots=True)
class Buffer:
    size: float
    inflow: float
    """Bits in a frame period."""
    constant: bool
    """Bits arrive whether there is room or not. Otherwise they wait, and decoding starts when the buffer is full."""
    fullness: float = 0.0
    """Just before the next picture is taken out."""
    _left: float | None = None
    """Just after the last one was, with its stuffing."""

    def __post_init__(self) -> None:
        self.fullness = self.size * (CONSTANT_RATE_START if self.constant else 1)

    def stuffing(self, bits: int, gap: float) -> int:
        """The bytes that must follow a picture, for the buffer not to overflow in the next `gap` periods."""
        left = max(self.fullness - bits, 0)
        excess = min(left + gap * self.inflow - self.size + SLACK, left)
        return max(int(excess) // 8, 0) if self.constant else 0

    def take(self, bits: int, gap: float) -> None:
        """Take a picture out with its stuffing, and fill for `gap` periods."""
        self._left = max(self.fullness - bits, 0)
        self.refill(gap)

    def refill(self, gap: float) -> None:
        """The next picture comes so many periods after the last, whatever `take` was told."""
        if self._left is not None:
            self.fullness = min(self._left + gap * self.inflow, self.size)

    def safe_step(self, forecast: Curve, gaps: NDArray[np.float64], final_depth: float | None = None) -> float:
        """The finest step that the buffer allows the foreseen pictures, up to when it would be full again.

        `gaps` has the periods that follow each of them. `final_depth` is the share that they may leave empty.
        """
        depth, inflows = self.size - self.fullness, self.inflow * gaps[:, None]
        depths = np.cumsum(forecast - inflows, axis=0) + depth  # after each picture and the refill
        matters = np.ones(depths.shape, bool)
        np.logical_and.accumulate(depths[:-1] > 0, axis=0, out=matters[1:])
        # Where the buffer is already too low, or is hardly larger than a picture, each picture gives back a little.
        allowed = max(PLANNED_DEPTH * self.size, min(depth + 0.8 * inflows[0, 0], self.size))
        excess = ((depths + inflows) * matters).max(axis=0) - allowed
        lasting = max(LASTING_DEPTH * self.size, 0.9 * depth) if final_depth is None else final_depth * self.size
        return step_for(np.maximum(excess, depths[-1] * matters[-1] - lasting), 0)
