"""CABAC's contexts (9.3.1, 9.3.3.1): their first states, how they learn, and which one each bin uses.

A state is 2 * pStateIdx + valMPS.
"""

from collections.abc import Callable

import numpy as np

from halfpel.stages.h264.neighbours import ABOVE, LEFT_OF, OUTSIDE, Around, above, left_of
from halfpel.stages.h264.picture import (
    ABSENT,
    B_SLICE,
    DIRECT,
    I_SLICE,
    INTRA_NXN,
    QUADRANTS,
    Macroblock,
    Slice,
)
from halfpel.stages.h264.syntax import cabac_tables as tables
from halfpel.stages.h264.syntax.cabac_tables import CONTEXTS
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16, U8

# ctxIdxOffset (Table 9-34)
I_TYPE, P_SKIP, P_TYPE, P_INTRA_TYPE, P_SUB_TYPE, B_SKIP, B_TYPE, B_INTRA_TYPE, B_SUB_TYPE = (
    3, 11, 14, 17, 21, 24, 27, 32, 36,
)  # fmt: skip
MVD_X, MVD_Y, REFERENCE, QP_DELTA, CHROMA_MODE, MODE_IS_PREDICTED, OTHER_MODE = 40, 47, 54, 60, 64, 68, 69
LUMA_PATTERN, CHROMA_PATTERN, TERMINATE, TRANSFORM_SIZE = 73, 77, 276, 399
_TERMINATING_STATE = 2 * 63
"""It never changes, and leaves the less probable symbol a range of 2, so that the usual engine also terminates."""

# By ctxBlockCat (Table 9-40); for significance, at 64 * category + place.
CODED_CONTEXTS = np.array([85, 89, 93, 97, 101, 0], np.int16)
LEVEL_CONTEXTS = np.array([227, 237, 247, 257, 266, 426], np.int16)
_MAPS = np.array([0, 15, 29, 44, 47])[:, None] + np.arange(64)
SIGNIFICANT_CONTEXTS = np.append(105 + _MAPS, 402 + np.array([*tables.SIGNIFICANT_8X8, 0])).astype(np.int16)
LAST_CONTEXTS = np.append(166 + _MAPS, 417 + np.array([*tables.LAST_8X8, 0])).astype(np.int16)

# The contexts of a level follow the block's history: 0 to 3 count levels of 1, and 4 to 7 count larger ones.
IS_LARGE_INCREMENTS = np.array([1, 2, 3, 4, 0, 0, 0, 0], np.uint8)
SIZE_INCREMENTS = np.array([5, 5, 5, 5, 6, 7, 8, 9], np.uint8)
AFTER_ONE, AFTER_LARGE = np.array([1, 2, 3, 3, 4, 5, 6, 7], np.uint8), np.array([4, 4, 4, 4, 5, 6, 7, 7], np.uint8)
UNARY_LEVELS, UNARY_DIFFERENCES = 15, 9
"""From these sizes on, an Exp-Golomb code follows the unary one."""

LPS_RANGES = np.repeat(np.array(tables.RANGE_LPS, np.uint8).T, 2, axis=1).ravel()
"""At 128 * qCodIRangeIdx + state."""


def _next_states() -> U8:
    after_mps = [state + 2 * (state < 2 * 62) for state in range(128)]
    after_lps = [2 * tables.AFTER_LPS[state >> 1] + ((state & 1) ^ (state < 2)) for state in range(128)]
    return np.array(after_lps[::-1] + after_mps, np.uint8)


NEXT_STATES = _next_states()
"""At 128 + state after the more probable symbol, and at 128 + ~state after the other."""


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
    values = _INITIAL_VALUES[2 * CONTEXTS * (0 if slice.type == I_SLICE else 1 + slice.cabac_init_idc) :]
    for context in range(CONTEXTS):
        state = min(max((values[2 * context] * slice.qp >> 4) + values[2 * context + 1], 1), 126)
        states[context] = 2 * (63 - state) if state <= 63 else 2 * (state - 64) + 1
    states[TERMINATE] = _TERMINATING_STATE


def _intra_type_context(bins: str, first: int) -> int:
    """Of the bin that follows `bins` (Table 9-39, 9.3.3.1.2)."""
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
"""A node is a context and where a 0 and a 1 lead: to another node, or to ~value. Roots are at 3 * tree.

A path, at 64 * tree + value, has the first bin lowest and a 1 above the last.
"""


@inline
def skip_context(around: Around) -> int:
    first = B_SKIP if around.slice.type == B_SLICE else P_SKIP
    return first + (not around.left.skipped) + (not around.top.skipped)


@inline
def type_increment(around: Around) -> int:
    """For the first bin of mb_type."""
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
def _has_later_reference(macroblock: Macroblock, side: int, block: int) -> bool:
    quadrant = QUADRANTS[block]
    return bool((macroblock.references[4 * side + quadrant] > 0) & (macroblock.direct >> quadrant & 1 == 0))


@inline
def reference_context(around: Around, side: int, block: int) -> int:
    (left, a), (top, b) = left_of(around, block), above(around, block)
    return REFERENCE + _has_later_reference(left, side, a) + 2 * _has_later_reference(top, side, b)


@inline
def difference_increments(around: Around, side: int, block: int) -> tuple[int, int]:
    (left, a), (top, b) = left_of(around, block), above(around, block)
    sums = left.differences[16 * side + a] + top.differences[16 * side + b]
    x, y = sums & 255, sums >> 8
    return int(x > 2) + int(x > 32), int(y > 2) + int(y > 32)


@inline
def luma_pattern_context(around: Around, pattern: int, quadrant: int) -> int:
    left = pattern >> (quadrant - 1) if quadrant & 1 else around.left.pattern >> (quadrant + 1)
    top = pattern >> (quadrant - 2) if quadrant & 2 else around.top.pattern >> (quadrant + 2)
    return LUMA_PATTERN + (~left & 1) + 2 * (~top & 1)


@inline
def chroma_pattern_context(around: Around, bin: int) -> int:
    return CHROMA_PATTERN + 4 * bin + (around.left.pattern >> 4 > bin) + 2 * (around.top.pattern >> 4 > bin)


@inline
def coded_context(around: Around, block: int, category: int) -> int:
    """Of coded_block_flag. To an intra macroblock, all blocks of an absent one count as coded."""
    coded, assumed = around.current.coded, -int(around.current.kind >= INTRA_NXN)
    left = (assumed if around.left.kind == ABSENT else around.left.coded) << OUTSIDE | coded
    top = (assumed if around.top.kind == ABSENT else around.top.coded) << OUTSIDE | coded
    return int(CODED_CONTEXTS[category] + (left >> LEFT_OF[block] & 1) + 2 * (top >> ABOVE[block] & 1))
