"""The transform stage of a file: other threads code pictures while Python keeps the books of earlier and later ones.

Rate control chooses a step only when it knows the size of the picture before. But at constant quality it nearly always
chooses the same one again. So pictures are posted with that step as a guess, and rate control is asked later. If it
wants another step, all that was posted is coded again, so the bytes are those of pictures that are coded one by one.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from halfpel.stages.jit.calls import NO_CALL, CallQueue
from halfpel.stages.video.coding.transform import Coded, Steps, TransformStage
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.control import RateControl

Work = TypeVar("Work")

PICTURES_PER_HIT = 3
"""So many may wait for each guess in a row that was right, which bounds what a wrong one can waste."""


@dataclass(slots=True)
class Waiting(Generic[Coded, Work]):
    plan: Plan
    coded: Coded
    work: Work
    """What the codec needs to post it."""
    call: int = NO_CALL
    """The one that codes it with the guessed step."""
    attempts: int = 0
    """That rate control has seen."""


class RunningAhead(TransformStage[Coded], Generic[Coded, Work]):
    """To be mixed into a codec's stage. Only the bytes of its pictures are of use to later stages."""

    runs_ahead = True

    def _start(self, queue: CallQueue, most: int) -> None:
        """So many pictures may wait. They must keep the other threads at work while other stages have a turn."""
        self._queue, self._most = queue, most
        self._waiting: deque[Waiting[Coded, Work]] = deque()
        self._posted = 0
        """How many of those, from the first on, have a call."""
        self._guess, self._hits = 0.0, 0

    def push(self, plan: Plan) -> Iterator[Coded]:
        while self._waiting and self._must_wait(plan):
            yield self._settle_first()
        self._waiting.append(self._begin_ahead(plan))
        self._post_guesses()
        while len(self._waiting) > min(PICTURES_PER_HIT * self._hits, self._most - 1):
            yield self._settle_first()

    def flush(self) -> Iterator[Coded]:
        while self._waiting:
            yield self._settle_first()

    def _post_guesses(self) -> None:
        for each in islice(self._waiting, self._posted, None) if self._hits else ():
            each.call = self._post(each, self._steps(each.plan, self._guess, None, self._is_fixed))
            self._posted += 1

    @property
    def _is_fixed(self) -> bool:
        return not isinstance(self._rate, RateControl)

    def _settle_first(self) -> Coded:
        first = self._waiting[0]
        self._settle(first)
        self._waiting.popleft()
        self._posted = max(self._posted - 1, 0)
        self._post_guesses()
        if isinstance(self._rate, RateControl):
            self._rate.catch_up()
        return first.coded

    def _settle(self, first: Waiting[Coded, Work]) -> None:
        """Let rate control have its say."""
        for _ in self._code_picture(first.plan, first.coded):
            pass

    def _code(self, plan: Plan, coded: Coded, steps: Steps, parts: int) -> Iterator[bytes]:
        first = self._waiting[0]
        is_guessed = steps.step == self._guess and steps.scales is plan.scales and not steps.is_tm5
        self._guess, self._hits = steps.step, self._hits + 1 if is_guessed and not first.attempts else 0
        if not (self._posted and self._hits):
            for each in islice(self._waiting, self._posted):
                self._queue.finish(each.call)
            self._posted = 0
            self._forget_guesses()
            first.call = self._post(first, steps)
        self._queue.finish(first.call)
        first.attempts += 1
        self._collect(first)
        return iter(())

    def _must_wait(self, plan: Plan) -> bool:
        """Whether another of the waiting pictures must be settled before this one can begin."""
        return False

    @abstractmethod
    def _begin_ahead(self, plan: Plan) -> Waiting[Coded, Work]:
        """Do all that does not depend on how this picture and the waiting ones come out."""

    @abstractmethod
    def _post(self, waiting: Waiting[Coded, Work], steps: Steps) -> int:
        """Post an attempt, and return the number of its call. The pictures before it have been posted."""

    @abstractmethod
    def _collect(self, waiting: Waiting[Coded, Work]) -> None:
        """An attempt is done, and counts. Take its bytes."""

    def _forget_guesses(self) -> None:
        """Undo what posted pictures have learnt since the last attempt that counts."""
