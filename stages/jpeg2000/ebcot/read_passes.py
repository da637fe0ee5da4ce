"""Decodes the three kinds of pass (T.800, D.3). Each sets the bits that it finds in the words of one `plane`."""

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import assign, new, trailing_zeros
from halfpel.stages.jit.structs import I64
from halfpel.stages.jpeg2000.ebcot.contexts import (
    PROPAGATION,
    REFINEMENT,
    RUN,
    THREE_COLUMNS,
    UNIFORM,
    neighbourhood,
    refinement_context,
    sign_context,
)
from halfpel.stages.jpeg2000.ebcot.mq_decoder import MqDecoder, decode, decode_skewed, raw_bit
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


@outline
def read_pass(
    source: MqDecoder, contexts: I64, stripes: Stripes, state: BlockState, plane: I64, kind: int, is_raw: bool
) -> None:
    mq = new(MqDecoder)  # a copy of its own stays in registers
    assign(mq, source)
    if kind == PROPAGATION and is_raw:
        _propagation(mq, contexts, stripes, state, plane, True)
    elif kind == PROPAGATION:
        _propagation(mq, contexts, stripes, state, plane, False)
    elif kind == REFINEMENT and is_raw:
        _refinement(mq, contexts, stripes, state, plane, True)
    elif kind == REFINEMENT:
        _refinement(mq, contexts, stripes, state, plane, False)
    else:
        _cleanup(mq, contexts, stripes, state, plane)
    assign(source, mq)


@inline
def _sign(mq: MqDecoder, contexts: I64, significant: int, negative: int, place: int) -> int:
    context, inverted = sign_context(significant, negative, place)
    return decode(mq, contexts, context) ^ inverted


@inline
def _keep(state: BlockState, plane: I64, at: int, significant: int, negative: int) -> None:
    plane[at] |= significant & OWN & ~state.significant[at]
    state.significant[at], state.negative[at] = significant & OWN, negative & OWN


@inline
def _propagation(mq: MqDecoder, contexts: I64, stripes: Stripes, state: BlockState, plane: I64, is_raw: bool) -> None:
    """The samples that are not significant yet, but have a neighbour that is."""
    table = significance_contexts(state)
    for stripe in range(stripes.count):
        for word in range(stripes.words):
            at = word_at(stripes, stripe, word)
            significant = with_border(stripes, state.significant, at)
            candidates = inside(stripes, stripe, word) & ~significant
            waiting = beside(significant) & candidates
            if not waiting:
                continue
            negative, visited = with_border(stripes, state.negative, at), waiting
            while waiting:
                place = trailing_zeros(waiting)
                waiting &= waiting - 1
                if raw_bit(mq) if is_raw else decode(mq, contexts, table[neighbourhood(significant, place)]):
                    negative |= (raw_bit(mq) if is_raw else _sign(mq, contexts, significant, negative, place)) << place
                    significant |= 1 << place
                    waiting |= (LATER_NEIGHBOURS << place) & candidates
                    visited |= waiting
            state.visited[at] = visited
            _keep(state, plane, at, significant, negative)


@inline
def _refinement(mq: MqDecoder, contexts: I64, stripes: Stripes, state: BlockState, plane: I64, is_raw: bool) -> None:
    """One more bit of the samples that were significant in an earlier plane."""
    for stripe in range(stripes.count):
        for at in range(word_at(stripes, stripe, 0), word_at(stripes, stripe, stripes.words)):
            waiting, refined = state.significant[at] & ~state.visited[at], state.refined[at]
            if not waiting:
                continue
            has_neighbours, bits = beside(with_border(stripes, state.significant, at)), 0
            state.refined[at] = waiting
            while waiting:
                place = trailing_zeros(waiting)
                waiting &= waiting - 1
                context = refinement_context(refined, has_neighbours, place)
                bits |= (raw_bit(mq) if is_raw else decode(mq, contexts, context)) << place
            plane[at] |= bits


@inline
def _cleanup(mq: MqDecoder, contexts: I64, stripes: Stripes, state: BlockState, plane: I64) -> None:
    """All the others. A whole column with nothing significant in or beside it takes one decision if it stays so."""
    table = significance_contexts(state)
    for stripe in range(stripes.count):
        runs = TOP_ROW if 4 * stripe + 4 <= stripes.height else 0
        for word in range(stripes.words):
            at = word_at(stripes, stripe, word)
            waiting = inside(stripes, stripe, word) & ~(state.significant[at] | state.visited[at])
            state.visited[at] = 0
            if not waiting:
                continue
            significant = with_border(stripes, state.significant, at)
            negative = with_border(stripes, state.negative, at)
            while waiting:
                place = trailing_zeros(waiting)
                if (((significant >> (place - FIRST)) & THREE_COLUMNS) | (~(runs >> place) & 1)) == 0:
                    if not decode_skewed(mq, contexts, RUN):
                        waiting &= -16 << place
                        continue
                    place += 2 * decode(mq, contexts, UNIFORM)
                    place += decode(mq, contexts, UNIFORM)
                    waiting &= -2 << place
                else:
                    waiting &= waiting - 1
                    if not decode(mq, contexts, table[neighbourhood(significant, place)]):
                        continue
                negative |= _sign(mq, contexts, significant, negative, place) << place
                significant |= 1 << place
            _keep(state, plane, at, significant, negative)
