"""Spatial or temporal direct prediction (8.4.1.2), for each B picture.

Spatial prediction needs the neighbours' final vectors, so the two can be compared only while a picture is coded. A
sample of its macroblocks tries both, and the next B picture of the same kind takes whichever has done better of late.
"""

from halfpel.stages.h264.encoder.decision.trial import WORST, Coder, begin_trial, bits_cost, predict, prediction_cost
from halfpel.stages.h264.picture import (
    ALL_QUADRANTS,
    CODING_ORDER,
    DIRECT,
    reference_of,
    slot_of,
    vector_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.syntax.write.bit_costs import BIT
from halfpel.stages.h264.vectors import infer_direct
from halfpel.stages.jit.kernel import outline
from halfpel.stages.jit.structs import I64
from halfpel.stages.video.sampling import sampling_step

_FEWEST_SAMPLES, _SPARSEST = 48, 32
"""So many macroblocks try both, or one in so many if that is more."""
_OWN_MOTION_BITS = 8.0
"""About what a macroblock pays for motion of its own. No poor direct prediction costs it more than that."""
_MEMORY = 0.75
"""How much of a comparison outlasts each picture."""
_HANDICAP = 0.3
"""Bits a macroblock, for the longer list 0 of temporal prediction. These three were chosen on three clips."""


class DirectChoice:
    """For the B pictures of one kind."""

    def __init__(self, columns: int, rows: int) -> None:
        self.step = sampling_step(columns, rows, max(_FEWEST_SAMPLES, columns * rows // _SPARSEST))
        self._samples = columns * rows / self.step
        self._lead = self._latest = 0.0
        """Bits that temporal prediction has saved in a sampled macroblock, or would have."""

    @property
    def is_spatial(self) -> bool:
        return self._lead <= _HANDICAP

    def note(self, leads: I64) -> None:
        """What an attempt at a picture has shown."""
        self._latest = int(leads.sum()) / (BIT * self._samples)

    def learn(self) -> None:
        """The last attempt stands."""
        self._lead += (1 - _MEMORY) * (self._latest - self._lead)


@outline
def infer_motion(coder: Coder) -> bool:
    """Begin a trial of direct prediction. Return False if temporal prediction is not allowed in this macroblock."""
    macroblock, around, job = begin_trial(coder, DIRECT), coder.around, coder.job
    if around.slice.spatial_direct:
        infer_direct(around, ALL_QUADRANTS)
        return True
    colocated = around.slice.colocated[around.address]
    for quadrant in range(4):
        slot = slot_of(colocated, int(reference_of(colocated, 0, quadrant) < 0), quadrant)
        if slot >= 0 and not (job.shared_slots >> slot) & 1:
            return False
    infer_direct(around, ALL_QUADRANTS)
    for i in range(8):
        vector = vector_of(macroblock, i & 1, CODING_ORDER[4 * (i >> 1)])
        if abs(x_of(vector)) > job.reach_x or abs(y_of(vector)) > job.reach_y:
            return False
    return True


@outline
def compare_direct(coder: Coder) -> None:
    """Once a macroblock is decided: note what the other kind of direct prediction would have done for it."""
    slice, coder.around.slice = coder.around.slice, coder.job.other_direct
    other = WORST
    if infer_motion(coder):
        predict(coder)
        other = prediction_cost(coder)
    coder.around.slice, most = slice, coder.best.cost + bits_cost(coder, _OWN_MOTION_BITS)
    saved = (min(coder.skip_cost, most) - min(other, most)) // coder.quantiser.lambda_
    coder.job.direct_leads[coder.row] += saved if slice.spatial_direct else -saved
