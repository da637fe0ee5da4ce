"""Quantises and codes a tile's blocks, and keeps the truncations of each that are worth their bytes (T.800, J.14)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import F32, U8, Records, Struct
from halfpel.stages.jit.workers import Workers
from halfpel.stages.jpeg2000.ebcot.encode import MOST_TRUNCATIONS, encode_block
from halfpel.stages.jpeg2000.ebcot.state import BlockState
from halfpel.stages.jpeg2000.encoder.quantise import quantise
from halfpel.stages.jpeg2000.ht.encode import encode_ht_block
from halfpel.stages.jpeg2000.parameters import HT, MOST_SUBBANDS
from halfpel.stages.jpeg2000.quantised import Quantised, Truncation
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES, Tile

_BLOCK_ROOM = 2 * BLOCK_BYTES
_BATCH_BYTES, _BATCH_TRUNCATIONS = 1 << 20, 1 << 12
_HEADER_BYTES = 3
"""About what a packet header spends on a block that it includes."""
_SAMPLE, _SAMPLED_SUBBANDS = 5, 6
"""A trial codes one block in so many, in so many of the finest subbands. The others are few, and have many bytes."""


class Effort(Struct):
    is_trial: bool
    """Only `CodedBlocks.whole_size` is wanted, roughly."""
    is_truncated: bool
    weights: F32
    """If so, the cost of an error of one step, by component and subband."""
    all_have_choices: bool
    """Otherwise only a sample of HT blocks is also coded with a plane fewer."""


@dataclass(frozen=True, slots=True)
class CodedBlocks:
    tile: Tile
    data: U8
    truncations: Records[Truncation]
    """Block by block, and each block's from the shortest."""
    whole_size: int
    """About the bytes of the packets, if no block is cut short."""
    least_size: int
    """The same if all are, as far as they can be without being left out."""


class _Batch(Struct):
    """Room for some of one thread's blocks."""

    data: U8
    length: int
    truncations: Records[Truncation]
    count: int
    whole_size: int
    least_size: int


def code_blocks(tile: Tile, effort: Effort, workers: Workers) -> CodedBlocks:
    rows, batches = Rows(parts=workers.threads), []

    def work() -> None:
        has_more = True
        while has_more:
            batch = _Batch(data=np.empty(_BATCH_BYTES, np.uint8), truncations=Truncation.zeros(_BATCH_TRUNCATIONS))
            has_more = _code_batch(tile, effort, batch, rows)
            batches.append(batch)

    workers.share(work)
    start = 0
    for batch in batches:
        batch.truncations["start"][: batch.count] += start
        start += batch.length
    data = np.concatenate([batch.data[: batch.length] for batch in batches])
    truncations: Any = np.concatenate([np.asarray(batch.truncations[: batch.count]) for batch in batches])
    in_order = truncations[np.argsort(truncations["block"], kind="stable")]
    whole, least = sum(batch.whole_size for batch in batches), sum(batch.least_size for batch in batches)
    return CodedBlocks(tile, data, in_order, whole, least)


@kernel
def _code_batch(tile: Tile, effort: Effort, batch: _Batch, rows: Rows) -> bool:
    """Returns whether it has stopped for lack of room."""
    quantised, state, home = new(Quantised), new(BlockState), join_in(rows)
    while batch.length + _BLOCK_ROOM <= _BATCH_BYTES and batch.count + MOST_TRUNCATIONS <= _BATCH_TRUNCATIONS:
        number = claim_row(rows, home, tile.block_count)
        if number == tile.block_count:
            return False
        _code_block(tile, number, effort, quantised, state, batch)
    return True


@inline
def _code_block(
    tile: Tile, number: int, effort: Effort, quantised: Quantised, state: BlockState, batch: _Batch
) -> None:
    block, out, truncations = tile.blocks[number], batch.data[batch.length :], batch.truncations[batch.count :]
    band = tile.bands[block.band]
    component = tile.components[band.component]
    is_in_sample = ((block.x >> component.block_width) + 2 * (block.y >> component.block_height)) % _SAMPLE == 0
    stands_for = _SAMPLE if effort.is_trial and band.subband > 3 * component.levels - _SAMPLED_SUBBANDS else 1
    if stands_for > 1 and not is_in_sample:
        return
    quantise(tile, block, quantised)
    if not block.planes:
        return
    if component.block_style & HT:
        choices = 2 if effort.is_truncated and (effort.all_have_choices or is_in_sample) else 1
        count = encode_ht_block(quantised, choices, effort.is_truncated, out, truncations)
    else:
        count = encode_block(quantised, state, effort.is_truncated, out, truncations)
    if effort.is_truncated:
        count = _convex_hull(truncations, count, effort.weights[band.component * MOST_SUBBANDS + band.subband])
    else:
        assign(truncations[0], truncations[count - 1])
        count = 1
    for at in range(count):
        truncations[at].start, truncations[at].block = batch.length + truncations[at].start, number
    whole = truncations[count - 1]
    batch.length, batch.count = whole.start + whole.length, batch.count + count
    batch.whole_size += stands_for * (whole.length + _HEADER_BYTES)
    batch.least_size += truncations[0].length + _HEADER_BYTES if component.block_style & HT else 0


@inline
def _slope(earlier: Records[Truncation], count: int, truncation: Truncation) -> float:
    """From the last of `count` earlier ones, or from nothing."""
    if not count:
        return truncation.gain / (truncation.length + _HEADER_BYTES)
    return (truncation.gain - earlier[count - 1].gain) / max(truncation.length - earlier[count - 1].length, 1e-3)


@kernel
def _convex_hull(truncations: Records[Truncation], count: int, weight: float) -> int:
    """Keeps those whose slopes fall from each to the next, and so always the last. Returns how many."""
    kept = 0
    for number in range(count):
        truncation = truncations[number]
        while kept and weight * _slope(truncations, kept, truncation) >= truncations[kept - 1].slope:
            kept -= 1
        truncation.slope = weight * _slope(truncations, kept, truncation)
        assign(truncations[kept], truncation)
        kept += 1
    return kept
