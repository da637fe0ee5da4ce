"""Warps a plane by a perspective map, with bilinear interpolation."""

import numpy as np

from halfpel.stages.dsp.homography import Homography, product, shift, zoom
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import U8, Struct

FINEST_BITS = 4


class Samples(Struct):
    pixels: U8
    stride: int
    width: int
    height: int


class Map(Struct):
    """A `Homography`, row by row."""

    x_across: float
    x_down: float
    x: float
    y_across: float
    y_down: float
    y: float
    depth_across: float
    depth_down: float
    depth: float


def samples_of(plane: U8) -> Samples:
    return Samples(pixels=plane, stride=plane.strides[0], width=plane.shape[1], height=len(plane))


def map_of(matrix: Homography) -> Map:
    return Map(*matrix.ravel().tolist())


def in_fractions(matrix: Homography) -> Homography:
    """For `warp` with `FINEST_BITS`, from a map of pixels to pixels."""
    return product(shift(0.5, 0.5), zoom(1 << FINEST_BITS), matrix)


def warp(source: U8, matrix: Homography, bits: int, target: U8) -> U8:
    """Fill the target. The map takes its pixels to places in the source, which have so many `bits` of fraction.

    Places are rounded down, and those beyond the source's edge are moved to it.
    """
    _warp(samples_of(source), map_of(matrix), bits, samples_of(target))
    return target


def warped(source: U8, matrix: Homography, shape: tuple[int, ...]) -> U8:
    """A new plane of that shape, by a map of pixels to pixels."""
    return warp(source, in_fractions(matrix), FINEST_BITS, np.empty(shape, np.uint8))


@inline
def place_of(map: Map, column: int, row: int) -> tuple[float, float]:
    depth = map.depth_across * column + (map.depth_down * row + map.depth)
    if depth == 0:
        return -1.0, -1.0
    x, y = map.x_across * column + (map.x_down * row + map.x), map.y_across * column + (map.y_down * row + map.y)
    return x / depth, y / depth


@inline
def interpolated(source: Samples, x: float, y: float, bits: int) -> int:
    """The sample at a place as in `warp`. It has twice so many `bits` of fraction."""
    across = int(min(max(x, 0.0), float((source.width - 1) << bits)))
    along = int(min(max(y, 0.0), float((source.height - 1) << bits)))
    right, down, at = across & ((1 << bits) - 1), along & ((1 << bits) - 1), (along >> bits) * source.stride
    at += across >> bits
    pixels, beside, below = source.pixels, int(right != 0), at + source.stride * (down != 0)
    upper = (pixels[at] << bits) + (pixels[at + beside] - pixels[at]) * right
    lower = (pixels[below] << bits) + (pixels[below + beside] - pixels[below]) * right
    return int((upper << bits) + (lower - upper) * down)


@kernel
def _warp(source: Samples, map: Map, bits: int, target: Samples) -> None:
    for row in range(target.height):
        line = target.pixels[row * target.stride :]
        for column in range(target.width):
            x, y = place_of(map, column, row)
            line[column] = (interpolated(source, x, y, bits) + (1 << (2 * bits - 1))) >> (2 * bits)
