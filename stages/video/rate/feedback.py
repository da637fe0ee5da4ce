"""A virtual buffer that steers the quantiser within a picture: step 2 of Test Model 5."""

from halfpel.stages.dsp.jit import inline
from halfpel.stages.dsp.structs import Struct


class Feedback(Struct):
    reaction: float
    """The fullness at which the quantiser is 31; or 0 for no feedback."""
    fullness: float
    """At the start of the picture."""
    bits_per_macroblock: float
    spent: int


@inline
def feedback_step(feedback: Feedback, macroblocks_done: int) -> float:
    fullness = feedback.fullness + feedback.spent - feedback.bits_per_macroblock * macroblocks_done
    return 2 * min(max(31 * fullness / feedback.reaction, 1.0), 31.0)
