"""Decodes a tile's code-blocks, and dequantises them into their subbands (T.800, Annexes E and H)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.vector import I32x8, convert, load, reinterpret, store, where
from halfpel.stages.jpeg2000.ebcot.decode import decode_block
from halfpel.stages.jpeg2000.ebcot.state import BlockState
from halfpel.stages.jpeg2000.ht.decode import decode_ht_block
from halfpel.stages.jpeg2000.ht.quads import QuadRow
from halfpel.stages.jpeg2000.syntax.chunks import Coded
from halfpel.stages.jpeg2000.tile import (
    BLOCK_SAMPLES,
    HT_CODER,
    LANES,
    MAGNITUDE,
    MOST_PLANES,
    SIGN,
    UNKNOWN_CODER,
    Block,
    Tile,
    samples_at,
    whole_vectors,
)

BLOCK_DAMAGED, BLOCK_TOO_DEEP = 1, 2
_SAMPLES = BLOCK_SAMPLES + LANES


@kernel
def decode_blocks(tile: Tile, coded: Coded, rows: Rows) -> int:
    """Returns the faults that it met, as flags."""
    state, row, samples = new(BlockState), new(QuadRow), scratch(np.int32, _SAMPLES)
    home, faults = join_in(rows), 0
    number = claim_row(rows, home, tile.block_count)
    while number < tile.block_count:
        block = tile.blocks[number]
        if block.first_chunk and block.coder != UNKNOWN_CODER:
            faults |= _decode(tile, coded, block, state, row, samples)
        number = claim_row(rows, home, tile.block_count)
    return faults


@inline
def _decode(tile: Tile, coded: Coded, block: Block, state: BlockState, row: QuadRow, samples: I32) -> int:
    band = tile.bands[block.band]
    style = tile.components[band.component].block_style
    if block.planes <= 0:
        return BLOCK_DAMAGED
    if block.coder == HT_CODER:
        if not decode_ht_block(coded, block, style, row, samples):
            return BLOCK_DAMAGED
        is_sound = True
    elif block.planes > MOST_PLANES:
        return BLOCK_TOO_DEEP
    else:
        is_sound = decode_block(coded, block, style, band.orientation, state, samples)
    _dequantise(tile, block, samples)
    return 0 if is_sound else BLOCK_DAMAGED


@inline
def _dequantised(values: I32x8, roi_shift: int, half_step: float, is_reversible: bool) -> I32x8:
    magnitudes = values & MAGNITUDE
    if roi_shift:  # the encoder has raised the region of interest above all else
        magnitudes = where((magnitudes >> roi_shift) > 1, magnitudes >> roi_shift, magnitudes)
    if is_reversible:
        return where(values < 0, -(magnitudes >> 1), magnitudes >> 1)
    signed: I32x8 = reinterpret(convert(magnitudes, np.float32) * half_step, np.int32) | (values & SIGN)
    return signed


@kernel
def _dequantise(tile: Tile, block: Block, samples: I32) -> None:
    band, rest = tile.bands[block.band], scratch(np.int32, LANES)
    component = tile.components[band.component]
    shift = min(component.roi_shift, 31)
    half_step = component.steps[band.subband] / 2
    is_reversible = component.is_reversible
    left = max(block.x, band.left)
    count, stride = min(block.x + block.width, band.right) - left, whole_vectors(block.width)
    for y in range(max(block.y, band.top), min(block.y + block.height, band.bottom)):
        source, target = samples[(y - block.y) * stride + left - block.x :], samples_at(tile, band, left, y)
        for x in range(0, count, LANES):
            values = _dequantised(load(source, x, LANES), shift, half_step, is_reversible)
            if x + LANES <= count:
                store(target, x, values)
                continue
            store(rest, 0, values)  # what lies beyond is another block's, and perhaps another thread's
            for lane in range(count - x):
                target[x + lane] = rest[lane]
