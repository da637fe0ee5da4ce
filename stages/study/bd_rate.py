"""Bjøntegaard's delta rate."""

from collections.abc import Iterable

import numpy as np

Curve = Iterable[tuple[float, float]]
"""Sizes with their qualities in dB."""


def bd_rate(anchor: Curve, other: Curve) -> float | None:
    """How many percent larger `other` is at the same quality, over the qualities that both reach; None if none.

    The logarithm of the size is interpolated linearly, since a cubic through four points can swing wildly.
    """
    curves = [np.array(sorted((quality, np.log(size)) for size, quality in curve)) for curve in (anchor, other)]
    low, high = max(curve[0, 0] for curve in curves), min(curve[-1, 0] for curve in curves)
    if low >= high:
        return None
    before, after = (np.interp(np.linspace(low, high, 200), curve[:, 0], curve[:, 1]).mean() for curve in curves)
    return float(100 * np.expm1(after - before))
