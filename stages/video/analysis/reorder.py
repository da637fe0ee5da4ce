"""The reorder stage: display order becomes coding order, and each picture gets its references and timestamps."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from halfpel.stages.video.chunk import Join
from halfpel.stages.video.packet import CLOCK
from halfpel.stages.video.plan import Plan, Source


class Ticks(NamedTuple):
    """How uneven times are put on a codec's own clock, which ticks twice in a frame period."""

    least: int = 1
    most: int = 1 << 19
    """From one frame to the next. The clock stands still for the rest of a longer pause."""


class Reorder:
    name = "reorder"

    def __init__(self, rate: Fraction, delayed: bool, pyramid: int = 0, ticks: Ticks | None = None) -> None:
        """`delayed` says that decoders hold a frame back, as they must if there may be B pictures.

        `pyramid` is how many layers of B pictures may be references. For each, decoders hold one more frame.
        """
        self._pyramid = pyramid
        self._held: list[Plan] = []
        self._reference: Source | None = None
        self._first_in_group = 0
        self._period = float(CLOCK / rate)
        self._last_dts: int | None = None
        # Pictures are decoded at the times that frames are shown, a frame earlier for each that is held back.
        self._decode_times = deque(-round(frames * CLOCK / rate) for frames in range(delayed + pyramid, 0, -1))
        self._ticks, self._decode_ticks = ticks or Ticks(), deque(range(-2 * (delayed + pyramid), 0, 2))
        self._last_shown, self._ticks_lost = -2, 0

    @property
    def delay(self) -> int:
        """In frames, before the first `push`."""
        return len(self._decode_times)

    def resume(self, join: Join) -> None:
        """Go on as if the frames before a join had been pushed."""
        shown = [round(time * CLOCK) for time in join.times[:-1]]
        self._last_shown = round(2 * shown[0] / self._period) - self._ticks.least
        ticks, held = [self._next_tick(pts) for pts in shown], len(shown) - self.delay
        self._decode_times, self._decode_ticks = deque(shown[held:]), deque(ticks[held:])

    def push(self, plan: Plan) -> Iterator[Plan]:
        self._decode_times.append(plan.pts)
        plan.show_tick = self._next_tick(plan.pts)
        self._decode_ticks.append(plan.show_tick)
        if plan.type == "B":
            self._held.append(plan)
            return
        held, self._held = self._held, []
        if plan.type == "I":
            self._first_in_group, plan.past = plan.number - len(held), None
        else:
            plan.past = plan.past or self._reference
        plan.between = tuple([each.source for each in held])
        held = _in_coding_order(held, self._reference, plan.source, self._pyramid, 1)
        self._reference = plan.source
        for ready in (plan, *held):
            ready.first_in_group, ready.dts = self._first_in_group, self._decode_times.popleft()
            ready.gap, self._last_dts = self._gap(ready.dts), ready.dts
            ready.decode_tick = self._decode_ticks.popleft()
            yield ready

    def flush(self) -> Iterator[Plan]:
        assert not self._held, "the lookahead ends on a reference"
        return iter(())

    def _next_tick(self, pts: int) -> int:
        tick = max(round(2 * pts / self._period) - self._ticks_lost, self._last_shown + self._ticks.least)
        self._last_shown = min(tick, self._last_shown + self._ticks.most)
        self._ticks_lost += tick - self._last_shown
        return self._last_shown

    def _gap(self, dts: int) -> float:
        if self._last_dts is None:
            return 1.0
        ticks = dts - self._last_dts
        return 1.0 if abs(ticks - self._period) <= 1 else ticks / self._period  # timestamps are rounded to a tick


def _in_coding_order(run: list[Plan], past: Source | None, future: Source, pyramid: int, layer: int) -> list[Plan]:
    """Give a run of B pictures their references. In a `pyramid`, the middle one comes first, and halves the run."""
    for plan in run:
        plan.past, plan.future, plan.is_reference, plan.layer = past, future, False, layer
    if not pyramid or len(run) < 2:
        return run
    index = (len(run) - 1) // 2
    middle = run[index]
    middle.is_reference = True
    before = _in_coding_order(run[:index], past, middle.source, pyramid - 1, layer + 1)
    return [middle, *before, *_in_coding_order(run[index + 1 :], middle.source, future, pyramid - 1, layer + 1)]
