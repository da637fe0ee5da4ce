"""Perspective maps of the plane, as 3x3 matrices that take (x, y, 1).

Nothing here goes through BLAS, whose sums differ between processors, and would make the coded bytes differ too.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Homography = Floats


def shift(x: float, y: float) -> Homography:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], np.float64)


def zoom(factor: float) -> Homography:
    return np.diag([factor, factor, 1.0])


def product(first: Homography, *others: Homography) -> Homography:
    """The last is applied first."""
    for other in others:
        terms = first[:, :, None] * other
        first = terms[:, 0] + terms[:, 1] + terms[:, 2]
    return first


def inverse(matrix: Homography) -> Homography:
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    minors = [
        [e * i - f * h, c * h - b * i, b * f - c * e],
        [f * g - d * i, a * i - c * g, c * d - a * f],
        [d * h - e * g, b * g - a * h, a * e - b * d],
    ]
    return np.array(minors, np.float64) / float(a * minors[0][0] + b * minors[1][0] + c * minors[2][0])


def depths(matrix: Homography, points: Floats) -> Floats:
    """What the points' images are divided by. It is 0 at the horizon, and changes its sign beyond."""
    return np.asarray(points[:, 0] * matrix[2, 0] + points[:, 1] * matrix[2, 1] + matrix[2, 2])


def applied(matrix: Homography, points: Floats) -> Floats:
    """Points are rows of x and y."""
    images = points[:, :1] * matrix[:2, 0] + points[:, 1:] * matrix[:2, 1] + matrix[:2, 2]
    return np.asarray(images / depths(matrix, points)[:, None])


def corners(width: float, height: float) -> Floats:
    """Top left, top right, bottom left and bottom right."""
    return np.array([(0, 0), (width, 0), (0, height), (width, height)], np.float64)


def magnifications(matrix: Homography, points: Floats) -> Floats:
    """By how much lengths grow at each point; or 0 where the plane is turned over."""
    across, down = (applied(matrix, points + step) - applied(matrix, points) for step in np.eye(2))
    return np.asarray(np.sqrt(np.maximum(across[:, 0] * down[:, 1] - across[:, 1] * down[:, 0], 0)))


def solved(equations: Floats) -> Floats:
    """The unknowns of a positive definite system, whose last column is its right side."""
    rows = equations.copy()
    for at in range(len(rows)):
        pivot = rows[at] / rows[at, at]
        rows -= rows[:, at, None] * pivot
        rows[at] = pivot
    return rows[:, -1]
