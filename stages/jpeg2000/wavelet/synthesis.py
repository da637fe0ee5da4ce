"""The inverse transform: a resolution from the one below it and three subbands (T.800, F.3)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import new, prefetch, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I32
from halfpel.stages.jit.vector import interleave, load, splat, store
from halfpel.stages.jpeg2000.parameters import HH, HL, LH
from halfpel.stages.jpeg2000.tile import LANES, Band, Component, Tile, bands_of, is_empty, samples_at
from halfpel.stages.jpeg2000.wavelet.lifting import (
    REACH,
    SYNTHESIS,
    lift_across,
    lift_down,
    mirrored,
    scaled,
    synthesis_gain,
)
from halfpel.stages.jpeg2000.wavelet.patches import BUFFER, HALF_ROW, MARGIN, STRIDE, Patch, patch_count, place


@kernel
def synthesise_resolution(tile: Tile, index: int, resolution: int, rows: Rows) -> None:
    """Of the component `index`. It is kept, as LL of the next."""
    component, buffer, patch = tile.components[index], scratch(np.int32, BUFFER), new(Patch)
    whole, home = bands_of(tile, component, resolution)[0], join_in(rows)
    count = patch_count(whole)
    number = claim_row(rows, home, count)
    while number < count:
        place(patch, whole, number)
        done = buffer[synthesise(tile, component, resolution, patch, buffer) :]
        for y in range(patch.height):
            row = samples_at(tile, whole, patch.x, patch.y + y)
            for x in range(0, patch.width, LANES):
                store(row, x, load(done, y * STRIDE + x, LANES))
        number = claim_row(rows, home, count)


@outline
def synthesise(tile: Tile, component: Component, resolution: int, patch: Patch, buffer: I32) -> int:
    """Returns where in the buffer the patch's first sample is."""
    bands = bands_of(tile, component, resolution)
    whole, is_reversible = bands[0], component.is_reversible
    if resolution == 0:
        for y in range(patch.height):
            for x in range(0, patch.width, LANES):
                store(buffer, y * STRIDE + x, load(samples_at(tile, whole, patch.x, patch.y + y), x, LANES))
        return 0
    lows, highs = scratch(np.int32, HALF_ROW), scratch(np.int32, HALF_ROW)
    _clear(lows, HALF_ROW - LANES)
    _clear(highs, HALF_ROW - LANES)
    first, top = (patch.x >> 1) - REACH, (patch.y & ~1) - MARGIN
    pairs = ((patch.x + patch.width + 1) >> 1) + REACH - first
    for row in range(((patch.y + patch.height + 1) & ~1) + MARGIN - top):
        y = mirrored(top + row, whole.y0, whole.y1) >> 1
        low = bands[LH] if row & 1 else bands_of(tile, component, resolution - 1)[0]
        _fetch(tile, whole, low, y, first, pairs, is_reversible, lows[LANES:])
        _fetch(tile, whole, bands[HH if row & 1 else HL], y, first, pairs, is_reversible, highs[LANES:])
        lift_across(lows, highs, pairs, SYNTHESIS, is_reversible)
        for at in range(0, pairs, LANES):
            both = interleave(load(lows, LANES + at, LANES), load(highs, LANES + at, LANES))
            store(buffer, row * STRIDE + 2 * at, both)
        if row & 1:
            lift_down(buffer, STRIDE, row, 2 * pairs, SYNTHESIS, is_reversible)
    return (patch.y - top) * STRIDE + patch.x - 2 * first


@inline
def _clear(line: I32, count: int) -> None:
    for at in range(0, count, LANES):
        store(line, at, splat(0, np.int32, LANES))


@inline
def _fetch(tile: Tile, whole: Band, band: Band, y: int, first: int, count: int, is_reversible: bool, line: I32) -> None:
    """Part of a subband's row, extended past the edges of the resolution.

    A resolution that is one sample wide or high has an empty subband. Zeros in its place give what F.3.6 asks for.
    """
    start, end = max(first, band.left), min(first + count, band.right)
    if is_empty(band) or start >= end:
        _clear(line, count)
        return
    source = samples_at(tile, band, start, min(max(y, band.top), band.bottom - 1))
    gain = synthesis_gain(band.orientation)
    for at in range(0, end - start, LANES):
        prefetch(source, at + 2 * band.stride)
        store(line, start - first + at, scaled(load(source, at, LANES), gain, is_reversible))
    for outside in range(count - (end - start)):
        x = first + outside if first + outside < start else first + outside + end - start
        inside = mirrored(2 * x + (band.orientation & 1), whole.x0, whole.x1) >> 1
        line[x - first] = line[min(max(inside, start), end - 1) - first]
