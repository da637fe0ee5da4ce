"""What quantiser step each mode of rate control would like, before the buffer has its say."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from halfpel.stages.video.controls import Controls
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.demand import STEPS, Curve, bits_at, step_for
from halfpel.stages.video.rate.feedback import Feedback

LARGEST_SWING = 2.0
"""How far the step may stray, at the end of a clip, to meet the rate exactly."""
LAST_EXCESS = 8
"""Pictures' worth of bits. An ending that would overspend by more is too unlike the rest to keep its step."""
WITHOUT_KEYFRAMES = 0.89
"""On the step. Moving footage then has about as many bits as with a keyframe every 15 frames."""
IMAGINED_TAIL = 1.0
"""Of its own length: a chunk spreads its errors as if it went on for so much more."""
FINEST_STEP = 1.0
"""Below this every quantiser is at its finest, so that bits which cannot be spent are not saved up for ever."""


class Forecast(NamedTuple):
    bits: Curve
    """A row for each of the next pictures."""
    periods: float
    """The frame periods that they take up. A rate is given as the bits of one period."""


class Mode:
    """Constant quality, and what the other modes override."""

    steers_by_forecast = False

    def __init__(self, step: float) -> None:
        self._step = step

    def step(self, plan: Plan, forecast: Forecast | None) -> float:
        return self._step

    def feedback(self, plan: Plan) -> Feedback | None:
        """What steers the quantiser within the picture. If anything does, `step` is only a factor on it."""
        return None

    def learn(self, plan: Plan, step: float, bits: int, curve: Curve | None) -> None:
        """Note a coded picture. `bits` includes its stuffing."""

    def set_bitrate(self, bits_per_picture: float) -> None:
        """Aim at a new rate from here on."""

    def forgo_savings(self) -> None:
        """The bits that a link had no room for are not to be spent later."""


class DefaultQuality(Mode):
    """Where the user has named no quality, the bits that periodic keyframes would take go into the other pictures."""

    def __init__(self, step: float, controls: Controls) -> None:
        super().__init__(step)
        self._controls = controls

    def step(self, plan: Plan, forecast: Forecast | None) -> float:
        return self._step * (WITHOUT_KEYFRAMES if self._controls.keyframes_can_wait else 1)


@dataclass(slots=True)
class PassLog:
    """What the first pass leaves for the second."""

    curves: list[Curve] = field(default_factory=list)
    """Of each picture, in coding order."""
    periods: float = 0.0
    step: float | None = None
    """For a chunk: that of its first pass, if one is known already."""
    share: float | None = None
    """For a chunk: the bits of a frame period that it gets, in place of the average."""

    def note(self, plan: Plan, curve: Curve | None) -> None:
        if curve is not None:
            self.curves.append(curve.astype(np.float32))
            self.periods += plan.gap

    def total(self) -> Curve:
        return sum(self.curves, np.zeros(len(STEPS)))

    def step_for(self, bits_per_picture: float) -> float:
        return step_for(self.total(), bits_per_picture * self.periods)


class AverageRate(Mode):
    """One pass: the step that, held throughout the forecast, ends it with no bits overspent."""

    steers_by_forecast = True

    def __init__(self, bits_per_picture: float, log: PassLog | None) -> None:
        super().__init__(0.0)
        self._allowance, self._log = bits_per_picture, log
        self._overspent = 0.0

    def step(self, plan: Plan, forecast: Forecast | None) -> float:
        assert forecast is not None
        total, budget = forecast.bits.sum(axis=0), self._allowance * forecast.periods
        if not plan.sees_the_end:
            self._overspent = max(self._overspent, -budget)
        step = max(step_for(total, budget - self._overspent), FINEST_STEP)
        if plan.sees_the_end and self._step:
            finest = step_for(total, budget + self._allowance * LAST_EXCESS)
            self._step = max(self._step, finest)
            return _near(step, self._step)
        self._step = step
        return step

    def learn(self, plan: Plan, step: float, bits: int, curve: Curve | None) -> None:
        self._overspent += bits - self._allowance * plan.gap
        if self._log is not None:
            self._log.note(plan, curve)

    def set_bitrate(self, bits_per_picture: float) -> None:
        self._allowance, self._overspent = bits_per_picture, 0.0

    def forgo_savings(self) -> None:
        self._overspent = max(self._overspent, 0.0)


class Survey(Mode):
    """A chunk's first pass. It keeps to one step, as the second will, so that its log is a true forecast of that."""

    steers_by_forecast = True

    def __init__(self, step: float, log: PassLog) -> None:
        super().__init__(step)
        self._log = log

    def learn(self, plan: Plan, step: float, bits: int, curve: Curve | None) -> None:
        self._log.note(plan, curve)


class SecondPass(Mode):
    """The one step at which the rest of the clip takes the rest of the bits."""

    steers_by_forecast = True

    def __init__(self, bits_per_picture: float, log: PassLog, is_followed: bool = False) -> None:
        """A chunk that `is_followed` would rather miss its bits a little than change its quality before the join."""
        super().__init__(max(log.step_for(bits_per_picture), FINEST_STEP))
        self._curves = iter(log.curves)
        length = 1 + IMAGINED_TAIL * is_followed
        self._rest, self._left = length * log.total(), length * bits_per_picture * log.periods
        self._spent = self._expected = 30 * bits_per_picture  # the first pass is trusted until a second says otherwise

    def step(self, plan: Plan, forecast: Forecast | None) -> float:
        step = max(step_for(self._rest, self._left * self._expected / self._spent), FINEST_STEP)
        if plan.sees_the_end:
            return _near(step, self._step)
        self._step = step
        return step

    def learn(self, plan: Plan, step: float, bits: int, curve: Curve | None) -> None:
        self._left -= bits
        if (logged := next(self._curves, None)) is not None:
            self._rest -= logged
            self._spent, self._expected = 0.98 * self._spent + bits, 0.98 * self._expected + bits_at(logged, step)


def _near(step: float, usual: float) -> float:
    return min(max(step, usual / LARGEST_SWING), usual * LARGEST_SWING)
