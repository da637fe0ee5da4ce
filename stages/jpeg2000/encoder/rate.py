"""Rate control. A step is found at which the blocks take a little more than the budget. Then all of them, in every
tile, are cut at the same slope of error against bytes.

A fine step and truncation alone would also meet the budget. But that takes several times as long, and the quantiser
could not weigh a sample against its bits.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from halfpel.stages.jpeg2000.encoder.blocks import CodedBlocks
from halfpel.stages.jpeg2000.encoder.size_model import FINEST_STEP, SizeModel
from halfpel.stages.jpeg2000.syntax.write_packets import PacketWriter


class Aim(NamedTuple):
    """For the whole blocks, in budgets."""

    least: float
    best: float
    most: float
    by_model: float
    """What the block coder takes, of what the `SizeModel` says, on photographs."""


EBCOT_AIM, HT_AIM = Aim(0.99, 1.05, 1.15, 0.89), Aim(0.99, 1.015, 1.05, 0.96)
"""Cutting an HT block costs a whole plane, so there should be little to cut."""
_ATTEMPTS = 8
_JUST_UNDER = 0.998
"""Of the budget. Packet headers are only estimated."""


def find_step(
    budget: int, aim: Aim, model: SizeModel, code: Callable[[float, bool], Sequence[CodedBlocks]], has_trial: bool
) -> float:
    """`code` codes the blocks, or with True a sample of them. It is last called for the step that is returned."""
    target, too_fine, too_coarse = aim.best * budget, 0.0, math.inf
    step, can_be_cut = model.step_for(target / aim.by_model), True
    if has_trial:
        size = sum(tile.whole_size for tile in code(step, True))
        step = model.step_for(target * model.size_at(step) / max(size, 1))
    for _ in range(_ATTEMPTS):
        tiles = code(step, False)
        size, least = sum(tile.whole_size for tile in tiles), sum(tile.least_size for tile in tiles)
        is_near = size <= aim.most * budget and (size >= aim.least * budget or step == FINEST_STEP)
        if is_near and least <= _JUST_UNDER * budget:
            return step
        if is_near:  # a plane is too little of these blocks, and some would have to be left out
            target = (aim.least + _JUST_UNDER) / 2 * budget
        if size > target:
            too_fine, can_be_cut = step, least <= _JUST_UNDER * budget
        else:
            too_coarse = step
        step = model.step_for(target * model.size_at(step) / max(size, 1))
        if not too_fine < step < too_coarse:
            step = math.sqrt(max(too_fine, too_coarse / 4) * too_coarse) if too_coarse < math.inf else 2 * too_fine
            step = max(step, FINEST_STEP)
    step = too_fine if too_fine and (can_be_cut or too_coarse == math.inf) else too_coarse
    code(step, False)
    return step


def rank(tiles: Sequence[CodedBlocks]) -> int:
    """Numbers all truncations from the steepest, and returns how many there are."""
    slopes = [tile.truncations["slope"] for tile in tiles]
    order = np.argsort(-np.concatenate(slopes), kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    for tile, own in zip(tiles, np.split(ranks, np.cumsum([len(each) for each in slopes])), strict=False):
        tile.truncations["rank"][:] = own
    return len(order)


def limits_within(budgets: Sequence[float], writers: Sequence[PacketWriter], count: int) -> list[int]:
    """For each layer, how many of `count` truncations fit. A budget is for the packets of a layer and all before."""
    limits: list[int] = []
    for budget in budgets:
        choices = range(limits[-1] if limits else 0, count + 1)
        fitting = bisect_right(choices, budget, key=lambda limit: sum(each.size([*limits, limit]) for each in writers))
        limits.append(choices[max(fitting - 1, 0)])
    return limits
