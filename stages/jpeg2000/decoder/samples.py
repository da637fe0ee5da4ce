"""The last level of the wavelet, the colour transform and the level shift, straight into the picture's array."""

import numpy as np

from halfpel.stages.dsp.colour import store_pixels
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, recast, scratch
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I32, U8, Records, Struct
from halfpel.stages.jit.vector import U8x16, convert, load, maximum, minimum, reinterpret, rounded, store
from halfpel.stages.jpeg2000.colour import to_rgb
from halfpel.stages.jpeg2000.tile import LANES, Component, Tile, bands_of
from halfpel.stages.jpeg2000.wavelet.patches import BUFFER, STRIDE, Patch, patch_count, place
from halfpel.stages.jpeg2000.wavelet.synthesis import synthesise

_THREE_BUFFERS = 3 * BUFFER


class Target(Struct):
    """Where a component's window goes, in samples: its first, and from one to the next and to the one below."""

    start: int
    step: int
    stride: int


class Output(Struct):
    data: U8
    sample_bytes: int
    targets: Records[Target]


@kernel
def write_samples(tile: Tile, output: Output, first: int, count: int, rows: Rows) -> None:
    """Of one component, or of the three that the colour transform joins. Signed samples are offset like the others."""
    buffers, starts, patch = scratch(np.int32, _THREE_BUFFERS), scratch(np.int64, 3), new(Patch)
    components, targets, home = tile.components[first:], output.targets[first:], join_in(rows)
    whole = bands_of(tile, components[0], components[0].resolution)[0]
    is_packed_rgb = count == 3 and output.sample_bytes == 1 and targets[0].step == 3
    patches = patch_count(whole)
    number = claim_row(rows, home, patches)
    while number < patches:
        place(patch, whole, number)
        for index in range(count):
            component, buffer = components[index], buffers[index * BUFFER :]
            starts[index] = index * BUFFER + synthesise(tile, component, component.resolution, patch, buffer)
        for y in range(patch.height):
            lines, done = buffers[y * STRIDE :], 0
            if count == 3:
                to_rgb(
                    lines[starts[0] :], lines[starts[1] :], lines[starts[2] :], patch.width, components[0].is_reversible
                )
            for index in range(count):
                _shift_level(lines[starts[index] :], patch.width, components[index])
            if is_packed_rgb:
                pixels = output.data[_place_of(targets[0], components[0], patch.x, patch.y + y) :]
                done = patch.width & -16
                for x in range(0, done, 16):
                    red = _bytes(lines, starts[0] + x)
                    green = _bytes(lines, starts[1] + x)
                    blue = _bytes(lines, starts[2] + x)
                    store_pixels(pixels, 3 * x, red, green, blue)
            for index in range(count):
                at = _place_of(targets[index], components[index], patch.x + done, patch.y + y)
                _scatter(output, at, targets[index].step, lines[starts[index] + done :], patch.width - done)
        number = claim_row(rows, home, patches)


@inline
def _place_of(target: Target, component: Component, x: int, y: int) -> int:
    return target.start + (y - component.top) * target.stride + (x - component.left) * target.step


@inline
def _bytes(line: I32, at: int) -> U8x16:
    return convert(load(line, at, 16), np.uint8)


@inline
def _shift_level(line: I32, count: int, component: Component) -> None:
    half, is_reversible = 1 << (component.depth - 1), component.is_reversible
    for x in range(0, count, LANES):
        values = load(line, x, LANES)
        if not is_reversible:  # clipped first, since processors differ on a float that no integer holds
            values = rounded(minimum(maximum(reinterpret(values, np.float32), -half), half))
        store(line, x, minimum(maximum(values, -half), half - 1) + half)


@inline
def _scatter(output: Output, at: int, step: int, line: I32, count: int) -> None:
    narrow, wide, widest = output.data, recast(output.data, np.int16), recast(output.data, np.int32)
    if output.sample_bytes == 1:
        for x in range(count):
            narrow[at + x * step] = line[x]
    elif output.sample_bytes == 2:
        for x in range(count):
            wide[at + x * step] = line[x]
    else:
        for x in range(count):
            widest[at + x * step] = line[x]
