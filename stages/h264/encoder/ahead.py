"""H.264's transform stage for a file, as `video/coding/ahead.py` describes it.

Pictures overlap. Each may start once the last reference before it has, and then waits for the rows that its vectors
reach. But with CABAC, it waits for the end of the last picture of its own kind, whose bins it learns its costs from.
"""

from dataclasses import dataclass

from halfpel.stages.h264.encoder.code_rows import code_rows
from halfpel.stages.h264.encoder.picture_coder import COMPLETE, Assignment, Coding, PictureCoder
from halfpel.stages.h264.encoder.structure.direct import LAG
from halfpel.stages.h264.encoder.transform import Transform
from halfpel.stages.h264.picture import CodedPicture
from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.coding.ahead import RunningAhead, Waiting
from halfpel.stages.video.coding.transform import Steps
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.control import RateControl

FEWEST_PICTURES, MOST_MACROBLOCKS = 8, 50_000
"""That may wait. The first is two runs of a usual pyramid."""


@dataclass(slots=True)
class _Work:
    assignment: Assignment
    coder: PictureCoder
    pixels: object
    """Keeps the references alive."""


class TransformAhead(RunningAhead[CodedPicture, _Work], Transform):
    """It is not for fields, or for pictures that leave in parts."""

    def __init__(self, coding: Coding, rate: RateControl | float, workers: Workers) -> None:
        super().__init__(coding, rate, workers)
        sequence = coding.parameters.sequence
        self._start(
            workers.queue, min(max(MOST_MACROBLOCKS // (sequence.columns * sequence.rows), FEWEST_PICTURES), LAG)
        )
        self._spare_coders: list[PictureCoder] = []
        self._reference_call, self._reference_bands = NO_CALL, COMPLETE
        self._latest_calls: dict[object, int] = {}
        """By the kind of picture."""
        self._leaf_frame = self._pixels.store.new_planes()

    def _must_wait(self, plan: Plan) -> bool:
        """The weights of a fade are fitted to the references' pixels."""
        return _is_weighted(plan) and any(each.plan.is_reference for each in self._waiting)

    def _begin_ahead(self, plan: Plan) -> Waiting[CodedPicture, _Work]:
        pixels = self._pixels
        pixels.frame = pixels.store.new_planes() if plan.is_reference else self._leaf_frame
        coded, coder = self._begin(plan, plan.is_reference), self._spare_coders.pop() if self._spare_coders else None
        (assignment,), coder = self._assignments, coder or self._coder.another()
        return Waiting(plan, coded, _Work(assignment, coder, coder.load_for_later(assignment)))

    def _post(self, waiting: Waiting[CodedPicture, _Work], steps: Steps) -> int:
        work, is_reference, kind = waiting.work, waiting.plan.is_reference, waiting.work.assignment.kind
        task = work.coder.attempt_for_later(work.assignment, steps, self._reference_bands, waiting.attempts > 0)
        is_free = is_reference and not self._coding.tools.cabac  # the other pictures share a frame
        call = self._latest_calls[kind] = self._queue.post(
            code_rows,
            task,
            keep=(work.pixels, waiting.coded),
            after=NO_CALL if is_free else self._latest_calls.get(kind, NO_CALL),
            behind=self._reference_call,
            is_shared=not steps.feedback.reaction,
            is_urgent=is_reference,
        )
        if is_reference:
            self._reference_call, self._reference_bands = call, task.job.own_bands
        return call

    def _settle(self, first: Waiting[CodedPicture, _Work]) -> None:
        self._assignments = [first.work.assignment]
        self._follow_buffer(first.plan)
        super()._settle(first)
        self._write(first.coded)
        self._finish(first.plan, first.coded)
        self._spare_coders.append(first.work.coder)

    def _collect(self, waiting: Waiting[CodedPicture, _Work]) -> None:
        self._timing = self._timing_of(waiting.plan, waiting.coded)
        waiting.work.coder.collect(waiting.coded)


def _is_weighted(plan: Plan) -> bool:
    return plan.is_fading and plan.type == "P"
