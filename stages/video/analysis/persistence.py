"""A macroblock-tree for an encoder that cannot look ahead: what has been copied for long is likely to go on being so.

`mbtree.py` passes importance backwards from the pictures that follow. Here it is passed forwards, in the same place.
"""

import numpy as np

from halfpel.stages.dsp.octaves import power
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import F32, Records
from halfpel.stages.video.analysis.mbtree import MOST_COPIED
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.plan import Plan

EXPONENT = 0.4
"""The step falls with this power of importance."""
NOISE = 4.0 * 256
"""Added to a macroblock's variance, so that a flat one counts as copied. Both were chosen on four clips."""
USUAL_IMPORTANCE = 4.0
"""It leaves the step as it is, and is where each macroblock starts."""
TURNS = 4
"""A row gets its finest steps in one picture of so many. That looks as good, and still parts are skipped sooner."""
_SHARES = 1024
_COPIED = np.asarray(MOST_COPIED * (1 - np.sqrt(np.arange(_SHARES + 1) / _SHARES)), np.float32)
"""How much of a macroblock is copied, by the share of its variance that prediction leaves."""
_FRACTIONS = 8
_STEPS = power(
    np.arange(1, _FRACTIONS / (1 - MOST_COPIED) + 2, dtype=np.float32) / np.float32(_FRACTIONS * USUAL_IMPORTANCE),
    -EXPONENT,
)
"""By importance, in so many fractions of 1."""


class Persistence:
    def __init__(self, columns: int, rows: int) -> None:
        self._size = columns, rows
        self._importance = np.full(columns * rows, USUAL_IMPORTANCE, np.float32)

    def refine(self, plan: Plan, number: int, scales: F32) -> None:
        """Change a picture's relative steps in place. An I picture tells nothing new, and is every row's turn."""
        turn = -1 if plan.type == "I" else number % TURNS
        _refine(plan.motion, *self._size, turn, float(plan.lifetime), self._importance, scales)


@kernel
def _refine(
    motion: Records[Motion], columns: int, rows: int, turn: int, lifetime: float, importance: F32, scales: F32
) -> None:
    for row in range(rows):
        most = lifetime if turn < 0 or row % TURNS == turn else min(lifetime, float(TURNS))
        for address in range(row * columns, (row + 1) * columns):
            if turn >= 0:
                left = min(int(_SHARES * motion[address].energy / (motion[address].variance + NOISE)), _SHARES)
                importance[address] = 1 + _COPIED[left] * importance[address]
            scales[address] *= _STEPS[int(_FRACTIONS * min(importance[address], most)) - 1]
