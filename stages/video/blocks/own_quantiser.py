"""A caller's function in place of a codec's quantiser."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from halfpel.stages.errors import SettingError

Blocks = NDArray[np.float32]
"""`(blocks, 8, 8)`: a block's rows are its vertical frequencies, and its DC coefficient is at the top left."""

Quantise = Callable[[Blocks, Blocks], ArrayLike]
"""Takes a picture's coefficients and their steps, and gives the levels to send.

The coefficients are those of the orthonormal DCT. Where a codec reconstructs half a step further from zero, they are
first moved towards zero by as much, so that a level always stands for about `level * step`.
"""


def own_levels(
    quantise: Quantise, coefficients: Blocks, steps: Blocks, lowest: ArrayLike, highest: ArrayLike
) -> NDArray[np.int16]:
    """What `quantise` gives, checked, and cut to the range that the codec can send. It may overwrite its arguments."""
    name, shape = getattr(quantise, "__name__", type(quantise).__name__), coefficients.shape
    result = quantise(coefficients, steps)
    try:
        levels = np.asarray(result)
    except ValueError:  # rows of unequal length
        levels = np.asarray(None)
    if levels.dtype.kind not in "iuf" or levels.shape != shape:
        given = f"{levels.dtype} of {levels.shape}" if levels.dtype.kind != "O" else type(result).__name__
        raise SettingError(f"the quantiser {name} must give an array of numbers of {shape}, not {given}")
    if levels.dtype.kind == "f" and (wrong := ~np.isfinite(levels) | (levels != np.rint(levels))).any():
        raise SettingError(f"the quantiser {name} must give whole numbers, not {levels[wrong][0]}; round them")
    return np.ascontiguousarray(np.clip(levels.astype(np.float64), lowest, highest), np.int16)
