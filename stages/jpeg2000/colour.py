"""The reversible and the irreversible colour transform, in place on three rows (T.800, Annex G)."""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import recast
from halfpel.stages.jit.structs import F32, I32
from halfpel.stages.jit.vector import load, store
from halfpel.stages.jpeg2000.tile import LANES

TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])
REVERSIBLE_TO_RGB = np.array([[1, -0.25, 0.75], [1, -0.25, -0.25], [1, 0.75, -0.25]])
"""But for its rounding."""

_FORWARD, _INVERSE = TO_YCBCR.astype(np.float32).ravel(), TO_RGB.astype(np.float32).ravel()


@inline
def from_rgb(first: I32, second: I32, third: I32, count: int, is_reversible: bool) -> None:
    if not is_reversible:
        _multiply(_FORWARD, recast(first, np.float32), recast(second, np.float32), recast(third, np.float32), count)
        return
    for at in range(0, count, LANES):
        red, green, blue = load(first, at, LANES), load(second, at, LANES), load(third, at, LANES)
        store(first, at, (red + green + green + blue) >> 2)
        store(second, at, blue - green)
        store(third, at, red - green)


@inline
def to_rgb(first: I32, second: I32, third: I32, count: int, is_reversible: bool) -> None:
    if not is_reversible:
        _multiply(_INVERSE, recast(first, np.float32), recast(second, np.float32), recast(third, np.float32), count)
        return
    for at in range(0, count, LANES):
        bluer, redder = load(second, at, LANES), load(third, at, LANES)
        green = load(first, at, LANES) - ((bluer + redder) >> 2)
        store(first, at, redder + green)
        store(second, at, green)
        store(third, at, bluer + green)


@inline
def _multiply(matrix: F32, first: F32, second: F32, third: F32, count: int) -> None:
    for at in range(0, count, LANES):
        a, b, c = load(first, at, LANES), load(second, at, LANES), load(third, at, LANES)
        store(first, at, a * matrix[0] + b * matrix[1] + c * matrix[2])
        store(second, at, a * matrix[3] + b * matrix[4] + c * matrix[5])
        store(third, at, a * matrix[6] + b * matrix[7] + c * matrix[8])
