"""The tables of scaling and of the loop filter."""

import numpy as np

from halfpel.stages.jit.structs import U8

MOST_QP = 51
MOST_DEEP_QP = MOST_QP + 12 + 3
"""What scales a level is the QP plus 6 for each further bit of depth, and 3 more in the chroma DC block of 4:2:2."""
QP_COUNT = MOST_QP + 1
"""mb_qp_delta wraps around at this (7.4.5). It is also the length of the loop filter's tables."""


def _zigzag(size: int) -> U8:
    """The raster position of each place in the scan (8.5.6, 8.5.7)."""
    row, column = np.divmod(np.arange(size * size), size)
    return np.lexsort((np.where((row + column) & 1, row, column), row + column)).astype(np.uint8)


ZIGZAG_4X4, ZIGZAG_8X8 = _zigzag(4), _zigzag(8)

# fmt: off
# Tables 8-13 and 8-14: the scans of fields, which go down sooner since their lines lie further apart.
FIELD_SCAN_4X4 = np.array([0, 4, 1, 8, 12, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15], np.uint8)
FIELD_SCAN_8X8 = np.array([
    0, 8, 16, 1, 9, 24, 32, 17, 2, 25, 40, 48, 56, 33, 10, 3, 18, 41, 49, 57, 26, 11, 4, 19, 34, 42, 50, 58, 27, 12, 5,
    20, 35, 43, 51, 59, 28, 13, 6, 21, 36, 44, 52, 60, 29, 14, 22, 37, 45, 53, 61, 30, 7, 15, 38, 46, 54, 62, 23, 31,
    39, 47, 55, 63,
], np.uint8)
SCANS = (ZIGZAG_4X4, ZIGZAG_8X8), (FIELD_SCAN_4X4, FIELD_SCAN_8X8)
"""Those of frames, and those of fields."""
SCAN_422_DC = np.array([0, 2, 1, 4, 6, 3, 5, 7], np.uint8)
"""The chroma DC block of 4:2:2 is two wide and four high (8.5.11.1)."""

# Tables 7-3 and 7-4, in the order of the scan: for intra and for inter blocks.
DEFAULT_4X4 = (
    bytes([6, 13, 13, 20, 20, 20, 28, 28, 28, 28, 32, 32, 32, 37, 37, 42]),
    bytes([10, 14, 14, 20, 20, 20, 24, 24, 24, 24, 27, 27, 27, 30, 30, 34]),
)
DEFAULT_8X8 = (
    bytes([
        6, 10, 10, 13, 11, 13, 16, 16, 16, 16, 18, 18, 18, 18, 18, 23, 23, 23, 23, 23, 23, 25,
        25, 25, 25, 25, 25, 25, 27, 27, 27, 27, 27, 27, 27, 27, 29, 29, 29, 29, 29, 29, 29, 31,
        31, 31, 31, 31, 31, 33, 33, 33, 33, 33, 36, 36, 36, 36, 38, 38, 38, 40, 40, 42,
    ]),
    bytes([
        9, 13, 13, 15, 13, 15, 17, 17, 17, 17, 19, 19, 19, 19, 19, 21, 21, 21, 21, 21, 21, 22,
        22, 22, 22, 22, 22, 22, 24, 24, 24, 24, 24, 24, 24, 24, 25, 25, 25, 25, 25, 25, 25, 27,
        27, 27, 27, 27, 27, 28, 28, 28, 28, 28, 30, 30, 30, 30, 32, 32, 32, 33, 33, 35,
    ]),
)

# normAdjust (8.5.9): a line for each QP % 6, and which of its values each position takes.
_NORMS_4X4 = np.array([[10, 16, 13], [11, 18, 14], [13, 20, 16], [14, 23, 18], [16, 25, 20], [18, 29, 23]])
_NORMS_8X8 = np.array([
    [20, 18, 32, 19, 25, 24],
    [22, 19, 35, 21, 28, 26],
    [26, 23, 42, 24, 33, 31],
    [28, 25, 45, 26, 35, 33],
    [32, 28, 51, 30, 40, 38],
    [36, 32, 58, 34, 46, 43],
])
NORM_ADJUST_4X4 = _NORMS_4X4[:, np.tile([[0, 2], [2, 1]], (2, 2)).ravel()]
NORM_ADJUST_8X8 = _NORMS_8X8[:, np.tile([[0, 3, 4, 3], [3, 1, 5, 1], [4, 5, 2, 5], [3, 1, 5, 1]], (2, 2)).ravel()]

# Table 8-15: QPc by qPI.
CHROMA_QP = np.array(
    [*range(30), 29, 30, 31, 32, 32, 33, 34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, 39, 39, 39, 39], np.uint8
)

# Table 8-16, by indexA and indexB.
ALPHA = np.array([0] * 16 + [
    4, 4, 5, 6, 7, 8, 9, 10, 12, 13, 15, 17, 20, 22, 25, 28, 32, 36,
    40, 45, 50, 56, 63, 71, 80, 90, 101, 113, 127, 144, 162, 182, 203, 226, 255, 255,
], np.uint8)
BETA = np.array([0] * 16 + [
    2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 6, 6, 7, 7, 8, 8, 9, 9,
    10, 10, 11, 11, 12, 12, 13, 13, 14, 14, 15, 15, 16, 16, 17, 17, 18, 18,
], np.uint8)
# Table 8-17: tC0 by indexA, for bS of 1, 2 and 3.
CLIPPING = np.array([
    [0] * 23 + [1] * 10 + [2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13],
    [0] * 21 + [1] * 10 + [2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 8, 10, 11, 12, 13, 15, 17],
    [0] * 17 + [1] * 10 + [2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 23, 25],
], np.uint8).ravel()

# Table E-1: sample aspect ratios by aspect_ratio_idc, from 1.
SAMPLE_ASPECTS = (
    (1, 1), (12, 11), (10, 11), (16, 11), (40, 33), (24, 11), (20, 11), (32, 11),
    (80, 33), (18, 11), (15, 11), (64, 33), (160, 99), (4, 3), (3, 2), (2, 1),
)
# fmt: on
