"""CABAC's decoding engine (9.3.3.2), and the binarisations of the syntax elements (9.3.2)."""

import numpy as np

from halfpel.stages.bits.reader import window
from halfpel.stages.h264.neighbours import Around
from halfpel.stages.h264.picture import CHROMA_DC_ONLY, pack_coefficient, pack_pattern
from halfpel.stages.h264.syntax.contexts import (
    AFTER_LARGE,
    AFTER_ONE,
    FIELD_MAPS,
    FIRST_RANGE,
    IS_LARGE_INCREMENTS,
    LAST_CONTEXTS,
    LEVEL_CONTEXTS,
    MVD_ESCAPE_ORDER,
    RANGE_BITS,
    SIGNIFICANT_CONTEXTS,
    TYPE_TREES,
    UNARY_LEVELS,
    UNARY_MVD,
    chroma_pattern_context,
    lps_range,
    luma_pattern_context,
    next_state,
    size_increment,
)
from halfpel.stages.h264.syntax.macroblock_types import BLOCK_LENGTHS
from halfpel.stages.h264.syntax.read.stream import Stream, read_bits
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, choose, new, scratch, top_bits
from halfpel.stages.jit.structs import I32, U8

TERMINATING_SHIFT = 7
"""The bits that the engine takes after a terminating bin, and that really belong to what follows."""
_READ_AHEAD = 40
"""The engine fetches so many bits at a time, where the standard's fetches one."""
_LONGEST_ESCAPE = 18
"""No valid level or vector needs a longer Exp-Golomb suffix, so this ends one that is damaged."""


@inline
def start_engine(stream: Stream) -> None:
    """Start at the next whole byte (9.3.1.2)."""
    stream.position += -stream.position & 7
    stream.range, stream.offset, stream.spare = FIRST_RANGE, read_bits(stream, RANGE_BITS), 0
    stream.damaged |= stream.offset >= FIRST_RANGE


@inline
def return_spare_bits(stream: Stream) -> None:
    """Forget what was read ahead, since it may be padding where real data is still to come."""
    stream.position -= stream.spare
    stream.offset >>= stream.spare
    stream.spare = 0


@inline
def _take(stream: Stream, count: int) -> None:
    """Move `count` more bits into the offset."""
    stream.spare -= count
    if stream.spare < 0:
        bits = window(stream.data, min(stream.position, stream.end + 1))
        stream.offset = (stream.offset << _READ_AHEAD) | top_bits(bits, _READ_AHEAD)
        stream.position += _READ_AHEAD
        stream.spare += _READ_AHEAD


@inline
def _decide(stream: Stream, states: U8, context: int) -> int:
    """DecodeDecision (9.3.3.2.1). It uses masks where the standard branches, since bins are hard to predict."""
    state = states[context]
    lps = lps_range(stream.range, state)
    mps = stream.range - lps
    scaled = mps << stream.spare
    lps_mask = (scaled - 1 - stream.offset) >> 63  # -1 if the offset has reached `scaled`
    stream.offset -= scaled & lps_mask
    width = choose(lps_mask != 0, lps, mps)
    states[context] = next_state(state, lps_mask)
    shift = RANGE_BITS - bit_length(width)
    stream.range = width << shift
    _take(stream, shift)
    return int((state ^ lps_mask) & 1)


@inline
def _bypass(stream: Stream) -> int:
    """DecodeBypass (9.3.3.2.3): a bin whose values are equally likely."""
    _take(stream, 1)
    scaled = stream.range << stream.spare
    reached = (scaled - 1 - stream.offset) >> 63
    stream.offset -= scaled & reached
    return -reached


@inline
def read_bin(stream: Stream, context: int) -> int:
    return _decide(stream, stream.states, context)


@inline
def _read_escape(stream: Stream, order: int) -> int:
    """An Exp-Golomb code in bypass bins."""
    length, value = order, 1
    while length < _LONGEST_ESCAPE and _bypass(stream):
        length += 1
    while value < (1 << length):
        value = 2 * value + _bypass(stream)
    return value - (1 << order)


@outline
def read_type(stream: Stream, tree: int, increment: int) -> int:
    """Read an mb_type or sub_mb_type by one of `TYPE_TREES`. `increment` is added to the context of its first bin."""
    node = TYPE_TREES[3 * tree + 1 + read_bin(stream, TYPE_TREES[3 * tree] + increment)]
    while node >= 0:
        node = TYPE_TREES[node + 1 + _decide(stream, stream.states, TYPE_TREES[node])]
    return int(~node)


@inline
def read_unary(stream: Stream, first: int, second: int, last: int, most: int) -> int:
    """Count bins of 1, up to `most`. The first has context `first`, and those after it rise from `second` to `last`."""
    value, context = 0, first
    while value < most and _decide(stream, stream.states, context):
        context = min(second + value, last)
        value += 1
    return value


@outline
def read_mvd(stream: Stream, contexts: int, increment: int) -> int:
    """Read one component of mvd. `contexts` is MVD_X or MVD_Y."""
    size = read_unary(stream, contexts + increment, contexts + 3, contexts + 6, UNARY_MVD)
    if size == 0:
        return 0
    if size == UNARY_MVD:
        size += _read_escape(stream, MVD_ESCAPE_ORDER)
    return size * (1 - 2 * _bypass(stream))


@inline
def read_pattern(stream: Stream, around: Around, has_chroma: bool) -> int:
    pattern = 0
    for quadrant in range(4):
        pattern |= read_bin(stream, luma_pattern_context(around, pattern, quadrant)) << quadrant
    if has_chroma and read_bin(stream, chroma_pattern_context(around, 0)):
        pattern = pack_pattern(pattern, CHROMA_DC_ONLY + read_bin(stream, chroma_pattern_context(around, 1)))
    return pattern


@inline
def _copy_engine(target: Stream, source: Stream) -> None:
    target.range, target.offset, target.spare = source.range, source.offset, source.spare
    target.position = source.position


@outline
def read_cabac_block(stream: Stream, category: int, is_field: bool, first: int, out: I32) -> int:
    """Read a block that has coefficients, and return how many. `first` is the index of its first place (7.3.5.3.3).

    The significance map comes first, and says where they are. The levels follow, from the last to the first.
    """
    engine, states, places = new(Stream), stream.states, scratch(np.uint8, 64)  # a local engine stays in registers
    _copy_engine(engine, stream)
    engine.data, engine.end = stream.data, stream.end
    maps = FIELD_MAPS * is_field + 64 * category
    significant, last = SIGNIFICANT_CONTEXTS[maps:], LAST_CONTEXTS[maps:]
    count, place, final = 0, 0, BLOCK_LENGTHS[category] - 1
    while place < final:
        if _decide(engine, states, significant[place]):
            if _decide(engine, states, last[place]):
                break
            places[count] = place
            count += 1
        place += 1
    places[count] = place
    contexts, history = LEVEL_CONTEXTS[category], 0
    for i in range(count, -1, -1):
        level = 1
        if _decide(engine, states, contexts + IS_LARGE_INCREMENTS[history]):
            level = 2
            while level < UNARY_LEVELS and _decide(engine, states, contexts + size_increment(category, history)):
                level += 1
            if level == UNARY_LEVELS:
                level += _read_escape(engine, 0)
            history = AFTER_LARGE[history]
        else:
            history = AFTER_ONE[history]
        out[i] = pack_coefficient(level * (1 - 2 * _bypass(engine)), first + places[i])
    _copy_engine(stream, engine)
    return count + 1
