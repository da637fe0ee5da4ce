"""Intra refresh: a band of intra macroblocks sweeps the picture from left to right."""

from halfpel.stages.video.plan import Plan

HEALING_SECONDS = 0.3
"""How long a sweep takes when a receiver waits for it. With motion, pictures grow by about a third."""
FEWEST_HEALING_PICTURES = 4
"""At a low frame rate, since a shorter sweep would be much like a keyframe."""


class Refresh:
    """Sweeps for ever if it has a `period`, in pictures. Otherwise it sweeps once after each call of `heal`."""

    def __init__(self, columns: int, rate: float, period: int | None) -> None:
        self._columns, self._repeats = columns, period is not None
        healing = max(round(HEALING_SECONDS * rate), FEWEST_HEALING_PICTURES)
        self._period = period or min(healing, columns)
        self._hurried_stride = -(-self._period // healing)
        self._phase = 0
        self._owed = 0
        """The sweeps that must end before a loss is healed."""

    @property
    def is_healing(self) -> bool:
        return self._owed > 0

    def restart(self) -> None:
        """After an I picture."""
        self._phase = self._owed = 0

    def heal(self) -> None:
        """A periodic sweep is finished first, in a hurry, since a receiver that joined at its start relies on it."""
        self._phase *= self._repeats
        self._owed = 2 if self._phase else 1

    def place(self, plan: Plan) -> None:
        if not (self._repeats or self._owed):
            return
        period, start = self._period, self._phase
        end = min(start + (self._hurried_stride if self._owed else 1), period)
        plan.refresh = start * self._columns // period, end * self._columns // period
        plan.starts_refresh, plan.heals = self._repeats and start == 0, self.is_healing
        self._phase = end % period
        if end == period:
            self._owed = max(self._owed - 1, 0)
