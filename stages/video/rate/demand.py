"""Forecasts of how many bits pictures will take, at every quantiser step."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.octaves import octave_bins
from halfpel.stages.jit.structs import F32, Records
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.packet import PictureType

Curve = NDArray[np.float64]
"""Bits at each of `STEPS`. It falls from left to right."""

STEPS = np.array([round(2 ** (i / 4), 6) for i in range(-2, 62)])
"""Steps past a codec's coarsest quantiser still save bits, by raising lambda until nothing is worth coding."""

_BINS, _LOWEST_BIN = 64, -16
"""Of the residual's variance, in half octaves."""
_CONCENTRATION = 6.0
"""A residual's energy sits in few coefficients, which get bits long before its variance reaches the squared step."""
_BITS_BY_BIN = np.array(
    [
        round(24 * math.log2(1 + _CONCENTRATION * 2 ** (i / 2)) ** 1.3 * 256)
        for i in range(_LOWEST_BIN - 61, _LOWEST_BIN + _BINS + 2)
    ]
)
_FIRST_FACTORS: dict[PictureType, float] = {"I": 2.1, "P": 3.0, "B": 3.1}
"""What camera footage usually shows in MPEG-2."""
_MEMORY: dict[PictureType, float] = {"I": 0.3, "P": 0.7, "B": 0.85}
"""How much of what was learnt outlasts each picture: about half a second's worth."""
ALIKE = 1.5
"""Residuals within this ratio of energy differ by about a sixth in bits."""
BLANK = 16
"""A macroblock's squared error: one pixel in sixteen is out by one."""


class Demand:
    """What a picture's residual says of its size, to within a factor that `Forecaster` learns."""

    def __init__(self, type: PictureType, motion: Records[Motion], scales: F32) -> None:
        self.type = type
        self._motion, self._scales = motion, scales

    def resembles(self, other: "Demand") -> bool:
        """A quick look at whether one's forecast will do for the other."""
        return self.type == other.type and max(self._energy, other._energy) <= ALIKE * min(self._energy, other._energy)

    @property
    def is_blank(self) -> bool:
        """Such as a black leader or a frozen frame, whose size says nothing about pictures with something in them."""
        return self._energy < BLANK * self._motion["energy"].size

    @cached_property
    def _energy(self) -> int:
        return int(self._motion["energy"].sum(dtype=np.int64))

    @cached_property
    def curve(self) -> Curve:
        energy = np.minimum(self._motion["energy"], self._motion["variance"]).astype(np.float32)
        bins = octave_bins(energy / (256 * self._scales * self._scales), 1) - _LOWEST_BIN
        counts = np.bincount(np.minimum(np.maximum(bins, 0), _BINS - 1), minlength=_BINS)
        # A quarter octave of step is half an octave of variance, so the curve is a correlation. It is in integers.
        curve: Curve = np.correlate(_BITS_BY_BIN, counts)[::-1] / 256 + len(energy) / STEPS
        return curve


def bits_at(curve: Curve, step: float) -> float:
    return float(np.interp(step, STEPS, curve))


def step_for(curve: Curve, bits: float) -> float:
    """The finest step at which the curve is down to `bits`; or the coarsest, if it never is."""
    above = np.flatnonzero(curve > bits)
    if not len(above) or above[-1] == len(curve) - 1:
        return float(STEPS[-1 if len(above) else 0])
    i = above[-1]
    return float(STEPS[i] + (STEPS[i + 1] - STEPS[i]) * (curve[i] - bits) / (curve[i] - curve[i + 1]))


class Forecaster:
    """Learns from coded pictures what the demands of coming ones mean, and guesses at those that are not in view."""

    def __init__(self, gop: int | None, least_bits: dict[PictureType, int], controls: Controls | None = None) -> None:
        self._usual_gop, self._least, self._controls = gop, least_bits, controls
        self._spent = dict.fromkeys(_FIRST_FACTORS, 0.0)
        self._expected = dict.fromkeys(_FIRST_FACTORS, 0.0)
        self._intra: Curve | None = None
        self._other: Curve | None = None
        self.since_intra = 0

    @property
    def _gop(self) -> int | None:
        return None if self._controls and self._controls.keyframes_can_wait else self._usual_gop

    def next_type(self) -> PictureType:
        """If there are no B pictures."""
        gop = self._gop
        return "I" if gop is not None and self.since_intra >= gop else "P"

    def knows(self, type: PictureType) -> bool:
        return self._expected[type] > 0

    def curve(self, demand: Demand) -> Curve:
        type = demand.type
        factor = self._spent[type] / self._expected[type] if self.knows(type) else _FIRST_FACTORS[type]
        return demand.curve * min(max(factor, 0.02), 50) + self._least[type]

    def learn_factor(self, demand: Demand, step: float, bits: int) -> None:
        if demand.is_blank:
            return
        type = demand.type
        self._spent[type] = _MEMORY[type] * self._spent[type] + max(bits - self._least[type], 0)
        self._expected[type] = _MEMORY[type] * self._expected[type] + bits_at(demand.curve, step)

    def learn(self, demand: Demand, step: float, bits: int) -> Curve:
        """Return the picture's curve, drawn through what it really took."""
        self.learn_factor(demand, step, bits)
        least = min(self._least[demand.type], bits)
        curve = demand.curve * ((bits - least) / bits_at(demand.curve, step)) + least
        if demand.type == "I":
            self._intra = curve
        else:
            self._other = curve if self._other is None else 0.85 * self._other + 0.15 * curve
        return curve

    def foresee(self, demands: Sequence[Demand], length: int) -> Curve:
        """A row for each of the next `length` pictures. Beyond `demands`, they are taken to be like the latest."""
        rows = np.empty((length, len(STEPS)))
        intra, since_intra, others = self._intra, self.since_intra, []
        for index, demand in enumerate(demands[:length]):
            rows[index] = self.curve(demand)
            if demand.type == "I":
                intra, since_intra = rows[index], 1
            else:
                since_intra += 1
                others.append(index)
        known = len(demands)
        if known < length:
            intra = rows[0] if intra is None else intra
            other = rows[others].mean(axis=0) if others else intra / 4
            rows[known:] = (
                other
                if self._other is None or len(others) > 4
                else (other + 3 * self._other) / 4
                if others
                else self._other
            )
            if (gop := self._gop) is not None:
                rows[known + max(gop - since_intra, 0) :: gop] = intra
        return rows
