"""The four-cornered dark shapes in a picture, among which the mark's black ring may be."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.video.frame import Plane

Points = NDArray[np.float64]
"""Rows of x and y. A pixel's centre is at its index and a half."""

RADIUS = 7
"""Pixels around each that set its threshold. That suits cells of 2 to 6 pixels, and each halving doubles those."""
DARKER = 1.5
"""Than its surroundings, so that the noise of a flat area makes no shapes."""
SMALLEST = 12, 28
"""The shorter and the longer side of a box around a ring whose cells can still be read."""
LEAST_FILL = 0.18
"""Of its box, what a ring with its black cells covers, even at 45 degrees."""
MOST_SHAPES = 30
"""At each size, so many of the largest and of the densest are tried."""


def outlines(luma: Plane) -> Iterator[Points]:
    """Corners, clockwise and with a longer side first. Large shapes come before small ones."""
    levels: list[NDArray[np.float32]] = [luma.astype(np.float32)]
    while min(levels[-1].shape) >= 4 * SMALLEST[0]:
        even = levels[-1][: len(levels[-1]) & ~1, : levels[-1].shape[1] & ~1]
        rows = even[::2] + even[1::2]
        levels.append(np.asarray((rows[:, ::2] + rows[:, 1::2]) / 4, np.float32))
    for halvings, level in reversed(list(enumerate(levels))):
        for points in _shapes(level < _local_mean(level) - DARKER):
            yield _corners(points) * (1 << halvings)


def _local_mean(plane: NDArray[np.float32]) -> NDArray[np.float32]:
    side = 2 * RADIUS + 1
    sums = np.pad(plane, (RADIUS + 1, RADIUS), "edge").cumsum(0)
    sums = (sums[side:] - sums[:-side]).cumsum(1)
    return np.asarray((sums[:, side:] - sums[:, :-side]) / side**2, np.float32)


def _shapes(dark: NDArray[np.bool_]) -> Iterator[Points]:
    """Of each connected shape that could be the ring, the ends of its horizontal runs."""
    stride = dark.shape[1] + 1
    changes = np.flatnonzero(np.diff(np.pad(dark, ((0, 0), (1, 1)))))
    starts, ends = changes[::2], changes[1::2]
    if not len(starts):
        return
    labels = _labels(starts, ends, stride)
    order = np.argsort(labels, kind="stable")
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    lasts = np.append(firsts[1:], len(order))
    y, left, right = starts[order] // stride, starts[order] % stride, ends[order] % stride
    area, height = np.add.reduceat(right - left, firsts), y[lasts - 1] - y[firsts] + 1
    width = np.maximum.reduceat(right, firsts) - np.minimum.reduceat(left, firsts)
    is_large = (np.minimum(width, height) >= SMALLEST[0]) & (np.maximum(width, height) >= SMALLEST[1])
    likely = np.flatnonzero(is_large & (area >= LEAST_FILL * width * height))
    largest, densest = (likely[np.argsort(-key[likely])][:MOST_SHAPES] for key in (area, area / (width * height)))
    for shape in dict.fromkeys([*largest, *densest]):
        runs = np.s_[firsts[shape] : lasts[shape]]
        yield np.column_stack((np.append(left[runs], right[runs]), np.tile(y[runs], 2) + 0.5))


def _labels(starts: NDArray[np.intp], ends: NDArray[np.intp], stride: int) -> NDArray[np.intp]:
    """For each run, the first run of its shape."""
    first = np.searchsorted(ends, starts + stride, "right")
    counts = np.maximum(np.searchsorted(starts, ends + stride) - first, 0)  # of the runs below that touch it
    upper = np.repeat(np.arange(len(starts)), counts)
    lower = np.arange(len(upper)) + np.repeat(first - counts.cumsum() + counts, counts)
    labels = np.arange(len(starts))
    while len(upper):
        labels[np.maximum(upper, lower)] = np.minimum(upper, lower)
        while not np.array_equal(labels, roots := labels[labels]):
            labels = roots
        upper, lower = labels[upper], labels[lower]
        upper, lower = upper[upper != lower], lower[upper != lower]
    return labels


def _corners(points: Points) -> Points:
    """The ends of a diagonal, and the points that are furthest from it on either side."""
    first = points[np.square(points - points.mean(0)).sum(1).argmax()]
    third = points[np.square(points - first).sum(1).argmax()]
    aside = (points - first) @ ((third - first)[::-1] * (1, -1))
    corners = np.array([first, points[aside.argmax()], third, points[aside.argmin()]])
    sides = np.hypot(*(np.roll(corners, -1, 0) - corners).T)
    return corners if sides[0] + sides[2] >= sides[1] + sides[3] else np.roll(corners, -1, 0)
