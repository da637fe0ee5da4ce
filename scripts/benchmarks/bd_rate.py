"""Bjøntegaard's delta rate."""

from collections.abc import Sequence

import numpy as np

from halfpel.stages.errors import HalfpelError

Curve = Sequence[tuple[float, float]]
"""Sizes with their qualities in dB: four or more."""


def bd_rate(anchor: Curve, other: Curve) -> float:
    """How many percent larger `other` is at the same quality, over the qualities that both reach."""
    curves = np.array(anchor, float), np.array(other, float)
    low, high = max(curve[:, 1].min() for curve in curves), min(curve[:, 1].max() for curve in curves)
    if low >= high:
        raise HalfpelError("the two encoders have no range of quality in common, so there is no BD-rate")
    areas = [np.polynomial.Polynomial.fit(curve[:, 1], np.log(curve[:, 0]), 3).integ() for curve in curves]
    before, after = ((area(high) - area(low)) / (high - low) for area in areas)
    return float(100 * np.expm1(after - before))
