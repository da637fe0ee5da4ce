"""Refines vectors on the reconstructed references, by SAD plus λ times their bits."""

import numpy as np

from halfpel.stages.hybrid.encoder.coder import Coder
from halfpel.stages.hybrid.encoder.syntax import predict_block_vector, predict_luma
from halfpel.stages.hybrid.encoder.trial import difference_bits
from halfpel.stages.hybrid.encoder.tuning import SAD_PER_BIT
from halfpel.stages.hybrid.picture import Macroblock
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new, scratch
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import distances, load, splat, store, total
from halfpel.stages.video.motion.search import LAMBDA_SHIFT, UNTRIED, Window, allows
from halfpel.stages.video.planes import Planes

_MOST_STEPS = 8


class Search(Struct):
    block: U8
    """With its rows packed."""
    side: int
    reference: Planes
    left: int
    top: int
    """The block's own place, in the picture's units."""
    window: Window
    predicted_x: int
    predicted_y: int
    lambda_: int
    x: int
    y: int
    cost: int
    """Of the best vector so far, which is (x, y)."""


@inline
def units_of(coder: Coder) -> int:
    """In a pixel."""
    return 2 << coder.picture.quarter_sample


@inline
def nearest_allowed(coder: Coder, x: int, y: int) -> tuple[int, int]:
    window, mask = coder.window, -coder.rules.vector_step
    return min(max(x, window.left), window.right) & mask, min(max(y, window.top), window.bottom) & mask


@inline
def set_block_window(coder: Coder, window: Window) -> None:
    """The vectors that each of four blocks may have."""
    rules, unit = coder.rules, units_of(coder)
    assign(window, coder.window)
    if rules.width & 15:
        window.right = min(window.right, unit * (rules.width - 16 * coder.column - 10))
    if rules.height & 15:
        window.bottom = min(window.bottom, unit * (rules.height - 16 * coder.row - 10))


@inline
def block_sad(coder: Coder, search: Search, prediction: U8) -> int:
    sums = splat(0, np.int32, 8)
    for at in range(0, search.side * search.side, 64):
        sums += distances(load(search.block, at, 32), load(prediction, at, 32))
        sums += distances(load(search.block, at + 32, 32), load(prediction, at + 32, 32))
    return total(sums)


@outline
def _try_vector(coder: Coder, search: Search, x: int, y: int) -> None:
    cost = (difference_bits(coder, x - search.predicted_x, y - search.predicted_y) * search.lambda_) >> LAMBDA_SHIFT
    if cost >= search.cost or not allows(search.window, x, y):
        return
    prediction = scratch(np.uint8, 256)
    predict_luma(coder.picture, search.reference, search.left + x, search.top + y, search.side, prediction)
    cost += block_sad(coder, search, prediction)
    if cost < search.cost:
        search.x, search.y, search.cost = x, y, cost


@inline
def _try_other(coder: Coder, search: Search, x: int, y: int) -> None:
    if (x != search.x) | (y != search.y):
        _try_vector(coder, search, x, y)


@outline
def _descend(coder: Coder, search: Search, step: int, rounds: int) -> None:
    """Step across and then down for as long as that helps, but never back."""
    across = down = 0
    for _ in range(rounds):
        x, y = search.x, search.y
        for sign in range(-1, 2, 2):
            if search.x == x and (sign * across >= 0 or down != 0):
                _try_vector(coder, search, x + sign * step, y)
        across = search.x - x
        for sign in range(-1, 2, 2):
            if search.y == y and (sign * down >= 0 or across != 0):
                _try_vector(coder, search, x + across, y + sign * step)
        down = search.y - y
        if (across | down) == 0:
            return


@inline
def _refine(coder: Coder, search: Search) -> None:
    if coder.picture.quarter_sample:
        _descend(coder, search, 2, _MOST_STEPS)
    _descend(coder, search, coder.rules.vector_step, _MOST_STEPS)


@inline
def _aim(coder: Coder, search: Search, direction: int) -> None:
    references = coder.job.references
    search.reference = references.backward if direction else references.forward
    search.lambda_, search.cost = int(coder.step * SAD_PER_BIT * (1 << LAMBDA_SHIFT)), UNTRIED


@outline
def search_whole(coder: Coder, direction: int, x: int, y: int) -> tuple[int, int, int]:
    """The best vector near an allowed one or near the predicted one, and its cost."""
    search, unit = new(Search), units_of(coder)
    _aim(coder, search, direction)
    search.block, search.side, search.window = coder.source, 16, coder.window
    search.left, search.top = 16 * unit * coder.column, 16 * unit * coder.row
    search.predicted_x, search.predicted_y = coder.predicted[2 * direction], coder.predicted[2 * direction + 1]
    _try_vector(coder, search, x, y)
    _try_other(coder, search, search.predicted_x, search.predicted_y)
    _refine(coder, search)
    return search.x, search.y, search.cost


@outline
def search_blocks(coder: Coder, macroblock: Macroblock, limit: int) -> bool:
    """Give each block of a forward macroblock a vector of its own. Return whether their cost stays below the limit."""
    search, unit, cost = new(Search), units_of(coder), 0
    search.block, search.side, search.window = scratch(np.uint8, 64), 8, new(Window)
    set_block_window(coder, search.window)
    whole_x, whole_y, vectors = macroblock.vectors[0], macroblock.vectors[1], macroblock.vectors
    for block in range(4):
        left, top = 8 * (block & 1), 4 * (block & 2)
        for line in range(8):
            store(search.block, 8 * line, load(coder.source, 16 * (top + line) + left, 8))
        _aim(coder, search, 0)
        search.left, search.top = unit * (16 * coder.column + left), unit * (16 * coder.row + top)
        search.predicted_x, search.predicted_y = predict_block_vector(coder, block)
        _try_vector(coder, search, whole_x, whole_y)
        _try_other(coder, search, search.predicted_x, search.predicted_y)
        _try_neighbours(coder, search, block)
        _refine(coder, search)
        vectors[2 * block], vectors[2 * block + 1], cost = search.x, search.y, cost + search.cost
        store(coder.own.vectors, 0, load(vectors, 0, 8))
        if cost >= limit:
            return False
    return True


@inline
def _try_neighbours(coder: Coder, search: Search, block: int) -> None:
    """At an object's edge, a block moves with a macroblock that it touches. The motion stage has seen them all."""
    picture, shift = coder.picture, int(not coder.picture.quarter_sample)
    column = min(max(coder.column + 2 * (block & 1) - 1, 0), picture.columns - 1)
    row = min(max(coder.row + (block & 2) - 1, 0), picture.rows - 1)
    for i in range(2):
        vectors = coder.job.motion[
            row * picture.columns + coder.column if i else coder.row * picture.columns + column
        ].vectors
        _try_other(coder, search, vectors[0] >> shift, vectors[1] >> shift)
