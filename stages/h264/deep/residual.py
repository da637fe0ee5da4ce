"""Scaling and the inverse transforms (8.5) in 32 bits. They are those of `residual.py`, with wider lanes.

A tile has room for 16 rows of chroma here, and the DC blocks come after those.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from halfpel.stages.dsp.dct import transpose_pair
from halfpel.stages.h264 import residual
from halfpel.stages.h264.picture import (
    BLOCKS,
    CHROMA_AC,
    CHROMA_DC,
    INTRA_NXN,
    LOWER_CHROMA,
    LUMA_DC,
    SAMPLES_422,
    Macroblock,
    Slice,
    index_of,
    level_of,
)
from halfpel.stages.h264.residual import LUMA_STRIPS, SCALES_4X4, STRIP, hadamard, scale_set
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_422
from halfpel.stages.h264.syntax.tables import CHROMA_QP, MOST_QP, SCAN_422_DC
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16, I32
from halfpel.stages.jit.variant import Variant
from halfpel.stages.jit.vector import I16x16, I32x16, join, load, splat, store, zip_high, zip_low
from halfpel.stages.video.planes import TILE_CHROMA

INDICES = 16 * BLOCKS
"""How many indices coefficients can have. It is also the length of a residual."""
_STRIPS = SAMPLES_422 // STRIP
_DC_QP_OFFSET = 3
"""The DC block of 4:2:2 has a transform whose gain is larger by the root of 2, and so has its QP (8.5.11.2)."""


def _extended(table: I16, lower: I16) -> I16:
    """One of `residual.py`'s tables, with entries for the lower chroma blocks."""
    return np.hstack([table.reshape(4, -1), lower]).astype(np.int16).ravel()


_CHROMA = np.s_[:, 16 * CHROMA_AC : 16 * LUMA_DC]
_MOVED = residual.POSITIONS + 2 * STRIP * (residual.POSITIONS >= 16 * LUMA_DC)
POSITIONS = _extended(_MOVED, residual.POSITIONS.reshape(4, -1)[_CHROMA] + 2 * STRIP)
_SCALE_PLACES = _extended(residual.SCALE_PLACES, residual.SCALE_PLACES.reshape(4, -1)[_CHROMA])
_PLANES = np.repeat([0, 1, 2, 0, 1, 2], [16, 4, 4, LOWER_CHROMA - LUMA_DC, 4, 4]).astype(np.uint8)
"""Whose QP scales each block. The DC blocks are not scaled at first."""


@inline
def _transpose_blocks(a: I32x16, b: I32x16, c: I32x16, d: I32x16) -> tuple[I32x16, I32x16, I32x16, I32x16]:
    left, right, lower_left, lower_right = zip_low(a, b, 1), zip_high(a, b, 1), zip_low(c, d, 1), zip_high(c, d, 1)
    first, second = zip_low(left, lower_left, 2), zip_high(left, lower_left, 2)
    return first, second, zip_low(right, lower_right, 2), zip_high(right, lower_right, 2)


@inline
def _transpose_pair(rows: I32) -> None:
    """Each 4x4 quarter is transposed, and then the two off the diagonal change places."""
    turned = scratch(np.int32, 128)
    for at in range(0, 2 * STRIP, STRIP):
        a, b, c, d = _transpose_blocks(
            load(rows, at, 16), load(rows, at + 16, 16), load(rows, at + 32, 16), load(rows, at + 48, 16)
        )
        store(turned, at, a)
        store(turned, at + 16, b)
        store(turned, at + 32, c)
        store(turned, at + 48, d)
    for row in range(8):
        at = 16 * (row & 3) + (row & 4)
        left = join(load(turned, at, 4), load(turned, at + STRIP, 4))
        store(rows, 16 * row, join(left, join(load(turned, at + 8, 4), load(turned, at + STRIP + 8, 4))))


_WIDER = Variant(
    {I16: I32, I16x16: I32x16, residual.transpose_blocks: _transpose_blocks, transpose_pair: _transpose_pair}
)
_transform_strips = cast(Callable[[I32, int, bool, int], int], _WIDER.of(residual.transform_strips))
_spread_luma_dc = cast(Callable[[I32, I32, int], None], _WIDER.of(residual.spread_luma_dc))
_spread_chroma_dc = cast(Callable[[I32, I32, int], None], _WIDER.of(residual.spread_chroma_dc))


@inline
def chroma_qp(slice: Slice, qp: int, plane: int) -> int:
    """QPc of plane 1 or 2. Like the macroblock's own, it may be negative (8.5.8)."""
    offset = slice.cb_qp_offset if plane == 1 else slice.cr_qp_offset
    index = min(max(qp + offset, 6 * (8 - slice.chroma_depth)), MOST_QP)
    return index if index < 0 else int(CHROMA_QP[index])


@outline
def decode_residual(macroblock: Macroblock, slice: Slice, coefficients: I32, tile: I32) -> int:
    """Fill `tile`, and return the mask of the strips that may not be all zero."""
    for line in range(BLOCKS):
        store(tile, 16 * line, splat(0, np.int32, 16))
    is_inter, scales, sets = macroblock.kind < INTRA_NXN, slice.scales, scratch(np.int32, 3)
    sets[0] = scale_set(macroblock.qp + 6 * (slice.luma_depth - 8), is_inter)
    for plane in range(1, 3):
        sets[plane] = scale_set(chroma_qp(slice, macroblock.qp, plane) + 6 * (slice.chroma_depth - 8), is_inter)
    table, strips = INDICES * (2 * slice.is_field + macroblock.transform_8x8), 0
    for i in range(macroblock.count):
        index = index_of(coefficients[i])
        scale, position = scales[sets[_PLANES[index >> 4]] + _SCALE_PLACES[table + index]], POSITIONS[table + index]
        tile[position] = (level_of(coefficients[i]) * scale + 32) >> 6
        strips |= 1 << (position // STRIP)
    if (macroblock.coded >> LUMA_DC) & 1:
        _spread_luma_dc(tile[SAMPLES_422:], tile, scales[sets[0] + SCALES_4X4])
        strips |= LUMA_STRIPS
    for plane in range(1, 3):
        if (macroblock.coded >> (CHROMA_DC + plane - 1)) & 1:
            dc, out, place = (
                tile[SAMPLES_422 + 16 * plane :],
                tile[TILE_CHROMA + 8 * (plane - 1) :],
                SCALES_4X4 + 16 * plane,
            )
            if slice.chroma_format == CHROMA_422:
                _spread_422_dc(dc, out, scales[sets[plane] + scale_set(_DC_QP_OFFSET, False) + place])
                strips |= 0b1111 << 4
            else:
                _spread_chroma_dc(dc, out, scales[sets[plane] + place])
                strips |= 0b11 << 4
    return _transform_strips(tile, strips, macroblock.transform_8x8, _STRIPS)


@inline
def _spread_422_dc(levels: I32, out: I32, scale: int) -> None:
    dc = scratch(np.int32, 8)
    for place in range(8):
        dc[SCAN_422_DC[place]] = levels[place]
    for column in range(2):
        sign = 1 - 2 * column
        a, b, c, d = hadamard(dc[0] + sign * dc[1], dc[2] + sign * dc[3], dc[4] + sign * dc[5], dc[6] + sign * dc[7])
        blocks = out[4 * column :]
        blocks[0], blocks[STRIP] = (a * scale + 128) >> 8, (b * scale + 128) >> 8
        blocks[2 * STRIP], blocks[3 * STRIP] = (c * scale + 128) >> 8, (d * scale + 128) >> 8
