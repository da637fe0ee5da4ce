"""Finds the mark in a picture, wherever it is and however it is seen, and reads it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from halfpel.scripts.stamp.mark import COLUMNS, ROWS, Stamp, stamp_in
from halfpel.scripts.stamp.outlines import Points, outlines
from halfpel.stages.video.frame import Plane

Shades = NDArray[np.float64]
View = NDArray[np.float64]
"""The homography from the mark, measured in cells, to the picture."""

SHARPENINGS = 0.0, 1.0, 3.0
"""How much of its difference from its neighbours is added to a cell, for a picture that is sharp or blurred."""
LEAST_AGREEMENT = 0.8
"""The share of the black ring's cells that must be darker than the white ones beside them."""

_CORNERS = np.array([(1, 1), (COLUMNS - 1, 1), (COLUMNS - 1, ROWS - 1), (1, ROWS - 1)], np.float64)
"""Where the black ring meets the white one."""
_CENTRES: Points = np.stack(np.meshgrid(np.arange(COLUMNS), np.arange(ROWS)), -1).astype(np.float64) + 0.5
_SPOTS = _CENTRES + 0.15 * np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)])[:, None, None]
"""Four to a cell, whose mean has less of a camera's noise."""
_PLANE = np.dstack((_CENTRES, np.ones((ROWS, COLUMNS))))
_ACROSS = np.linspace(-0.8, 0.8, 17)
"""Cells from a supposed edge, within which the true one is looked for."""


class Finder:
    """Looks first where the mark was last, which takes a fraction of a millisecond, and then near there."""

    def __init__(self) -> None:
        self._view: View | None = None

    def read(self, luma: Plane, *, searches: bool = True) -> Stamp | None:
        with np.errstate(all="ignore"):  # a shape with no area has no view
            for view in self._views(luma, searches):
                if stamp := _read(luma, view):
                    self._view = view
                    return stamp
        return None

    def _views(self, luma: Plane, searches: bool) -> Iterator[View]:
        if self._view is not None:
            yield self._view
            if (followed := _refined(luma, self._view)) is not None:
                yield followed
        for corners in outlines(luma) if searches else ():
            view = _view_of(corners)
            if view is not None and _has_rings(_shades(luma, view, _CENTRES)):
                if (refined := _refined(luma, view)) is not None:
                    yield refined
                yield view


def _read(luma: Plane, view: View) -> Stamp | None:
    shades = _shades(luma, view, _SPOTS).mean(0)
    white, black = _beside_the_edge(_PLANE)
    # The threshold is a plane, since a filmed screen is brighter on one side.
    shades -= _PLANE @ np.linalg.lstsq(white + black, np.add(*_beside_the_edge(shades)))[0]
    detail = np.zeros_like(shades)
    detail[1:-1, 1:-1] = (
        shades[1:-1, 1:-1] - (shades[:-2, 1:-1] + shades[2:, 1:-1] + shades[1:-1, :-2] + shades[1:-1, 2:]) / 4
    )
    for sharpening in SHARPENINGS:
        cells = shades + sharpening * detail > 0
        for turned in (cells, cells[::-1, ::-1], cells[:, ::-1], cells[::-1]):  # also upside down, and in a mirror
            if stamp := stamp_in(turned):
                return stamp
    return None


def _beside_the_edge(cells: Shades) -> tuple[Shades, Shades]:
    """The white ring's cells, and those of the black ring that touch them."""
    white, black = (
        np.concatenate((cells[ring, 1:-1], cells[-1 - ring, 1:-1], cells[1:-1, ring], cells[1:-1, -1 - ring]))
        for ring in (0, 1)
    )
    return white, black


def _has_rings(shades: Shades) -> bool:
    return bool(np.greater(*_beside_the_edge(shades)).mean() >= LEAST_AGREEMENT)


def _refined(luma: Plane, view: View) -> View | None:
    """Blur rounds the corners off, so they are taken from lines along the four edges."""
    lines = []
    for start, end in zip(_CORNERS, np.roll(_CORNERS, -1, 0), strict=True):
        along = np.linspace(start, end, 18)[2:-2]
        outwards = np.sign(end - start)[::-1] * (1, -1)
        rises = np.diff(_shades(luma, view, along[:, None] + _ACROSS[:, None] * outwards)).clip(0) ** 2 + 1e-9
        edge = along + (rises @ (_ACROSS[1:] + _ACROSS[:-1]) / 2 / rises.sum(1))[:, None] * outwards
        normal = np.linalg.svd(edge - edge.mean(0))[2][1]
        lines.append((*normal, -normal @ edge.mean(0)))
    crossings = np.cross(np.roll(lines, 1, 0), lines)
    return _view_of(_projected(view, crossings[:, :2] / crossings[:, 2:]))


def _view_of(corners: Points) -> View | None:
    equations = [
        row
        for (u, v), (x, y) in zip(_CORNERS, corners, strict=True)
        for row in ((u, v, 1, 0, 0, 0, -u * x, -v * x), (0, 0, 0, u, v, 1, -u * y, -v * y))
    ]
    try:
        return np.append(np.linalg.solve(equations, corners.ravel()), 1).reshape(3, 3)
    except np.linalg.LinAlgError:
        return None


def _projected(view: View, points: Points) -> Points:
    seen = points @ view[:, :2].T + view[:, 2]
    return np.asarray(seen[..., :2] / seen[..., 2:])


def _shades(luma: Plane, view: View, points: Points) -> Shades:
    """At points of the mark, between the picture's samples."""
    last = np.array(luma.shape[::-1]) - 1
    seen = np.nan_to_num(_projected(view, points) - 0.5).clip(0, last)
    before = seen.astype(np.intp)
    (left, top), (right, bottom), (across, down) = (
        np.moveaxis(each, -1, 0) for each in (before, np.minimum(before + 1, last), seen - before)
    )
    upper, lower = (luma[row, left] * (1 - across) + luma[row, right] * across for row in (top, bottom))
    return np.asarray(upper * (1 - down) + lower * down)
