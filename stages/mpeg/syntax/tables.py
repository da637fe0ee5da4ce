"""The tables of H.262, as it prints them. MPEG-1's are a subset, and those that H.261 has too are `inherited`."""

import numpy as np

from halfpel.stages.video.blocks import tables as inherited
from halfpel.stages.video.blocks.tables import CODED_BLOCK_PATTERN as CODED_BLOCK_PATTERN
from halfpel.stages.video.blocks.tables import END_OF_BLOCK as END_OF_BLOCK
from halfpel.stages.video.blocks.tables import ESCAPE as ESCAPE
from halfpel.stages.video.blocks.tables import MACROBLOCK_STUFFING as MACROBLOCK_STUFFING
from halfpel.stages.video.blocks.tables import MOTION_CODE as MOTION_CODE
from halfpel.stages.video.blocks.tables import PATTERN_BY_BLOCKS as PATTERN_BY_BLOCKS

# The flags of macroblock_type.
INTRA, FORWARD, BACKWARD, PATTERN, QUANT = 1, 2, 4, 8, 16

# Table B.1. Only MPEG-1 has stuffing.
MACROBLOCK_ESCAPE = 34
ADDRESS_INCREMENT = {**inherited.ADDRESS_INCREMENT, MACROBLOCK_ESCAPE: "0000 0001 000"}

# Tables B.2 to B.4, and MPEG-1's D pictures.
MACROBLOCK_TYPE_I = {INTRA: "1", INTRA | QUANT: "01"}
MACROBLOCK_TYPE_P = {
    FORWARD | PATTERN: "1",
    PATTERN: "01",
    FORWARD: "001",
    INTRA: "0001 1",
    FORWARD | PATTERN | QUANT: "0001 0",
    PATTERN | QUANT: "0000 1",
    INTRA | QUANT: "0000 01",
}
MACROBLOCK_TYPE_B = {
    FORWARD | BACKWARD: "10",
    FORWARD | BACKWARD | PATTERN: "11",
    BACKWARD: "010",
    BACKWARD | PATTERN: "011",
    FORWARD: "0010",
    FORWARD | PATTERN: "0011",
    INTRA: "0001 1",
    FORWARD | BACKWARD | PATTERN | QUANT: "0001 0",
    FORWARD | PATTERN | QUANT: "0000 11",
    BACKWARD | PATTERN | QUANT: "0000 10",
    INTRA | QUANT: "0000 01",
}
MACROBLOCK_TYPE_D = {INTRA: "1"}
MACROBLOCK_TYPES = MACROBLOCK_TYPE_I, MACROBLOCK_TYPE_P, MACROBLOCK_TYPE_B, MACROBLOCK_TYPE_D

# Table B.12.
DC_SIZE_LUMA: dict[int, str] = {
    0: "100",          1: "00",           2: "01",           3: "101",          4: "110",          5: "1110",
    6: "1111 0",       7: "1111 10",      8: "1111 110",     9: "1111 1110",    10: "1111 1111 0", 11: "1111 1111 1",
}  # fmt: skip

# Table B.13.
DC_SIZE_CHROMA: dict[int, str] = {
    0: "00",            1: "01",            2: "10",            3: "110",           4: "1110",
    5: "1111 0",        6: "1111 10",       7: "1111 110",      8: "1111 1110",     9: "1111 1111 0",
    10: "1111 1111 10", 11: "1111 1111 11",
}  # fmt: skip

# Table B.14 adds longer codes to those of H.261.
COEFFICIENTS_ZERO: dict[tuple[int, int], str] = {
    **inherited.COEFFICIENTS,
    (0, 16): "0000 0000 0111 11",    (0, 17): "0000 0000 0111 10",    (0, 18): "0000 0000 0111 01",
    (0, 19): "0000 0000 0111 00",    (0, 20): "0000 0000 0110 11",    (0, 21): "0000 0000 0110 10",
    (0, 22): "0000 0000 0110 01",    (0, 23): "0000 0000 0110 00",    (0, 24): "0000 0000 0101 11",
    (0, 25): "0000 0000 0101 10",    (0, 26): "0000 0000 0101 01",    (0, 27): "0000 0000 0101 00",
    (0, 28): "0000 0000 0100 11",    (0, 29): "0000 0000 0100 10",    (0, 30): "0000 0000 0100 01",
    (0, 31): "0000 0000 0100 00",    (0, 32): "0000 0000 0011 000",   (0, 33): "0000 0000 0010 111",
    (0, 34): "0000 0000 0010 110",   (0, 35): "0000 0000 0010 101",   (0, 36): "0000 0000 0010 100",
    (0, 37): "0000 0000 0010 011",   (0, 38): "0000 0000 0010 010",   (0, 39): "0000 0000 0010 001",
    (0, 40): "0000 0000 0010 000",   (1, 8): "0000 0000 0011 111",    (1, 9): "0000 0000 0011 110",
    (1, 10): "0000 0000 0011 101",   (1, 11): "0000 0000 0011 100",   (1, 12): "0000 0000 0011 011",
    (1, 13): "0000 0000 0011 010",   (1, 14): "0000 0000 0011 001",   (1, 15): "0000 0000 0001 0011",
    (1, 16): "0000 0000 0001 0010",  (1, 17): "0000 0000 0001 0001",  (1, 18): "0000 0000 0001 0000",
    (6, 3): "0000 0000 0001 0100",   (11, 2): "0000 0000 0001 1010",  (12, 2): "0000 0000 0001 1001",
    (13, 2): "0000 0000 0001 1000",  (14, 2): "0000 0000 0001 0111",  (15, 2): "0000 0000 0001 0110",
    (16, 2): "0000 0000 0001 0101",  (27, 1): "0000 0000 0001 1111",  (28, 1): "0000 0000 0001 1110",
    (29, 1): "0000 0000 0001 1101",  (30, 1): "0000 0000 0001 1100",  (31, 1): "0000 0000 0001 1011",
}  # fmt: skip

# Table B.15, where it differs.
COEFFICIENTS_ONE: dict[tuple[int, int], str] = {
    **COEFFICIENTS_ZERO,
    END_OF_BLOCK: "0110",    (0, 1): "10",            (1, 1): "010",           (0, 2): "110",
    (2, 1): "0010 1",        (0, 3): "0111",          (3, 1): "0011 1",        (4, 1): "0001 10",
    (1, 2): "0011 0",        (5, 1): "0001 11",       (6, 1): "0000 110",      (7, 1): "0000 100",
    (0, 4): "1110 0",        (2, 2): "0000 111",      (8, 1): "0000 101",      (9, 1): "1111 000",
    (0, 5): "1110 1",        (0, 6): "0001 01",       (1, 3): "1111 001",      (3, 2): "0010 0110",
    (10, 1): "1111 010",     (11, 1): "0010 0001",    (12, 1): "0010 0101",    (13, 1): "0010 0100",
    (0, 7): "0001 00",       (1, 4): "0010 0111",     (2, 3): "1111 1100",     (4, 2): "1111 1101",
    (5, 2): "0000 0010 0",   (14, 1): "0000 0010 1",  (15, 1): "0000 0011 1",  (16, 1): "0000 0011 01",
    (0, 8): "1111 011",      (0, 9): "1111 100",      (0, 10): "0010 0011",    (0, 11): "0010 0010",
    (1, 5): "0010 0000",     (2, 4): "0000 0011 00",  (0, 12): "1111 1010",    (0, 13): "1111 1011",
    (0, 14): "1111 1110",    (0, 15): "1111 1111",
}  # fmt: skip

# Table 7-6: quantiser_scale by its code, when q_scale_type is 1. Otherwise it is twice the code.
NON_LINEAR_SCALE = np.array([
     0,  1,  2,  3,  4,  5,  6,  7,
     8, 10, 12, 14, 16, 18, 20, 22,
    24, 28, 32, 36, 40, 44, 48, 52,
    56, 64, 72, 80, 88, 96, 104, 112,
], np.uint8)  # fmt: skip

# Table 6-4: (numerator, denominator) by frame_rate_code.
FRAME_RATES = {
    1: (24000, 1001),
    2: (24, 1),
    3: (25, 1),
    4: (30000, 1001),
    5: (30, 1),
    6: (50, 1),
    7: (60000, 1001),
    8: (60, 1),
}
# Reserved codes that early encoders (Xing, libmpeg3) used all the same.
UNOFFICIAL_FRAME_RATES = {9: (15, 1), 10: (5, 1), 11: (10, 1), 12: (12, 1), 13: (15, 1)}

# Table 6-3: the shape of the display. Code 1 stands for square samples.
DISPLAY_ASPECTS = {2: (4, 3), 3: (16, 9), 4: (221, 100)}
# MPEG-1 gives the height of a sample instead, in ten-thousandths of its width.
PEL_ASPECTS = {
    1: 10000, 2: 6735, 3: 7031, 4: 7615, 5: 8055, 6: 8437, 7: 8935,
    8: 9157, 9: 9815, 10: 10255, 11: 10695, 12: 10950, 13: 11575, 14: 12015,
}  # fmt: skip
