"""MPEG's transform stage for a file, as `video/coding/ahead.py` describes it."""

from copy import copy

from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.encoder.code_rows import Task, code_rows
from halfpel.stages.mpeg.encoder.slices import another_result, joined_bytes
from halfpel.stages.mpeg.encoder.transform import Coding, Transform
from halfpel.stages.mpeg.picture import CodedPicture, Picture
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.syntax.headers import write_headers
from halfpel.stages.video.coding.ahead import RunningAhead, Waiting
from halfpel.stages.video.coding.transform import Steps
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.control import RateControl

MOST_PICTURES, MOST_MACROBLOCKS = 48, 33_000
"""That wait."""


class TransformAhead(RunningAhead[CodedPicture, Task], Transform):
    """Pictures are coded one after the other, so their macroblocks share their memory.

    It is not for a live stream, or for a quantiser of the caller's.
    """

    def __init__(self, coding: Coding, rate: RateControl | float, workers: Workers) -> None:
        super().__init__(coding, rate, workers)
        macroblocks = coding.format.rows * coding.format.columns
        self._start(workers.queue, min(MOST_MACROBLOCKS // macroblocks + 2, MOST_PICTURES))
        self._latest_call = NO_CALL
        self._shared_picture = super()._new_picture()
        self._spare_tasks: list[Task] = []
        self._true_tables = self._table_one.copy()
        """`_table_one` without what was learnt from guesses."""

    def _begin_ahead(self, plan: Plan) -> Waiting[CodedPicture, Task]:
        self._task = self._spare_tasks.pop() if self._spare_tasks else self._new_task()
        coded = self._begin(plan, plan.is_reference)
        self._finish(plan, coded)
        return Waiting(plan, coded, self._task)

    def _new_task(self) -> Task:
        task = copy(self._task)
        task.job, task.slices = copy(task.job), another_result(task.slices)
        task.job.references = References()
        return task

    def _new_picture(self) -> Picture:
        return copy(self._shared_picture)

    def _post(self, waiting: Waiting[CodedPicture, Task], steps: Steps) -> int:
        self._set_steps(waiting.work, waiting.plan, steps)
        is_shared = not steps.feedback.reaction
        self._latest_call = self._queue.post(code_rows, waiting.work, after=self._latest_call, is_shared=is_shared)
        return self._latest_call

    def _settle(self, first: Waiting[CodedPicture, Task]) -> None:
        super()._settle(first)
        self._spare_tasks.append(first.work)

    def _collect(self, waiting: Waiting[CodedPicture, Task]) -> None:
        coded = waiting.coded
        self._true_tables[coded.picture.type] = coded.picture.intra_vlc_format
        self._set_delay(coded)
        coded.data = write_headers(coded) + joined_bytes(waiting.work.slices)

    def _forget_guesses(self) -> None:
        self._table_one[:] = self._true_tables
