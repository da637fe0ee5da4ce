"""A virtual buffer that steers the quantiser within a picture: step 2 of Test Model 5."""

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import Struct


class Feedback(Struct):
    """The codec takes macroblocks in order on one thread, and adds each one's bits to `spent`."""

    reaction: float
    """The fullness at which the quantiser is 31; or 0 for no feedback."""
    fullness: float
    """At the start of the picture."""
    bits_per_macroblock: float
    spent: int
    quantisers: float
    """The sum of those given out."""


@inline
def feedback_step(feedback: Feedback, macroblocks_done: int, scale: float) -> float:
    """The step of the next macroblock, which is twice Test Model 5's `mquant`."""
    fullness = feedback.fullness + feedback.spent - feedback.bits_per_macroblock * macroblocks_done
    quantiser = min(max(scale * 31 * fullness / feedback.reaction, 1.0), 31.0)
    feedback.quantisers += quantiser
    return 2 * quantiser
