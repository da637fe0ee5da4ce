"""The frame rate of a stream whose pictures count the ticks of a clock, and may leave some out."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

USUAL_CLOCK = Fraction(30000, 1001)


def rate_of(counts: Sequence[int], wrap: int, clock: Fraction) -> Fraction | None:
    """The mean; or the nearest whole number, where that would put the last picture on the same tick."""
    steps = [(later - earlier) % wrap for earlier, later in pairwise(counts)]
    if not steps or not all(steps):
        return None
    mean = clock * len(steps) / sum(steps)
    whole = max(round(mean), 1)
    is_whole = len(set(steps)) > 1 and abs(clock * len(steps) / whole - sum(steps)) < 1
    return Fraction(whole) if is_whole else mean.limit_denominator(1001)
