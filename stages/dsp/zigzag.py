"""The zigzag scan of MPEG and JPEG, and masks of a block's coefficients."""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16, I64, U8
from halfpel.stages.jit.vector import bitmask, load

# When each coefficient is sent: H.262, figure 7-2, and T.81, figure A.6.
ZIGZAG_SCAN = np.array([
     0,  1,  5,  6, 14, 15, 27, 28,
     2,  4,  7, 13, 16, 26, 29, 42,
     3,  8, 12, 17, 25, 30, 41, 43,
     9, 11, 18, 24, 31, 40, 44, 53,
    10, 19, 23, 32, 39, 45, 52, 54,
    20, 22, 33, 38, 46, 51, 55, 60,
    21, 34, 37, 47, 50, 56, 59, 61,
    35, 36, 48, 49, 57, 58, 62, 63,
], np.uint8)  # fmt: skip
ZIGZAG = np.argsort(ZIGZAG_SCAN).astype(np.uint8)
"""The position in the block of each place in the scan."""
# H.262, figure 7-3. H.263 and MPEG-4 call it the alternate vertical scan.
ALTERNATE_SCAN = np.array([
     0,  4,  6, 20, 22, 36, 38, 52,
     1,  5,  7, 21, 23, 37, 39, 53,
     2,  8, 19, 24, 34, 40, 50, 54,
     3,  9, 18, 25, 35, 41, 51, 55,
    10, 17, 26, 30, 42, 46, 56, 60,
    11, 16, 27, 31, 43, 47, 57, 61,
    12, 15, 28, 32, 44, 48, 58, 62,
    13, 14, 29, 33, 45, 49, 59, 63,
], np.uint8)  # fmt: skip


def scan_masks(scan: U8) -> I64:
    """At 256 * n + byte: the places in the scan of the coefficients that byte n of a mask marks."""
    places = np.uint64(1) << np.argsort(scan).astype(np.uint64).reshape(8, 1, 8)
    marked = (np.arange(256, dtype=np.uint64)[:, None] >> np.arange(8, dtype=np.uint64)) & np.uint64(1)
    return np.asarray((places * marked).sum(axis=2).view(np.int64).ravel())


@inline
def scanned(mask: int, masks: I64) -> int:
    """A mask of positions as a mask of places in the scan, by its `scan_masks`."""
    places = 0
    for byte in range(8):
        places |= masks[256 * byte + (mask >> 8 * byte & 255)]
    return places


@inline
def nonzero(block: I16) -> int:
    """A bit for each of the 64 coefficients."""
    return bitmask(load(block, 0, 32) != 0) | bitmask(load(block, 32, 32) != 0) << 32
