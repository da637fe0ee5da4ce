"""Predictive motion search over a whole picture, against source pictures.

A `ref_list` is a reference list, as in H.264: list 0 holds the past reference, and list 1 the future one.
"""

from typing import Annotated

import numpy as np

from halfpel.stages.dsp.interpolate import interpolate_tile
from halfpel.stages.dsp.sad import block_variances, sad, squared_error
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I16, I32, I64, U8, Float32, Int32, Records, Struct, UInt8
from halfpel.stages.jit.vector import average, largest, load, store, total
from halfpel.stages.video.motion.search import (
    UNTRIED,
    Search,
    Window,
    descend,
    frame_window,
    look_around,
    settle,
    try_candidates,
    vector_cost,
)
from halfpel.stages.video.planes import Planes, fetch_luma_ahead, load_luma

PAST, FUTURE, BOTH = 1, 2, 3
"""The directions of prediction. Each has a bit for each reference list that it uses."""
BAND = 6
"""Rows that are searched in order, each helped by the one above. Threads share out whole bands."""
SEED_SHIFT = 8


class Motion(Struct):
    """What the search found for one macroblock."""

    vectors: Annotated[I16, 4]
    """Quarter pixels: x and y into the past, then into the future."""
    costs: Annotated[I32, 4]
    """SAD plus lambda times the bits of the vectors, by direction. The first is that of the best direction."""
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
    lambda_: int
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
    bands: Rows


@inline
def uses_list(motion: Motion, ref_list: int) -> bool:
    return (motion.direction & (PAST << ref_list)) != 0


@kernel
def match_bands(job: Matching) -> None:
    search, bands = new(Search), job.bands
    search.block, search.window, search.height = scratch(np.uint8, 256), new(Window), 16
    search.bits, search.lambda_ = job.bits, job.lambda_
    home, count = join_in(bands), (job.rows + BAND - 1) // BAND
    first = BAND * claim_row(bands, home, count)
    while first < job.rows:
        for row in range(first, min(first + BAND, job.rows)):
            for column in range(job.columns):
                _match_macroblock(job, search, column, row)
        first = BAND * claim_row(bands, home, count)


@inline
def _match_macroblock(job: Matching, search: Search, column: int, row: int) -> None:
    """Start from the vectors of the macroblock to the left, which cost nothing, and search only if they fall short."""
    address, block, stride = row * job.columns + column, search.block, job.current.stride
    motion, left, window = job.motion[address], job.motion[address - (column > 0)], search.window
    load_luma(block, job.current.y[16 * (row * stride + column) :], stride)
    fetch_luma_ahead(job.current, column, row, 0)
    frame_window(window, 16 * column, 16 * row, (16 * (job.columns - 1), 16 * (job.rows - 1)), (job.reach, job.reach))
    predictions = scratch(np.uint8, 3 * 256)
    lists = 2 if job.distances[1] else 1
    for ref_list in range(lists):
        x, y = left.vectors[2 * ref_list] >> 1, left.vectors[2 * ref_list + 1] >> 1
        if job.takes_given:
            given = job.given.motion[address].vectors
            x, y = given[2 * ref_list] >> 1, given[2 * ref_list + 1] >> 1
        _aim(job, search, ref_list, column, row)
        search.x, search.y = min(max(x, window.left), window.right), min(max(y, window.top), window.bottom)
        _adopt(search, motion, ref_list, predictions)
        fetch_luma_ahead(job.future if ref_list else job.past, column, row, y >> 1)
        distortion = sad(block, predictions[256 * ref_list :], 16, 16)
        motion.costs[PAST + ref_list] = distortion + vector_cost(search, search.x, search.y)
    _choose_direction(motion, lists, block, predictions, 0)
    if (motion.costs[0] > job.good_enough or job.given.columns) and not job.takes_given:
        vector_costs = 0
        for ref_list in range(lists):
            _aim(job, search, ref_list, column, row)
            if _search_list(job, search, motion, ref_list, column, row):
                _adopt(search, motion, ref_list, predictions)
                motion.costs[PAST + ref_list] = search.cost
                vector_costs += vector_cost(search, search.x, search.y) + 1
        if vector_costs:
            _choose_direction(motion, lists, block, predictions, vector_costs)
    motion.energy = squared_error(block, predictions[256 * (motion.direction - PAST) :], 16)
    variances = block_variances(block, block[128:], 16)
    motion.variance = total(variances)
    motion.texture = (motion.variance - 4 * largest(-variances)) * (1 / 512)


@inline
def _aim(job: Matching, search: Search, ref_list: int, column: int, row: int) -> None:
    reference, left = job.future if ref_list else job.past, job.motion[row * job.columns + max(column - 1, 0)]
    search.reference, search.stride = reference.y, reference.stride
    search.origin = 16 * (row * reference.stride + column)
    search.predicted_x = left.vectors[2 * ref_list] >> 1 if column else 0
    search.predicted_y = left.vectors[2 * ref_list + 1] >> 1 if column else 0


@outline
def _adopt(search: Search, motion: Motion, ref_list: int, predictions: U8) -> None:
    x, y, stride = search.x, search.y, search.stride
    motion.vectors[2 * ref_list], motion.vectors[2 * ref_list + 1] = 2 * x, 2 * y
    pixels = search.reference[search.origin + (y >> 1) * stride + (x >> 1) :]
    interpolate_tile(pixels, stride, x & 1, (y & 1) * stride, predictions[256 * ref_list :])


@inline
def _choose_direction(motion: Motion, lists: int, block: U8, predictions: U8, vector_costs: int) -> None:
    direction = PAST
    if lists == 2:
        for i in range(8):
            store(
                predictions, 512 + 32 * i, average(load(predictions, 32 * i, 32), load(predictions, 256 + 32 * i, 32))
            )
        motion.costs[BOTH] = sad(block, predictions[512:], 16, 16) + vector_costs
        # Each cost carries its direction in its two low bits, so that `min` picks one without a branch.
        single = min((motion.costs[PAST] << 2) | PAST, (motion.costs[FUTURE] << 2) | FUTURE)
        direction = min((motion.costs[BOTH] << 2) | BOTH, single) & 3
    motion.direction, motion.costs[0] = direction, motion.costs[direction]


@inline
def _search_list(job: Matching, search: Search, motion: Motion, ref_list: int, column: int, row: int) -> bool:
    """Return whether a better vector than the one in `motion` was found."""
    address, slot, known = row * job.columns + column, 2 * ref_list, motion.costs[PAST + ref_list]
    search.x, search.y = motion.vectors[slot] >> 1, motion.vectors[slot + 1] >> 1
    search.cost = UNTRIED if (search.x | search.y) & 1 else known  # the search goes by whole pixels
    above = job.motion[address - job.columns + (column + 1 < job.columns)] if row % BAND else motion
    candidates = scratch(np.int64, 10)
    candidates[0], candidates[1] = search.x, search.y
    candidates[2], candidates[3] = above.vectors[slot] >> 1, above.vectors[slot + 1] >> 1
    candidates[4], candidates[5] = _seed(job.coarse, job.distances[ref_list], column, row)
    candidates[6], candidates[7] = _seed(job.earlier, job.distances[ref_list], column, min(row + 1, job.rows - 1))
    candidates[8], candidates[9] = _seed(job.given, job.distances[ref_list], column, row)
    try_candidates(search, candidates, 5 if job.given.columns else 4)
    if search.cost > job.surprising + 2 * job.motion[address - (column > 0)].costs[PAST + ref_list] * (column > 0):
        descend(search)
        look_around(search, job.reach)
    if search.cost > job.good_enough:
        settle(search)
    return bool(search.cost < known)


@inline
def _seed(seeds: Seeds, distance: int, column: int, row: int) -> tuple[int, int]:
    if not seeds.columns:
        return 0, 0
    vectors = seeds.motion[(row >> seeds.shift) * seeds.columns + (column >> seeds.shift)].vectors
    return (vectors[0] * seeds.scale * distance) >> SEED_SHIFT, (vectors[1] * seeds.scale * distance) >> SEED_SHIFT
