"""Test Model 5's rate control. Step 1 is here, step 2 in `feedback.py`, and step 3 in `analysis/adapt.py`."""

from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.demand import Curve
from halfpel.stages.video.rate.feedback import Feedback
from halfpel.stages.video.rate.modes import Forecast, Mode

K: dict[PictureType, float] = {"I": 1.0, "P": 1.0, "B": 1.4}
FIRST_COMPLEXITY: dict[PictureType, float] = {"I": 160 / 115, "P": 60 / 115, "B": 42 / 115}
"""Times the bitrate."""


class TestModel5(Mode):
    __test__ = False  # its name is no call to pytest

    def __init__(self, bitrate: float, picture_rate: float, gop: int, bframes: int, closed_gop: bool) -> None:
        super().__init__(1.0)
        self._per_picture = bitrate / picture_rate
        self._gop, self._period, self._closed = gop, bframes + 1, closed_gop
        self._complexity = {type: share * bitrate for type, share in FIRST_COMPLEXITY.items()}
        self._fullness = {type: k * 10 * self._reaction / 31 for type, k in K.items()}
        self._remaining = 0.0
        self._to_come: dict[PictureType, int] = {"I": 0, "P": 0, "B": 0}
        self._feedback, self._target = Feedback(), 0.0

    @property
    def _reaction(self) -> float:
        return 2 * self._per_picture

    def step(self, plan: Plan, forecast: Forecast | None) -> float:
        """Step 1: the picture's share of what is left of the GOP's bits."""
        if plan.type == "I" or not any(self._to_come.values()):
            self._start_group(plan)
        self._to_come[plan.type] = max(self._to_come[plan.type], 1)
        claims = {type: self._complexity[type] / K[type] for type in K}
        share = claims[plan.type] / sum(self._to_come[type] * claims[type] for type in K)
        self._target = max(self._remaining * share, self._per_picture / 8)
        return 1.0

    def _start_group(self, plan: Plan) -> None:
        self._remaining -= sum(self._to_come.values()) * self._per_picture  # a keyframe cut the last group short
        references = 1 + (-(-(self._gop - 1) // self._period) if self._closed else (self._gop - 1) // self._period)
        # In coding order, the B pictures at the end of an open GOP belong to the next one.
        trailing = 0 if self._closed else (self._gop - 1) % self._period
        count = self._gop - trailing + plan.number - plan.first_in_group if plan.type == "I" else self._gop
        intra = int(plan.type == "I")
        self._to_come = {"I": intra, "P": references - intra, "B": count - references}
        self._remaining += count * self._per_picture

    def feedback(self, plan: Plan) -> Feedback:
        self._feedback = Feedback(
            reaction=self._reaction,
            fullness=self._fullness[plan.type],
            bits_per_macroblock=self._target / len(plan.scales),
        )
        return self._feedback

    def learn(self, plan: Plan, step: float, bits: int, curve: Curve | None) -> None:
        self._complexity[plan.type] = bits * self._feedback.quantisers / len(plan.scales)
        # Beyond these bounds the quantiser stays at 1 or 31, and the excess would only delay its return.
        self._fullness[plan.type] = min(max(self._fullness[plan.type] + bits - self._target, 0), 2 * self._reaction)
        self._remaining += (plan.gap - 1) * self._per_picture - bits
        self._to_come[plan.type] -= 1

    def set_bitrate(self, bits_per_picture: float) -> None:
        ratio, self._per_picture = bits_per_picture / self._per_picture, bits_per_picture
        self._remaining = sum(self._to_come.values()) * bits_per_picture
        self._fullness = {type: fullness * ratio for type, fullness in self._fullness.items()}
