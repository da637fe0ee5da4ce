"""Mode decision among skipping, direct prediction and the partitions, with the references and vectors of each.

Parts are compared by SATD. The partitions that come out best are then coded on trial.
"""

import numpy as np

from halfpel.stages.h264.encoder.distance import satd_of_blocks
from halfpel.stages.h264.encoder.halves import MARGIN
from halfpel.stages.h264.encoder.search import (
    DIAMOND,
    SQUARE,
    descend,
    fetch,
    start_at,
    try_other,
    vector_cost,
)
from halfpel.stages.h264.encoder.tools import MOST_SEARCHED
from halfpel.stages.h264.encoder.trial import (
    Coder,
    begin_inter_trial,
    begin_trial,
    bits_cost,
    copy_tile,
    finish_trial,
    is_quiet,
    prediction_cost,
    satd_cost,
    try_residual,
)
from halfpel.stages.h264.inter import predict_inter
from halfpel.stages.h264.neighbours import clear
from halfpel.stages.h264.picture import (
    ALL_QUADRANTS,
    DIRECT,
    IMPLICIT,
    INTER,
    LUMA_BLOCKS,
    QUADRANTS,
    QUARTERS,
    TALL,
    UNUSED,
    WHOLE,
    WIDE,
    Macroblock,
    block_x,
    block_y,
    pack_vector,
    reference_of,
    vector_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.syntax.macroblock_types import BI, L0, L1
from halfpel.stages.h264.syntax.slice_header import B_SLICE, LIST
from halfpel.stages.h264.vectors import (
    EQUAL_WEIGHTS,
    PART_COUNTS,
    PARTS,
    WHOLE_PART,
    blocks_of,
    first_block,
    implicit_weight,
    infer_direct,
    predict_vector,
    set_reference,
    set_vectors,
    shape_of,
    skip_vector,
)
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new, prefetch, scratch
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.vector import bitmask, every, high_half, load, low_half, store, total
from halfpel.stages.video.motion.search import UNTRIED
from halfpel.stages.video.planes import Planes, view_tile

SETTLED = 0
"""In place of a cost: skipping is so good that nothing else need be tried."""
_STALE_PIXELS = 6
"""Vectors stay so far from what intra refresh has not reached. The loop filter spreads it by 3, and the taps read 3."""
_PIXEL, _HALF_PIXEL, _QUARTER_PIXEL = 4, 2, 1
_AHEAD = MARGIN + 96
"""How far to the right references are prefetched, in pixels."""

# These gave the smallest streams for their time, over a search on four clips.
_PARTITION_BITS = np.array([1, 4, 4, 6], np.uint8)
"""About what mb_type and the sub_mb_types take, by partition."""
_REFERENCE_BITS = 2.0
"""About what each step of a reference index takes."""
_HALVES_BITS = 4.0
"""Halves are searched if quarters cost at most so much more than the whole."""
_INFERRED_MARGIN = 1.15
"""As `Tools.margin`, for the motion of skipping, which costs no bits."""
_JOINT_MARGIN = 1.1
"""A pair of vectors is refined if it starts within this factor of the better one alone."""
_WIDEST_ROUNDS, _HALF_ROUNDS = 16, 6
"""The most steps of a whole pixel, and of half a pixel."""


@outline
def decide_inter(coder: Coder) -> int:
    """Give a trial to each promising inter kind. Return the least SATD cost, for intra to beat, or SETTLED."""
    tools = coder.tools
    _set_window(coder)
    inferred = least = _try_skipping(coder)
    if least == SETTLED:
        return SETTLED
    _fetch_ahead(coder)  # where nothing is searched, it would only fill the cache
    candidates, costs = coder.candidates, scratch(np.int32, 4)
    costs[WHOLE] = _search_partition(coder, WHOLE, candidates[WHOLE])
    costs[WIDE] = costs[TALL] = costs[QUARTERS] = UNTRIED
    if min(costs[WHOLE], least) > satd_cost(coder, tools.split_bits):
        costs[QUARTERS] = _search_partition(coder, QUARTERS, candidates[QUARTERS])
        if costs[QUARTERS] < costs[WHOLE] + satd_cost(coder, _HALVES_BITS):
            costs[WIDE] = _search_partition(coder, WIDE, candidates[WIDE])
            costs[TALL] = _search_partition(coder, TALL, candidates[TALL])
    least = min(least, min(min(costs[WHOLE], costs[WIDE]), min(costs[TALL], costs[QUARTERS])))
    is_found_again = _moves_alike(candidates[WHOLE], coder.inferred)
    if min(inferred, costs[WHOLE] if is_found_again else UNTRIED) <= _INFERRED_MARGIN * least:
        begin_inter_trial(coder, coder.inferred)
        copy_tile(coder.trial.prediction, coder.best.prediction)
        try_residual(coder)
    for partition in range(4):
        candidate = candidates[partition]
        if costs[partition] <= tools.margin * least and not _moves_alike(candidate, coder.inferred):
            begin_inter_trial(coder, candidate)
            _predict(coder)
            try_residual(coder)
    return max(least, 1)


@inline
def _set_window(coder: Coder) -> None:
    """Limit vectors to the margin. A macroblock that intra refresh has cleaned may use only the clean area."""
    job, window, x, y, outside = coder.job, coder.search.window, 16 * coder.column, 16 * coder.row, MARGIN - 1
    right = job.frames.width + outside if coder.column >= job.refresh_start else 16 * job.refresh_start - _STALE_PIXELS
    window.left, window.right = max(-4 * (x + outside), -job.reach_x), min(4 * (right - 16 - x), job.reach_x)
    window.top = max(-4 * (y + outside), -job.reach_y)
    window.bottom = min(4 * (job.frames.height + outside - 16 - y), job.reach_y)


@inline
def _fetch_ahead(coder: Coder) -> None:
    """Prefetch what the searches to the right will read, if they move as this one is likely to.

    Four macroblocks share the work, with five rows each.
    """
    slice, job = coder.around.slice, coder.job
    for ref_list in range(1 + slice.type):
        halves, vectors = job.halves[slice.slots[LIST * ref_list]], job.motion[coder.around.address].vectors
        line = MARGIN + 16 * coder.row + (vectors[2 * ref_list + 1] >> 2) + 5 * (coder.column & 3) - 2
        at = line * halves.stride + 16 * coder.column + (vectors[2 * ref_list] >> 2) + _AHEAD
        for phase in range(4):
            for i in range(5):
                prefetch(halves.y, at + i * halves.stride + job.offsets[4 * (phase & 1) + 8 * (phase & 2)])


@inline
def _moves_alike(a: Macroblock, b: Macroblock) -> bool:
    vectors = bitmask(load(a.vectors, 0, 32) != load(b.vectors, 0, 32))
    references = bitmask(load(a.references, 0, 8) != load(b.references, 0, 8))
    return (vectors | references) == 0


@outline
def _predict(coder: Coder) -> None:
    view = new(Planes)
    view_tile(view, coder.trial.prediction, 8)
    predict_inter(coder.job.frames, coder.around.slice, coder.trial.macroblock, coder.column, coder.row, view)


@inline
def _try_skipping(coder: Coder) -> int:
    """Try P_Skip or B_Skip. Return its SATD cost, or SETTLED, or UNTRIED if its vector reaches a stale area."""
    around, tools, is_b = coder.around, coder.tools, coder.around.slice.type == B_SLICE
    macroblock = begin_trial(coder, DIRECT if is_b else INTER)
    if is_b:
        infer_direct(around, ALL_QUADRANTS)
    else:
        vector = skip_vector(around)
        if coder.column < coder.job.refresh_start and x_of(vector) > coder.search.window.right:
            assign(coder.inferred, macroblock)
            return UNTRIED
        set_reference(macroblock, around.slice, 0, LUMA_BLOCKS, 0)
        set_vectors(macroblock, 0, LUMA_BLOCKS, vector)
    assign(coder.inferred, macroblock)
    _predict(coder)
    macroblock.skipped, cost = True, prediction_cost(coder)
    is_settled = cost < bits_cost(coder, tools.skip_bits) or (
        cost < bits_cost(coder, tools.quiet_bits) and is_quiet(coder)
    )
    finish_trial(coder, cost)
    if is_settled:
        return SETTLED
    for half in range(2):
        blocks = satd_of_blocks(coder.source[128 * half :], coder.best.prediction[128 * half :])
        columns = low_half(blocks) + high_half(blocks)
        store(coder.inferred_costs, 2 * half, every(columns, 0, 2) + every(columns, 1, 2))
    return max(total(load(coder.inferred_costs, 0, 4)), 1)


@outline
def _search_partition(coder: Coder, partition: int, macroblock: Macroblock) -> int:
    """Give each part of `macroblock` its best motion, and return their cost."""
    clear(macroblock)
    macroblock.kind, macroblock.qp = INTER, coder.qp
    macroblock.partition, coder.around.current = partition, macroblock
    cost = satd_cost(coder, _PARTITION_BITS[partition])
    for i in range(PART_COUNTS[partition]):
        cost += _choose_motion(coder, PARTS[4 * partition + i])
    return cost


@inline
def _choose_motion(coder: Coder, part: int) -> int:
    """Give a part the best of list 0, list 1, both, and direct prediction. Return its SATD cost."""
    macroblock, slice, search = coder.around.current, coder.around.slice, coder.search
    block, search.width, search.height = shape_of(part)
    search.block, search.weight = coder.source[16 * block_y(block) + block_x(block) :], 0
    references, vectors, costs = scratch(np.int32, 2), scratch(np.int32, 2), scratch(np.int32, 2)
    references[1], vectors[1], costs[1] = UNUSED, 0, UNTRIED
    for ref_list in range(1 + slice.type):
        references[ref_list], vectors[ref_list], costs[ref_list] = _search_list(coder, ref_list, part)
    lists, cost = L1 if costs[1] < costs[0] else L0, min(costs[0], costs[1])
    if slice.type == B_SLICE:
        pair = scratch(np.int32, 2)
        pair[0], pair[1] = vectors[0], vectors[1]
        both = _search_both(coder, part, references, pair, cost)
        if both < cost:
            lists, cost, vectors = BI, both, pair
        if macroblock.partition == QUARTERS and coder.inferred_costs[QUADRANTS[block]] <= cost:
            macroblock.direct |= 1 << QUADRANTS[block]
            lists, cost = BI, coder.inferred_costs[QUADRANTS[block]]
            for ref_list in range(2):
                references[ref_list] = reference_of(coder.inferred, ref_list, QUADRANTS[block])
                vectors[ref_list] = vector_of(coder.inferred, ref_list, block)
    for ref_list in range(2):
        if (lists >> ref_list) & 1:
            set_reference(macroblock, slice, ref_list, blocks_of(part), references[ref_list])
            set_vectors(macroblock, ref_list, blocks_of(part), vectors[ref_list])
    return int(cost)


@outline
def _select_reference(coder: Coder, ref_list: int, part: int, reference: int) -> int:
    """Point the search at a reference, and return the SATD cost of sending its index."""
    search, slice = coder.search, coder.around.slice
    halves = coder.job.halves[slice.slots[LIST * ref_list + reference]]
    block = first_block(part)
    x, y = MARGIN + 16 * coder.column + block_x(block), MARGIN + 16 * coder.row + block_y(block)
    search.reference, search.stride, search.origin = halves.y, halves.stride, y * halves.stride + x
    search.predicted = predict_vector(coder.around, ref_list, part, reference)
    return satd_cost(coder, _REFERENCE_BITS * reference)


@inline
def _search_list(coder: Coder, ref_list: int, part: int) -> tuple[int, int, int]:
    """The best reference of a list, its vector, and their cost."""
    search, is_whole = coder.search, part == WHOLE_PART
    best = vector = 0
    least = UNTRIED
    for reference in range(coder.around.slice.reference_counts[ref_list]):
        if reference and not (
            is_whole or coder.tools.mixes_references or reference == coder.whole_references[ref_list]
        ):
            continue
        cost = _select_reference(coder, ref_list, part, reference)
        if 2 * cost >= least and not is_whole:
            break
        _find_vector(coder, ref_list, part, reference)
        if is_whole:
            coder.whole_vectors[MOST_SEARCHED * ref_list + reference] = search.vector
        if cost + search.cost < least:
            best, vector, least = reference, search.vector, cost + search.cost
    if is_whole:
        coder.whole_references[ref_list] = best
    elif search.width == search.height:
        coder.quadrant_vectors[4 * ref_list + QUADRANTS[first_block(part)]] = vector
    return best, vector, least


@inline
def _find_vector(coder: Coder, ref_list: int, part: int, reference: int) -> None:
    """Start from the best of some likely vectors, and refine it by SAD and then by SATD in ever finer steps."""
    search, around, rounds = coder.search, coder.around, coder.tools.fine_rounds
    start_at(search, search.predicted, False)
    is_half = search.width != search.height
    if part == WHOLE_PART:
        try_other(search, _first_guess(coder, ref_list, reference))
        try_other(search, 0)
        if rounds:
            try_other(search, vector_of(around.left, ref_list, 3))
            try_other(search, vector_of(around.top, ref_list, 12))
    else:
        try_other(search, coder.whole_vectors[MOST_SEARCHED * ref_list + reference])
    if is_half:  # the two quadrants that it covers have been searched already
        first = 4 * ref_list + QUADRANTS[first_block(part)]
        try_other(search, coder.quadrant_vectors[first])
        try_other(search, coder.quadrant_vectors[first + (search.height >> 1)])
    elif rounds > 1:
        descend(search, _PIXEL, DIAMOND, _WIDEST_ROUNDS)
    if rounds == 0:
        descend(search, _QUARTER_PIXEL, DIAMOND, 2)
        start_at(search, search.vector, True)
        return
    descend(search, _HALF_PIXEL, DIAMOND, int(rounds > 1) if is_half else _HALF_ROUNDS)
    start_at(search, search.vector, True)
    if rounds > 1 or part == WHOLE_PART:
        try_other(search, search.predicted)
    descend(search, _QUARTER_PIXEL, SQUARE if rounds > 2 else DIAMOND, rounds)


@inline
def _first_guess(coder: Coder, ref_list: int, reference: int) -> int:
    """A first guess. For the nearest reference it is what the motion stage found.

    For another, it is what the search found in the nearest, scaled by their distances in time.
    """
    if reference == 0:
        vectors = coder.job.motion[coder.around.address].vectors
        return pack_vector(vectors[2 * ref_list], vectors[2 * ref_list + 1])
    ages, nearest = coder.around.slice.ages[LIST * ref_list :], coder.whole_vectors[MOST_SEARCHED * ref_list]
    stretch = 256 * ages[reference] // ages[0]
    return pack_vector((x_of(nearest) * stretch + 128) >> 8, (y_of(nearest) * stretch + 128) >> 8)


@inline
def _search_both(coder: Coder, part: int, references: I32, vectors: I32, single: int) -> int:
    """The cost of predicting from both lists. `vectors` are moved to suit each other if that may beat `single`."""
    search, slice = coder.search, coder.around.slice
    weight = implicit_weight(slice, references[0], references[1]) if slice.weighting == IMPLICIT else EQUAL_WEIGHTS
    search.other, cost, moving = scratch(np.uint8, 256), 0, 1
    for turn in range(max(2 * coder.tools.joint_rounds, 1)):
        search.weight = 0
        cost = _select_reference(coder, 1 - moving, part, references[1 - moving]) + vector_cost(
            search, vectors[1 - moving]
        )
        fetch(search, vectors[1 - moving], search.other)
        cost += _select_reference(coder, moving, part, references[moving])
        search.weight = max(weight if moving else 64 - weight, 1)
        start_at(search, vectors[moving], True)
        if coder.tools.joint_rounds == 0 or (turn == 0 and cost + search.cost > _JOINT_MARGIN * single):
            break
        try_other(search, search.predicted)
        descend(search, _QUARTER_PIXEL, DIAMOND, 2)
        vectors[moving], moving = search.vector, 1 - moving
    return cost + search.cost
