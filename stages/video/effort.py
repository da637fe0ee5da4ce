"""What presets and tunes set."""

from dataclasses import dataclass

# How a mode decision measures a candidate.
BY_PIXELS, BY_SPECTRUM, BY_CODING = 0, 1, 2


@dataclass(frozen=True, slots=True)
class Effort:
    looks_ahead: bool
    """Search at half the size first, for scene cuts and long vectors."""
    adaptive_b: bool
    """Place B pictures by the lookahead's costs, and not in a fixed pattern."""
    good_enough: float
    """The SAD per pixel, in quantiser steps, at which the motion search stops early."""
    surprising: float
    """The same, at which it looks far around."""
    temporal_filter: bool
    """Blend each reference with the blocks of later pictures that predict from it, before it is coded."""
    measure: int
    refines: bool
    """Search again on the reconstructed references, with the true vector predictors, and compare every direction."""
    joint_passes: int
    """Rounds of moving vectors by half a pixel with the whole macroblock's cost, both directions included."""
    early_skip: float
    """Skip a macroblock at once if its error is worth fewer bits than this."""
    sure_bits: float
    """Take the searched prediction with no comparison if its error is worth more bits than this."""
    trellis: bool
    threshold: float
    """The quantiser looks only at coefficients above this share of the first level."""


@dataclass(frozen=True, slots=True)
class Perception:
    masking: float
    """The exponent by which texture coarsens the quantiser."""
    temporal: bool
    """Coarsen what moves too fast to follow, and the moment after a cut."""
    b_scale: float
    """The quantiser step of B pictures, beyond what their small importance gives."""
    matrix: str
