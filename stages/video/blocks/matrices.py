"""Quantiser matrices for 8x8 blocks, as bytes, row by row. A weight of 16 leaves the step as it is."""

from typing import Any

import numpy as np

# The defaults of MPEG-1 and MPEG-2 (H.262, 6.3.11).
DEFAULT_INTRA = bytes([
     8, 16, 19, 22, 26, 27, 29, 34,
    16, 16, 22, 24, 27, 29, 34, 37,
    19, 22, 26, 27, 29, 34, 34, 38,
    22, 22, 26, 27, 29, 34, 37, 40,
    22, 26, 27, 29, 32, 35, 40, 48,
    26, 27, 29, 32, 35, 40, 48, 58,
    26, 27, 29, 34, 38, 46, 56, 69,
    27, 29, 35, 38, 46, 56, 69, 83,
])  # fmt: skip
DEFAULT_NON_INTRA = bytes([16] * 64)


def visible_error(u: Any, v: Any, highest: float = 2.0) -> Any:
    """How large an error must be to show, at a frequency of the 8x8 DCT.

    It is 1 where the eye's contrast sensitivity peaks, and rises with the square of the frequency to the far corner.
    """
    return 1 + (highest - 1) * (u * u + v * v) / 98


def _sloped(highest: float) -> bytes:
    u, v = np.ogrid[:8, :8]
    return np.asarray(0.5 + 16 * visible_error(u, v, highest / 16), np.uint8).tobytes()


MATRICES = {
    "flat": _sloped(16) + DEFAULT_NON_INTRA,
    "mpeg": DEFAULT_INTRA + DEFAULT_NON_INTRA,
    "visual": _sloped(32.0) + _sloped(24.0),
}
"""The pairs that `--matrix` knows by name: intra, then non-intra."""
