"""The matrices between RGB and YCbCr, by their code points in ITU-T H.273."""

import numpy as np
from numpy.typing import NDArray

BT601_WEIGHTS = (0.299, 0.114)
WEIGHTS = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}
"""The shares of red and blue in luma: BT.709, FCC, SMPTE 240M, and BT.2020 twice."""
BLACK, NEUTRAL = 16, 128
LUMA_RANGE, CHROMA_RANGE = 219, 224


def weights(matrix: int) -> tuple[float, float]:
    """An untagged picture is taken for BT.601, as FFmpeg takes it."""
    return WEIGHTS.get(matrix, BT601_WEIGHTS)


def from_rgb(matrix: int) -> NDArray[np.float64]:
    """Takes full-range R, G and B to Y - 16, Cb - 128 and Cr - 128."""
    red, blue = weights(matrix)
    luma = np.array([red, 1 - red - blue, blue])
    cb = (np.array([0, 0, 1]) - luma) / (2 * (1 - blue))
    cr = (np.array([1, 0, 0]) - luma) / (2 * (1 - red))
    return np.array([LUMA_RANGE / 255 * luma, CHROMA_RANGE / 255 * cb, CHROMA_RANGE / 255 * cr])
