"""The lifting steps of both wavelets (T.800, F.3.8 and F.4.8).

A step adds to each sample of one parity a share of its two neighbours. Analysis takes the steps in order, starting with
the odd samples, which become the high band. Synthesis undoes them from the last.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.vector import I32x8, load, reinterpret, store
from halfpel.stages.jpeg2000.parameters import HH, LL
from halfpel.stages.jpeg2000.tile import LANES

FACTORS = np.array([-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971])
K = 1.230174104914001
"""Of the 9/7 wavelet (Table F.4)."""
REACH = 2
"""The pairs of samples on either side that can change a sample."""
ANALYSIS, SYNTHESIS = 1, -1


@inline
def step_count(is_reversible: bool) -> int:
    return 2 if is_reversible else 4


@inline
def lift(target: I32, before: I32, after: I32, count: int, step: int, way: int, is_reversible: bool) -> None:
    if not is_reversible:
        factor = way * FACTORS[step]
        for at in range(0, count, LANES):
            both = reinterpret(load(before, at, LANES), np.float32) + reinterpret(load(after, at, LANES), np.float32)
            store(target, at, reinterpret(reinterpret(load(target, at, LANES), np.float32) + both * factor, np.int32))
    elif step == 0:
        for at in range(0, count, LANES):
            store(target, at, load(target, at, LANES) - ((load(before, at, LANES) + load(after, at, LANES)) >> 1) * way)
    else:
        for at in range(0, count, LANES):
            both = load(before, at, LANES) + load(after, at, LANES)
            store(target, at, load(target, at, LANES) + ((both + 2) >> 2) * way)


@inline
def lift_across(lows: I32, highs: I32, count: int, way: int, is_reversible: bool) -> None:
    """All the steps along a row whose even and odd samples lie apart, each from element `LANES` on."""
    steps = step_count(is_reversible)
    for turn in range(steps):
        step = turn if way == ANALYSIS else steps - 1 - turn
        if step & 1:
            lift(lows[LANES:], highs[LANES - 1 :], highs[LANES:], count, step, way, is_reversible)
        else:
            lift(highs[LANES:], lows[LANES:], lows[LANES + 1 :], count, step, way, is_reversible)


@inline
def lift_down(rows: I32, stride: int, newest: int, count: int, way: int, is_reversible: bool) -> None:
    """The steps that become possible with the row `newest`. Each trails the one before by a row, in the same cache."""
    steps = step_count(is_reversible)
    for turn in range(min(steps, newest - 1)):
        at, step = (newest - 1 - turn) * stride, turn if way == ANALYSIS else steps - 1 - turn
        lift(rows[at:], rows[at - stride :], rows[at + stride :], count, step, way, is_reversible)


@inline
def synthesis_gain(orientation: int) -> float:
    """The 9/7 wavelet scales low-pass samples by K and high-pass ones by its inverse, in each direction."""
    return K * K if orientation == LL else 1 / (K * K) if orientation == HH else 1.0


@inline
def scaled(samples: I32x8, gain: float, is_reversible: bool) -> I32x8:
    return samples if is_reversible else reinterpret(reinterpret(samples, np.float32) * gain, np.int32)


@inline
def mirrored(place: int, start: int, end: int) -> int:
    """The place within a range whose sample stands in for one outside it (F.3.7)."""
    if start <= place < end:
        return place
    period = max(2 * (end - start - 1), 1)
    phase = (place - start) % period
    return start + min(phase, period - phase)
