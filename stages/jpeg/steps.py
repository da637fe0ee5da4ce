"""Chooses the quantisation tables."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jpeg.tables import CHROMA_STEPS, LUMA_STEPS

Shape = Literal["typical", "smooth", "flat"]
Steps = NDArray[np.int32]

_FREQUENCY = np.hypot(*np.mgrid[:8, :8]).ravel()

_FLAT_STEP = 26.0
"""At quality 50. On photographs this gives about the PSNR of the typical tables."""
_CHROMA_ERROR = 0.96
"""The mean squared error in RGB that an error of one in Cb or Cr makes, against that of an error in Y."""

# The typical tables spend too much on the lowest frequencies and blur the rest. These curves had the best SSIM for
# their size on photographs.
_SMOOTH_LUMA = 16 + 1.0 * _FREQUENCY**2
_SMOOTH_CHROMA = 17 + 1.5 * _FREQUENCY**2


def quantisation_tables(quality: float, shape: Shape, pixels_per_chroma: int) -> tuple[Steps, Steps]:
    """For luma and chroma, row by row. `quality` is on libjpeg's scale, from 1 to 100."""
    percent = int(5000 / quality if quality < 50 else 200 - 2 * quality)
    luma: NDArray[np.floating | np.integer]
    chroma: NDArray[np.floating | np.integer]
    if shape == "flat":
        luma = np.full(64, _FLAT_STEP * (percent / 100) ** -0.3 if percent else 0)
        chroma = luma / np.sqrt(_CHROMA_ERROR * pixels_per_chroma)
    else:
        luma, chroma = (_SMOOTH_LUMA, _SMOOTH_CHROMA) if shape == "smooth" else (LUMA_STEPS, CHROMA_STEPS)
    luma, chroma = (((table * percent + 50) // 100).clip(1, 255) for table in (luma, chroma))
    return luma.astype(np.int32), chroma.astype(np.int32)
