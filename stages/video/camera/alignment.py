"""Global motion estimation: the one map that lays most of a picture on a reference.

Blocks of the two smallest levels vote for a first guess. Gauss-Newton steps refine it on ever larger
levels, and give less and less weight to the patches that move otherwise.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from halfpel.stages.dsp.homography import Floats, Homography, inverse, product, shift, solved, zoom
from halfpel.stages.jit.structs import Records
from halfpel.stages.video.camera.consensus import consensus
from halfpel.stages.video.camera.patches import UNKNOWNS, Patch, measure, normal_equations
from halfpel.stages.video.camera.pyramid import SHORTEST_SIDE, Level, Pyramid, from_level

SHIFT, AFFINE, PERSPECTIVE = 2, 6, UNKNOWNS
"""Kinds of map, by their unknowns."""
SEARCH_SHARE, WIDEST_SEARCH, SECOND_SEARCH = 5, 24, 4
"""The first search goes over a side divided by the first. The others are in pixels of their levels."""
FLAT_SLOPE = 4.0
"""A patch whose squared slope is no more says little."""
INLIER_SHARE, TOLERANCE, LEAST_TOLERANCE = 0.4, 3.0, 0.004
"""So many of the patches are taken to be background. One with so many times their misfit loses most of its weight."""
AGREEING_MISFIT = 0.3
MOST_STEPS, SMALL_STEP = 6, 0.02
"""On a level. The second is in its pixels."""
_DAMPING = np.array([0.01, 0.01, 0.05, 0.05, 0.05, 0.05, 0.2, 0.2])
"""In patches. It keeps what the picture does not tell, such as the motion along stripes, as it was guessed."""


class Alignment(NamedTuple):
    map: Homography
    """Takes the picture's pixels to the reference's."""
    agreement: float
    """The share of the textured patches that it fits."""


def estimate(picture: Pyramid, reference: Pyramid, unknowns: int, finest: int = 0) -> Alignment:
    """With no guess to start from, and down to the level `finest`."""
    top, guess = len(picture) - 1, shift(0, 0)
    if min(picture[top].luma.shape) < SHORTEST_SIDE:
        return Alignment(guess, 1.0)
    level, reach = max(top - 1, 0), min(int(np.sqrt(picture[top].luma.size) / SEARCH_SHARE), WIDEST_SEARCH)
    for at, within in (top, reach), (level, SECOND_SEARCH):
        up, down = from_level(at), inverse(from_level(at))
        guess = product(up, consensus(picture[at], reference[at], product(down, guess, up), within), down)
    guess = refine(picture, reference, guess, AFFINE, range(level, finest, -1)).map
    return refine(picture, reference, guess, unknowns, [min(finest, level)])


def refine(picture: Pyramid, reference: Pyramid, guess: Homography, unknowns: int, levels: Iterable[int]) -> Alignment:
    """The guess must be right to a pixel or two of the first level."""
    agreement = 1.0
    for level in levels:
        up, down = from_level(level), inverse(from_level(level))
        matrix, agreement = _descend(picture[level], reference[level], product(down, guess, up), unknowns)
        guess = product(up, matrix, down)
    return Alignment(guess, agreement)


def misfit_of(picture: Level, reference: Level, matrix: Homography) -> float:
    """A number that falls as a map gets better, and that a foreground hardly changes."""
    patches = measure(picture, reference, matrix)
    misfits = (patches["ee"] / (patches["xx"] + patches["yy"] + FLAT_SLOPE))[patches["is_seen"]]
    return float(np.sort(misfits)[: int(2 * INLIER_SHARE * len(misfits))].sum() / max(len(misfits), 1))


def _descend(picture: Level, reference: Level, matrix: Homography, unknowns: int) -> Alignment:
    (height, width), agreement = picture.luma.shape, 1.0
    for _ in range(MOST_STEPS):
        patches = measure(picture, reference, matrix)
        if not patches["is_seen"].any():
            break
        weights, agreement = _weigh(patches)
        equations = normal_equations(patches, weights)[:unknowns, [*range(unknowns), -1]]
        equations[:, :-1] += np.diag(_DAMPING[:unknowns])
        step = np.zeros(UNKNOWNS)
        step[:unknowns] = solved(equations).clip(-2, 2)
        matrix = product(matrix, small_map(step, width, height))
        if np.abs(step).max() < SMALL_STEP:
            break
    return Alignment(matrix, agreement)


def _weigh(patches: Records[Patch]) -> tuple[Floats, float]:
    """Each textured patch has one vote, whatever its contrast. Its misfit is about its squared distance in pixels."""
    slopes, errors = patches["xx"] + patches["yy"], patches["ee"]
    misfits, texture = errors / (slopes + FLAT_SLOPE), np.maximum(slopes, errors)
    order = np.argsort(misfits, kind="stable")
    votes = np.cumsum((texture / (texture + FLAT_SLOPE))[order])
    usual = misfits[order[np.searchsorted(votes, INLIER_SHARE * votes[-1])]]
    doubt = 1 + misfits / max(TOLERANCE * usual, LEAST_TOLERANCE)
    agreeing = np.searchsorted(misfits[order], AGREEING_MISFIT)
    agreement = (1 + (votes[agreeing - 1] if agreeing else 0)) / (1 + votes[-1])
    return 1 / (doubt * doubt * (slopes + FLAT_SLOPE)), float(agreement)


def small_map(step: Floats, width: int, height: int) -> Homography:
    """The unknowns are the pixels by which each moves the picture's far edge."""
    reach = max(width, height) / 2
    x, y, x_across, x_down, y_across, y_down, depth_across, depth_down = step / reach
    centred = np.array([[1 + x_across, x_down, x], [y_across, 1 + y_down, y], [-depth_across, -depth_down, 1]])
    to_pixels = product(shift((width - 1) / 2, (height - 1) / 2), zoom(reach))
    return product(to_pixels, centred, inverse(to_pixels))
