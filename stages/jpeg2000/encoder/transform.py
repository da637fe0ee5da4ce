"""From pixels to the subbands of a tile: the level shift, the colour transform and every level of the wavelet."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, recast, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I32, U8, Records, Struct
from halfpel.stages.jit.vector import convert, every, load, reinterpret, store
from halfpel.stages.jit.workers import Workers
from halfpel.stages.jpeg2000.colour import from_rgb
from halfpel.stages.jpeg2000.layout import divide, measured
from halfpel.stages.jpeg2000.parameters import Area
from halfpel.stages.jpeg2000.tile import LANES, Component, Tile, bands_of
from halfpel.stages.jpeg2000.wavelet.analysis import (
    analyse,
    analyse_resolution,
    buffered_columns,
    buffered_rows,
    extend,
)
from halfpel.stages.jpeg2000.wavelet.lifting import mirrored
from halfpel.stages.jpeg2000.wavelet.patches import BUFFER, MARGIN, STRIDE, Patch, patch_count, place
from halfpel.stages.video.still import Pixels

_THREE_BUFFERS = 3 * BUFFER


class _Picture(Struct):
    data: U8
    sample_bytes: int
    channels: int
    width: int


def transformed(pixels: Pixels, area: Area, components: Records[Component], workers: Workers) -> Tile:
    """`pixels` is the whole picture, contiguous, with a last axis for its channels."""
    tile, (_, width, channels) = measured(area, components), pixels.shape
    divide(tile)
    picture = _Picture(
        data=pixels.reshape(-1).view(np.uint8), sample_bytes=pixels.itemsize, channels=channels, width=width
    )
    joined = 3 if channels >= 3 else 0
    if joined:
        workers.share_rows(_analyse_pixels, tile, picture, 0, joined)
    for index in range(joined, channels):
        workers.share_rows(_analyse_pixels, tile, picture, index, 1)
    for index in range(channels):
        for resolution in range(int(components["levels"][index]) - 1, 0, -1):
            workers.share_rows(analyse_resolution, tile, index, resolution)
    return tile


@kernel
def _analyse_pixels(tile: Tile, picture: _Picture, first: int, count: int, rows: Rows) -> None:
    """The first level of one component, or of the three that the colour transform joins."""
    buffers, patch, component = scratch(np.int32, _THREE_BUFFERS), new(Patch), tile.components[first]
    whole, home = bands_of(tile, component, component.levels)[0], join_in(rows)
    patches = patch_count(whole)
    number = claim_row(rows, home, patches)
    while number < patches:
        place(patch, whole, number)
        start, end = buffered_columns(patch, whole)
        for row in range(buffered_rows(patch)):
            y = mirrored(patch.y - MARGIN + row, whole.y0, whole.y1)
            lines = buffers[row * STRIDE + start - patch.x + MARGIN :]
            _fetch(picture, (y * picture.width + start) * picture.channels + first, end - start, count, lines)
            for index in range(count):
                _shift_level(lines[index * BUFFER :], end - start, component)
            if count == 3:
                from_rgb(lines, lines[BUFFER:], lines[2 * BUFFER :], end - start, component.is_reversible)
            for index in range(count):
                extend(buffers[index * BUFFER + row * STRIDE :], patch, whole)
        for index in range(count):
            analyse(tile, tile.components[first + index], component.levels, patch, buffers[index * BUFFER :])
        number = claim_row(rows, home, patches)


@inline
def _fetch(picture: _Picture, at: int, width: int, count: int, lines: I32) -> None:
    """`count` channels of some pixels, each into a buffer of its own."""
    narrow, wide, step, done = picture.data, recast(picture.data, np.int16), picture.channels, 0
    if picture.sample_bytes == 1 and step == 3:
        done = width & -LANES
        for x in range(0, done, LANES):
            pixels = load(narrow, at + 3 * x, 24)
            store(lines, x, convert(every(pixels, 0, 3), np.int32))
            store(lines, BUFFER + x, convert(every(pixels, 1, 3), np.int32))
            store(lines, 2 * BUFFER + x, convert(every(pixels, 2, 3), np.int32))
    for index in range(count):
        line = lines[index * BUFFER :]
        if picture.sample_bytes == 1:
            for x in range(done, width):
                line[x] = narrow[at + x * step + index]
        else:
            for x in range(width):
                line[x] = wide[at + x * step + index] & 0xFFFF


@inline
def _shift_level(line: I32, count: int, component: Component) -> None:
    half, is_reversible = 1 << (component.depth - 1), component.is_reversible
    for x in range(0, count, LANES):
        values = load(line, x, LANES) - half
        store(line, x, values if is_reversible else reinterpret(convert(values, np.float32), np.int32))
