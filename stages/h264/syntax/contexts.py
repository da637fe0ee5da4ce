"""CABAC's contexts (9.3.1, 9.3.3.1): their first states, how they learn, and which one each bin uses.

CABAC turns each syntax element into binary decisions, its *bins*. A bin is coded in a *context*, whose state says which
value is the more probable symbol (MPS), and how rare the less probable one (LPS) is. Here a state is one number, 2 *
pStateIdx + valMPS.
"""

from collections.abc import Callable

import numpy as np

from halfpel.stages.h264.neighbours import ABOVE, LEFT_OF, OUTSIDE, Around, above, left_of
from halfpel.stages.h264.picture import (
    ABSENT,
    DIRECT,
    INTRA_NXN,
    QUADRANTS,
    Macroblock,
    Slice,
    chroma_pattern,
    is_direct,
    mvd_sizes,
)
from halfpel.stages.h264.syntax import cabac_tables as tables
from halfpel.stages.h264.syntax.cabac_tables import CONTEXTS
from halfpel.stages.h264.syntax.slice_header import B_SLICE, I_SLICE
from halfpel.stages.h264.vectors import motion_of
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16, U8

# ctxIdxOffset (Table 9-34)
I_TYPE, P_SKIP, P_TYPE, P_INTRA_TYPE, P_SUB_TYPE, B_SKIP, B_TYPE, B_INTRA_TYPE, B_SUB_TYPE = (
    3, 11, 14, 17, 21, 24, 27, 32, 36,
)  # fmt: skip
MVD_X, MVD_Y, REFERENCE, QP_DELTA, CHROMA_MODE, MODE_IS_PREDICTED, OTHER_MODE = 40, 47, 54, 60, 64, 68, 69
IS_FIELD, LUMA_PATTERN, CHROMA_PATTERN, TERMINATE, TRANSFORM_SIZE = 70, 73, 77, 276, 399
# Unary codes have three contexts each: see `read_unary`. These are the second and the last.
LATER_REFERENCE, LAST_REFERENCE = REFERENCE + 4, REFERENCE + 5
LATER_QP_DELTA, LAST_QP_DELTA = QP_DELTA + 2, QP_DELTA + 3
LATER_CHROMA_MODE = CHROMA_MODE + 3

# The engine's range has nine bits, and starts at its widest (9.3.1.2).
RANGE_BITS, FIRST_RANGE = 9, 510
_TERMINATING_STATE = 2 * 63
"""It never changes, and leaves the less probable symbol a range of 2, so that the usual engine also terminates."""

# The first context of coded_block_flag and of the levels, by a block's category (Tables 9-34 and 9-40).
CODED_CONTEXTS = np.array([85, 89, 93, 97, 101, 0, 97], np.int16)
LEVEL_CONTEXTS = np.array([227, 237, 247, 257, 266, 426, 257], np.int16)


def _map_contexts(first: int, first_8x8: int, increments_8x8: tuple[int, ...]) -> I16:
    places = np.arange(64)
    usual = first + np.array([0, 15, 29, 44, 47])[:, None] + places
    dc_of_422 = first + 44 + np.minimum(places // 2, 2)
    return np.concatenate([*usual, first_8x8 + np.array([*increments_8x8, 0]), dc_of_422]).astype(np.int16)


# The contexts of the significance map, at 64 * category + place in the scan. In fields they lie FIELD_MAPS further on.
SIGNIFICANT_CONTEXTS = np.append(
    _map_contexts(105, 402, tables.SIGNIFICANT_8X8), _map_contexts(277, 436, tables.SIGNIFICANT_8X8_IN_FIELDS)
)
LAST_CONTEXTS = np.append(_map_contexts(166, 417, tables.LAST_8X8), _map_contexts(338, 451, tables.LAST_8X8))
FIELD_MAPS = len(LAST_CONTEXTS) // 2

# The contexts of a level depend on the levels that the block has had so far (9.3.3.1.3), which its *history* sums up.
# Histories 0 to 3 count the levels of 1 while there has been no other, and 4 to 7 count the larger ones.
# By history, the tables have the context of a level's first bin, that of its other bins, and the next history.
HISTORIES = 8
IS_LARGE_INCREMENTS = np.array([1, 2, 3, 4, 0, 0, 0, 0], np.uint8)
SIZE_INCREMENTS = np.array([5, 5, 5, 5, 6, 7, 8, 9], np.uint8)
AFTER_ONE, AFTER_LARGE = np.array([1, 2, 3, 3, 4, 5, 6, 7], np.uint8), np.array([4, 4, 4, 4, 5, 6, 7, 7], np.uint8)
UNARY_LEVELS, UNARY_MVD = 15, 9
"""From these sizes on, an Exp-Golomb code follows the unary one."""
MVD_ESCAPE_ORDER = 3
"""The order of that code for a vector. For a level it is 0."""

_LPS_RANGES = np.array(tables.RANGE_LPS, np.uint8).view("<i4").astype(np.int32).repeat(2)
"""By state, with a byte for each qCodIRangeIdx. So the lookup need not wait for the last bin to set the range."""


def _next_states() -> U8:
    after_mps = [state + 2 * (state < 2 * 62) for state in range(128)]
    after_lps = [2 * tables.AFTER_LPS[state >> 1] + ((state & 1) ^ (state < 2)) for state in range(128)]
    return np.array(after_lps[::-1] + after_mps, np.uint8)


_NEXT_STATES = _next_states()
"""At 128 + state after the more probable symbol, and at 128 + ~state after the other."""


@inline
def size_increment(category: int, history: int) -> int:
    """What is added to a category's context for the later bins of a level."""
    return int(SIZE_INCREMENTS[history])


@inline
def lps_range(whole: int, state: int) -> int:
    """The part of the engine's range that the less probable symbol gets (9.3.3.2.1)."""
    return int(_LPS_RANGES[state] >> ((whole >> 3) & 0x18)) & 0xFF  # bits 6 and 7 are qCodIRangeIdx


@inline
def next_state(state: int, lps_mask: int) -> int:
    """`lps_mask` is -1 after the less probable symbol, and 0 after the other."""
    return int(_NEXT_STATES[128 + (state ^ lps_mask)])


def _initial_values() -> I16:
    values = np.zeros((4, 2 * CONTEXTS), np.int16)
    for first, columns in tables.INITIAL_VALUES.items():
        for table, text in zip(values, columns, strict=True):
            numbers = [int(number) for number in text.replace(",", " ").split()]
            table[2 * first : 2 * first + len(numbers)] = numbers
    return values.ravel()


_INITIAL_VALUES = _initial_values()


@inline
def initialise_states(states: U8, slice: Slice) -> None:
    """Each context starts at a state that is linear in the slice's QP (9.3.1.1)."""
    values = _INITIAL_VALUES[2 * CONTEXTS * (0 if slice.type == I_SLICE else 1 + slice.cabac_init_idc) :]
    qp = max(slice.qp, 0)
    for context in range(CONTEXTS):
        state = min(max(((values[2 * context] * qp) >> 4) + values[2 * context + 1], 1), 126)
        states[context] = 2 * (63 - state) if state <= 63 else 2 * (state - 64) + 1
    states[TERMINATE] = _TERMINATING_STATE


def _intra_type_context(bins: str, first: int) -> int:
    """The context of the bin of an intra mb_type that follows `bins` (Table 9-39, 9.3.3.1.2)."""
    if len(bins) < 2:
        return TERMINATE if bins else first
    element = len(bins) - 2 + (len(bins) > 3 and bins[3] == "0")  # luma pattern, chroma pattern twice, mode twice
    return first + ((3, 4, 5, 6, 7) if first == I_TYPE else (1, 2, 2, 3, 3))[element]


def _p_type_context(bins: str) -> int:
    if bins.startswith("1"):
        return _intra_type_context(bins[1:], P_INTRA_TYPE)
    return P_TYPE + len(bins) + (bins == "01")


def _b_type_context(bins: str) -> int:
    if bins.startswith(prefix := tables.B_TYPE_BINS[-1]):
        return _intra_type_context(bins[len(prefix) :], B_INTRA_TYPE)
    return B_TYPE + {"": 0, "1": 3, "11": 4}.get(bins, 5)


def _with_intra(inter: tuple[str, ...]) -> tuple[str, ...]:
    return *inter[:-1], *(inter[-1] + bins for bins in tables.I_TYPE_BINS)


_BINARISATIONS: list[tuple[tuple[str, ...], Callable[[str], int]]] = [
    (_with_intra(tables.P_TYPE_BINS), _p_type_context),
    (_with_intra(tables.B_TYPE_BINS), _b_type_context),
    (tables.I_TYPE_BINS, lambda bins: _intra_type_context(bins, I_TYPE)),
    (tables.P_SUB_TYPE_BINS, lambda bins: P_SUB_TYPE + len(bins)),
    (tables.B_SUB_TYPE_BINS, lambda bins: B_SUB_TYPE + {"": 0, "1": 1, "11": 2}.get(bins, 3)),
]
SUB_TYPE_TREES = 3
"""Added to the slice type, picks the tree of sub_mb_type."""


def _trees() -> tuple[I16, I16]:
    nodes = [0, 0, 0] * len(_BINARISATIONS)
    paths = np.zeros((len(_BINARISATIONS), 64), np.int16)
    for tree, (strings, context_after) in enumerate(_BINARISATIONS):
        for value, bins in enumerate(strings):
            node, paths[tree, value] = 3 * tree, int("1" + bins[::-1], 2)
            for index, bin in enumerate(bins):
                nodes[node], branch = context_after(bins[:index]), node + 1 + int(bin)
                if index == len(bins) - 1:
                    nodes[branch] = ~value
                elif not nodes[branch]:
                    nodes[branch] = len(nodes)
                    nodes += [0, 0, 0]
                node = nodes[branch]
    return np.array(nodes, np.int16), paths.ravel()


TYPE_TREES, TYPE_PATHS = _trees()
"""The bin strings of mb_type and sub_mb_type, as trees for the reader and as paths for the writer.

A node is three numbers: its context, and where a 0 and a 1 lead. That is another node, or ~value at a leaf. The root
of a tree is at 3 * tree. The path to a value is at 64 * tree + value. It has the first bin lowest, and a 1 above the
last.
"""


@inline
def skip_context(around: Around) -> int:
    first = B_SKIP if around.slice.type == B_SLICE else P_SKIP
    return first + (not around.left.skipped) + (not around.top.skipped)


@inline
def type_increment(around: Around) -> int:
    """What the neighbours add to the context of the first bin of mb_type (9.3.3.1.1.3)."""
    left, top = around.left.kind, around.top.kind
    if around.slice.type == B_SLICE:
        return ((left != ABSENT) & (left != DIRECT)) + ((top != ABSENT) & (top != DIRECT))
    return (left > INTRA_NXN) + (top > INTRA_NXN) if around.slice.type == I_SLICE else 0


@inline
def transform_size_context(around: Around) -> int:
    return TRANSFORM_SIZE + around.left.transform_8x8 + around.top.transform_8x8


@inline
def chroma_mode_context(around: Around) -> int:
    return CHROMA_MODE + (around.left.chroma_mode != 0) + (around.top.chroma_mode != 0)


@inline
def _has_later_reference(around: Around, place: tuple[Macroblock, int], ref_list: int) -> bool:
    """Whether the stream gave a neighbouring block a reference index above 0 (9.3.3.1.1.6)."""
    (macroblock, block), (reference, _) = place, motion_of(around, place, ref_list)
    return (reference > 0) & (not is_direct(macroblock, QUADRANTS[block]))


@inline
def reference_context(around: Around, ref_list: int, block: int) -> int:
    left = _has_later_reference(around, left_of(around, block), ref_list)
    return REFERENCE + left + 2 * _has_later_reference(around, above(around, block), ref_list)


@inline
def mvd_of(around: Around, place: tuple[Macroblock, int], ref_list: int) -> int:
    """A neighbouring block's difference, as `pack_mvd` makes it."""
    macroblock, block = place
    return int(macroblock.differences[16 * ref_list + block])


@inline
def mvd_increments(around: Around, ref_list: int, block: int) -> tuple[int, int]:
    """What the neighbours' differences add to the first context of mvd, for x and for y (9.3.3.1.1.7)."""
    x, y = mvd_sizes(mvd_of(around, left_of(around, block), ref_list) + mvd_of(around, above(around, block), ref_list))
    return int(x > 2) + int(x > 32), int(y > 2) + int(y > 32)


@inline
def pattern_to_the_left(around: Around, quadrant: int) -> int:
    """In its lowest bit, whether the quadrant is coded that lies left of quadrant 0 or 2."""
    return around.left.pattern >> (quadrant + 1)


@inline
def luma_pattern_context(around: Around, pattern: int, quadrant: int) -> int:
    """It counts the neighbouring quadrants that are not coded. `pattern` need only have the earlier quadrants."""
    left = pattern >> (quadrant - 1) if quadrant & 1 else pattern_to_the_left(around, quadrant)
    top = pattern >> (quadrant - 2) if quadrant & 2 else around.top.pattern >> (quadrant + 2)
    return LUMA_PATTERN + (~left & 1) + 2 * (~top & 1)


@inline
def chroma_pattern_context(around: Around, bin: int) -> int:
    left, top = chroma_pattern(around.left.pattern), chroma_pattern(around.top.pattern)
    return CHROMA_PATTERN + 4 * bin + (left > bin) + 2 * (top > bin)


@inline
def coded_context(around: Around, block: int, category: int) -> int:
    """The context of coded_block_flag (9.3.3.1.1.9). To an intra macroblock, an absent one has all blocks coded."""
    coded, assumed = around.current.coded, -int(around.current.kind >= INTRA_NXN)
    # The neighbour's blocks go above the macroblock's own, which is how LEFT_OF and ABOVE number them.
    left = ((assumed if around.left.kind == ABSENT else around.left.coded) << OUTSIDE) | coded
    top = ((assumed if around.top.kind == ABSENT else around.top.coded) << OUTSIDE) | coded
    return int(CODED_CONTEXTS[category] + ((left >> LEFT_OF[block]) & 1) + 2 * ((top >> ABOVE[block]) & 1))
