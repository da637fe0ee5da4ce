"""What later pictures need of a reference: macroblock-tree, and leaning.

An error in a reference is copied into the blocks that predict from it, unless their own residual is large enough to be
coded anyway. So a macroblock's *importance* is its own weight, plus the share that reaches it of each such block's.

Those blocks also differ from the reference, by noise for one. The picture that serves them all best is the mean of
the reference and of them, weighted in the same way. *Leaning* codes that in place of the source.
"""

import numpy as np

from halfpel.stages.dsp.dct import difference
from halfpel.stages.dsp.interpolate import interpolate_luma
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import F32, I16, U8, Records, Struct
from halfpel.stages.jit.vector import convert, load, maximum, minimum, saturate, scale, splat, store
from halfpel.stages.video.motion.matching import BOTH, PAST, Motion
from halfpel.stages.video.planes import Planes, fetch_luma_ahead, load_luma

MOST_COPIED = 0.95
"""Even a perfect match may be coded afresh."""
PULL_SHIFT = 3
"""Bits of fraction in a pull."""


class Debt(Struct):
    """What later pictures ask of one reference."""

    planes: Planes
    importance: F32
    """By macroblock."""
    pull: I16
    """By luma pixel: their residuals, each times its share."""


class Borrower(Struct):
    """A P or B picture that is being charged to its references."""

    target: Planes
    motion: Records[Motion]
    importance: F32
    shares: F32
    """How much of each macroblock's error would be its references' error."""
    past: Debt
    future: Debt
    columns: int
    rows: int
    tolerance: float
    """The residual energy at which half of an error is still copied, in a macroblock of importance 1."""
    limit: int
    """The largest residual that pulls in full. Larger ones are coded anyway."""


@kernel
def propagate(job: Borrower) -> None:
    for row in range(job.rows):
        for column in range(job.columns):
            address = row * job.columns + column
            motion, importance = job.motion[address], job.importance[address]
            copied = MOST_COPIED * job.tolerance / (job.tolerance + motion.energy * importance)
            copied *= min(max(2.0 - 2.0 * motion.energy / (motion.variance + job.tolerance * 0.05), 0.0), 1.0)
            share = importance * copied * (0.5 if motion.direction == BOTH else 1.0)
            job.shares[address] = share
            for side in range(2):
                if motion.direction & PAST << side:
                    x, y = 64 * column + motion.vectors[2 * side], 64 * row + motion.vectors[2 * side + 1]
                    _spread((job.future if side else job.past).importance, job.columns, x, y, share)


@inline
def _spread(importance: F32, columns: int, x: int, y: int, share: float) -> None:
    """Add `share` to the macroblocks under a block at quarter pixel (x, y), by how much of each it covers."""
    address, right, below = (y >> 6) * columns + (x >> 6), (x & 63) / 64, (y & 63) / 64
    beside, under = int(right > 0), columns * (below > 0)
    importance[address] += share * (1 - right) * (1 - below)
    importance[address + beside] += share * right * (1 - below)
    importance[address + under] += share * (1 - right) * below
    importance[address + under + beside] += share * right * below


@kernel
def pull_references(job: Borrower) -> None:
    """Add each macroblock's residual, times its share, to the pixels that predict it."""
    block, prediction, pulls = scratch(np.uint8, 256), scratch(np.uint8, 256), scratch(np.int16, 256)
    width, stride = 16 * job.columns, job.target.stride
    for row in range(job.rows):
        for column in range(job.columns):
            motion, share = job.motion[row * job.columns + column], job.shares[row * job.columns + column]
            fetch_luma_ahead(job.target, column, row, 0)
            if motion.energy == 0 or share < 0.05:
                continue
            load_luma(block, job.target.y[16 * (row * stride + column) :], stride)
            for side in range(2):
                if motion.direction & PAST << side:
                    planes = (job.future if side else job.past).planes
                    fetch_luma_ahead(planes, column, row, motion.vectors[2 * side + 1] >> 2)
                    x, y = 32 * column + (motion.vectors[2 * side] >> 1), 32 * row + (motion.vectors[2 * side + 1] >> 1)
                    pixels, blend = (
                        planes.y[(y >> 1) * planes.stride + (x >> 1) :],
                        side == 1 and motion.direction == BOTH,
                    )
                    interpolate_luma(pixels, planes.stride, x & 1, (y & 1) * planes.stride, prediction, 16, 16, blend)
            weight, limit = int(min(share, 31.0) * (256 << PULL_SHIFT) / 2), job.limit
            for line in range(16):
                residual = minimum(maximum(difference(block, prediction, 16 * line), -limit), limit)
                store(pulls, 16 * line, scale(residual << 8, weight))
            for side in range(2):
                if motion.direction & PAST << side:
                    x, y = 64 * column + motion.vectors[2 * side], 64 * row + motion.vectors[2 * side + 1]
                    pull = (job.future if side else job.past).pull[
                        ((y + (row & 1) * 2) >> 2) * width + ((x + (column & 1) * 2) >> 2) :
                    ]
                    for line in range(16):
                        sums = convert(load(pull, line * width, 16), np.int32) + convert(
                            load(pulls, 16 * line, 16), np.int32
                        )
                        store(pull, line * width, saturate(sums, np.int16))


@kernel
def lean(debt: Debt, columns: int, count: int, out: U8, rows: Rows) -> None:
    """Write the reference's luma, moved by the pull on it."""
    width, pixels, stride, pull = 16 * columns, debt.planes.y, debt.planes.stride, debt.pull
    home = join_in(rows)
    row = claim_row(rows, home, count)
    while row < count:
        for column in range(columns):
            inverse = splat((32768 >> PULL_SHIFT) / max(debt.importance[row * columns + column], 0.25), np.int16, 16)
            for line in range(16 * row, 16 * row + 16):
                source = convert(load(pixels, line * stride + 16 * column, 16), np.int16)
                moved = source + scale(load(pull, line * width + 16 * column, 16), inverse)
                store(out, line * width + 16 * column, saturate(moved, np.uint8))
        row = claim_row(rows, home, count)
