"""Where the eye misses distortion."""

import numpy as np

from halfpel.stages.dsp.jit import kernel
from halfpel.stages.dsp.sad import block_variances
from halfpel.stages.dsp.structs import F32
from halfpel.stages.dsp.vector import largest, minimum
from halfpel.stages.video.octaves import power
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.tools import Perception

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
    motion = plan.motion
    weights = np.ones(len(motion["energy"]), np.float32)
    if perception.masking:
        texture = motion["texture"] * np.float32(1 / (USUAL_VARIANCE + FLAT_VARIANCE))
        weights = power(texture + np.float32(FLAT_VARIANCE / (USUAL_VARIANCE + FLAT_VARIANCE)), -2 * perception.masking)
    if perception.temporal:
        if plan.past is not None:
            format, vectors = plan.frame.format, motion["vectors"]
            unit = float(format.rate) / (4 * format.width * (plan.number - plan.past.number))
            speed = np.maximum(np.abs(vectors[:, 0]), np.abs(vectors[:, 1])) * np.float32(unit)
            lost = np.minimum(np.maximum(speed - FOLLOWED_SPEED, 0), LOST_SPEED - FOLLOWED_SPEED)
            weights *= 1 - lost * np.float32((1 - LOST_WEIGHT) / (LOST_SPEED - FOLLOWED_SPEED))
        if plan.since_cut < min(len(AFTER_CUT_WEIGHTS), plan.number):
            weights *= AFTER_CUT_WEIGHTS[plan.since_cut]
    return weights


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
