"""Advanced intra coding (Annex I): a block's DC, and perhaps its first row or column, are predicted by a neighbour's.

The *edges* of a picture keep, for each intra block, the values of its first row and then of its first column.
"""

import numpy as np

from halfpel.stages.hybrid.picture import BLOCKS, INTRA, Picture, level_of, pack_coefficient, position_of
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16, I32
from halfpel.stages.jit.vector import load, splat, store

DC_ONLY, FROM_ABOVE, FROM_LEFT = range(3)
"""INTRA_MODE, as `Macroblock.intra_mode` has it. Its scan starts at 64 times that in `SCANS`."""
_GREY = 1024
_EDGE = 16


def new_edges(picture: Picture) -> I16:
    return np.zeros(_EDGE * BLOCKS * picture.columns * picture.rows, np.int16)


@inline
def _neighbour(picture: Picture, address: int, other: int, exists: bool, block: int) -> int:
    """Where the edges of a block of the `other` macroblock lie, or -1 if it cannot predict."""
    if not exists:
        return -1
    theirs = picture.macroblocks[other]
    predicts = theirs.mode == INTRA and theirs.segment == picture.macroblocks[address].segment
    return _EDGE * (BLOCKS * other + block) if predicts else -1


@inline
def predict_edge(picture: Picture, edges: I16, place: tuple[int, int, int], mode: int, out: I16) -> None:
    """Eight values for the first row, or `FROM_LEFT` for the first column. `place` is (address, column, block).

    The macroblock's `segment` must be set, and its earlier blocks restored.
    """
    address, column, block = place
    own, is_luma, upper = _EDGE * (BLOCKS * address + block), block < 4, address - picture.columns
    above, left = own - 2 * _EDGE, own - _EDGE
    if not (is_luma and block & 2):
        above = _neighbour(picture, address, upper, upper >= 0, block + 2 * is_luma)
    if not (is_luma and block & 1):
        left = _neighbour(picture, address, address - 1, column > 0, block + is_luma)
    store(out, 0, splat(0, np.int16, 8))
    out[0] = _GREY
    if mode == FROM_ABOVE and above >= 0:
        store(out, 0, load(edges, above, 8))
    elif mode == FROM_LEFT and left >= 0:
        store(out, 0, load(edges, left + 8, 8))
    elif mode == DC_ONLY and max(above, left) >= 0:
        out[0] = (edges[above if above >= 0 else left] + edges[left if left >= 0 else above]) >> 1


@inline
def _clipped(value: int, position: int) -> int:
    return min(max(value, -2048) if position else max(value | 1, 0), 2047)


@outline
def restore_block(
    picture: Picture, edges: I16, place: tuple[int, int, int], mode: int, quantiser: int, coefficients: I32, count: int
) -> int:
    """Give a block's coefficients their values, by their levels and the prediction, and keep its edges.

    Those that only the prediction gives are added, with a level of 0. Return how many there are then.
    """
    address, _, block = place
    prediction, own = scratch(np.int16, 8), edges[_EDGE * (BLOCKS * address + block) :]
    predict_edge(picture, edges, place, mode, prediction)
    store(own, 0, splat(0, np.int16, _EDGE))
    shift, sent = 3 * (mode == FROM_LEFT), 0
    for i in range(count):
        level, position = level_of(coefficients[i]), position_of(coefficients[i])
        value = 2 * quantiser * level
        if (position & ~(7 << shift)) == 0:
            value += prediction[position >> shift]
            sent |= 1 << (position >> shift)
        coefficients[i] = _kept(own, _clipped(value, position), level, position)
    for i in range(1 if mode == DC_ONLY else 8):
        if not (sent >> i) & 1 and (prediction[i] != 0 or i == 0):
            coefficients[count] = _kept(own, _clipped(prediction[i], i), 0, i << shift)
            count += 1
    return count


@inline
def _kept(own: I16, value: int, level: int, position: int) -> int:
    if position < 8:
        own[position] = value
    if (position & 7) == 0:
        own[8 + (position >> 3)] = value
    return pack_coefficient(value, level, position)
