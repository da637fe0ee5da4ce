"""What each bin of CABAC is expected to cost, learnt from earlier pictures of the same kind.

The bit costs stay the same throughout a picture, so decisions do not depend on the order in which threads make them.
"""

import math
from typing import Annotated

import numpy as np

from halfpel.stages.h264.picture import Slice
from halfpel.stages.h264.syntax.cabac_tables import CONTEXTS
from halfpel.stages.h264.syntax.contexts import (
    FIELD_MAPS,
    HISTORIES,
    IS_LARGE_INCREMENTS,
    LAST_CONTEXTS,
    LEVEL_CONTEXTS,
    SIGNIFICANT_CONTEXTS,
    SIZE_INCREMENTS,
    UNARY_LEVELS,
    initialise_states,
)
from halfpel.stages.h264.syntax.macroblock_types import BLOCK_LENGTHS, CATEGORIES
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I32, Struct

BIT = 256
"""The bit cost of one whole bit."""
_CERTAIN = 1024
"""Chances are counted out of this."""
_RAREST = 19
"""The least chance that a state of CABAC gives, out of `_CERTAIN`."""
_COSTS = np.array([round(-BIT * math.log2(max(chance, 1) / _CERTAIN)) for chance in range(_CERTAIN)], np.int16)
"""The bit cost of a bin that has each chance."""
_LPS_CHANCES = np.array([round(_CERTAIN / 2 * 0.0375 ** (state / 63)) for state in range(64)], np.int16)
"""The chance of the less probable symbol by pStateIdx. It falls geometrically from 0.5 to 0.01875."""
_PRIOR = 24
"""The initial state of a context counts as so many bins."""


class BitCosts(Struct):
    tally: Annotated[I32, 2 * CONTEXTS]
    """How often each context has coded a 0 and a 1. Each picture halves what went before."""
    bins: Annotated[I32, 2 * CONTEXTS]
    """The cost of a 0 and of a 1 in each context."""
    significant: Annotated[I32, CATEGORIES * 64]
    """How much more the significance map costs with a coefficient at a place than without, at 64 * category + place."""
    last: Annotated[I32, CATEGORIES * 64]
    """The rest of the map's cost if that coefficient is the last: its flag, and a zero at every place up to it."""
    levels: Annotated[I32, CATEGORIES * HISTORIES * 16]
    """See `level_costs`."""


@inline
def level_costs(bit_costs: BitCosts, category: int, history: int) -> I32:
    """The cost of a level by its size, up to UNARY_LEVELS. That includes its sign, but not an escape code."""
    return bit_costs.levels[16 * (HISTORIES * category + history) :]


@outline
def update_bit_costs(bit_costs: BitCosts, earlier: BitCosts, slice: Slice) -> None:
    """Work out the costs for a new slice, from its initial states and the `earlier` tally. The two may be the same."""
    states = scratch(np.uint8, CONTEXTS)
    initialise_states(states, slice)
    for context in range(CONTEXTS):
        zeros, ones = earlier.tally[2 * context], earlier.tally[2 * context + 1]
        lps_chance, mps = _LPS_CHANCES[states[context] >> 1], states[context] & 1
        first = _CERTAIN - lps_chance if mps else lps_chance  # the chance of a 1
        chance = min(max((ones * _CERTAIN + _PRIOR * first) // (zeros + ones + _PRIOR), _RAREST), _CERTAIN - _RAREST)
        bit_costs.bins[2 * context], bit_costs.bins[2 * context + 1] = _COSTS[_CERTAIN - chance], _COSTS[chance]
        bit_costs.tally[2 * context], bit_costs.tally[2 * context + 1] = zeros >> 1, ones >> 1
    for category in range(CATEGORIES):
        _update_map_costs(bit_costs, category, FIELD_MAPS * slice.is_field)
        _update_level_costs(bit_costs, category)


@inline
def _update_map_costs(bit_costs: BitCosts, category: int, maps: int) -> None:
    bins, zeros, final = bit_costs.bins, 0, 64 * category + BLOCK_LENGTHS[category] - 1
    for at in range(64 * category, final):
        significant, last = 2 * SIGNIFICANT_CONTEXTS[maps + at], 2 * LAST_CONTEXTS[maps + at]
        zeros += bins[significant]
        bit_costs.significant[at] = bins[significant + 1] - bins[significant] + bins[last]
        bit_costs.last[at] = zeros + bins[last + 1] - bins[last]
    bit_costs.significant[final], bit_costs.last[final] = 0, zeros


@inline
def _update_level_costs(bit_costs: BitCosts, category: int) -> None:
    for history in range(HISTORIES):
        is_large = bit_costs.bins[2 * (LEVEL_CONTEXTS[category] + IS_LARGE_INCREMENTS[history]) :]
        is_larger = bit_costs.bins[2 * (LEVEL_CONTEXTS[category] + SIZE_INCREMENTS[history]) :]
        levels = level_costs(bit_costs, category, history)
        levels[1] = BIT + is_large[0]
        for size in range(2, UNARY_LEVELS + 1):
            levels[size] = BIT + is_large[1] + (size - 2) * is_larger[1] + is_larger[0] * (size < UNARY_LEVELS)
