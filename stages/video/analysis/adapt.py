"""The weighing stage: how finely each macroblock deserves to be quantised, relative to the others."""

from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import F32
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.analysis.mbtree import Borrower, Debt, lean, propagate, pull_references
from halfpel.stages.video.analysis.octaves import power
from halfpel.stages.video.analysis.perception import tm5_activity, tm5_masking, visibility
from halfpel.stages.video.effort import Effort, Perception
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.rate.demand import Demand

# These three gave the smallest streams at equal PSNR over a search on five clips.
TREE_EXPONENT = 0.43
"""The step falls with this power of importance. Theory says 1/2, but trusts the estimate of importance too much."""
TOLERANCE = 0.1
"""The residual's variance, in squared steps, at which half of a reference's error is still copied."""
PULL_LIMIT = 0.75
"""In steps."""
WINDOW = 16
"""A long GOP is settled so many pictures at a time, with as many again in view."""
TM5_FIRST_ACTIVITY = 400.0


def _weights(plan: Plan, perception: Perception | None) -> F32:
    """How much an error counts in each macroblock, for its own picture's sake."""
    weights = visibility(plan, perception) if perception else np.ones(len(plan.motion["energy"]), np.float32)
    steering = plan.frame.steering
    return weights if steering is None or steering.importance is None else weights * steering.importance.ravel()


class TypeAdaptation:
    """Weighs by picture type, and holds nothing back: for live streams and fixed quantisers."""

    name = "weigh"

    def __init__(self, scales: Mapping[PictureType, float], perception: Perception | None) -> None:
        self._scales, self._perception = scales, perception

    def push(self, plan: Plan) -> Iterator[Plan]:
        plan.target = plan.source.planes
        plan.scales = self._relative_steps(plan) * np.float32(self._scales[plan.type])
        plan.demand = Demand(plan.type, plan.motion, plan.scales)
        yield plan

    def flush(self) -> Iterator[Plan]:
        return iter(())

    def _relative_steps(self, plan: Plan) -> F32:
        return np.reciprocal(np.sqrt(_weights(plan, self._perception)))


class ActivityAdaptation(TypeAdaptation):
    """Step 3 of Test Model 5."""

    def __init__(self) -> None:
        super().__init__({"I": 1, "P": 1, "B": 1}, None)
        self._average = TM5_FIRST_ACTIVITY

    def _relative_steps(self, plan: Plan) -> F32:
        activity = tm5_activity(plan.source.planes, plan.frame.format.columns, plan.frame.format.rows)
        average, self._average = self._average, float(activity.mean(dtype=np.float64))
        return tm5_masking(activity, average) * super()._relative_steps(plan)


class MacroblockTree:
    """Holds a GOP back to learn what its pictures need of each other: see `propagation.py`."""

    name = "weigh"

    def __init__(
        self, format: VideoFormat, effort: Effort, perception: Perception, foresight: int, workers: Workers
    ) -> None:
        """`foresight` is how many more pictures are held, only so that rate control sees them coming."""
        self._format, self._perception, self._foresight, self._workers = format, perception, foresight, workers
        self._leans = effort.temporal_filter
        self._count = format.rows * format.columns
        self._pending: list[Plan] = []
        self._debts: dict[int, Debt] = {}
        """Of the pending references, by number."""
        self._middle: Plan | None = None
        """The B picture that the others of the current run refer to."""
        self._settled: deque[Plan] = deque()

    def push(self, plan: Plan) -> Iterator[Plan]:
        plan.target, weights = plan.source.planes, _weights(plan, self._perception)
        plan.scales = np.reciprocal(np.sqrt(weights))
        if not plan.is_reference:  # nothing depends on it, so it can be charged at once
            self._charge(plan, weights, self._debts, self._leans)
            plan.scales *= self._perception.b_scale
        else:
            if plan.type == "B":
                self._middle = plan
            else:
                self._end_run()
                self._settle(self._ripe_count())
            self._debts[plan.number] = debt = Debt(planes=plan.target, importance=weights)
            if self._leans:
                debt.pull = pooled_bytes(512 * self._count).view(np.int16)
                debt.pull[:] = 0
        self._pending.append(plan)
        return self._release(self._foresight)

    def flush(self) -> Iterator[Plan]:
        self._end_run()
        self._settle(len(self._pending))
        return self._release(0)

    def _release(self, held: int) -> Iterator[Plan]:
        while len(self._settled) > held:
            plan = self._settled.popleft()
            plan.upcoming, plan.sees_the_end = [later.demand for later in self._settled], not self._pending
            yield plan

    def _ripe_count(self) -> int:
        """Between runs of B pictures: how many pending pictures will learn nothing more, or have waited enough."""
        for index, plan in enumerate(self._pending):
            waited = index >= WINDOW and len(self._pending) >= index + WINDOW and plan.type == "P"
            if index and (plan.type == "I" or waited):
                return index
        return 0

    def _settle(self, count: int) -> None:
        if not count:
            return
        ripe, self._pending = self._pending[:count], self._pending[count:]
        if self._pending and self._pending[0].type == "P":
            self._charge_ahead()
        for plan in reversed(ripe):
            if plan.type != "B":
                self._pay(plan)
            plan.demand = Demand(plan.type, plan.motion, plan.scales)
        self._settled += ripe

    def _end_run(self) -> None:
        if self._middle is not None:
            self._pay(self._middle)
            self._middle = None

    def _pay(self, plan: Plan) -> None:
        """Weigh a reference whose debt is complete, and pass that on to its own references."""
        debt = self._debts.pop(plan.number)
        plan.scales *= power(debt.importance * plan.scales * plan.scales, -TREE_EXPONENT)
        if self._leans:
            plan.target = self._leant(debt)
        if plan.past is not None and plan.past.number in self._debts:
            self._charge(plan, debt.importance, self._debts, self._leans)

    def _charge_ahead(self) -> None:
        """Charge the last ripe reference with what is known so far of the pending ones, and leave their own debts."""
        first, *later = (plan for plan in self._pending if plan.type != "B")
        trial = {
            number: Debt(planes=debt.planes, importance=debt.importance.copy()) for number, debt in self._debts.items()
        }
        for plan in reversed(later):
            if plan.type == "P":
                self._charge(plan, trial[plan.number].importance, trial, pulls=False)
        self._charge(first, trial[first.number].importance, self._debts, self._leans)

    def _charge(self, plan: Plan, importance: F32, debts: Mapping[int, Debt], pulls: bool) -> None:
        assert plan.past is not None
        job = Borrower(
            target=plan.target,
            motion=plan.motion,
            importance=importance,
            shares=np.empty(self._count, np.float32),
            past=debts[plan.past.number],
            future=debts[(plan.future or plan.past).number],
            columns=self._format.columns,
            rows=self._format.rows,
            tolerance=TOLERANCE * 256 * plan.step**2,
            limit=min(round(PULL_LIMIT * plan.step), 30),
        )
        propagate(job)
        if pulls:
            pull_references(job)

    def _leant(self, debt: Debt) -> Planes:
        source, format = debt.planes, self._format
        y = pooled_bytes(256 * self._count)
        self._workers.share_rows(lean, debt, format.columns, format.rows, y)
        chroma = {name: getattr(source, name) for name in ("cb", "cr", "chroma_stride", "chroma_lines")}
        return Planes(y=y, stride=16 * format.columns, **chroma)
