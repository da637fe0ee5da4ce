"""What the transform stage does around each picture, whatever the codec. Both feedback loops close here."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from halfpel.stages.jit.structs import F32
from halfpel.stages.video.coding.parts import Splitting
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.control import RateControl
from halfpel.stages.video.rate.feedback import Feedback

Coded = TypeVar("Coded")

_NO_FEEDBACK = Feedback()


class Steps(NamedTuple):
    """The quantiser steps for one attempt at a picture. A macroblock's is `step` times its entry in `scales`."""

    step: float
    scales: F32
    feedback: Feedback
    """If its `reaction` is not 0, it steers the steps further, and macroblocks must be coded in order."""
    is_exact: bool
    """The caller has set the quantisers, so the codec must not stray from them to save bits."""
    is_tm5: bool
    """Rate control is Test Model 5's, even if a q_map overrules its feedback in this picture."""


class TransformStage(ABC, Generic[Coded]):
    """A codec fills in the abstract methods, which are called in the order in which they stand here."""

    name = "transform"
    runs_ahead = False
    """It holds pictures back while other threads code them."""

    def __init__(self, rate: RateControl | float, q_steps: F32) -> None:
        """`rate` may be a fixed quantiser step. `q_steps` gives the step for each value of a q_map."""
        self.observer: Callable[[Plan, Frame], None] | None = None
        """If set, it is shown every picture as decoders will see it."""
        self.is_awaited = False
        """A receiver waits for each picture. What its bits do not depend on may then be done once it has left."""
        self.splitting = Splitting()
        """With several parts, the early ones are given as packets, before the coded picture."""
        self._rate, self._q_steps = rate, q_steps

    def push(self, plan: Plan) -> Iterator[Coded | Packet]:
        coded = self._begin(plan, reconstructs=plan.is_reference or self.observer is not None)
        yield from self._code_picture(plan, coded)
        self._finish(plan, coded)
        if self.observer is not None:
            self.observer(plan, self._reconstruction())
        yield coded
        # What can wait is done now, so that a live picture leaves sooner.
        if isinstance(self._rate, RateControl):
            self._rate.catch_up()
        self._prepare_next(plan, coded)

    def flush(self) -> Iterator[Coded]:
        return iter(())

    def _code_picture(self, plan: Plan, coded: Coded) -> Iterator[Packet]:
        if isinstance(self._rate, RateControl):
            return self._code_under_limit(plan, coded, self._rate)
        return self._early_parts(plan, coded, self._steps(plan, self._rate, None, is_fixed=True))

    def _code_under_limit(self, plan: Plan, coded: Coded, rate: RateControl) -> Iterator[Packet]:
        def attempt(step: float, feedback: Feedback | None) -> int:
            for _ in self._code(plan, coded, self._steps(plan, step, feedback, is_fixed=False), parts=1):
                pass
            return 8 * self._write(coded)

        step, feedback = rate.begin(plan)
        if self.splitting.parts > 1 and feedback is None and rate.surely_fits(plan, step):
            yield from self._early_parts(plan, coded, self._steps(plan, step, None, is_fixed=False))
            stuffing = rate.accept(plan, step, 8 * self._write(coded))
        else:
            stuffing = rate.fit(plan, attempt, step, feedback)
        if stuffing:
            self._stuff(coded, stuffing)

    def _early_parts(self, plan: Plan, coded: Coded, steps: Steps) -> Iterator[Packet]:
        offset, is_keyframe = 0, plan.type == "I" or plan.starts_refresh
        for data in filter(None, self._code(plan, coded, steps, self.splitting.parts)):
            part = Packet(data, plan.pts, plan.dts, None, is_keyframe and not offset, layer=plan.temporal_layer)
            part.offset, part.is_unfinished = offset, True
            yield part
            offset += len(data)

    def _steps(self, plan: Plan, step: float, feedback: Feedback | None, is_fixed: bool) -> Steps:
        if (q_map := plan.q_map) is not None:
            return Steps(1.0, self._q_steps[q_map.ravel()], _NO_FEEDBACK, True, feedback is not None)
        return Steps(step, plan.scales, feedback or _NO_FEEDBACK, is_fixed, feedback is not None)

    @abstractmethod
    def _begin(self, plan: Plan, reconstructs: bool) -> Coded:
        """Choose the headers and the references. Unless it `reconstructs`, nobody will look at the picture's pixels."""

    @abstractmethod
    def _code(self, plan: Plan, coded: Coded, steps: Steps, parts: int) -> Iterator[bytes]:
        """Decide every macroblock, and run the local decoder. Rate control may have it done again with other steps.

        With several `parts` it may give the picture's bytes as they become ready, all but the last of them.
        """

    @abstractmethod
    def _write(self, coded: Coded) -> int:
        """Write the picture's bytes now, since rate control needs their number, and return that."""

    @abstractmethod
    def _stuff(self, coded: Coded, size: int) -> None:
        """Add so many bytes that mean nothing to those written, to keep a constant rate."""

    @abstractmethod
    def _finish(self, plan: Plan, coded: Coded) -> None:
        """The last attempt stands. Keep its reconstruction if later pictures refer to it."""

    @abstractmethod
    def _reconstruction(self) -> Frame:
        """Of the latest picture."""

    @abstractmethod
    def _prepare_next(self, plan: Plan, coded: Coded) -> None:
        """Do what only the next picture needs. Other threads may be reading `coded` by now."""
