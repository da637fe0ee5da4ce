"""What Annex T changes: the quantiser of chroma, and the steps that DQUANT can take."""

import numpy as np

from halfpel.stages.hybrid.picture import Picture
from halfpel.stages.jit.kernel import inline

COARSEST = 31
LARGEST_LEVEL, LARGEST_EXTENDED_LEVEL = 127, 1023
"""The second is for Annex T, in a block whose quantiser is less than 8."""

# Table T.2.
_CHROMA = np.array([
     0,  1,  2,  3,  4,  5,  6,  6,  7,  8,  9,  9, 10, 10, 11, 11,
    12, 12, 12, 13, 13, 13, 14, 14, 14, 14, 14, 15, 15, 15, 15, 15,
], np.uint8)  # fmt: skip

# Table T.1: up to each prior quantiser, its changes for the codes 10 and 11.
_CHANGES = {1: (2, 1), 10: (-1, 1), 20: (-2, 2), 28: (-3, 3), 29: (-3, 2), 30: (-3, 1), 31: (-3, -5)}
STEPPED = np.array(
    [prior + change for prior in range(32) for change in _CHANGES[min(top for top in _CHANGES if top >= prior)]],
    np.uint8,
)
"""The new quantiser, at 2 * the prior one + the code's second bit."""


@inline
def chroma_quantiser(picture: Picture, quantiser: int) -> int:
    return int(_CHROMA[quantiser]) if picture.finer_chroma else quantiser
