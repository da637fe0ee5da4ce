"""Follows the camera through a shot, for as long as its frames fit in one panorama.

Steps from frame to frame would add up their errors. So each only gives a guess, and the frame is then aligned with the
oldest *landmark* frame that it overlaps well. A camera that comes back finds its old landmarks again.
"""

import numpy as np

from halfpel.stages.dsp.homography import (
    Floats,
    Homography,
    applied,
    corners,
    depths,
    inverse,
    magnifications,
    product,
    shift,
)
from halfpel.stages.video.camera.alignment import AFFINE, PERSPECTIVE, estimate, refine
from halfpel.stages.video.camera.pyramid import Pyramid, pyramid_of
from halfpel.stages.video.frame import Frame

LEAST_AGREEMENT = 0.15
"""Frames of different scenes agree on about 1% of their patches."""
LEAST_OVERLAP = 0.6
MOST_ZOOM = 2.5
"""Between the coarsest and the finest corner of any frame. A camera that turns far stretches the corners too."""
PLAIN_SHIFT = 0.08
"""Pixels. A map whose corners lie so near to a shift's is taken for that shift, so that noise bends no panorama."""
_GRID = np.stack(np.meshgrid(*[np.linspace(0.05, 0.95, 10)] * 2), axis=-1).reshape(-1, 2)


class Shot:
    def __init__(self, first: Frame, longest_side: int, most_pixels: int) -> None:
        """The limits are those of the panorama. Where a frame has alpha, that hides the background."""
        self.frames, self.maps = [first], [shift(0, 0)]
        """Each map takes its frame's pixels to the first frame's plane."""
        self.landmarks = [0]
        self._limits, self._corners = (longest_side, most_pixels), corners(first.width, first.height)
        self._latest = pyramid_of(first.y, first.alpha)
        self._landmark = 0, self._latest
        """The one that was last used."""
        self._bounds, self._zooms = self._corners[[0, -1]], np.ones(2)

    def take(self, frame: Frame) -> bool:
        """Return False, and be done, if the camera is lost or the panorama would pass its limits."""
        pyramid = pyramid_of(frame.y, frame.alpha)
        step = estimate(pyramid, self._latest, AFFINE, finest=1)
        if step.agreement < LEAST_AGREEMENT:
            return False
        matrix = self._anchored(pyramid, product(self.maps[-1], step.map), step.agreement)
        if not self._grows_to(matrix):
            return False
        self.frames.append(frame)
        self.maps.append(matrix)
        self._latest = pyramid
        return True

    def _anchored(self, pyramid: Pyramid, guess: Homography, agreement: float) -> Homography:
        """The frame before becomes a landmark if no other overlaps enough, or if the scene has changed since."""
        latest, levels = len(self.frames) - 1, range(min(len(pyramid), 2) - 1, -1, -1)
        oldest = next((each for each in self.landmarks if self._overlap(each, guess) >= LEAST_OVERLAP), latest)
        for number in oldest, latest:
            origin, reference = self.maps[number], self._pyramid(number)
            coarse = refine(pyramid, reference, product(inverse(origin), guess), PERSPECTIVE, levels[:1])
            if 2 * coarse.agreement >= agreement:
                break
        if number not in self.landmarks:
            self.landmarks.append(number)
        matrix = refine(pyramid, reference, coarse.map, PERSPECTIVE, levels[1:]).map
        return product(origin, _simplified(matrix, self._corners))

    def _pyramid(self, number: int) -> Pyramid:
        if number != self._landmark[0]:
            self._landmark = number, pyramid_of(self.frames[number].y, self.frames[number].alpha)
        return self._landmark[1]

    def _overlap(self, number: int, matrix: Homography) -> float:
        """The smaller of the shares that two frames have of each other."""
        size, there = self._corners[-1], product(inverse(self.maps[number]), matrix)
        places = (applied(each, _GRID * size) for each in (there, inverse(there)))
        return min(float(((each >= 0) & (each < size)).all(axis=1).mean()) for each in places)

    def _grows_to(self, matrix: Homography) -> bool:
        """The panorama will be as fine as the finest frame."""
        if not (depths(matrix, self._corners) > 0).all():
            return False
        bounds = _extremes(np.concatenate([self._bounds, applied(matrix, self._corners)]))
        zooms = _extremes(np.concatenate([self._zooms, magnifications(matrix, self._corners)]))
        (longest_side, most_pixels), size = self._limits, bounds[1] - bounds[0]
        if zooms[1] > MOST_ZOOM * zooms[0] or size.max() > longest_side * zooms[0]:
            return False
        self._bounds, self._zooms = bounds, zooms
        return bool(size[0] * size[1] <= most_pixels * zooms[0] * zooms[0])


def _simplified(matrix: Homography, points: Floats) -> Homography:
    moves = applied(matrix, points) - points
    mean = moves.mean(axis=0)
    return shift(*mean) if np.abs(moves - mean).max() < PLAIN_SHIFT else matrix


def _extremes(values: Floats) -> Floats:
    return np.stack([values.min(axis=0), values.max(axis=0)])
