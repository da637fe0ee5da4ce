"""Decodes an HT code-block."""

import numpy as np

from halfpel.stages.jit.kernel import outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.vector import splat, store
from halfpel.stages.jpeg2000.ht.bits import PADDING
from halfpel.stages.jpeg2000.ht.quads import QuadRow
from halfpel.stages.jpeg2000.ht.read_cleanup import read_cleanup
from halfpel.stages.jpeg2000.ht.read_refinement import read_refinement
from halfpel.stages.jpeg2000.parameters import CAUSAL
from halfpel.stages.jpeg2000.stripes import Stripes, shape
from halfpel.stages.jpeg2000.syntax.chunks import Coded, gather
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES, LANES, Block

_SEGMENT_BYTES = BLOCK_BYTES + PADDING


@outline
def decode_ht_block(coded: Coded, block: Block, style: int, row: QuadRow, samples: I32) -> bool:
    """As `decode_block` of Part 1. A block may have several cleanup passes, of which the last makes the others idle."""
    stripes, segment = new(Stripes), scratch(np.uint8, _SEGMENT_BYTES)
    shape(stripes, block.width, block.height, (style & CAUSAL) != 0)
    for at in range(0, 4 * stripes.count * LANES * stripes.words, LANES):
        store(samples, at, splat(0, np.int32, LANES))
    cleanup, last_pass, number = 0, 0, block.first_chunk
    while number:
        chunk = coded.chunks[number]
        if chunk.length and (chunk.first_pass + chunk.passes - 1) % 3 == 0:
            cleanup, last_pass = number, chunk.first_pass + chunk.passes - 1
        number = chunk.next
    plane = block.planes - 1 - last_pass // 3
    if not cleanup or plane < 0:
        return not cleanup
    length, _, number = gather(coded, cleanup, last_pass + 1, segment)
    if not read_cleanup(segment, length, block.width, block.height, plane, row, samples):
        return False
    length, end, _ = gather(coded, number, last_pass + 3, segment)
    if length and plane:
        read_refinement(segment, length, end == last_pass + 3, stripes, plane - 1, samples)
    return True
