"""The forward transform: a resolution into the one below it and three subbands (T.800, F.4).

Every resolution that is split must start at an even column and row.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import new, prefetch, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.vector import every, load, splat, store
from halfpel.stages.jpeg2000.parameters import HH, HL, LH
from halfpel.stages.jpeg2000.tile import LANES, Band, Component, Tile, bands_of, samples_at
from halfpel.stages.jpeg2000.wavelet.lifting import (
    ANALYSIS,
    REACH,
    lift_across,
    lift_down,
    mirrored,
    scaled,
    synthesis_gain,
)
from halfpel.stages.jpeg2000.wavelet.patches import BUFFER, HALF_ROW, MARGIN, STRIDE, Patch, patch_count, place


@inline
def buffered_rows(patch: Patch) -> int:
    return ((patch.height + 1) & ~1) + 2 * MARGIN


@inline
def buffered_columns(patch: Patch, whole: Band) -> tuple[int, int]:
    """The range of those that the resolution has."""
    return max(patch.x - MARGIN, whole.x0), min(patch.x + patch.width + MARGIN, whole.x1)


@inline
def extend(row: I32, patch: Patch, whole: Band) -> None:
    """Fills the rest of a buffer's row from its `buffered_columns`."""
    first, (start, end) = patch.x - MARGIN, buffered_columns(patch, whole)
    for x in range(first, start):
        row[x - first] = row[mirrored(x, whole.x0, whole.x1) - first]
    for x in range(end, patch.x + patch.width + MARGIN + 1):
        row[x - first] = row[max(min(mirrored(x, whole.x0, whole.x1), end - 1), start) - first]


@kernel
def analyse_resolution(tile: Tile, index: int, resolution: int, rows: Rows) -> None:
    """Of the component `index`, from the LL that the level before has left."""
    component, buffer, patch = tile.components[index], scratch(np.int32, BUFFER), new(Patch)
    whole, home = bands_of(tile, component, resolution)[0], join_in(rows)
    count = patch_count(whole)
    number = claim_row(rows, home, count)
    while number < count:
        place(patch, whole, number)
        start, end = buffered_columns(patch, whole)
        for row in range(buffered_rows(patch)):
            source = samples_at(tile, whole, start, mirrored(patch.y - MARGIN + row, whole.y0, whole.y1))
            for x in range(0, end - start, LANES):
                store(buffer, row * STRIDE + start - patch.x + MARGIN + x, load(source, x, LANES))
            extend(buffer[row * STRIDE :], patch, whole)
        analyse(tile, component, resolution, patch, buffer)
        number = claim_row(rows, home, count)


@outline
def analyse(tile: Tile, component: Component, resolution: int, patch: Patch, buffer: I32) -> None:
    """The buffer holds the patch with its margins."""
    bands, is_reversible = bands_of(tile, component, resolution), component.is_reversible
    pairs = (patch.width + 1) // 2 + 2 * REACH
    for row in range(2, buffered_rows(patch), 2):
        lift_down(buffer, STRIDE, row, 2 * pairs, ANALYSIS, is_reversible)
    lows, highs = scratch(np.int32, HALF_ROW), scratch(np.int32, HALF_ROW)
    for at in range(0, HALF_ROW - LANES, LANES):
        store(lows, at, splat(0, np.int32, LANES))
        store(highs, at, splat(0, np.int32, LANES))
    for row in range(patch.height):
        for at in range(0, pairs, LANES):
            both = load(buffer, (MARGIN + row) * STRIDE + 2 * at, 16)
            store(lows, LANES + at, every(both, 0, 2))
            store(highs, LANES + at, every(both, 1, 2))
        lift_across(lows, highs, pairs, ANALYSIS, is_reversible)
        low, y = bands[LH] if row & 1 else bands_of(tile, component, resolution - 1)[0], (patch.y + row) >> 1
        _keep(tile, low, patch.x >> 1, y, lows[LANES + REACH :], (patch.width + 1) >> 1, is_reversible)
        high = bands[HH if row & 1 else HL]
        _keep(tile, high, patch.x >> 1, y, highs[LANES + REACH :], patch.width >> 1, is_reversible)


@inline
def _keep(tile: Tile, band: Band, x: int, y: int, line: I32, count: int, is_reversible: bool) -> None:
    if count:
        target, gain = samples_at(tile, band, x, y), 1 / synthesis_gain(band.orientation)
        for at in range(0, count, LANES):
            prefetch(target, at + 2 * band.stride)
            store(target, at, scaled(load(line, at, LANES), gain, is_reversible))
