"""Named pairs of quantiser matrices: intra, then non-intra, row by row."""

import numpy as np

from halfpel.stages.mpeg.syntax.sequence import DEFAULT_INTRA, DEFAULT_NON_INTRA

INTRA_DC_WEIGHT = 8
"""The standards fix it, and never use it."""


def _sloped(highest: float) -> bytes:
    """16 where the eye's contrast sensitivity peaks, and rising with the square of the frequency to the far corner."""
    u, v = np.ogrid[:8, :8]
    return np.asarray(16.5 + (highest - 16) * (u * u + v * v) / 98, np.uint8).tobytes()


MATRICES = {
    "flat": _sloped(16) + DEFAULT_NON_INTRA,
    "mpeg": DEFAULT_INTRA + DEFAULT_NON_INTRA,
    "visual": _sloped(32.0) + _sloped(24.0),
}


def sequence_matrices(pair: bytes) -> bytes:
    return (bytes([INTRA_DC_WEIGHT]) + pair[1:]) * 2
