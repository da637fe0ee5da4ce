"""The transform stage of a file: other threads code pictures while Python keeps the books of earlier and later ones.

Rate control chooses a step only when it knows the size of the picture before. But at constant quality it nearly always
chooses the same one again. So pictures are posted with that step as a guess, and rate control is asked later. If it
wants another step, all that was posted is coded again, so the bytes are those that `Transform` gives.
"""

from collections import deque
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from itertools import islice

from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.encoder.code_rows import Task, code_rows
from halfpel.stages.mpeg.encoder.slices import another_result, joined_bytes
from halfpel.stages.mpeg.encoder.transform import Coding, Transform
from halfpel.stages.mpeg.picture import CodedPicture, Picture
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.syntax.headers import write_headers
from halfpel.stages.video.coding.transform import Steps
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.control import RateControl

MOST_PICTURES, MOST_MACROBLOCKS = 48, 33_000
"""That wait. They must keep the other threads at work while the other stages have their turn with a batch."""
PICTURES_PER_HIT = 3
"""So many may wait for each guess in a row that was right, which bounds what a wrong one can waste."""


@dataclass(slots=True)
class _Waiting:
    plan: Plan
    coded: CodedPicture
    task: Task
    call: int = NO_CALL
    """The one that codes it with the guessed step."""


class TransformAhead(Transform):
    """Where it `runs_ahead`, the macroblocks of all pictures share their memory, and only the bytes are of use later.

    It is not for a live stream, or for a quantiser of the caller's.
    """

    can_run_ahead = True

    def __init__(self, coding: Coding, rate: RateControl | float, workers: Workers) -> None:
        super().__init__(coding, rate, workers)
        self._latest_call = NO_CALL
        self._most = min(MOST_MACROBLOCKS // (coding.format.rows * coding.format.columns) + 1, MOST_PICTURES)
        self._shared_picture = super()._new_picture()
        self._waiting: deque[_Waiting] = deque()
        self._posted = 0
        """How many of those, from the first on, have a call."""
        self._spare_tasks: list[Task] = []
        self._guess, self._hits = 0.0, 0
        self._true_tables = self._table_one.copy()
        """`_table_one` without what was learnt from guesses."""

    def push(self, plan: Plan) -> Iterator[CodedPicture | Packet]:
        self.runs_ahead &= self.observer is None
        return self._push_ahead(plan) if self.runs_ahead else super().push(plan)

    def _push_ahead(self, plan: Plan) -> Iterator[CodedPicture]:
        self._task = self._spare_tasks.pop() if self._spare_tasks else self._new_task()
        self._waiting.append(_Waiting(plan, coded := self._begin(plan, plan.is_reference), self._task))
        self._finish(plan, coded)
        self._post_guesses()
        most = self._most
        if self._posted > most:  # in runs, Python and the kernels each find the cache warmer
            most -= most // 3
            self._workers.queue.finish(self._waiting[-most - 1].call)
        while len(self._waiting) > min(PICTURES_PER_HIT * self._hits, most):
            yield self._settle_first()

    def flush(self) -> Iterator[CodedPicture]:
        while self._waiting:
            yield self._settle_first()

    def _new_task(self) -> Task:
        task = copy(self._task)
        task.job, task.slices = copy(task.job), another_result(task.slices)
        task.job.references = References()
        return task

    def _new_picture(self) -> Picture:
        return copy(self._shared_picture) if self.runs_ahead else super()._new_picture()

    def _post_guesses(self) -> None:
        for each in islice(self._waiting, self._posted, None) if self._hits else ():
            self._post(each, self._steps(each.plan, self._guess, None, not isinstance(self._rate, RateControl)))
            self._posted += 1

    def _post(self, waiting: _Waiting, steps: Steps) -> None:
        self._set_steps(waiting.task, waiting.plan, steps)
        is_shared = not steps.feedback.reaction
        waiting.call = self._workers.queue.post(code_rows, waiting.task, after=self._latest_call, is_shared=is_shared)
        self._latest_call = waiting.call

    def _settle_first(self) -> CodedPicture:
        first = self._waiting[0]
        for _ in self._code_picture(first.plan, first.coded):
            pass
        self._spare_tasks.append(self._waiting.popleft().task)
        self._posted = max(self._posted - 1, 0)
        self._post_guesses()
        if isinstance(self._rate, RateControl):
            self._rate.catch_up()
        return first.coded

    def _code(self, plan: Plan, coded: CodedPicture, steps: Steps, parts: int) -> Iterator[bytes]:
        if not self.runs_ahead:
            return super()._code(plan, coded, steps, parts)
        first = self._waiting[0]
        is_guessed = steps.step == self._guess and steps.scales is plan.scales and not steps.is_tm5
        is_first_attempt = coded.data is None
        self._guess, self._hits = steps.step, self._hits + 1 if is_guessed and is_first_attempt else 0
        if not (self._posted and self._hits):
            self._discard_guesses()
            self._post(first, steps)
        self._workers.queue.finish(first.call)
        self._true_tables[coded.picture.type] = coded.picture.intra_vlc_format
        self._set_delay(coded)
        coded.data = write_headers(coded) + joined_bytes(first.task.slices)
        return iter(())

    def _discard_guesses(self) -> None:
        if self._posted:
            self._workers.queue.finish(self._latest_call)
        self._table_one[:], self._posted = self._true_tables, 0
