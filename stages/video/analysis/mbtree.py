"""Macroblock-tree: how much of the later pictures depends on each macroblock of a reference.

An error in a reference is copied into the blocks that predict from it, unless their own residual is large enough to be
coded anyway. So the cost of an error is propagated backwards along the motion vectors. A macroblock's *importance* is
its own weight, plus the cost that is propagated to it from each such block.
"""

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import F32, Records, Struct
from halfpel.stages.video.motion.matching import BOTH, Motion, uses_list

MOST_COPIED = 0.95
"""Even a perfect match may be coded afresh."""


class Propagation(Struct):
    """The job of passing the importance of a P or B picture on to its references. Arrays are by macroblock."""

    motion: Records[Motion]
    importance: F32
    propagated_costs: F32
    """The result: the part of the importance that goes to each of the macroblock's references."""
    past: F32
    future: F32
    """The importance of the two references, to which the propagated costs are added."""
    columns: int
    rows: int
    tolerance: float
    """The residual energy at which half of an error is still copied, in a macroblock of importance 1."""
    gain: float
    """What the energy of an error is multiplied by when it is copied. It is 1 but in a fade."""


@kernel
def propagate(job: Propagation) -> None:
    for row in range(job.rows):
        for column in range(job.columns):
            address = row * job.columns + column
            motion, importance = job.motion[address], job.importance[address]
            copied = MOST_COPIED * job.tolerance / (job.tolerance + motion.energy * importance)
            # A macroblock whose prediction is hardly better than none will be intra, and copy nothing.
            copied *= min(max(2.0 - 2.0 * motion.energy / (motion.variance + job.tolerance * 0.05), 0.0), 1.0)
            cost = importance * copied * job.gain * (0.5 if motion.direction == BOTH else 1.0)
            job.propagated_costs[address] = cost
            for ref_list in range(2):
                if uses_list(motion, ref_list):
                    x, y = 64 * column + motion.vectors[2 * ref_list], 64 * row + motion.vectors[2 * ref_list + 1]
                    _spread(job.future if ref_list else job.past, job.columns, x, y, cost)


@inline
def _spread(importance: F32, columns: int, x: int, y: int, cost: float) -> None:
    """Add `cost` to the macroblocks under a block at quarter pixel (x, y), by how much of each it covers."""
    address, right, below = (y >> 6) * columns + (x >> 6), (x & 63) / 64, (y & 63) / 64
    beside, under = int(right > 0), columns * (below > 0)
    importance[address] += cost * (1 - right) * (1 - below)
    importance[address + beside] += cost * right * (1 - below)
    importance[address + under] += cost * (1 - right) * below
    importance[address + under + beside] += cost * right * below
