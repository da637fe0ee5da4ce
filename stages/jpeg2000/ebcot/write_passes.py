"""Lists the decisions of the three kinds of pass, for the MQ encoder (T.800, D.3).

Here `BlockState.negative` has all the signs from the start. Each pass returns how many decisions it has listed. A sign
is always listed, and kept only if its sample became significant: a branch on that could not be predicted.
"""

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import trailing_zeros
from halfpel.stages.jit.structs import I64, U8
from halfpel.stages.jpeg2000.ebcot.contexts import (
    RUN,
    THREE_COLUMNS,
    UNIFORM,
    neighbourhood,
    refinement_context,
    sign_context,
)
from halfpel.stages.jpeg2000.ebcot.state import BlockState, significance_contexts
from halfpel.stages.jpeg2000.stripes import (
    FIRST,
    LATER_NEIGHBOURS,
    OWN,
    TOP_ROW,
    Stripes,
    beside,
    inside,
    with_border,
    word_at,
)


@inline
def _sign(significant: int, negative: int, place: int) -> int:
    context, inverted = sign_context(significant, negative, place)
    return 2 * context + (((negative >> place) & 1) ^ inverted)


@outline
def propagation(stripes: Stripes, state: BlockState, plane: I64, decisions: U8) -> int:
    table, count = significance_contexts(state), 0
    for stripe in range(stripes.count):
        for word in range(stripes.words):
            at = word_at(stripes, stripe, word)
            significant = with_border(stripes, state.significant, at)
            candidates = inside(stripes, stripe, word) & ~significant
            state.visited[at] = waiting = beside(significant) & candidates
            if not waiting:
                continue
            negative, visited, bits = with_border(stripes, state.negative, at), waiting, plane[at]
            while waiting:
                place, found = trailing_zeros(waiting), waiting & -waiting & bits
                decisions[count] = 2 * table[neighbourhood(significant, place)] + int(found != 0)
                decisions[count + 1] = _sign(significant, negative, place)
                count += 1 + int(found != 0)
                significant |= found
                waiting = (waiting & (waiting - 1)) | ((found * LATER_NEIGHBOURS) & candidates)
                visited |= waiting
            state.significant[at], state.visited[at] = significant & OWN, visited
    return count


@outline
def refinement(stripes: Stripes, state: BlockState, plane: I64, decisions: U8) -> int:
    count = 0
    for stripe in range(stripes.count):
        for at in range(word_at(stripes, stripe, 0), word_at(stripes, stripe, stripes.words)):
            waiting, refined = state.significant[at] & ~state.visited[at], state.refined[at]
            if not waiting:
                continue
            has_neighbours, bits = beside(with_border(stripes, state.significant, at)), plane[at]
            state.refined[at] = waiting
            while waiting:
                place = trailing_zeros(waiting)
                decisions[count] = 2 * refinement_context(refined, has_neighbours, place) + ((bits >> place) & 1)
                waiting, count = waiting & (waiting - 1), count + 1
    return count


@outline
def cleanup(stripes: Stripes, state: BlockState, plane: I64, decisions: U8) -> int:
    table, count = significance_contexts(state), 0
    for stripe in range(stripes.count):
        runs = TOP_ROW if 4 * stripe + 4 <= stripes.height else 0
        for word in range(stripes.words):
            at = word_at(stripes, stripe, word)
            waiting = inside(stripes, stripe, word) & ~(state.significant[at] | state.visited[at])
            if not waiting:
                continue
            significant = with_border(stripes, state.significant, at)
            negative = with_border(stripes, state.negative, at)
            bits = plane[at]
            while waiting:
                place = trailing_zeros(waiting)
                if (((significant >> (place - FIRST)) & THREE_COLUMNS) | (~(runs >> place) & 1)) == 0:
                    row = trailing_zeros((bits >> place) & 15)
                    decisions[count] = 2 * RUN + int(row < 4)
                    if row >= 4:
                        waiting, count = waiting & (-16 << place), count + 1
                        continue
                    decisions[count + 1], decisions[count + 2] = 2 * UNIFORM + (row >> 1), 2 * UNIFORM + (row & 1)
                    place, count = place + row, count + 3
                    waiting &= -2 << place
                else:
                    decisions[count] = 2 * table[neighbourhood(significant, place)] + ((bits >> place) & 1)
                    waiting, count = waiting & (waiting - 1), count + 1
                decisions[count] = _sign(significant, negative, place)
                count += (bits >> place) & 1
                significant |= bits & (1 << place)
            state.significant[at] = significant & OWN
    return count
