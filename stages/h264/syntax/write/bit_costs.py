"""What each bin of CABAC is expected to cost, learnt from earlier pictures of the same kind.

The prices stand still during a picture, so decisions do not depend on the order in which threads make them.
"""

import math
from typing import Annotated

import numpy as np

from halfpel.stages.h264.picture import Slice
from halfpel.stages.h264.syntax.cabac_tables import CONTEXTS
from halfpel.stages.h264.syntax.contexts import (
    IS_LARGE_INCREMENTS,
    LAST_CONTEXTS,
    LEVEL_CONTEXTS,
    SIGNIFICANT_CONTEXTS,
    SIZE_INCREMENTS,
    UNARY_LEVELS,
    initialise_states,
)
from halfpel.stages.h264.syntax.macroblock_types import BLOCK_LENGTHS
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I32, Struct

BIT = 256
"""Prices are in such parts of a bit."""
_CERTAIN = 1024
_RAREST = 19
"""The least chance that a state of CABAC gives, out of `_CERTAIN`."""
_PRICES = np.array([round(-BIT * math.log2(max(chance, 1) / _CERTAIN)) for chance in range(_CERTAIN)], np.int16)
_LPS_CHANCES = np.array([round(_CERTAIN / 2 * 0.0375 ** (state / 63)) for state in range(64)], np.int16)
_PRIOR = 24
"""The initial state of a context counts as so many bins."""


class BitCosts(Struct):
    tally: Annotated[I32, 2 * CONTEXTS]
    """How often each context has coded a 0 and a 1. Each picture halves what went before."""
    bins: Annotated[I32, 2 * CONTEXTS]
    kept: Annotated[I32, 6 * 64]
    """At 64 * category + place: what the significance map pays for a coefficient there, beyond what a zero costs."""
    last: Annotated[I32, 6 * 64]
    """What it pays besides if that is the last: its flag, and those of all places so far as if they were zeros."""
    levels: Annotated[I32, 6 * 8 * 16]
    """At 16 * (8 * category + history) + size, with the sign."""


@kernel
def update_bit_costs(bit_costs: BitCosts, slice: Slice) -> None:
    states = scratch(np.uint8, CONTEXTS)
    initialise_states(states, slice)
    for context in range(CONTEXTS):
        zeros, ones, unlikely = (
            bit_costs.tally[2 * context],
            bit_costs.tally[2 * context + 1],
            _LPS_CHANCES[states[context] >> 1],
        )
        first = _CERTAIN - unlikely if states[context] & 1 else unlikely
        chance = min(max((ones * _CERTAIN + _PRIOR * first) // (zeros + ones + _PRIOR), _RAREST), _CERTAIN - _RAREST)
        bit_costs.bins[2 * context], bit_costs.bins[2 * context + 1] = _PRICES[_CERTAIN - chance], _PRICES[chance]
        bit_costs.tally[2 * context], bit_costs.tally[2 * context + 1] = zeros >> 1, ones >> 1
    for category in range(6):
        _price_map(bit_costs, category)
        _price_levels(bit_costs, category)


@inline
def _price_map(bit_costs: BitCosts, category: int) -> None:
    bins, zeros, final = bit_costs.bins, 0, 64 * category + BLOCK_LENGTHS[category] - 1
    for at in range(64 * category, final):
        significant, last = 2 * SIGNIFICANT_CONTEXTS[at], 2 * LAST_CONTEXTS[at]
        zeros += bins[significant]
        bit_costs.kept[at] = bins[significant + 1] - bins[significant] + bins[last]
        bit_costs.last[at] = zeros + bins[last + 1] - bins[last]
    bit_costs.kept[final], bit_costs.last[final] = 0, zeros


@inline
def _price_levels(bit_costs: BitCosts, category: int) -> None:
    for history in range(8):
        is_large = bit_costs.bins[2 * (LEVEL_CONTEXTS[category] + IS_LARGE_INCREMENTS[history]) :]
        is_larger = bit_costs.bins[2 * (LEVEL_CONTEXTS[category] + SIZE_INCREMENTS[history]) :]
        levels = bit_costs.levels[16 * (8 * category + history) :]
        levels[1] = BIT + is_large[0]
        for size in range(2, UNARY_LEVELS + 1):
            levels[size] = BIT + is_large[1] + (size - 2) * is_larger[1] + is_larger[0] * (size < UNARY_LEVELS)
