"""Which of the MQ coder's 19 contexts a decision is coded in (T.800, D.3).

Each table is indexed by a sample's neighbourhood, in nine bits: the columns to its left, to its right and of itself,
each from the top.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jpeg2000.parameters import HH, HL
from halfpel.stages.jpeg2000.stripes import COLUMN, FIRST

SIGNS, FIRST_REFINEMENT, LATER_REFINEMENT, RUN, UNIFORM, COUNT = 9, 14, 16, 17, 18, 19
PROPAGATION, REFINEMENT, CLEANUP = range(3)
"""The passes over a bit-plane. A block's first plane has only the last."""
NEIGHBOURHOODS = 512
THREE_COLUMNS = (1 << (3 * COLUMN)) - 1

_WEST, _EAST, _NORTH, _SOUTH, _CORNERS = 1, 4, 6, 8, (0, 2, 3, 5)
_SQUARE = 0b111 | 0b111 << COLUMN | 0b111 << (2 * COLUMN)
_CROSS = 0b010 | 0b101 << COLUMN | 0b010 << (2 * COLUMN)


def _significance_context(orientation: int, around: int) -> int:
    """Table D.1."""
    across, down, corners = (
        sum(around >> at & 1 for at in ats) for ats in ((_WEST, _EAST), (_NORTH, _SOUTH), _CORNERS)
    )
    if orientation == HH:
        return 8 if corners > 2 else 6 + min(across + down, 1) if corners == 2 else 3 * corners + min(across + down, 2)
    if orientation == HL:
        across, down = down, across
    if across:
        return 8 if across == 2 else 7 if down else 5 + min(corners, 1)
    return 2 + down if down else min(corners, 2)


def _sign_context(around: int) -> int:
    """Tables D.2 and D.3: twice the context, and 1 if the sign is inverted. A neighbour's sign is in its next bit."""
    west, east, north, south = (
        (around >> at & 1) * (1 - 2 * (around >> (at + 1) % 9 & 1)) for at in (_WEST, _EAST, _NORTH, _SOUTH)
    )
    pattern = 3 * max(-1, min(west + east, 1)) + max(-1, min(north + south, 1))
    return 2 * (SIGNS + abs(pattern)) + (pattern < 0)


SIGNIFICANCE = np.array([_significance_context(each, around) for each in range(4) for around in range(512)], np.uint8)
"""`NEIGHBOURHOODS` entries for each orientation."""
_SIGN = np.array([_sign_context(around) for around in range(NEIGHBOURHOODS)], np.uint8)


@inline
def _folded(square: int) -> int:
    return (square | (square >> 9)) & (NEIGHBOURHOODS - 1)


@inline
def neighbourhood(significant: int, place: int) -> int:
    return _folded((significant >> (place - FIRST)) & _SQUARE)


@inline
def sign_context(significant: int, negative: int, place: int) -> tuple[int, int]:
    """And 1 if the sign is inverted."""
    cross = (significant >> (place - FIRST)) & _CROSS
    entry: int = _SIGN[_folded(cross | (((negative >> (place - FIRST)) & cross) << 1))]
    return entry >> 1, entry & 1


@inline
def refinement_context(refined: int, has_neighbours: int, place: int) -> int:
    """Table D.4."""
    return FIRST_REFINEMENT + min(2 * ((refined >> place) & 1) + ((has_neighbours >> place) & 1), 2)


@inline
def kind_of_pass(number: int) -> int:
    return (number + CLEANUP) % 3
