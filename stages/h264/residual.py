"""Coefficients to residual samples: scaling and the inverse transforms (8.5).

A residual is laid out as a tile, in rows of 16. The first 16 rows are luma, and the next 8 have Cb and Cr side by side.
A *strip* is four rows, so that one vector operation serves all the blocks in it. Until it is transformed, each block
lies transposed, which saves the transform one transposition.
"""

from functools import lru_cache

import numpy as np

from halfpel.stages.dsp.dct import transpose_pair
from halfpel.stages.h264.picture import (
    ALL_QUADRANTS,
    CHROMA_AC,
    CHROMA_DC,
    CHROMA_DC_AND_AC,
    INTRA_NXN,
    LUMA_DC,
    PCM,
    SAMPLES,
    Macroblock,
    Slice,
    index_of,
    level_of,
    pack_pattern,
)
from halfpel.stages.h264.syntax.tables import (
    CHROMA_QP,
    MOST_QP,
    NORM_ADJUST_4X4,
    NORM_ADJUST_8X8,
    SCANS,
    ZIGZAG_4X4,
    ZIGZAG_8X8,
)
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.structs import I16, I32, U8
from halfpel.stages.jit.vector import I16x16, load, splat, store, zip_high, zip_low
from halfpel.stages.video.planes import TILE_CHROMA

INDICES = 16 * (CHROMA_DC + 2)
"""How many indices coefficients can have. It is also the length of a residual, with the DC blocks after its samples."""
_FIRST_CB, _FIRST_CR = 16 * CHROMA_AC, 16 * (CHROMA_AC + 4)
"""The first index of each chroma plane."""
STRIP = 64
LUMA_STRIPS, CHROMA_STRIPS = 0b001111, 0b110000
"""As masks, with a bit for each strip."""
CORNERS = np.array(
    [STRIP * (block >> 2) + 4 * (block & 3) for block in range(16)]
    + [TILE_CHROMA + 8 * plane + STRIP * (block >> 1) + 4 * (block & 1) for plane in range(2) for block in range(4)],
    np.int16,
)
"""Where each block starts in a tile."""


def _pcm_places(chroma_lines: int) -> I16:
    chroma = TILE_CHROMA + np.arange(16 * chroma_lines).reshape(-1, 2, 8).transpose(1, 0, 2)
    return np.append(np.arange(TILE_CHROMA), chroma).astype(np.int16)


PCM_PLACES = np.append(_pcm_places(8), _pcm_places(16))
"""Where each sample of an I_PCM macroblock lies in a tile, in the order of the stream: in 4:2:0, and then in 4:2:2."""
_ALL_BLOCKS = (1 << (CHROMA_DC + 2)) - 1

SCALES_4X4, UNSCALED, SCALE_SET = 64, 112, 128
"""A set of scales serves one QP, and either intra or inter blocks.

It starts with the 64 scales of 8x8 blocks. From SCALES_4X4 on, there are 16 each for the 4x4 blocks of Y, Cb and Cr.
The scale at UNSCALED leaves a level as it is: DC levels are scaled only after their own transform.
"""


def _index_tables(scan_4x4: U8, scan_8x8: U8) -> tuple[I16, I16]:
    within_4x4 = 16 * (scan_4x4 & 3) + (scan_4x4 >> 2)
    within_8x8 = 16 * (scan_8x8 & 7) + (scan_8x8 >> 3)
    dc = np.append(SAMPLES + scan_4x4.astype(int), np.arange(SAMPLES + 16, INDICES))
    positions = np.tile(np.append(CORNERS[:, None] + within_4x4, dc), (2, 1))
    positions[1, :256] = (CORNERS[[0, 2, 8, 10], None] + within_8x8).ravel()
    planes = np.repeat([0, 1, 2], [16, 4, 4])
    scales = np.tile(np.append(SCALES_4X4 + 16 * planes[:, None] + np.arange(16), [UNSCALED] * 48), (2, 1))
    scales[1, :256] = np.arange(256) & 63
    return positions.astype(np.int16).ravel(), scales.astype(np.int16).ravel()


POSITIONS, SCALE_PLACES = np.hstack([_index_tables(*scans) for scans in SCANS])
"""Where a coefficient goes in the tile, and where its scale is in a set.

Add INDICES to its index for an 8x8 block, and twice that in a field.
"""


@lru_cache(maxsize=8)
def level_scales(matrices: tuple[bytes, ...], is_field: bool = False, most_qp: int = MOST_QP) -> I32:
    """What a level of 1 is worth, in 64ths (8.5.9). `scale_set` finds a set, and each is in the order of the scan."""
    qp, (scan_4x4, scan_8x8) = np.arange(most_qp + 1), SCANS[is_field]
    # A matrix is always sent in zigzag order.
    picks = {16: np.argsort(ZIGZAG_4X4)[scan_4x4], 64: np.argsort(ZIGZAG_8X8)[scan_8x8]}
    weights = [np.frombuffer(matrix, np.uint8)[picks[len(matrix)]] for matrix in matrices]
    small = NORM_ADJUST_4X4[qp % 6][:, scan_4x4] << (qp[:, None] // 6 + 2)
    large = NORM_ADJUST_8X8[qp % 6][:, scan_8x8] << (qp[:, None] // 6)
    scales = np.full((most_qp + 1, 2, SCALE_SET), 64, np.int32)
    for inter in range(2):
        planes = [small * weights[3 * inter + plane] for plane in range(3)]
        scales[:, inter, :UNSCALED] = np.hstack([large * weights[6 + inter], *planes])
    return scales.ravel()


@inline
def scale_set(qp: int, is_inter: bool) -> int:
    """Where a set starts in `level_scales`."""
    return SCALE_SET * (2 * qp + is_inter)


@inline
def make_pcm(macroblock: Macroblock) -> None:
    """To its neighbours an I_PCM macroblock has every coefficient (9.2.1), and to the loop filter a QP of 0 (8.7.2)."""
    macroblock.kind, macroblock.pattern = PCM, pack_pattern(ALL_QUADRANTS, CHROMA_DC_AND_AC)
    macroblock.coded, macroblock.qp, macroblock.count = _ALL_BLOCKS, 0, SAMPLES
    store(macroblock.counts, 0, splat(16, np.uint8, 32))
    store(macroblock.counts, 32, splat(16, np.uint8, 4))


@inline
def chroma_qp(qp: int, offset: int) -> int:
    return int(CHROMA_QP[min(max(qp + offset, 0), MOST_QP)])


@outline
def decode_residual(macroblock: Macroblock, slice: Slice, coefficients: I32, residual: I16) -> int:
    """Fill `residual`, and return the mask of the strips that may not be all zero.

    `coefficients` starts with the macroblock's first.
    """
    for line in range(INDICES // 16):
        store(residual, 16 * line, splat(0, np.int16, 16))
    is_inter, qp, scales = macroblock.kind < INTRA_NXN, macroblock.qp, slice.scales
    luma = scale_set(qp, is_inter)
    cb = scale_set(chroma_qp(qp, slice.cb_qp_offset), is_inter)
    cr = scale_set(chroma_qp(qp, slice.cr_qp_offset), is_inter)
    table, strips = INDICES * (2 * slice.is_field + macroblock.transform_8x8), 0
    for i in range(macroblock.count):
        index = index_of(coefficients[i])
        scale = scales[(luma if index < _FIRST_CB else cb if index < _FIRST_CR else cr) + SCALE_PLACES[table + index]]
        position = POSITIONS[table + index]
        residual[position] = (level_of(coefficients[i]) * scale + 32) >> 6
        strips |= 1 << (position >> 6)  # 64 positions to a strip
    if (macroblock.coded >> LUMA_DC) & 1:
        spread_luma_dc(residual[SAMPLES:], residual, scales[luma + SCALES_4X4])
        strips |= LUMA_STRIPS
    if macroblock.coded >> CHROMA_DC:
        spread_chroma_dc(residual[16 * CHROMA_DC :], residual[TILE_CHROMA:], scales[cb + SCALES_4X4 + 16])
        spread_chroma_dc(residual[16 * CHROMA_DC + 16 :], residual[TILE_CHROMA + 8 :], scales[cr + SCALES_4X4 + 32])
        strips |= CHROMA_STRIPS
    return transform_strips(residual, strips, macroblock.transform_8x8, 6) & (LUMA_STRIPS | CHROMA_STRIPS)


@inline
def transform_strips(residual: I16, strips: int, is_8x8: bool, count: int) -> int:
    """Of the first `count` strips, transform those in the mask. Return it with the strips that have been added."""
    if is_8x8:
        for half in range(2):
            both = 0b11 << (2 * half)
            if strips & both:
                inverse_8x8(residual[2 * STRIP * half :])
                strips |= both
    for strip in range(4 * is_8x8, count):
        if (strips >> strip) & 1:
            inverse_4x4(residual[STRIP * strip :])
    return strips


@inline
def hadamard(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int]:
    return (a + b) + (c + d), (a + b) - (c + d), (a - b) - (c - d), (a - b) + (c - d)


@outline
def spread_luma_dc(dc: I16, residual: I16, scale: int) -> None:
    """Transform and scale the DC block of Intra 16x16, and give each luma block its DC coefficient (8.5.10)."""
    for i in range(0, 16, 4):
        dc[i], dc[i + 1], dc[i + 2], dc[i + 3] = hadamard(dc[i], dc[i + 1], dc[i + 2], dc[i + 3])
    for i in range(4):
        a, b, c, d = hadamard(dc[i], dc[i + 4], dc[i + 8], dc[i + 12])
        column = residual[4 * i :]
        column[0], column[STRIP] = (a * scale + 128) >> 8, (b * scale + 128) >> 8
        column[2 * STRIP], column[3 * STRIP] = (c * scale + 128) >> 8, (d * scale + 128) >> 8


@inline
def spread_chroma_dc(dc: I16, out: I16, scale: int) -> None:
    """The same for the 2x2 DC block of a chroma plane (8.5.11)."""
    a, c, d, b = hadamard(dc[0], dc[1], dc[2], dc[3])
    out[0], out[4], out[STRIP], out[STRIP + 4] = (a * scale) >> 7, (b * scale) >> 7, (c * scale) >> 7, (d * scale) >> 7


@inline
def transpose_blocks(a: I16x16, b: I16x16, c: I16x16, d: I16x16) -> tuple[I16x16, I16x16, I16x16, I16x16]:
    """Transpose each of the four 4x4 blocks of a strip."""
    upper, lower = zip_low(a, b, 1), zip_low(c, d, 1)
    even_left, even_right = zip_low(upper, lower, 2), zip_high(upper, lower, 2)
    upper, lower = zip_high(a, b, 1), zip_high(c, d, 1)
    odd_left, odd_right = zip_low(upper, lower, 2), zip_high(upper, lower, 2)
    first, second = zip_low(even_left, odd_left, 4), zip_high(even_left, odd_left, 4)
    return first, second, zip_low(even_right, odd_right, 4), zip_high(even_right, odd_right, 4)


@inline
def _inverse_4(d0: I16x16, d1: I16x16, d2: I16x16, d3: I16x16) -> tuple[I16x16, I16x16, I16x16, I16x16]:
    e0, e1, e2, e3 = d0 + d2, d0 - d2, (d1 >> 1) - d3, d1 + (d3 >> 1)
    return e0 + e3, e1 + e2, e1 - e2, e0 - e3


@outline
def inverse_4x4(strip: I16) -> None:
    """Transform the four blocks of a strip in place (8.5.12.2)."""
    a, b, c, d = _inverse_4(load(strip, 0, 16), load(strip, 16, 16), load(strip, 32, 16), load(strip, 48, 16))
    a, b, c, d = transpose_blocks(a, b, c, d)
    a, b, c, d = _inverse_4(a + 32, b, c, d)
    store(strip, 0, a >> 6)
    store(strip, 16, b >> 6)
    store(strip, 32, c >> 6)
    store(strip, 48, d >> 6)


@inline
def _inverse_8(rows: I16, rounding: int, shift: int) -> None:
    d0, d2, d4, d6 = load(rows, 0, 16) + rounding, load(rows, 32, 16), load(rows, 64, 16), load(rows, 96, 16)
    d1, d3, d5, d7 = load(rows, 16, 16), load(rows, 48, 16), load(rows, 80, 16), load(rows, 112, 16)
    f0, f2, f4, f6 = _inverse_4(d0, d2, d4, d6)
    e1, e3 = d5 - d3 - d7 - (d7 >> 1), d1 + d7 - d3 - (d3 >> 1)
    e5, e7 = d7 - d1 + d5 + (d5 >> 1), d3 + d5 + d1 + (d1 >> 1)
    f1, f3, f5, f7 = e1 + (e7 >> 2), e3 + (e5 >> 2), (e3 >> 2) - e5, e7 - (e1 >> 2)
    store(rows, 0, (f0 + f7) >> shift)
    store(rows, 16, (f2 + f5) >> shift)
    store(rows, 32, (f4 + f3) >> shift)
    store(rows, 48, (f6 + f1) >> shift)
    store(rows, 64, (f6 - f1) >> shift)
    store(rows, 80, (f4 - f3) >> shift)
    store(rows, 96, (f2 - f5) >> shift)
    store(rows, 112, (f0 - f7) >> shift)


@outline
def inverse_8x8(rows: I16) -> None:
    """Transform two blocks that lie side by side, in place (8.5.13)."""
    _inverse_8(rows, 0, 0)
    transpose_pair(rows)
    _inverse_8(rows, 32, 6)
