"""Where the eye misses distortion."""

from functools import cache

import numpy as np

from halfpel.stages.dsp.octaves import power
from halfpel.stages.dsp.sad import block_variances
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import F32, Records
from halfpel.stages.jit.vector import largest, minimum
from halfpel.stages.video.effort import Perception
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes

FLAT_VARIANCE = 29.0
"""Texture below this hides nothing. It is half of SSIM's second constant."""
USUAL_VARIANCE = 100.0
"""Texture that leaves the quantiser as it is: about the median of camera footage."""
FOLLOWED_SPEED, LOST_SPEED = 0.75, 2.0
"""Picture widths a second. At a usual viewing distance the eye tracks the first, and cannot track the second."""
LOST_WEIGHT = 0.5
AFTER_CUT_WEIGHTS = 0.5, 0.75
"""The eye needs about a tenth of a second to see detail in a new scene."""


def visibility(plan: Plan, perception: Perception) -> F32:
    """How much an error counts in each macroblock, where 1 is usual."""
    format, weight, speed_unit = plan.frame.format, 1.0, 0.0
    if perception.temporal and plan.past is not None:
        speed_unit = float(format.rate) / (4 * format.width * (plan.number - plan.past.number))
    if perception.temporal and plan.since_cut < min(len(AFTER_CUT_WEIGHTS), plan.number):
        weight = AFTER_CUT_WEIGHTS[plan.since_cut]
    weights = np.empty(format.rows * format.columns, np.float32)
    _visibility(plan.motion, len(weights), _masking_table(perception.masking), speed_unit, weight, weights)
    return weights


@cache
def _masking_table(masking: float) -> F32:
    """The weight by the variance of the texture, which cannot pass 128 squared."""
    variances = np.arange(128 * 128 + 1, dtype=np.float32)
    return power((variances + FLAT_VARIANCE) / np.float32(USUAL_VARIANCE + FLAT_VARIANCE), -2 * masking)


@kernel
def _visibility(motion: Records[Motion], count: int, masking: F32, speed_unit: float, weight: float, out: F32) -> None:
    for address in range(count):
        found = motion[address]
        speed = speed_unit * max(abs(found.vectors[0]), abs(found.vectors[1]))
        lost = min(max((speed - FOLLOWED_SPEED) / (LOST_SPEED - FOLLOWED_SPEED), 0.0), 1.0)
        out[address] = weight * masking[int(found.texture)] * (1 - (1 - LOST_WEIGHT) * lost)


def tm5_activity(planes: Planes, columns: int, rows: int) -> F32:
    """Test Model 5's `act`: 1 plus the least variance of a macroblock's four frame and four field blocks."""
    activity = np.empty(rows * columns, np.float32)
    _measure_activity(planes, columns, rows, activity)
    return activity


def tm5_masking(activity: F32, average: float) -> F32:
    """`N_act`, from 1/2 to 2."""
    return np.asarray((2 * activity + average) / (activity + 2 * average), np.float32)


@kernel
def _measure_activity(planes: Planes, columns: int, rows: int, out: F32) -> None:
    stride = planes.stride
    for row in range(rows):
        for column in range(columns):
            pixels = planes.y[16 * (row * stride + column) :]
            by_frame = block_variances(pixels, pixels[8 * stride :], stride)
            least = -largest(-minimum(by_frame, block_variances(pixels, pixels[stride:], 2 * stride)))
            out[row * columns + column] = 1 + least / 64
