"""Small squares of a picture, each of which says how far a map is off where it lies (Lucas and Kanade)."""

from functools import lru_cache

import numpy as np

from halfpel.stages.dsp.homography import Floats, Homography, product, zoom
from halfpel.stages.dsp.perspective import Map, Samples, interpolated, map_of, place_of, samples_of
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import F32, I32, Records, Struct
from halfpel.stages.video.camera.pyramid import Level

SIDE = 8
MOST_PATCHES = 500
"""They fix a shift to a hundredth of a pixel, even in heavy noise."""
UNKNOWNS = 8
"""Of a small perspective map. The first two make a shift, and the first six an affine map."""
_BITS = 8
_LEAST_PIXELS = SIDE * SIDE // 2


class Patch(Struct):
    """Means of products of the picture's slopes x and y, and of the error e. Each has had its own mean taken off,
    so that a change of exposure does no harm."""

    xx: float
    xy: float
    yy: float
    xe: float
    ye: float
    ee: float
    across: float
    down: float
    """Its centre, from the picture's, in halves of the longer side."""
    is_seen: bool
    """Most of it lies within the reference, and is hidden in neither."""


class _Pair(Struct):
    picture: Samples
    hidden: Samples
    reference: Samples
    hidden_reference: Samples
    map: Map


def measure(picture: Level, reference: Level, matrix: Homography) -> Records[Patch]:
    """The map takes the picture's pixels to the reference's."""
    planes = map(samples_of, (*picture, *reference))
    pair = _Pair(map=map_of(product(zoom(1 << _BITS), matrix)))
    pair.picture, pair.hidden, pair.reference, pair.hidden_reference = planes
    places = _places(*picture.luma.shape)
    patches = Patch.zeros(len(places))
    if len(places):
        _measure(pair, places.ravel(), len(places), patches)
    return patches


def normal_equations(patches: Records[Patch], weights: Floats) -> Floats:
    """Of the small map that would leave the least weighted error, with their right side as a last column."""
    equations = np.zeros(UNKNOWNS * (UNKNOWNS + 1), np.float32)
    _add_up(patches, weights.astype(np.float32), len(weights), equations)
    return equations.reshape(UNKNOWNS, -1).astype(np.float64)


@lru_cache(maxsize=16)
def _places(height: int, width: int) -> I32:
    """Their top left corners, evenly spread. In a small picture they overlap."""
    spacing = max(np.sqrt(height * width / MOST_PATCHES), SIDE / 2)
    spans = width - SIDE - 2, height - SIDE - 2
    lefts, tops = (np.linspace(1, 1 + span, int(span / spacing) + 1 if span >= 0 else 0) for span in spans)
    return np.stack(np.meshgrid(lefts, tops), axis=-1).reshape(-1, 2).astype(np.int32)


@kernel
def _measure(pair: _Pair, places: I32, count: int, patches: Records[Patch]) -> None:
    width, height = pair.picture.width, pair.picture.height
    for number in range(count):
        left, top, patch = places[2 * number], places[2 * number + 1], patches[number]
        patch.across = (2 * left + SIDE - width) / max(width, height)
        patch.down = (2 * top + SIDE - height) / max(width, height)
        _measure_patch(pair, left, top, patch)


@inline
def _is_seen(pair: _Pair, column: int, row: int, x: float, y: float) -> bool:
    there = pair.hidden_reference
    if not (0 <= x <= (there.width - 1) << _BITS and 0 <= y <= (there.height - 1) << _BITS):
        return False
    at = (int(y) >> _BITS) * there.stride + (int(x) >> _BITS)
    return bool((there.pixels[at] | pair.hidden.pixels[row * pair.hidden.stride + column]) == 0)


@inline
def _measure_patch(pair: _Pair, left: int, top: int, patch: Patch) -> None:
    pixels, stride, sums = pair.picture.pixels, pair.picture.stride, new(Patch)
    count, sum_x, sum_y, sum_e = 0, 0.0, 0.0, 0.0
    for pixel in range(SIDE * SIDE):
        column, row = left + pixel % SIDE, top + pixel // SIDE
        across, down = place_of(pair.map, column, row)
        if _is_seen(pair, column, row, across, down):
            at = row * stride + column
            x, y = (pixels[at + 1] - pixels[at - 1]) / 2, (pixels[at + stride] - pixels[at - stride]) / 2
            e = interpolated(pair.reference, across, down, _BITS) / (1 << (2 * _BITS)) - pixels[at]
            count, sum_x, sum_y, sum_e = count + 1, sum_x + x, sum_y + y, sum_e + e
            sums.xx, sums.xy, sums.yy = sums.xx + x * x, sums.xy + x * y, sums.yy + y * y
            sums.xe, sums.ye, sums.ee = sums.xe + x * e, sums.ye + y * e, sums.ee + e * e
    if count >= _LEAST_PIXELS:
        x, y, e, patch.is_seen = sum_x / count, sum_y / count, sum_e / count, True
        patch.xx, patch.xy, patch.yy = sums.xx / count - x * x, sums.xy / count - x * y, sums.yy / count - y * y
        patch.xe, patch.ye, patch.ee = sums.xe / count - x * e, sums.ye / count - y * e, sums.ee / count - e * e


@kernel
def _add_up(patches: Records[Patch], weights: F32, count: int, equations: F32) -> None:
    """`xs` and `ys` hold how far each unknown moves the patch."""
    xs, ys = scratch(np.float32, UNKNOWNS), scratch(np.float32, UNKNOWNS)
    for number in range(count):
        patch, weight = patches[number], weights[number]
        u, v = patch.across, patch.down
        xs[0], xs[1], xs[2], xs[3], xs[4], xs[5], xs[6], xs[7] = 1.0, 0.0, u, v, 0.0, 0.0, u * u, u * v
        ys[0], ys[1], ys[2], ys[3], ys[4], ys[5], ys[6], ys[7] = 0.0, 1.0, 0.0, 0.0, u, v, u * v, v * v
        for row in range(UNKNOWNS):
            line, x, y = equations[row * (UNKNOWNS + 1) :], weight * xs[row], weight * ys[row]
            for column in range(UNKNOWNS):
                line[column] += (x * patch.xx + y * patch.xy) * xs[column] + (x * patch.xy + y * patch.yy) * ys[column]
            line[UNKNOWNS] -= x * patch.xe + y * patch.ye
