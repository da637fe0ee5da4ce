"""Encodes an HT code-block.

A cleanup pass cannot be cut short. So to give the rate control a choice, a block can be coded again with a
plane fewer.
"""

import numpy as np

from halfpel.stages.jit.kernel import kernel, outline
from halfpel.stages.jit.structs import U8, Records
from halfpel.stages.jit.vector import load, splat
from halfpel.stages.jpeg2000.ht.write_cleanup import write_cleanup
from halfpel.stages.jpeg2000.quantised import Quantised, Truncation, squared_errors, sum_in_order
from halfpel.stages.jpeg2000.tile import LANES, MAGNITUDE, whole_vectors


@outline
def encode_ht_block(block: Quantised, choices: int, has_gains: bool, out: U8, truncations: Records[Truncation]) -> int:
    """Returns the count of truncations. The coarsest is first."""
    count, start = min(block.planes, choices), 0
    for number in range(count):
        truncation, plane = truncations[number], count - 1 - number
        truncation.start, truncation.length = start, write_cleanup(block, plane, out[start:])
        truncation.passes, truncation.planes = 1, plane + 1
        truncation.gain = _gain(block, plane) if has_gains else 0.0
        start += truncation.length
    return count


@kernel
def _gain(block: Quantised, plane: int) -> float:
    gains = splat(0, np.float32, LANES)
    for at in range(0, whole_vectors(block.width) * block.height, LANES):
        exact = load(block.exact, at, LANES)
        gains += exact * exact - squared_errors(exact, load(block.samples, at, LANES) & MAGNITUDE, plane)
    return sum_in_order(gains)
