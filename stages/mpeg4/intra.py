"""The prediction of an intra block's DC, and of its first row or column, from the block above or beside (7.4.3)."""

from typing import Annotated

import numpy as np

from halfpel.stages.hybrid.codes import HORIZONTAL_ORDER, VERTICAL_ORDER
from halfpel.stages.hybrid.picture import BLOCKS, INTRA, Picture, level_of, position_of
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import choose
from halfpel.stages.jit.structs import I16, I32, Struct
from halfpel.stages.jit.vector import bitmask, load, splat, store
from halfpel.stages.mpeg4.levels import LARGEST

# A block leaves its *edges* for later ones: its first row of levels, and then its first column. In the places of the
# two corners are the DC's value and the quantiser.
_EDGES, _DC, _QUANTISER = 16, 0, 8
_SLOTS = np.array([p if p < 8 else 0 if p & 7 else 8 + (p >> 3) for p in range(64)], np.uint8)
_GREY = 1024

_OWN, _LEFT, _ABOVE, _CORNER = range(4)
# For each block, the macroblock and the block that lie to its left, at its upper left corner, and above it.
_NEIGHBOURS = np.array([
    [(_LEFT, 1), (_CORNER, 3), (_ABOVE, 2)],
    [(_OWN, 0),  (_ABOVE, 2),  (_ABOVE, 3)],
    [(_LEFT, 3), (_LEFT, 1),   (_OWN, 0)],
    [(_OWN, 2),  (_OWN, 0),    (_OWN, 1)],
    [(_LEFT, 4), (_CORNER, 4), (_ABOVE, 4)],
    [(_LEFT, 5), (_CORNER, 5), (_ABOVE, 5)],
], np.uint8).ravel()  # fmt: skip
_RECIPROCAL_SHIFT = 18
_RECIPROCALS = ((1 << _RECIPROCAL_SHIFT) // np.maximum(np.arange(111), 1) + 1).astype(np.int32)
"""Of the DC scalers. They divide any DC exactly."""


class Predictor(Struct):
    edges: I16
    """Of a macroblock that stands in for those that cannot be used, and then of the latest ones, in a ring."""
    ring: int
    """The mask of an address's place in it."""
    starts: Annotated[I32, 4]
    """Where in `edges` the present macroblock and its neighbours start."""


def new_predictor(columns: int) -> Predictor:
    size = 1 << (columns + 1).bit_length()
    edges = np.zeros((size + 1, BLOCKS, _EDGES), np.int16)
    edges[0, :, _DC] = _GREY
    return Predictor(edges=edges.ravel(), ring=size - 1)


@inline
def _start(predictor: Predictor, picture: Picture, address: int, exists: bool) -> int:
    is_usable = exists and picture.macroblocks[address].mode == INTRA
    return BLOCKS * _EDGES * (1 + (address & predictor.ring)) if is_usable else 0


@inline
def find_neighbours(predictor: Predictor, picture: Picture, address: int, column: int) -> None:
    """Begin an intra macroblock, whose `mode` and `segment` are set. Only intra ones of the same packet predict it."""
    segment, above, starts = picture.macroblocks[address].segment, address - picture.columns, predictor.starts
    starts[_OWN] = _start(predictor, picture, address, True)
    starts[_LEFT] = _start(predictor, picture, address - 1, column > 0 and address > segment)
    starts[_ABOVE] = _start(predictor, picture, above, above >= segment)
    starts[_CORNER] = _start(predictor, picture, above - 1, column > 0 and above > segment)


@inline
def _neighbour(predictor: Predictor, block: int, which: int) -> int:
    at = 6 * block + 2 * which
    return int(predictor.starts[_NEIGHBOURS[at]] + _EDGES * _NEIGHBOURS[at + 1])


@inline
def predict_dc(predictor: Predictor, block: int, scaler: int) -> tuple[int, I16, bool]:
    """The level that is expected, the edges of the block that it comes from, and whether that is the one above."""
    edges = predictor.edges
    left, above = _neighbour(predictor, block, 0), _neighbour(predictor, block, 2)
    corner = edges[_neighbour(predictor, block, 1) + _DC]
    from_above = bool(abs(edges[left + _DC] - corner) < abs(corner - edges[above + _DC]))
    source = edges[choose(from_above, above, left) :]
    return int((source[_DC] + (scaler >> 1)) * _RECIPROCALS[scaler]) >> _RECIPROCAL_SHIFT, source, from_above


@inline
def predict_line(source: I16, from_above: bool, quantiser: int, line: I16) -> bool:
    """Put the expected levels of the first row or column in places 1 to 7 of `line`. Return whether any is not 0."""
    levels, theirs = load(source, choose(from_above, 0, 8), 8), source[_QUANTISER]
    if bitmask(levels != 0) <= 1:
        return False
    store(line, 0, levels)
    if theirs != quantiser:
        for i in range(1, 8):
            size = min(int((abs(line[i]) * theirs + (quantiser >> 1)) / quantiser), LARGEST)
            line[i] = -size if line[i] < 0 else size
    return True


@inline
def line_position(i: int, from_above: bool) -> int:
    return choose(from_above, i, 8 * i)


@inline
def predicted_order(from_above: bool) -> int:
    """The scan of a block whose macroblock has ac_pred_flag."""
    return choose(from_above, HORIZONTAL_ORDER, VERTICAL_ORDER)


@inline
def remember_block(predictor: Predictor, block: int, coefficients: I32, count: int, dc: int, quantiser: int) -> None:
    """`dc` is the value that it offers."""
    edges = predictor.edges[predictor.starts[_OWN] + _EDGES * block :]
    store(edges, 0, splat(0, np.int16, _EDGES))
    for i in range(1, count):
        edges[_SLOTS[position_of(coefficients[i])]] = level_of(coefficients[i])
    edges[_DC], edges[_QUANTISER] = dc, quantiser
