"""Follows the camera through a shot, for as long as its frames fit in one panorama.

Steps from frame to frame would add up their errors. So each only gives a guess, and the frame is then aligned with the
oldest *landmark* frame that it overlaps well. A camera that comes back finds its old landmarks again.
"""

from collections.abc import Iterator
from itertools import islice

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
from halfpel.stages.video.camera.alignment import AFFINE, PERSPECTIVE, SHIFT, Alignment, estimate, misfit_of, refine
from halfpel.stages.video.camera.loops import Link, closed
from halfpel.stages.video.camera.pyramid import Pyramid, pyramid_of
from halfpel.stages.video.frame import Frame

LEAST_AGREEMENT = 0.15
"""Frames of different scenes agree on about 1% of their patches."""
LEAST_OVERLAP = 0.6
MOST_ZOOM = 2.5
"""Between the coarsest and the finest corner of any frame. A camera that turns far stretches the corners too."""
NEARLY_A_SHIFT, SHIFT_HANDICAP = 0.5, 1.05
"""A map that strays no more pixels from a shift gives way to it, unless the shift's misfit is so many times its own."""
LINKING_OVERLAP, LINKING_AGREEMENT, MOST_LINKS, MOST_LINKED = 0.2, 0.4, 3, 100
"""The last is of landmarks. The time to close loops grows with its cube."""
_GRID = np.stack(np.meshgrid(*[np.linspace(0.05, 0.95, 10)] * 2), axis=-1).reshape(-1, 2)


class Shot:
    def __init__(self, first: Frame, longest_side: int, most_pixels: int) -> None:
        """The limits are those of the panorama. Where a frame has alpha, that hides the background."""
        self.frames, self.maps = [first], [shift(0, 0)]
        """Each map takes its frame's pixels to the first frame's plane."""
        self.landmarks, self._anchors = [0], [0]
        """For each frame, the landmark with which it was aligned."""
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
        anchor, matrix = self._anchored(pyramid, product(self.maps[-1], step.map), step.agreement)
        if not self._grows_to(matrix):
            return False
        self.frames.append(frame)
        self.maps.append(matrix)
        self._anchors.append(anchor)
        self._latest = pyramid
        return True

    def close_loops(self) -> None:
        """Once it has all its frames. Each moves with its landmark."""
        numbers = sorted(self.landmarks)
        if not 2 < len(numbers) <= MOST_LINKED:
            return
        before = [self.maps[number] for number in numbers]
        links = [link for later in range(len(numbers)) for link in self._links(numbers, later)]
        after = closed(before, links, self.frames[0].width, self.frames[0].height)
        changes = {number: product(new, inverse(old)) for number, old, new in zip(numbers, before, after, strict=True)}
        for number, anchor in enumerate(self._anchors if after is not before else ()):
            self.maps[number] = product(changes.get(number, changes[anchor]), self.maps[number])

    def _links(self, numbers: list[int], later: int) -> Iterator[Link]:
        """From a landmark to its own, and to the oldest others that it overlaps."""
        number, anchor = numbers[later], self._anchors[numbers[later]]
        own, frame = self.maps[number], self.frames[number]
        others = (each for each in numbers[:later] if each != anchor and self._overlap(each, own) >= LINKING_OVERLAP)
        for other in [anchor, *islice(others, MOST_LINKS)] if later else []:
            found = Alignment(product(inverse(self.maps[other]), own), 1.0)
            if other != anchor:
                pyramid = pyramid_of(frame.y, frame.alpha)
                found = refine(pyramid, self._pyramid(other), found.map, PERSPECTIVE, range(len(pyramid))[::-1])
            points = self._shared(found.map)
            if len(points) and found.agreement >= LINKING_AGREEMENT:
                yield Link(later, numbers.index(other), points, applied(found.map, points))

    def _anchored(self, pyramid: Pyramid, guess: Homography, agreement: float) -> tuple[int, Homography]:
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
        return number, product(origin, self._simplified(pyramid, reference, matrix))

    def _simplified(self, pyramid: Pyramid, reference: Pyramid, matrix: Homography) -> Homography:
        """A plain shift, if that fits about as well. Or else noise would bend a long panorama."""
        if not len(points := self._shared(matrix)):
            return matrix
        moves = applied(matrix, points) - points
        if np.abs(moves - moves.mean(axis=0)).max() > NEARLY_A_SHIFT:
            return matrix
        plain = refine(pyramid, reference, shift(*moves.mean(axis=0)), SHIFT, [0]).map
        misfits = [misfit_of(pyramid[0], reference[0], each) for each in (plain, matrix)]
        return plain if misfits[0] <= SHIFT_HANDICAP * misfits[1] else matrix

    def _shared(self, matrix: Homography) -> Floats:
        """Points all over the part of a frame that a map takes into another."""
        size = self._corners[-1]
        places = applied(matrix, points := _GRID * size)
        return np.asarray(points[((places >= 0) & (places < size)).all(axis=1)])

    def _pyramid(self, number: int) -> Pyramid:
        if number != self._landmark[0]:
            self._landmark = number, pyramid_of(self.frames[number].y, self.frames[number].alpha)
        return self._landmark[1]

    def _overlap(self, number: int, matrix: Homography) -> float:
        """The smaller of the shares that two frames have of each other."""
        there = product(inverse(self.maps[number]), matrix)
        return min(len(self._shared(there)), len(self._shared(inverse(there)))) / len(_GRID)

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


def _extremes(values: Floats) -> Floats:
    return np.stack([values.min(axis=0), values.max(axis=0)])
