"""A picture's luma at ever smaller sizes, with the parts that a mask hides."""

from typing import NamedTuple

import numpy as np

from halfpel.stages.dsp.homography import Homography, product, shift, zoom
from halfpel.stages.video.frame import Plane

SMALLEST_AREA, SHORTEST_SIDE = 4000, 16
"""Of a level."""


class Level(NamedTuple):
    luma: Plane
    hidden: Plane
    """Not 0 where the luma is not the background's."""


Pyramid = list[Level]
"""Each level is half as wide as the one before. The first has the picture's size."""


def level_of(luma: Plane, hidden: Plane | None = None) -> Level:
    """The first. A blur takes out noise and aliasing, which would pull a match towards whole or half pixels."""
    return Level(_blurred(luma), np.zeros(luma.shape, np.uint8) if hidden is None else np.ascontiguousarray(hidden))


def pyramid_of(luma: Plane, hidden: Plane | None = None) -> Pyramid:
    levels = [level_of(luma, hidden)]
    while (last := levels[-1]).luma.size >= 4 * SMALLEST_AREA and min(last.luma.shape) >= 2 * SHORTEST_SIDE:
        a, b, c, d = _quarters(last.hidden)
        means = (sum(quarter.astype(np.uint16) for quarter in _quarters(last.luma)) + np.uint16(2)) >> 2
        levels.append(Level(np.asarray(means, np.uint8), a | b | c | d))
    return levels


def from_level(level: int) -> Homography:
    """Takes its pixels to those of the picture."""
    centre = ((1 << level) - 1) / 2
    return product(shift(centre, centre), zoom(1 << level))


def _quarters(plane: Plane) -> list[Plane]:
    height, width = len(plane) & ~1, plane.shape[1] & ~1
    return [plane[top:height:2, left:width:2] for top in range(2) for left in range(2)]


def _blurred(plane: Plane) -> Plane:
    padded = np.pad(plane, 1, "edge").astype(np.uint16)
    rows = padded[:-2] + padded[2:] + 2 * padded[1:-1]
    return np.asarray((rows[:, :-2] + rows[:, 2:] + 2 * rows[:, 1:-1] + 8) >> 4, np.uint8)
