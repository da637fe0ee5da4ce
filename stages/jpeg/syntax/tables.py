"""The tables of T.81, and the symbols that its Huffman tables code."""

import numpy as np

from halfpel.stages.jit.kernel import inline

# Tables K.1 and K.2: the typical quantiser steps, row by row.
LUMA_STEPS = np.array([
    16, 11, 10, 16,  24,  40,  51,  61,
    12, 12, 14, 19,  26,  58,  60,  55,
    14, 13, 16, 24,  40,  57,  69,  56,
    14, 17, 22, 29,  51,  87,  80,  62,
    18, 22, 37, 56,  68, 109, 103,  77,
    24, 35, 55, 64,  81, 104, 113,  92,
    49, 64, 78, 87, 103, 121, 120, 101,
    72, 92, 95, 98, 112, 100, 103,  99,
])  # fmt: skip
CHROMA_STEPS = np.array([
    17, 18, 24, 47, 99, 99, 99, 99,
    18, 21, 26, 66, 99, 99, 99, 99,
    24, 26, 56, 99, 99, 99, 99, 99,
    47, 66, 99, 99, 99, 99, 99, 99,
    *[99] * 32,
])  # fmt: skip

SYMBOLS = 256
"""A symbol is a byte. That of an AC level has the run of zeros before it in its high half, and its size in its low."""
END_OF_BLOCK, SIXTEEN_ZEROS = 0x00, 0xF0
"""EOB and ZRL."""
LONGEST_RUN = 15
_LARGEST_AC_SIZE = 10


@inline
def ac_symbol(run: int, size: int) -> int:
    return (run << 4) | size


@inline
def run_and_size(symbol: int) -> tuple[int, int]:
    return symbol >> 4, symbol & 15


def _ac_table(counts: list[int], shorter: str) -> bytes:
    """`shorter` lists the symbols whose codes have under 16 bits. All the others follow in their natural order."""
    first = bytes.fromhex(shorter)
    rest = (symbol for symbol in range(SYMBOLS) if 1 <= symbol % 16 <= _LARGEST_AC_SIZE and symbol not in first)
    return bytes(counts) + first + bytes(rest)


# K.3.3, by slot: DC and AC of luma, and then of chroma. Each is as in a DHT segment: how many codes there are of each
# length, and then their symbols. Webcams use these tables without sending them.
TYPICAL_HUFFMAN_TABLES = {
    0: bytes([0, 1, 5, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, *range(12)]),
    1: _ac_table(
        [0, 2, 1, 3, 3, 2, 4, 3, 5, 5, 4, 4, 0, 0, 1, 125],
        "01 02 03 00 04 11 05 12 21 31 41 06 13 51 61 07 22 71 14 32 81 91 A1 08 23 42 B1 C1 15 52 D1 F0 "
        "24 33 62 72 82",
    ),
    2: bytes([0, 3, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, *range(12)]),
    3: _ac_table(
        [0, 2, 1, 2, 4, 4, 3, 4, 7, 5, 4, 4, 0, 1, 2, 119],
        "00 01 02 03 11 04 05 21 31 06 12 41 51 07 61 71 13 22 32 81 08 14 42 91 A1 B1 C1 09 23 33 52 F0"
        "15 62 72 D1 0A 16 24 34 E1 25 F1",
    ),
}

# Table D.3, the arithmetic coder's states: Qe, the next state after a less and after a more probable symbol, and
# whether a less probable one changes which is which.
ESTIMATES = np.array([
    (0x5A1D,   1,   1, 1), (0x2586,  14,   2, 0), (0x1114,  16,   3, 0), (0x080B,  18,   4, 0), (0x03D8,  20,   5, 0),
    (0x01DA,  23,   6, 0), (0x00E5,  25,   7, 0), (0x006F,  28,   8, 0), (0x0036,  30,   9, 0), (0x001A,  33,  10, 0),
    (0x000D,  35,  11, 0), (0x0006,   9,  12, 0), (0x0003,  10,  13, 0), (0x0001,  12,  13, 0), (0x5A7F,  15,  15, 1),
    (0x3F25,  36,  16, 0), (0x2CF2,  38,  17, 0), (0x207C,  39,  18, 0), (0x17B9,  40,  19, 0), (0x1182,  42,  20, 0),
    (0x0CEF,  43,  21, 0), (0x09A1,  45,  22, 0), (0x072F,  46,  23, 0), (0x055C,  48,  24, 0), (0x0406,  49,  25, 0),
    (0x0303,  51,  26, 0), (0x0240,  52,  27, 0), (0x01B1,  54,  28, 0), (0x0144,  56,  29, 0), (0x00F5,  57,  30, 0),
    (0x00B7,  59,  31, 0), (0x008A,  60,  32, 0), (0x0068,  62,  33, 0), (0x004E,  63,  34, 0), (0x003B,  32,  35, 0),
    (0x002C,  33,   9, 0), (0x5AE1,  37,  37, 1), (0x484C,  64,  38, 0), (0x3A0D,  65,  39, 0), (0x2EF1,  67,  40, 0),
    (0x261F,  68,  41, 0), (0x1F33,  69,  42, 0), (0x19A8,  70,  43, 0), (0x1518,  72,  44, 0), (0x1177,  73,  45, 0),
    (0x0E74,  74,  46, 0), (0x0BFB,  75,  47, 0), (0x09F8,  77,  48, 0), (0x0861,  78,  49, 0), (0x0706,  79,  50, 0),
    (0x05CD,  48,  51, 0), (0x04DE,  50,  52, 0), (0x040F,  50,  53, 0), (0x0363,  51,  54, 0), (0x02D4,  52,  55, 0),
    (0x025C,  53,  56, 0), (0x01F8,  54,  57, 0), (0x01A4,  55,  58, 0), (0x0160,  56,  59, 0), (0x0125,  57,  60, 0),
    (0x00F6,  58,  61, 0), (0x00CB,  59,  62, 0), (0x00AB,  61,  63, 0), (0x008F,  61,  32, 0), (0x5B12,  65,  65, 1),
    (0x4D04,  80,  66, 0), (0x412C,  81,  67, 0), (0x37D8,  82,  68, 0), (0x2FE8,  83,  69, 0), (0x293C,  84,  70, 0),
    (0x2379,  86,  71, 0), (0x1EDF,  87,  72, 0), (0x1AA9,  87,  73, 0), (0x174E,  72,  74, 0), (0x1424,  72,  75, 0),
    (0x119C,  74,  76, 0), (0x0F6B,  74,  77, 0), (0x0D51,  75,  78, 0), (0x0BB6,  77,  79, 0), (0x0A40,  77,  48, 0),
    (0x5832,  80,  81, 1), (0x4D1C,  88,  82, 0), (0x438E,  89,  83, 0), (0x3BDD,  90,  84, 0), (0x34EE,  91,  85, 0),
    (0x2EAE,  92,  86, 0), (0x299A,  93,  87, 0), (0x2516,  86,  71, 0), (0x5570,  88,  89, 1), (0x4CA9,  95,  90, 0),
    (0x44D9,  96,  91, 0), (0x3E22,  97,  92, 0), (0x3824,  99,  93, 0), (0x32B4,  99,  94, 0), (0x2E17,  93,  86, 0),
    (0x56A8,  95,  96, 1), (0x4F46, 101,  97, 0), (0x47E5, 102,  98, 0), (0x41CF, 103,  99, 0), (0x3C3D, 104, 100, 0),
    (0x375E,  99,  93, 0), (0x5231, 105, 102, 0), (0x4C0F, 106, 103, 0), (0x4639, 107, 104, 0), (0x415E, 103,  99, 0),
    (0x5627, 105, 106, 1), (0x50E7, 108, 107, 0), (0x4B85, 109, 103, 0), (0x5597, 110, 109, 0), (0x504F, 111, 107, 0),
    (0x5A10, 110, 111, 1), (0x5522, 112, 109, 0), (0x59EB, 112, 111, 1),
], np.int32)  # fmt: skip
