"""What a thread knows while it codes a picture. Costs are squared error plus λ times bits."""

from typing import Annotated

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.structs import F32, I16, I32, I64, U8, Records, Struct
from halfpel.stages.mpeg.picture import Macroblock, Picture
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.predictors import QUANTISER_SCALES, Predictors
from halfpel.stages.mpeg.syntax.codes import (
    modes_code,
    pattern_code,
    repeats,
    type_flags,
)
from halfpel.stages.mpeg.syntax.tables import BACKWARD, FORWARD, PATTERN
from halfpel.stages.video.blocks.quantise import Quantiser
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.motion.search import Search, Window
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.rate.feedback import Feedback

UNMEASURED = 1 << 60
LARGEST_LEVELS = np.array([255, 2047], np.int16)
"""That an escape code holds, in MPEG-1 and in MPEG-2."""
LARGEST_SCALE = 112
"""Of quantiser_scale."""
_LARGEST_STEP = 127
_NEAREST_CODES = np.concatenate([
    1 + np.searchsorted(scales[1:-1] * scales[2:], (np.arange(4 * _LARGEST_STEP + 1) / 4) ** 2)
    for scales in QUANTISER_SCALES.reshape(2, 32).astype(int)
]).astype(np.uint8)  # fmt: skip
"""quantiser_scale_code by four times the step, for each q_scale_type."""


class Job(Struct):
    """The work of coding one picture."""

    picture: Picture
    source: Planes
    references: References
    reconstruction: Planes
    reconstructs: bool
    motion: Records[Motion]
    step: float
    scales: F32
    """A macroblock's quantiser step is `step` times its scale."""
    exact: bool
    """Use the nearest quantiser to each step, whatever the change costs."""
    feedback: Feedback
    weights: I16
    """The `threshold_weights` of the non-intra matrix, and of the intra one."""
    steps: I64
    """Their `step_table`s, interleaved: at 64 * (2 * quantiser_scale + intra) + place."""
    level_reach: int
    """The coefficient that the largest level gives at the smallest weight, for each unit of quantiser_scale."""
    reach: Annotated[I64, 2]
    bits: U8
    """Of a vector component, as `Search` wants them."""
    refresh_start: int
    refresh_end: int
    """Columns that must be intra. Those left of them are clean, and may predict only from each other."""
    forced_phase: int
    """Which macroblocks are due a forced update, or -1."""
    allows_dual_prime: bool

    # From `Effort`.
    measure: int
    refines: bool
    joint_passes: int
    early_skip: float
    sure_bits: float
    threshold: float
    greedy: bool


class Trial(Struct):
    """One way to code a macroblock."""

    macroblock: Macroblock
    prediction: U8
    spectrum: I16
    """64 coefficients a block."""
    levels: I32
    """Room for 64 a block, as in `Picture.coefficients`."""
    errors: Annotated[I32, 8]
    """Of each block, if it is not coded."""
    vector_bits: int
    bare_cost: int
    """With no blocks coded."""
    cost: int
    transformed: bool
    quantised: bool


class Coder(Struct):
    """One thread's place in a picture."""

    job: Job
    picture: Picture
    predictors: Predictors
    quantiser: Quantiser
    search: Search
    windows: Records[Window]
    """The vectors that are allowed forward, and backward."""
    column: int
    row: int
    source: U8
    """A tile."""
    step: float
    lambda_: int
    """The squared error that a bit is worth."""
    knee: int
    """The size of coefficient from which estimates take it for coded."""
    wanted: int
    """The quantiser_scale_code nearest to `step`."""
    quantiser_is_free: bool
    """No macroblock of the slice has used the quantiser yet, so the slice header can still set any."""
    best: Trial
    trial: Trial


@inline
def nearest_code(picture: Picture, step: float) -> int:
    """The quantiser_scale_code that comes nearest to a step."""
    quarters = min(int(4 * step + 0.5), 4 * _LARGEST_STEP)
    return int(_NEAREST_CODES[(4 * _LARGEST_STEP + 1) * picture.q_scale_type + quarters])


@inline
def may_skip(picture: Picture, predictors: Predictors, macroblock: Macroblock, column: int) -> bool:
    """Whether a macroblock with no coded blocks can be left out. The first and last of a slice never can."""
    return 0 < column < picture.columns - 1 and repeats(picture, predictors, macroblock)


@outline
def header_bits(coder: Coder, trial: Trial) -> int:
    """All that comes before the macroblock's blocks, with an address increment of one bit."""
    picture, macroblock = coder.picture, trial.macroblock
    if macroblock.pattern == 0 and may_skip(picture, coder.predictors, macroblock, coder.column):
        return 0
    flags = type_flags(picture, coder.predictors, macroblock)
    has_vectors, has_pattern = (flags & (FORWARD | BACKWARD)) != 0, (flags & PATTERN) != 0
    bits = 1 + (modes_code(picture, macroblock, flags) & LENGTH) + trial.vector_bits * has_vectors
    return bits + (pattern_code(picture, macroblock.pattern) & LENGTH) * has_pattern
