"""The forward transforms, and the Hadamard distance by which predictions are compared before any is coded.

A *spectrum* is laid out like a residual before its inverse transform. Its coefficients are orthonormal, times `GAIN`.
"""

import numpy as np

from halfpel.stages.dsp.dct import difference, transpose_pair
from halfpel.stages.h264.picture import CHROMA_DC, SAMPLES
from halfpel.stages.h264.residual import STRIP, hadamard, transpose_blocks
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jit.vector import I16x16, I32x8, U8x32, load, maximum, reinterpret, scale, store
from halfpel.stages.video.planes import TILE_CHROMA

GAIN = 8
SPECTRUM = 7 * STRIP
"""The length of a spectrum: four strips of luma, two of chroma, and one for the DC blocks."""
SQUARES_4X4, SQUARES_8X8 = np.array([4, 10, 4, 10]), np.array([8, 289 / 32, 5, 289 / 32] * 2)
"""The squared lengths of the forward basis functions."""


def _factors(squares: np.typing.NDArray[np.float64]) -> I16:
    """What `scale` multiplies each coefficient by, to make it orthonormal. The residual was doubled beforehand."""
    factors = np.rint(16384 * GAIN / np.sqrt(np.outer(squares, np.tile(squares, 16 // len(squares)))))
    return np.asarray(np.minimum(factors, 32767), np.int16).ravel()


_FACTORS_4X4, _FACTORS_8X8 = _factors(SQUARES_4X4), _factors(SQUARES_8X8)


@inline
def _forward_4(a: I16x16, b: I16x16, c: I16x16, d: I16x16) -> tuple[I16x16, I16x16, I16x16, I16x16]:
    outer, inner, far, near = a + d, b + c, a - d, b - c
    return outer + inner, far + far + near, outer - inner, far - near - near


@inline
def forward_4x4(source: U8, prediction: U8, at: int, spectrum: I16) -> None:
    """Transform the residual of the strip that starts at `at`, both in the tiles and in the spectrum."""
    a, b = difference(source, prediction, at) << 1, difference(source, prediction, at + 16) << 1
    c, d = difference(source, prediction, at + 32) << 1, difference(source, prediction, at + 48) << 1
    a, b, c, d = _forward_4(a, b, c, d)
    a, b, c, d = transpose_blocks(a, b, c, d)
    a, b, c, d = _forward_4(a, b, c, d)
    store(spectrum, at, scale(a, load(_FACTORS_4X4, 0, 16)))
    store(spectrum, at + 16, scale(b, load(_FACTORS_4X4, 16, 16)))
    store(spectrum, at + 32, scale(c, load(_FACTORS_4X4, 32, 16)))
    store(spectrum, at + 48, scale(d, load(_FACTORS_4X4, 48, 16)))


@inline
def _forward_8(rows: I16) -> None:
    x0, x1, x2, x3 = load(rows, 0, 16), load(rows, 16, 16), load(rows, 32, 16), load(rows, 48, 16)
    x4, x5, x6, x7 = load(rows, 64, 16), load(rows, 80, 16), load(rows, 96, 16), load(rows, 112, 16)
    s0, s1, s2, s3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    d0, d1, d2, d3 = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    store(rows, 0, (s0 + s3) + (s1 + s2))
    store(rows, 64, (s0 + s3) - (s1 + s2))
    store(rows, 32, (s0 - s3) + ((s1 - s2) >> 1))
    store(rows, 96, ((s0 - s3) >> 1) - (s1 - s2))
    a, b = d1 + d2 + d0 + (d0 >> 1), d0 - d3 - d2 - (d2 >> 1)
    c, d = d0 + d3 - d1 - (d1 >> 1), d1 - d2 + d3 + (d3 >> 1)
    store(rows, 16, a + (d >> 2))
    store(rows, 48, b + (c >> 2))
    store(rows, 80, c - (b >> 2))
    store(rows, 112, (a >> 2) - d)


@outline
def forward_8x8(source: U8, prediction: U8, at: int, spectrum: I16) -> None:
    """As `forward_4x4`, for two 8x8 blocks side by side."""
    rows = spectrum[at:]
    for i in range(8):
        store(rows, 16 * i, difference(source, prediction, at + 16 * i) << 1)
    _forward_8(rows)
    transpose_pair(rows)
    _forward_8(rows)
    for i in range(8):
        store(rows, 16 * i, scale(load(rows, 16 * i, 16), load(_FACTORS_8X8, 16 * i, 16)))


@inline
def gather_luma_dc(spectrum: I16) -> None:
    """Transform the DC coefficients of the luma blocks again, into their own block."""
    dc = spectrum[SAMPLES:]
    for i in range(4):
        row = spectrum[STRIP * i :]
        dc[4 * i], dc[4 * i + 1], dc[4 * i + 2], dc[4 * i + 3] = hadamard(row[0], row[4], row[8], row[12])
    for i in range(4):
        a, b, c, d = hadamard(dc[i], dc[i + 4], dc[i + 8], dc[i + 12])
        dc[i], dc[i + 4], dc[i + 8], dc[i + 12] = (a + 2) >> 2, (b + 2) >> 2, (c + 2) >> 2, (d + 2) >> 2


@inline
def gather_chroma_dc(spectrum: I16, plane: int) -> int:
    """The same for a chroma plane. Return the size of the largest coefficient."""
    blocks, dc = spectrum[TILE_CHROMA + 8 * plane :], spectrum[16 * (CHROMA_DC + plane) :]
    a, c, d, b = hadamard(blocks[0], blocks[4], blocks[STRIP], blocks[STRIP + 4])
    dc[0], dc[1], dc[2], dc[3] = a >> 1, b >> 1, c >> 1, d >> 1
    return max(max(abs(a), abs(b)), max(abs(c), abs(d))) >> 1


@inline
def _across(row: U8x32, other: U8x32) -> tuple[I16x16, I16x16]:
    """The sums and differences of neighbouring errors. Taking even and odd bytes apart needs no shuffle."""
    a, b = reinterpret(row, np.uint16), reinterpret(other, np.uint16)
    even, odd = reinterpret((a & 255) - (b & 255), np.int16), reinterpret((a >> 8) - (b >> 8), np.int16)
    return even + odd, even - odd


@inline
def _last_step(values: I16x16) -> I16x16:
    """In the even lanes: half of |a + b| + |a - b| of each two, which is the larger of |a| and |b|."""
    sizes = abs(values)
    return maximum(sizes, reinterpret(reinterpret(sizes, np.int32) >> 16, np.int16))


@inline
def _down(a: I16x16, b: I16x16, c: I16x16, d: I16x16) -> I16x16:
    sums = _last_step((a + b) + (c + d)) + _last_step((a + b) - (c + d))
    both: I16x16 = sums + _last_step((a - b) + (c - d)) + _last_step((a - b) - (c - d))
    return both


@inline
def hadamard_distances(rows: tuple[U8x32, U8x32, U8x32, U8x32], others: tuple[U8x32, U8x32, U8x32, U8x32]) -> I32x8:
    """Half the sum of the Hadamard coefficients' sizes (SATD), for each of eight 4x4 blocks that lie side by side."""
    (a, e), (b, f) = _across(rows[0], others[0]), _across(rows[1], others[1])
    (c, g), (d, h) = _across(rows[2], others[2]), _across(rows[3], others[3])
    sums: I32x8 = reinterpret(_down(a, b, c, d) + _down(e, f, g, h), np.int32)
    return sums & 0xFFFF  # the even lanes
