"""How much an error in each subband matters, and the quantiser steps that follow from it."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jpeg2000.colour import REVERSIBLE_TO_RGB, TO_RGB
from halfpel.stages.jpeg2000.parameters import (
    EXPOUNDED,
    MANTISSA_BITS,
    MOST_SUBBANDS,
    NO_QUANTISATION,
    Quantisation,
    nominal_range,
    orientation_of,
)
from halfpel.stages.jpeg2000.wavelet.lifting import FACTORS, K
from halfpel.stages.video.blocks.matrices import visible_error

Floats = NDArray[np.float64]


@cache
def _norm(level: int, is_high: bool, is_reversible: bool) -> float:
    """That of what one sample of a subband becomes, in one dimension."""
    line = np.zeros(32)
    line[16 + is_high] = 1
    for lower in range(level):
        if lower:
            line = np.stack([line, np.zeros_like(line)], axis=1).ravel()
        if not is_reversible:
            line[::2] *= K
            line[1::2] /= K
        for step, factor in reversed(list(enumerate((-0.5, 0.25) if is_reversible else FACTORS))):
            line[1 - step % 2 :: 2] -= factor * (np.roll(line, 1) + np.roll(line, -1))[1 - step % 2 :: 2]
    return math.sqrt(math.fsum(line * line))


def importances(channels: int, levels: int, is_reversible: bool, is_visual: bool) -> Floats:
    """By component and subband: the size of the error in the picture that an error of 1 makes."""
    result = np.zeros((channels, MOST_SUBBANDS))
    to_rgb = REVERSIBLE_TO_RGB if is_reversible else TO_RGB
    for component, subband in np.ndindex(channels, 1 + 3 * levels):
        level, orientation = levels - max(subband - 1, 0) // 3, orientation_of(subband)
        are_high, is_colour = (bool(orientation & 1), bool(orientation & 2)), channels >= 3 and component < 3
        size = math.prod(_norm(level, is_high, is_reversible) for is_high in are_high)
        size *= math.hypot(*to_rgb[:, component]) if is_colour else 1
        if is_visual:
            # The middle of the subband, as frequencies of an 8x8 DCT. Chroma meets the matrices at half the size.
            scale = (2 if is_colour and component else 1) / (1 << level)
            size /= visible_error(*(scale * (12 if is_high else 4) for is_high in are_high))
        result[component, subband] = size
    return result


def reversible(depth: int, levels: int, has_colour_transform: bool) -> Quantisation:
    """It only says how many planes there may be. The guard bits are set once the blocks are known."""
    exponents = (nominal_range(depth + has_colour_transform, subband) for subband in range(1 + 3 * levels))
    return Quantisation(NO_QUANTISATION, 1, tuple(exponent << MANTISSA_BITS for exponent in exponents))


def irreversible(depth: int, step: float, importance: Floats) -> Quantisation:
    """With it, every subband of a component adds the same error to the picture."""
    steps = []
    for subband, size in enumerate(importance[importance > 0]):
        fraction, power = math.frexp(min(step / size / (1 << nominal_range(depth, subband)), 0.5))
        steps.append((1 - power) << MANTISSA_BITS | int((2 * fraction - 1) * (1 << MANTISSA_BITS)))
    return Quantisation(EXPOUNDED, 1, tuple(steps))
