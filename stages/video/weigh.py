"""The weighing stage: how finely each macroblock deserves to be quantised."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from halfpel.stages.dsp.pool import pooled_bytes
from halfpel.stages.dsp.structs import F32
from halfpel.stages.dsp.workers import Workers
from halfpel.stages.knobs import K
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.propagation import Borrower, Debt, lean, propagate, pull_references
from halfpel.stages.video.tools import Effort, Perception

TOLERANCE = K("tol", 0.1)
MOST = K("most", 1.0)
BOTH_SHARE = K("both", 0.5)
LIMIT = K("limit", 0.5)
LEAN = K("lean", 1.0)
POWER = K("power", 0.5)
WINDOW = 32


@dataclass(slots=True, eq=False)
class _Reference:
    plan: Plan
    debt: Debt


class Weigher:
    name = "weigh"

    def __init__(self, format: VideoFormat, effort: Effort, perception: Perception, workers: Workers) -> None:
        self._format, self._effort, self._perception, self._workers = format, effort, perception, workers
        self._count = format.rows * format.columns
        self._ones = np.ones(self._count, np.float32)
        self._pending: list[Plan] = []
        self._debts: dict[int, Debt] = {}
        self._ready: deque[Plan] = deque()

    def push(self, plan: Plan) -> Iterator[Plan]:
        plan.target = plan.source.planes
        if plan.type == "B":
            self._charge(plan, self._ones)
            plan.scales = self._ones * np.float32(self._perception.b_scale)
        else:
            intra = [i for i, p in enumerate(self._pending) if i and p.type == "I"]
            if intra:
                self._settle(intra[0])
            self._debts[plan.number] = debt = Debt(planes=plan.target, importance=np.zeros(self._count, np.float32))
            if self._effort.leans_references:
                debt.pull = pooled_bytes(512 * self._count).view(np.int16)
                debt.pull[:] = 0
        self._pending.append(plan)
        while self._ready:
            yield self._ready.popleft()

    def flush(self) -> Iterator[Plan]:
        self._settle(len(self._pending))
        yield from self._ready

    def _settle(self, count: int) -> None:
        settled, self._pending = self._pending[:count], self._pending[count:]
        for plan in reversed(settled):
            if plan.type == "B":
                continue
            debt = self._debts[plan.number]
            importance = debt.importance + 1
            plan.scales = importance ** np.float32(-POWER)
            if self._effort.leans_references:
                source, y, next_row = plan.target, pooled_bytes(256 * self._count), np.zeros(1, np.int64)
                lean(debt, self._format.columns, self._format.rows, LEAN, y, next_row)
                plan.target = Planes(
                    y=y,
                    cb=source.cb,
                    cr=source.cr,
                    stride=16 * self._format.columns,
                    chroma_stride=source.chroma_stride,
                    chroma_lines=source.chroma_lines,
                )
            if plan.type == "P":
                self._charge(plan, importance)
            del self._debts[plan.number]
        self._ready += settled

    def _charge(self, plan: Plan, importance: F32) -> None:
        assert plan.past is not None
        job = Borrower(
            target=plan.target,
            motion=plan.motion,
            importance=importance,
            shares=np.empty(self._count, np.float32),
            past=self._debts[plan.past.number],
            future=self._debts[(plan.future or plan.past).number],
            columns=self._format.columns,
            rows=self._format.rows,
            tolerance=TOLERANCE * 256 * plan.step**2,
            most=MOST,
            both=BOTH_SHARE,
            limit=min(round(LIMIT * plan.step), 30),
        )
        propagate(job)
        if self._effort.leans_references:
            pull_references(job)
