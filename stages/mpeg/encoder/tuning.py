"""The constants of mode decision and quantisation.

Each gave the smallest streams at equal PSNR when it alone was varied, on foreman, bus, bikes and akiyo. All the optima
are flat: being out by a third costs less than 0.5%.
"""

import numpy as np

LAMBDA_FACTORS = np.array([0, 0.16, 0.19, 0.16], np.float32)
"""Squared error per bit, in squared quantiser steps, by picture_coding_type."""
SAD_PER_BIT = 0.35
"""In quantiser steps."""

CODED_BITS = 8
"""What estimates count for the type and pattern of a macroblock that has coded blocks."""

INTRA_FIRST_LEVEL, NON_INTRA_FIRST_LEVEL = 0.9, 1.5
"""In steps: what `Effort.threshold` is a share of."""
QUANTISER_CHANGE_BITS = 8
QUANTISER_MISMATCH_LOSS = 0.3
"""The share of a macroblock's cost that is lost per squared logarithm of the error in its quantiser."""
FINE_DC_STEP = 4.0
"""Below this step, a ninth bit of DC is worth sending."""

LEAST_INTRA_BITS = 40
"""A macroblock that costs less than this is not tried as intra, nor by fields."""
USUAL_INTRA_BITS = 400
"""Caps the guess at an intra macroblock's cost, from which its quantiser is chosen."""
INTRA_HANDICAP = 1.5
"""Intra is tried while the variance is below so many times the residual's energy, plus the best cost."""
RIVAL_DIRECTION = 1.4
"""A direction is tried while its SAD is within this factor of the best one's."""
CUT_VECTOR_BITS = 40
"""About what a macroblock loses when its vector is out of range."""
