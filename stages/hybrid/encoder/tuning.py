"""The constants of mode decision and quantisation.

Most are MPEG-2's. λ and the loss by a wrong quantiser were varied again on foreman, bus and akiyo.
"""

import numpy as np

LAMBDA_FACTORS = np.array([0.16, 0.22, 0.19], np.float32)
"""Squared error per bit, in squared quantiser steps, by the type of picture."""
SAD_PER_BIT = 0.4
"""In quantiser steps."""
CODED_BITS = 8
"""What estimates count for the pattern of a macroblock that has coded blocks."""
FIRST_LEVELS = np.array([0.9, 1.5], np.float32)
"""In steps, without and with a half step: what `Effort.threshold` is a share of."""
QUANTISER_CHANGE_BITS = 6
QUANTISER_MISMATCH_LOSS = 0.3
"""The share of a macroblock's cost that is lost per squared logarithm of the error in its quantiser."""
LEAST_INTRA_BITS = 50
"""A macroblock that costs less than this is not tried as intra."""
USUAL_INTRA_BITS = 400
"""Caps the guess at an intra macroblock's cost, from which its quantiser is chosen."""
INTRA_HANDICAP = 1.5
"""Intra is tried while the variance is below so many times the residual's energy, plus the best cost."""
RIVAL_DIRECTION = 1.4
"""A direction is tried while its SAD is within this factor of the best one's."""
FOUR_MARGIN = 1.05
"""Four vectors are tried if their SAD and bits come within this factor of one's."""
