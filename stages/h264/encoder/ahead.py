"""H.264's transform stage for a file, as `video/coding/ahead.py` describes it.

Pictures form two chains, which threads work on side by side. Each reference waits for the one before. Each of the
other pictures waits for its references, and for the last of its own kind, whose bins it learns its bit costs from.
"""

from dataclasses import dataclass

from halfpel.stages.h264.encoder.code_rows import Task, code_rows
from halfpel.stages.h264.encoder.decision.halves import Interpolation, interpolate_rows
from halfpel.stages.h264.encoder.picture_coder import Assignment, Coding, PictureCoder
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
    interpolation: Interpolation | None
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
        self._reference_call = self._leaf_call = NO_CALL
        self._leaf_frame = self._pixels.store.new_planes()

    def _must_wait(self, plan: Plan) -> bool:
        """The weights of a fade are fitted to the references' pixels."""
        return _is_weighted(plan) and any(each.plan.is_reference for each in self._waiting)

    def _begin_ahead(self, plan: Plan) -> Waiting[CodedPicture, _Work]:
        pixels = self._pixels
        if _is_weighted(plan):
            self._queue.finish(self._reference_call)
        pixels.frame = pixels.store.new_planes() if plan.is_reference else self._leaf_frame
        coded, coder = self._begin(plan, plan.is_reference), self._spare_coders.pop() if self._spare_coders else None
        (assignment,), coder = self._assignments, coder or self._coder.another()
        interpolation = pixels.halves[False].reserve(coded.slot) if plan.is_reference else None
        return Waiting(plan, coded, _Work(assignment, coder, interpolation, coder.load_for_later(assignment)))

    def _post(self, waiting: Waiting[CodedPicture, _Work], steps: Steps) -> int:
        work, queue, is_shared = waiting.work, self._queue, not steps.feedback.reaction
        task: Task = work.coder.attempt_for_later(work.assignment, steps, is_again=waiting.attempts > 0)
        keep, after = (work.pixels, waiting.coded), self._reference_call
        if work.interpolation is None:
            self._leaf_call = queue.post(code_rows, task, keep, after, self._leaf_call, is_shared=is_shared)
            return self._leaf_call
        call = queue.post(code_rows, task, keep, after, is_shared=is_shared, is_urgent=True)
        job = work.interpolation.anew(task.job.frames)
        self._reference_call = queue.post(interpolate_rows, job, keep, call, is_shared=True, is_urgent=True)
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
