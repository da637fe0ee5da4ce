"""The transform stage for a file, as `video/coding/ahead.py` describes it.

One thread decides each picture, once its references are done. Others write earlier ones, or decide B pictures.
"""

from dataclasses import dataclass

from halfpel.stages.hybrid.encoder.coder import Job
from halfpel.stages.hybrid.encoder.transform import Coding, Transform, set_steps
from halfpel.stages.hybrid.picture import CodedPicture
from halfpel.stages.jit.calls import NO_CALL, CallQueue
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import Struct
from halfpel.stages.video.coding.ahead import RunningAhead, Waiting
from halfpel.stages.video.coding.transform import Steps
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.control import RateControl

FEWEST_PICTURES, MOST_PICTURES, MOST_MACROBLOCKS = 6, 24, 33_000
"""That may wait."""


@dataclass(slots=True)
class _Work:
    deciding: Job
    writing: Struct | None = None


class TransformAhead(RunningAhead[CodedPicture, _Work], Transform):
    """It is not for a quantiser of the caller's."""

    def __init__(self, coding: Coding, rate: RateControl | float, queue: CallQueue) -> None:
        super().__init__(coding, rate)
        most = MOST_MACROBLOCKS // (coding.format.rows * coding.format.columns)
        self._start(queue, min(max(most, FEWEST_PICTURES), MOST_PICTURES))
        self._reference_call = NO_CALL

    def _begin_ahead(self, plan: Plan) -> Waiting[CodedPicture, _Work]:
        coded = self._begin(plan, plan.is_reference)
        self._finish(plan, coded)
        return Waiting(plan, coded, _Work(self._job))

    def _post(self, waiting: Waiting[CodedPicture, _Work], steps: Steps) -> int:
        plan, work, writer = waiting.plan, waiting.work, self._coding.writer
        set_steps(work.deciding, steps)
        call = self._queue.post(
            self._coding.kernel, work.deciding, plan, self._reference_call, is_urgent=plan.is_reference
        )
        if plan.is_reference:
            self._reference_call = call
        work.writing = writer.job(waiting.coded, pooled_bytes(writer.most_bytes))
        return self._queue.post(writer.kernel, work.writing, waiting.coded, call)

    def _collect(self, waiting: Waiting[CodedPicture, _Work]) -> None:
        waiting.coded.data = self._coding.writer.data(waiting.coded, waiting.work.writing)
