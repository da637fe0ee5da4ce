"""Mode decision among skipping, direct prediction and the partitions, with the references and vectors of each.

Parts are compared by SATD. The partitions that come out best are then coded on trial.
"""

import numpy as np

from halfpel.stages.h264.encoder.distance import satd_of_blocks
from halfpel.stages.h264.encoder.halves import MARGIN
from halfpel.stages.h264.encoder.search import (
    ALL_AROUND,
    SIDES,
    descend,
    fetch,
    start_at,
    try_other,
    vector_cost,
)
from halfpel.stages.h264.encoder.tools import MOST_SEARCHED
from halfpel.stages.h264.encoder.trial import (
    Coder,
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
from halfpel.stages.h264.picture import (
    B_SLICE,
    DIRECT,
    IMPLICIT,
    INTER,
    LIST,
    QUADRANTS,
    QUARTERS,
    TALL,
    UNUSED,
    WHOLE,
    WIDE,
    Macroblock,
    pack,
    x_of,
    y_of,
)
from halfpel.stages.h264.vectors import (
    PART_COUNTS,
    PARTS,
    WHOLE_PART,
    blocks_of,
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
_STALE_PIXELS = 6
"""Left of where intra refresh has yet to come: three that the loop filter changes, and three that vectors reach."""

# These gave the smallest streams for their time, over a search on four clips.
_PARTITION_BITS = np.array([1, 4, 4, 6], np.uint8)
_REFERENCE_BITS = 2.0
_HALVES_BITS = 4.0
"""Halves are searched if quarters cost at most so much more than the whole."""
_INFERRED_MARGIN = 1.15
"""As `Tools.margin`, for the motion of skipping, which costs no bits."""
_JOINT_MARGIN = 1.1
_WIDEST_ROUNDS, _HALF_ROUNDS = 16, 6
_AHEAD = MARGIN + 96


@outline
def decide_inter(coder: Coder) -> int:
    """Return the least SATD cost, for the intra kinds to beat; or SETTLED."""
    tools = coder.tools
    _set_window(coder)
    _fetch_ahead(coder)
    inferred = least = _try_skipping(coder)
    if least == SETTLED:
        return SETTLED
    candidates, costs = (new(Macroblock), new(Macroblock), new(Macroblock), new(Macroblock)), scratch(np.int32, 4)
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
        assign(begin_trial(coder, INTER), coder.inferred)
        copy_tile(coder.trial.prediction, coder.best.prediction)
        try_residual(coder)
    for partition in range(4):
        candidate = candidates[partition]
        if costs[partition] <= tools.margin * least and not _moves_alike(candidate, coder.inferred):
            assign(begin_trial(coder, INTER), candidate)
            _predict(coder)
            try_residual(coder)
    return max(least, 1)


@inline
def _set_window(coder: Coder) -> None:
    """Vectors keep the macroblock within the margin, and behind the intra refresh if it is there itself."""
    job, window, x, y, outside = coder.job, coder.search.window, 16 * coder.column, 16 * coder.row, MARGIN - 1
    right = job.frames.width + outside if coder.column >= job.refresh_start else 16 * job.refresh_start - _STALE_PIXELS
    window.left, window.right = max(-4 * (x + outside), -job.reach_x), min(4 * (right - 16 - x), job.reach_x)
    window.top = max(-4 * (y + outside), -job.reach_y)
    window.bottom = min(4 * (job.frames.height + outside - 16 - y), job.reach_y)


@inline
def _fetch_ahead(coder: Coder) -> None:
    """Ask the cache for a share of what the searches to the right will read, if they move as this one is likely to."""
    slice, job = coder.around.slice, coder.job
    for side in range(1 + slice.type):
        halves, vectors = job.halves[slice.slots[LIST * side]], job.motion[coder.around.address].vectors
        line = MARGIN + 16 * coder.row + (vectors[2 * side + 1] >> 2) + 5 * (coder.column & 3) - 2
        at = line * halves.stride + 16 * coder.column + (vectors[2 * side] >> 2) + _AHEAD
        for phase in range(4):
            for i in range(5):
                prefetch(halves.y, at + i * halves.stride + job.offsets[4 * (phase & 1) + 8 * (phase & 2)])


@inline
def _moves_alike(a: Macroblock, b: Macroblock) -> bool:
    vectors = bitmask(load(a.vectors, 0, 32) != load(b.vectors, 0, 32))
    return vectors | bitmask(load(a.references, 0, 8) != load(b.references, 0, 8)) == 0


@outline
def _predict(coder: Coder) -> None:
    view = new(Planes)
    view_tile(view, coder.trial.prediction, 8)
    predict_inter(coder.job.frames, coder.around.slice, coder.trial.macroblock, coder.column, coder.row, view)


@inline
def _try_skipping(coder: Coder) -> int:
    """Return its SATD cost, or SETTLED."""
    around, tools, is_b = coder.around, coder.tools, coder.around.slice.type == B_SLICE
    macroblock = begin_trial(coder, DIRECT if is_b else INTER)
    if is_b:
        infer_direct(around, 15)
    else:
        vector = skip_vector(around)
        if coder.column < coder.job.refresh_start and x_of(vector) > coder.search.window.right:
            assign(coder.inferred, macroblock)
            return UNTRIED
        set_reference(macroblock, around.slice, 0, 0xFFFF, 0)
        set_vectors(macroblock, 0, 0xFFFF, vector)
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
    assign(macroblock, begin_trial(coder, INTER))
    macroblock.partition, coder.around.current = partition, macroblock
    cost = satd_cost(coder, _PARTITION_BITS[partition])
    for i in range(PART_COUNTS[partition]):
        cost += _choose_motion(coder, PARTS[4 * partition + i])
    return cost


@inline
def _choose_motion(coder: Coder, part: int) -> int:
    macroblock, slice, search = coder.around.current, coder.around.slice, coder.search
    block, search.width, search.height = shape_of(part)
    search.block, search.weight = coder.source[16 * (block & 12) + 4 * (block & 3) :], 0
    references, vectors, costs = scratch(np.int32, 2), scratch(np.int32, 2), scratch(np.int32, 2)
    references[1], vectors[1], costs[1] = UNUSED, 0, UNTRIED
    for side in range(1 + slice.type):
        references[side], vectors[side], costs[side] = _search_side(coder, side, part)
    sides, cost = 1 + (costs[1] < costs[0]), min(costs[0], costs[1])
    if slice.type == B_SLICE:
        pair = scratch(np.int32, 2)
        pair[0], pair[1] = vectors[0], vectors[1]
        both = _search_both(coder, part, references, pair, cost)
        if both < cost:
            sides, cost, vectors = 3, both, pair
        if macroblock.partition == QUARTERS and coder.inferred_costs[QUADRANTS[block]] <= cost:
            macroblock.direct |= 1 << QUADRANTS[block]
            sides, cost = 3, coder.inferred_costs[QUADRANTS[block]]
            for side in range(2):
                references[side] = coder.inferred.references[4 * side + QUADRANTS[block]]
                vectors[side] = coder.inferred.vectors[16 * side + block]
    for side in range(2):
        if sides >> side & 1:
            set_reference(macroblock, slice, side, blocks_of(part), references[side])
            set_vectors(macroblock, side, blocks_of(part), vectors[side])
    return int(cost)


@outline
def _aim(coder: Coder, side: int, part: int, reference: int) -> int:
    """Point the search at a reference. Return the cost of naming that."""
    search, slice = coder.search, coder.around.slice
    halves = coder.job.halves[slice.slots[LIST * side + reference]]
    x, y = MARGIN + 16 * coder.column + 4 * (part & 3), MARGIN + 16 * coder.row + (part & 12)
    search.reference, search.stride, search.origin = halves.y, halves.stride, y * halves.stride + x
    search.predicted = predict_vector(coder.around, side, part, reference)
    return satd_cost(coder, _REFERENCE_BITS * reference)


@inline
def _search_side(coder: Coder, side: int, part: int) -> tuple[int, int, int]:
    """The best reference of a list, its vector, and their cost."""
    search, is_whole = coder.search, part == WHOLE_PART
    best = vector = 0
    least = UNTRIED
    for reference in range(coder.around.slice.reference_counts[side]):
        if reference and not (is_whole or coder.tools.mixes_references or reference == coder.whole_references[side]):
            continue
        cost = _aim(coder, side, part, reference)
        if 2 * cost >= least and not is_whole:
            break
        _find_vector(coder, side, part, reference)
        if is_whole:
            coder.whole_vectors[MOST_SEARCHED * side + reference] = search.vector
        if cost + search.cost < least:
            best, vector, least = reference, search.vector, cost + search.cost
    if is_whole:
        coder.whole_references[side] = best
    elif search.width == search.height:
        coder.quadrant_vectors[4 * side + QUADRANTS[part & 15]] = vector
    return best, vector, least


@inline
def _find_vector(coder: Coder, side: int, part: int, reference: int) -> None:
    search, around, rounds = coder.search, coder.around, coder.tools.fine_rounds
    start_at(search, search.predicted, False)
    is_half = search.width != search.height
    if part == WHOLE_PART:
        try_other(search, _foreseen(coder, side, reference))
        try_other(search, 0)
        if rounds:
            try_other(search, around.left.vectors[16 * side + 3])
            try_other(search, around.top.vectors[16 * side + 12])
    else:
        try_other(search, coder.whole_vectors[MOST_SEARCHED * side + reference])
    if is_half:
        first = 4 * side + QUADRANTS[part & 15]
        try_other(search, coder.quadrant_vectors[first])
        try_other(search, coder.quadrant_vectors[first + (search.height >> 1)])
    elif rounds > 1:
        descend(search, 4, SIDES, _WIDEST_ROUNDS)
    if rounds == 0:
        descend(search, 1, SIDES, 2)
        start_at(search, search.vector, True)
        return
    descend(search, 2, SIDES, int(rounds > 1) if is_half else _HALF_ROUNDS)
    start_at(search, search.vector, True)
    if rounds > 1 or part == WHOLE_PART:
        try_other(search, search.predicted)
    descend(search, 1, ALL_AROUND if rounds > 2 else SIDES, rounds)


@inline
def _foreseen(coder: Coder, side: int, reference: int) -> int:
    """What the motion stage found in the nearest reference; or for another, what was found there, stretched."""
    if reference == 0:
        vectors = coder.job.motion[coder.around.address].vectors
        return pack(vectors[2 * side], vectors[2 * side + 1])
    ages, nearest = coder.around.slice.ages[LIST * side :], coder.whole_vectors[MOST_SEARCHED * side]
    stretch = 256 * ages[reference] // ages[0]
    return pack((x_of(nearest) * stretch + 128) >> 8, (y_of(nearest) * stretch + 128) >> 8)


@inline
def _search_both(coder: Coder, part: int, references: I32, vectors: I32, single: int) -> int:
    """The cost of predicting from both lists. `vectors` are moved to suit each other if that may beat `single`."""
    search, slice = coder.search, coder.around.slice
    weight = implicit_weight(slice, references[0], references[1]) if slice.weighting == IMPLICIT else 32
    search.other, cost, moving = scratch(np.uint8, 256), 0, 1
    for turn in range(max(2 * coder.tools.joint_rounds, 1)):
        search.weight = 0
        cost = _aim(coder, 1 - moving, part, references[1 - moving]) + vector_cost(search, vectors[1 - moving])
        fetch(search, vectors[1 - moving], search.other)
        cost += _aim(coder, moving, part, references[moving])
        search.weight = max(weight if moving else 64 - weight, 1)
        start_at(search, vectors[moving], True)
        if coder.tools.joint_rounds == 0 or (turn == 0 and cost + search.cost > _JOINT_MARGIN * single):
            break
        try_other(search, search.predicted)
        descend(search, 1, SIDES, 2)
        vectors[moving], moving = search.vector, 1 - moving
    return cost + search.cost
