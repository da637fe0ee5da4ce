"""Gives transparent pixels the colour of the nearest visible one, so that a filter mixes nothing else into an edge."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I32, U8

_FAR = 1 << 20


def bled_planes(planes: Sequence[NDArray[Any]], is_visible: NDArray[np.bool_]) -> list[NDArray[Any]]:
    """Luma and chroma. A chroma sample is visible if any of its pixels is."""
    return [bled(plane, summed_to(is_visible, plane.shape)) for plane in planes]


def summed_to(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """For each sample of a plane of that shape, the sum over its one, two or four pixels. Flags are or-ed."""
    if values.shape[1] > shape[1]:
        values = values[:, ::2] + np.pad(values, ((0, 0), (0, values.shape[1] % 2)), "edge")[:, 1::2]
    if len(values) > shape[0]:
        values = values[::2] + np.pad(values, ((0, len(values) % 2), (0, 0)), "edge")[1::2]
    return values


def bled(pixels: NDArray[Any], is_visible: NDArray[np.bool_]) -> NDArray[Any]:
    """A copy, with samples of any type and with any number of channels. Distance is counted across plus down."""
    height, width = is_visible.shape
    assert pixels.shape[:2] == (height, width)
    result = np.array(pixels, order="C")
    distances = np.where(is_visible, np.int32(0), np.int32(_FAR)).ravel()
    _bleed(result.reshape(-1).view(np.uint8), result.nbytes // (height * width), width, height, distances)
    return result


@kernel
def _bleed(pixels: U8, size: int, width: int, height: int, distances: I32) -> None:
    """One sweep brings colours from the left and from above, and a second from the right and from below."""
    for sweep in range(2):
        step, at = 1 - 2 * sweep, sweep * (width * height - 1)
        for row in range(height):
            for column in range(width):
                if distances[at]:
                    nearest, distance = at, distances[at]
                    if column and distances[at - step] + 1 < distance:
                        nearest, distance = at - step, distances[at - step] + 1
                    if row and distances[at - step * width] + 1 < distance:
                        nearest, distance = at - step * width, distances[at - step * width] + 1
                    distances[at] = distance
                    for byte in range(size):
                        pixels[at * size + byte] = pixels[nearest * size + byte]
                at += step
