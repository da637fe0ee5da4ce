"""Chooses the quantisation tables."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jpeg.syntax.tables import CHROMA_STEPS, LUMA_STEPS

Shape = Literal["typical", "smooth", "flat"]
"""How steps rise with frequency: as in the standard's tables, more gently, or not at all, which is best for PSNR."""
Steps = NDArray[np.int32]

_FREQUENCY = np.hypot(*np.mgrid[:8, :8]).ravel()

_FLAT_STEP = 29.0
"""Like the other steps here, it is for quality 50."""
_CHROMA_ERROR = 0.96
"""The squared error in RGB that an error in Cb or Cr makes, against that of the same error in Y."""

# Rising more gently than the typical tables, these save about a tenth at equal SSIM on photographs.
_SMOOTH_LUMA = 15 + 0.8 * _FREQUENCY**2
_SMOOTH_CHROMA = 13 + 1.0 * _FREQUENCY**2

_EXPONENTS = {"typical": 1, "smooth": 0.85, "flat": 0.7}
"""How fast the steps follow the scale, so that one quality looks about the same with each shape."""


def scale_of(quality: int) -> int:
    """The percentage by which libjpeg scales the tables for a quality from 1 to 100."""
    return 5000 // quality if quality < 50 else 200 - 2 * quality


def quantisation_tables(scale: float, shape: Shape, pixels_per_chroma: int) -> tuple[Steps, Steps]:
    """The steps of luma and of chroma, row by row, at `scale` percent of those of quality 50."""
    percent = round(100 * (scale / 100) ** _EXPONENTS[shape])
    flat = np.full(64, _FLAT_STEP)
    at_fifty = {
        "typical": (LUMA_STEPS, CHROMA_STEPS),
        "smooth": (_SMOOTH_LUMA, _SMOOTH_CHROMA),
        "flat": (flat, flat / np.sqrt(_CHROMA_ERROR * pixels_per_chroma)),
    }
    luma, chroma = ((np.array(at_fifty[shape]) * percent + 50) // 100).clip(1, 255).astype(np.int32)
    return luma, chroma
