"""The motion search for one part, in quarter pixels on a reconstructed reference.

It starts from what the motion stage found in the source pictures, and from the neighbours' vectors. The cost of a
vector is its SAD or SATD, plus λ times its bits.
"""

import math

import numpy as np

from halfpel.stages.h264.encoder.decision.distance import sad_between, satd_between
from halfpel.stages.h264.picture import pack_vector, x_of, y_of
from halfpel.stages.h264.vectors import EQUAL_WEIGHTS
from halfpel.stages.h264.wavefront import wait_until
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch, wait_for
from halfpel.stages.jit.structs import I32, I64, U8, Struct
from halfpel.stages.jit.vector import average, convert, load, saturate, scale, store
from halfpel.stages.video.motion.search import UNTRIED, Window, allows

SEARCH_SHIFT = 8
"""`Search.lambda_` times sixteenths of a bit, shifted right by this, is in the units of SAD."""
_LONGEST_DIFFERENCE = 1023
_SIXTEENTHS = np.array(
    [round(16 * (2 * math.log2(size + 1) + 0.7 + (size > 0))) for size in range(_LONGEST_DIFFERENCE + 1)], np.int16
)
"""The bits of a component by its distance from the prediction: a smooth curve through the Exp-Golomb codes."""
_ACROSS, _DOWN = np.array([-1, 1, 0, 0], np.int8), np.array([0, 0, -1, 1], np.int8)
"""The steps to the nearest positions, in a diamond. Opposite directions differ in the lowest bit."""
_DIRECTIONS = len(_ACROSS)


class Search(Struct):
    block: U8
    """The part in the source tile."""
    width: int
    height: int
    """The part's size in 4x4 blocks."""
    reference: U8
    """Its four phases, as `HalvesStore` keeps them."""
    stride: int
    origin: int
    """The part's own place in the first phase."""
    offsets: I32
    """`halves.phase_offsets`."""
    window: Window
    predicted: int
    lambda_: int
    by_satd: bool
    other: U8
    weight: int
    """For bi-prediction, the reference's share in 64ths. The rest comes from the prediction in `other`. Otherwise 0."""
    vector: int
    cost: int
    """The best vector so far, and its cost."""
    row: int
    bands: I64
    """How many rows of macroblocks are final in the references, which other threads may still be coding."""
    lowest: int
    """Vectors that reach no further down are known to stay within those."""


@inline
def await_references(search: Search, down: int) -> None:
    """Wait until a vector that reaches so far down can be followed."""
    if down > search.lowest:
        _wait_for_bands(search, down)


@outline
def _wait_for_bands(search: Search, down: int) -> None:
    wait_until(search.bands, 0, search.row + 1 + ((down + 4 + 63) >> 6))
    bands = search.bands[0]
    wait_for(search.bands, 0, bands)
    search.lowest = 64 * (bands - search.row - 1) - 4


@inline
def vector_cost(search: Search, vector: int) -> int:
    across, down = abs(x_of(vector) - x_of(search.predicted)), abs(y_of(vector) - y_of(search.predicted))
    bits = _SIXTEENTHS[min(across, _LONGEST_DIFFERENCE)] + _SIXTEENTHS[min(down, _LONGEST_DIFFERENCE)]
    return int((bits * search.lambda_) >> SEARCH_SHIFT)


@inline
def _samples(search: Search, vector: int) -> tuple[U8, U8]:
    x, y = x_of(vector), y_of(vector)
    at, phase = search.origin + (y >> 2) * search.stride + (x >> 2), 2 * (4 * (y & 3) + (x & 3))
    return search.reference[at + search.offsets[phase] :], search.reference[at + search.offsets[phase + 1] :]


@outline
def fetch(search: Search, vector: int, out: U8) -> None:
    """Put the prediction that a vector gives in `out`, in rows of 16."""
    (first, second), stride, weight, other = _samples(search, vector), search.stride, search.weight, search.other
    for line in range(4 * search.height):
        row = average(load(first, line * stride, 16), load(second, line * stride, 16))
        if weight == EQUAL_WEIGHTS:
            row = average(row, load(other, 16 * line, 16))
        elif weight:
            rest = convert(load(other, 16 * line, 16), np.int16) * (64 - weight)
            row = saturate(scale(convert(row, np.int16) * weight + rest, 512), np.uint8)
        store(out, 16 * line, row)


@outline
def try_vector(search: Search, vector: int) -> bool:
    """Keep the vector if it is the best so far, and return whether it is."""
    cost = vector_cost(search, vector)
    if cost >= search.cost or not allows(search.window, x_of(vector), y_of(vector)):
        return False
    await_references(search, y_of(vector))
    (first, second), stride = _samples(search, vector), search.stride
    if search.weight:
        first = second = scratch(np.uint8, 256)
        fetch(search, vector, first)
        stride = 16
    if search.by_satd:
        cost += satd_between(search.block, first, second, stride, search.width, search.height)
    else:
        cost += sad_between(search.block, first, second, stride, search.width, search.height)
    if cost >= search.cost:
        return False
    search.vector, search.cost = vector, cost
    return True


@inline
def start_at(search: Search, vector: int, by_satd: bool) -> None:
    """Forget what was found, and try the nearest vector that is allowed."""
    window = search.window
    x, y = min(max(x_of(vector), window.left), window.right), min(max(y_of(vector), window.top), window.bottom)
    search.cost, search.by_satd = UNTRIED, by_satd
    try_vector(search, pack_vector(x, y))


@inline
def try_other(search: Search, vector: int) -> None:
    if vector != search.vector:
        try_vector(search, vector)


@inline
def _is_plain_diamond(search: Search, step: int) -> bool:
    """The usual case: the SAD of a whole macroblock against one reference, well inside the window."""
    x, y = x_of(search.vector), y_of(search.vector)
    is_plain = (search.width + search.height == 8) & (search.weight == 0) & (not search.by_satd)
    is_plain &= y + step <= search.lowest
    return is_plain & allows(search.window, x - step, y - step) & allows(search.window, x + step, y + step)


@inline
def _try_diamond(search: Search, step: int) -> int:
    """As `try_vector` in each direction, but with no branch to mispredict. Return the direction moved in, or -1."""
    x, y, ranked = x_of(search.vector), y_of(search.vector), UNTRIED << 2
    for direction in range(_DIRECTIONS):
        vector = pack_vector(x + step * _ACROSS[direction], y + step * _DOWN[direction])
        first, second = _samples(search, vector)
        cost = vector_cost(search, vector) + sad_between(search.block, first, second, search.stride, 4, 4)
        ranked = min(ranked, (cost << 2) | direction)
    if (ranked >> 2) >= search.cost:
        return -1
    best = ranked & 3
    search.vector, search.cost = pack_vector(x + step * _ACROSS[best], y + step * _DOWN[best]), ranked >> 2
    return best


@outline
def descend(search: Search, step: int, rounds: int) -> None:
    """Try the positions `step` away in a diamond, and move to the best, until that no longer helps."""
    back = -1  # the direction of the last position, which need not be tried again
    for _ in range(rounds):
        x, y, moved = x_of(search.vector), y_of(search.vector), -1
        if _is_plain_diamond(search, step):
            moved = _try_diamond(search, step)
        else:
            for direction in range(_DIRECTIONS):
                vector = pack_vector(x + step * _ACROSS[direction], y + step * _DOWN[direction])
                if direction != back and try_vector(search, vector):
                    moved = direction
        if moved < 0:
            return
        back = moved ^ 1
