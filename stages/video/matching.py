"""Predictive motion search over a whole picture, against source pictures."""

from typing import Annotated

import numpy as np

from halfpel.stages.dsp.interpolate import interpolate_luma
from halfpel.stages.dsp.jit import inline, kernel, outline
from halfpel.stages.dsp.machine import claim, new, prefetch, scratch
from halfpel.stages.dsp.sad import sad, squared_error, variances
from halfpel.stages.dsp.structs import I16, I32, I64, U8, Float32, Int32, Records, Struct, UInt8
from halfpel.stages.dsp.vector import average, load, store
from halfpel.stages.video.planes import Planes, load_luma
from halfpel.stages.video.search import (
    UNTRIED,
    Search,
    Window,
    descend,
    frame_window,
    look_around,
    refine,
    try_candidate,
    try_vector,
    vector_cost,
)

PAST, FUTURE, BOTH = 1, 2, 3
BAND = 6
"""Rows that are searched in order, each helped by the one above. Threads share out whole bands."""
SEED_SHIFT = 8


class Motion(Struct):
    """What the search found for one macroblock."""

    vectors: Annotated[I16, 4]
    """Quarter pixels: x and y into the past, then into the future."""
    costs: Annotated[I32, 4]
    """SAD plus the price of the vectors, by direction."""
    energy: Int32
    """The squared error of the best prediction's luma."""
    variance: Int32
    """The same of no prediction but the mean of each 8x8 block."""
    texture: Float32
    """The variance that can hide errors: halfway between that of the flattest block and the mean of all four."""
    direction: UInt8
    """PAST, FUTURE or BOTH, whichever predicts best."""


class Seeds(Struct):
    """Vectors into the past from another search, which suggest where to look."""

    motion: Records[Motion]
    columns: int
    """0 if there are none."""
    shift: int
    """1 if each stands for 2x2 macroblocks."""
    scale: int
    """Turns one into half pixels per frame, with `SEED_SHIFT` bits of fraction."""


class Matching(Struct):
    """The job of searching one picture."""

    current: Planes
    past: Planes
    future: Planes
    distances: Annotated[I64, 2]
    """Frames back to each reference. The future's is negative, or 0 if there is none."""
    columns: int
    rows: int
    reach: int
    """The longest vector component, in half pixels."""
    bits: U8
    price: int
    good_enough: int
    """A cost at which no more candidates are tried."""
    surprising: int
    """A cost, beyond twice the last macroblock's, at which the search looks far around."""
    coarse: Seeds
    earlier: Seeds
    given: Seeds
    takes_given: bool
    """Search no further than the given vector."""
    motion: Records[Motion]
    next_band: I64


@kernel
def match_bands(job: Matching) -> None:
    search = new(Search)
    search.block, search.window, search.height = scratch(np.uint8, 256), new(Window), 16
    search.bits, search.price = job.bits, job.price
    first = BAND * claim(job.next_band)
    while first < job.rows:
        for row in range(first, min(first + BAND, job.rows)):
            for column in range(job.columns):
                _match_macroblock(job, search, column, row)
        first = BAND * claim(job.next_band)


@inline
def _match_macroblock(job: Matching, search: Search, column: int, row: int) -> None:
    motion, block, stride = job.motion[row * job.columns + column], search.block, job.current.stride
    load_luma(block, job.current.y[16 * (row * stride + column) :], stride)
    fetch_ahead(job.current.y, stride, column, row)
    frame_window(
        search.window, 16 * column, 16 * row, (16 * (job.columns - 1), 16 * (job.rows - 1)), (job.reach, job.reach)
    )
    predictions = scratch(np.uint8, 3 * 256)
    sides, vector_costs = 2 if job.distances[1] else 1, 0
    for side in range(sides):
        reference = job.future if side else job.past
        stride = reference.stride
        fetch_ahead(reference.y, stride, column, row)
        search.reference, search.stride, search.origin = reference.y, stride, 16 * (row * stride + column)
        _search_side(job, search, side, column, row)
        x, y = search.x, search.y
        motion.vectors[2 * side], motion.vectors[2 * side + 1], motion.costs[PAST + side] = 2 * x, 2 * y, search.cost
        vector_costs += vector_cost(search, x, y)
        pixels = reference.y[search.origin + (y >> 1) * stride + (x >> 1) :]
        interpolate_luma(pixels, stride, x & 1, (y & 1) * stride, predictions[256 * side :], 16, 16, False)
    direction = PAST
    if sides == 2:
        for i in range(8):
            store(
                predictions, 512 + 32 * i, average(load(predictions, 32 * i, 32), load(predictions, 256 + 32 * i, 32))
            )
        motion.costs[BOTH] = sad(block, predictions[512:], 16, 16) + vector_costs
        direction = (
            min(motion.costs[BOTH] << 2 | BOTH, min(motion.costs[PAST] << 2 | PAST, motion.costs[FUTURE] << 2 | FUTURE))
            & 3
        )
    motion.direction, motion.costs[0] = direction, motion.costs[direction]
    motion.energy = squared_error(block, predictions[256 * (direction - PAST) :], 16)
    (a, b), (c, d) = variances(block, 16), variances(block[128:], 16)
    motion.variance = a + b + c + d
    motion.texture = (a + b + c + d + 4 * min(min(a, b), min(c, d))) * (1 / 512)


@inline
def fetch_ahead(pixels: U8, stride: int, column: int, row: int) -> None:
    """Fetch a macroblock's share of the next row. Sixteen short streams are more than the processor foresees."""
    at = 16 * ((row + 1) * stride + 16 * column)
    for line in range(4):
        prefetch(pixels, at + 64 * line)


@outline
def _search_side(job: Matching, search: Search, side: int, column: int, row: int) -> None:
    address, slot = row * job.columns + column, 2 * side
    left = job.motion[address - (column > 0)]
    search.predicted_x = left.vectors[slot] >> 1 if column else 0
    search.predicted_y = left.vectors[slot + 1] >> 1 if column else 0
    search.x = search.y = search.cost = UNTRIED
    if job.takes_given:
        window, given = search.window, job.given.motion[address].vectors
        x, y = given[slot] >> 1, given[slot + 1] >> 1
        try_vector(search, min(max(x, window.left), window.right), min(max(y, window.top), window.bottom))
        return
    try_candidate(search, search.predicted_x, search.predicted_y)
    try_candidate(search, 0, 0)
    _try_seed(job.given, search, job.distances[side], column, row)
    if search.cost <= job.good_enough:
        return
    if row % BAND:
        above = job.motion[address - job.columns + (column + 1 < job.columns)]
        try_candidate(search, above.vectors[slot] >> 1, above.vectors[slot + 1] >> 1)
    _try_seed(job.coarse, search, job.distances[side], column, row)
    _try_seed(job.earlier, search, job.distances[side], column, min(row + 1, job.rows - 1))
    descend(search)
    if search.cost > job.surprising + 2 * left.costs[PAST + side] * (column > 0):
        look_around(search, job.reach)
    refine(search)
    if (search.predicted_x | search.predicted_y) & 1 and (
        search.predicted_x != search.x or search.predicted_y != search.y
    ):
        try_vector(search, search.predicted_x, search.predicted_y)


@inline
def _try_seed(seeds: Seeds, search: Search, distance: int, column: int, row: int) -> None:
    if seeds.columns:
        vectors = seeds.motion[(row >> seeds.shift) * seeds.columns + (column >> seeds.shift)].vectors
        scale = seeds.scale * distance
        try_candidate(search, vectors[0] * scale >> SEED_SHIFT, vectors[1] * scale >> SEED_SHIFT)
