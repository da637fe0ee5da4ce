"""A motion-compensated temporal filter for reference pictures.

The blocks that predict from a reference differ from it, by noise for one. The picture that serves them all best is the
mean of the reference and of those blocks, each weighted by the cost that macroblock-tree propagates from it. The
encoder codes that mean in place of the source. Only luma is filtered.
"""

import numpy as np

from halfpel.stages.dsp.dct import difference
from halfpel.stages.dsp.interpolate import interpolate_luma
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import F32, I16, U8, Records, Struct
from halfpel.stages.jit.vector import convert, load, maximum, minimum, saturate, scale, splat, store
from halfpel.stages.video.motion.matching import BOTH, Motion, uses_list
from halfpel.stages.video.planes import Planes, fetch_luma_ahead, load_luma

SUM_SHIFT = 3
"""Bits of fraction in a sum of residuals."""
LEAST_WEIGHT, MOST_WEIGHT = 0.05, 31.0
"""A block with a lower propagated cost is not worth the time. A higher one would not fit in a factor of 16 bits."""


class Filter(Struct):
    """One reference, and what has been gathered so far to filter it with."""

    planes: Planes
    importance: F32
    """The total weight of each macroblock: its own, and the costs that are propagated to it."""
    sums: I16
    """For each luma pixel, the weighted sum of the residuals of the pixels that predict from it."""


class Contribution(Struct):
    """The job of adding a P or B picture to the filters of its references."""

    target: Planes
    motion: Records[Motion]
    weights: F32
    """The propagated cost of each macroblock."""
    past: Filter
    future: Filter
    matched_past: Planes
    matched_future: Planes
    """The references as the motion stage saw them: in a fade, as bright as the picture."""
    columns: int
    rows: int
    limit: int
    """Residuals are clipped to this, since larger ones are coded anyway."""


class Filtering(Struct):
    """The job of making a reference's new luma, once all the pictures that predict from it have contributed."""

    filter: Filter
    columns: int
    count: int
    out: U8
    rows: Rows


def new_filter(planes: Planes, importance: F32) -> Filter:
    sums = pooled_bytes(2 * 256 * len(importance)).view(np.int16)
    sums[:] = 0
    return Filter(planes=planes, importance=importance, sums=sums)


def new_filtering(filter: Filter, columns: int, rows: int, threads: int) -> tuple[Filtering, Planes]:
    """The job, and the reference with the luma that it will make."""
    y, old = pooled_bytes(256 * columns * rows).reshape(16 * rows, -1), filter.planes
    planes = Planes(y=y, cb=old.cb, cr=old.cr, stride=16 * columns)
    planes.chroma_stride, planes.chroma_lines = old.chroma_stride, old.chroma_lines
    return Filtering(filter=filter, columns=columns, count=rows, out=y, rows=Rows(parts=threads)), planes


@kernel
def contribute(job: Contribution) -> None:
    """Add each macroblock's weighted residual to the sums of the pixels that predict it."""
    block, prediction, weighted = scratch(np.uint8, 256), scratch(np.uint8, 256), scratch(np.int16, 256)
    stride, limit = job.target.stride, job.limit
    for row in range(job.rows):
        for column in range(job.columns):
            motion, weight = job.motion[row * job.columns + column], job.weights[row * job.columns + column]
            fetch_luma_ahead(job.target, column, row, 0)
            if motion.energy == 0 or weight < LEAST_WEIGHT:
                continue
            load_luma(block, job.target.y[16 * (row * stride + column) :], stride)
            _predict(job, motion, column, row, prediction)
            factor = int(min(weight, MOST_WEIGHT) * (256 << SUM_SHIFT) / 2)
            for line in range(16):
                residual = minimum(maximum(difference(block, prediction, 16 * line), -limit), limit)
                store(weighted, 16 * line, scale(residual << 8, factor))
            _add_to_sums(job, motion, column, row, weighted)


@inline
def _predict(job: Contribution, motion: Motion, column: int, row: int, prediction: U8) -> None:
    for ref_list in range(2):
        if uses_list(motion, ref_list):
            planes = job.matched_future if ref_list else job.matched_past
            dx, dy = motion.vectors[2 * ref_list], motion.vectors[2 * ref_list + 1]
            fetch_luma_ahead(planes, column, row, dy >> 2)
            x, y = 32 * column + (dx >> 1), 32 * row + (dy >> 1)  # in half pixels
            pixels = planes.y[(y >> 1) * planes.stride + (x >> 1) :]
            blend = ref_list == 1 and motion.direction == BOTH
            interpolate_luma(pixels, planes.stride, x & 1, (y & 1) * planes.stride, prediction, 16, 16, blend)


@inline
def _add_to_sums(job: Contribution, motion: Motion, column: int, row: int, weighted: I16) -> None:
    """The sums lie on whole pixels. Half pixels round up and down in turn, so that the picture is not shifted."""
    width = 16 * job.columns
    for ref_list in range(2):
        if uses_list(motion, ref_list):
            x = (64 * column + motion.vectors[2 * ref_list] + 2 * (column & 1)) >> 2
            y = (64 * row + motion.vectors[2 * ref_list + 1] + 2 * (row & 1)) >> 2
            sums = (job.future if ref_list else job.past).sums[y * width + x :]
            for line in range(16):
                old, added = load(sums, line * width, 16), load(weighted, 16 * line, 16)
                store(sums, line * width, saturate(convert(old, np.int32) + convert(added, np.int32), np.int16))


@kernel
def filter_luma(job: Filtering) -> None:
    """Each pixel moves by its sum of residuals, divided by the total weight."""
    filter, columns, count, out, rows = job.filter, job.columns, job.count, job.out, job.rows
    width, pixels, stride, sums = 16 * columns, filter.planes.y, filter.planes.stride, filter.sums
    home = join_in(rows)
    row = claim_row(rows, home, count)
    while row < count:
        for column in range(columns):
            inverse = splat((32768 >> SUM_SHIFT) / max(filter.importance[row * columns + column], 0.25), np.int16, 16)
            for line in range(16 * row, 16 * row + 16):
                source = convert(load(pixels, line * stride + 16 * column, 16), np.int16)
                moved = source + scale(load(sums, line * width + 16 * column, 16), inverse)
                store(out, line * width + 16 * column, saturate(moved, np.uint8))
        row = claim_row(rows, home, count)
