"""Closes loops. Where the camera comes back by another way, the errors along that way have added up to a gap.

Every two landmarks that overlap are aligned. All then move a little, so that the gaps are least (bundle adjustment).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halfpel.stages.dsp.homography import Floats, Homography, applied, product, solved
from halfpel.stages.video.camera.alignment import PERSPECTIVE, small_map

NARROW_GAP = 0.25
"""Pixels. If no gap is wider, nothing moves."""
STEPS = 2
_STIFFNESS = 1e-6
"""Holds a landmark that nothing links to the others."""


class Link(NamedTuple):
    first: int
    second: int
    points: Floats
    matches: Floats
    """The same spots of the scene, in the first and in the second."""


def closed(maps: Sequence[Homography], links: Sequence[Link], width: int, height: int) -> Sequence[Homography]:
    """The maps take frames of that size to one plane. The first stays as it is."""
    nudges = [small_map(step, width, height) for step in np.eye(PERSPECTIVE)]
    for _ in range(STEPS):
        if all(np.abs(_gaps(maps, link)).max() < NARROW_GAP for link in links):
            break
        steps = solved(_equations(maps, links, nudges)[PERSPECTIVE:, PERSPECTIVE:]).reshape(-1, PERSPECTIVE)
        moved = (product(matrix, small_map(step, width, height)) for matrix, step in zip(maps[1:], steps, strict=True))
        maps = [maps[0], *moved]
    return maps


def _gaps(maps: Sequence[Homography], link: Link) -> Floats:
    return (applied(maps[link.first], link.points) - applied(maps[link.second], link.matches)).ravel()


def _equations(maps: Sequence[Homography], links: Sequence[Link], nudges: Sequence[Homography]) -> Floats:
    """Of the least squares, in the unknowns of a small map for each frame."""
    count = PERSPECTIVE * len(maps)
    equations = _STIFFNESS * np.eye(count, count + 1)
    for link in links:
        first, second = (
            _effects(maps[link.first], link.points, nudges),
            _effects(maps[link.second], link.matches, nudges),
        )
        terms = np.column_stack([first, -second, -_gaps(maps, link)])
        rows = [PERSPECTIVE * frame + unknown for frame in link[:2] for unknown in range(PERSPECTIVE)]
        equations[np.ix_(rows, [*rows, count])] += (terms[:, :-1, None] * terms[:, None]).sum(axis=0)
    return equations


def _effects(matrix: Homography, points: Floats, nudges: Sequence[Homography]) -> Floats:
    """A column for each nudge: how far it moves the points' images."""
    images = applied(matrix, points)
    return np.column_stack([(applied(product(matrix, nudge), points) - images).ravel() for nudge in nudges])
