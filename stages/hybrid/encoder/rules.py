"""Builds the tables of `Rules`, and the `Tools` of a preset."""

import numpy as np

from halfpel.stages.dsp.zigzag import ZIGZAG
from halfpel.stages.hybrid.codes import MVD_BITS
from halfpel.stages.hybrid.encoder.coder import COARSEST_QUANTISER, LONGEST_DIFFERENCE, Rules, Tools
from halfpel.stages.jit.structs import U8
from halfpel.stages.video.blocks.quantise import step_table, threshold_weights
from halfpel.stages.video.effort import BY_PIXELS, Effort

_FLAT = bytes([16] * 128)
_SPLIT_BITS = 40.0


def new_rules(inter_costs: U8, intra_costs: U8, matrices: bytes | None = None) -> Rules:
    """With the fields that concern levels. `matrices` has the intra one first."""
    both = np.frombuffer(matrices or _FLAT, np.uint8).reshape(2, 64)[::-1].copy()
    return Rules(
        weights=np.concatenate([threshold_weights(matrix) for matrix in both]),
        steps=np.hstack([step_table(matrix, ZIGZAG, 2 * COARSEST_QUANTISER)[::2] for matrix in both]).ravel(),
        matrices=both.ravel(),
        has_matrices=matrices is not None,
        lengths=np.concatenate([inter_costs, intra_costs]),
        vector_step=1,
    )


def difference_costs(f_code: int, wraps: bool) -> U8:
    """As `Rules.vector_bits`, for H.263's codes. Unless differences wrap, a longer one takes a larger f_code."""
    sizes, span = np.arange(LONGEST_DIFFERENCE + 1), 32 << f_code
    sizes = np.minimum(sizes % span, span - sizes % span) if wraps else sizes
    codes = np.minimum(((sizes - 1) >> (f_code - 1)) + 1, len(MVD_BITS) - 1)
    return np.asarray(MVD_BITS[codes] + (f_code - 1) * (sizes > 0), np.uint8)


def tools_of(effort: Effort) -> Tools:
    return Tools(
        measure=effort.measure,
        refines=effort.refines,
        early_skip=effort.early_skip,
        threshold=effort.threshold,
        greedy=not effort.trellis,
        nudges=effort.joint_passes,
        split_bits=1e9 if effort.measure == BY_PIXELS else _SPLIT_BITS,
    )
