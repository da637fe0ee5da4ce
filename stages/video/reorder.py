"""The reorder stage: display order becomes coding order, and each picture gets its references and timestamps."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction

from halfpel.stages.video.packet import CLOCK
from halfpel.stages.video.plan import Plan, Source


class Reorder:
    name = "reorder"

    def __init__(self, rate: Fraction, delayed: bool) -> None:
        """`delayed` says that decoders hold a frame back, as they must if there may be B pictures."""
        self._held: list[Plan] = []
        self._reference: Source | None = None
        self._first_in_group = 0
        # Pictures are decoded at the times that frames are shown, a frame earlier if one is held back.
        self._decode_times = deque([-round(CLOCK / rate)] if delayed else [])

    def push(self, plan: Plan) -> Iterator[Plan]:
        plan.pts = round(plan.frame.time * CLOCK)
        self._decode_times.append(plan.pts)
        if plan.type == "B":
            self._held.append(plan)
            return
        held, self._held = self._held, []
        if plan.type == "I":
            self._first_in_group = plan.number - len(held)
        else:
            plan.past = self._reference
        for between in held:
            between.past, between.future = self._reference, plan.source
        self._reference = plan.source
        for ready in (plan, *held):
            ready.first_in_group, ready.dts = self._first_in_group, self._decode_times.popleft()
            yield ready

    def flush(self) -> Iterator[Plan]:
        assert not self._held, "the lookahead ends on a reference"
        return iter(())
