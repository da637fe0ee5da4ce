"""What the encoder and the decoder of a cleanup pass must agree on (T.814, 7.3).

For the row above a quad, each column has twice its magnitude less one, whose length in bits is the exponent, or 0.
Column x is at index x + 1.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import bit_length, choose
from halfpel.stages.jit.structs import I32

MOST_QUADS = 512
"""In a row."""
ROW_ABOVE = 2 * MOST_QUADS + 8
MEL_EXPONENTS = np.array([0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5], np.uint8)
"""Table 2: in each state of the run-length coder, one bit stands for 2 to this power of zeros."""
LAST_MEL_STATE = len(MEL_EXPONENTS) - 1
LONGEST_SUFFIX = 4079
"""Of a cleanup segment: the MEL and VLC bytes, whose count its last twelve bits hold."""

OFFSET_PREFIXES = ((0b1, 1, 1, 0), (0b10, 2, 2, 0), (0b100, 3, 3, 1), (0b000, 3, 5, 5))
"""Table 3: the codeword from its lowest bit, its length, the least offset, and the bits of the suffix that is added.

Offsets over 32 have an extension as well, which no block within `MOST_PLANES` needs.
"""


@inline
def context_of(above: I32, quad: int, left: int, is_first_row: bool) -> int:
    """`left` is the pattern of significance of the quad before."""
    if is_first_row:
        return (left >> 1) | (left & 1)
    north_west, north_east = above[2 * quad] | above[2 * quad + 1], above[2 * quad + 2] | above[2 * quad + 3]
    return int(north_west != 0) | (int(left > 3) << 1) | (int(north_east != 0) << 2)


@inline
def predicted_bound(above: I32, quad: int, significant: int) -> int:
    """Kappa. Only a quad with several significant samples goes by the row above."""
    exponent = bit_length(above[2 * quad] | above[2 * quad + 1] | above[2 * quad + 2] | above[2 * quad + 3] | 2)
    return choose((significant & (significant - 1)) != 0, exponent - 1, 1)
