"""Brings a component to the size of the picture, a row at a time.

T.81 does not say how, so this gives the results that libjpeg gives. For a factor of two, a new sample is three parts
of the nearer old one and one part of the farther, and halves are rounded up and down in turn. Any other factor repeats
samples.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.structs import I16, Struct
from halfpel.stages.jit.vector import interleave, load, store
from halfpel.stages.jpeg.layout import SLACK, Layout


class Upsampler(Struct):
    """One component, and room for a row of it at full size."""

    samples: I16
    stride: int
    width: int
    height: int
    full_width: int
    """The picture's."""
    horizontal: int
    vertical: int
    most_horizontal: int
    most_vertical: int
    """The component's sampling factors, and the largest of any component."""
    smooth: bool
    """Whether to interpolate, and not repeat."""
    sums: I16
    """A row that has been interpolated vertically, with its end samples repeated."""
    row: I16


def upsampler(layout: Layout, samples: I16, index: int) -> Upsampler:
    frame, plane = layout.frame, layout.planes[index]
    component = frame.components[index]
    across, down = layout.horizontal / component.horizontal, layout.vertical / component.vertical
    is_halved = (across, down) == (1, 2) or (across == 2 and down in (1, 2) and plane.width > 2)
    return Upsampler(
        samples=samples[plane.offset :],
        stride=plane.stride,
        width=plane.width,
        height=plane.height,
        full_width=frame.width,
        horizontal=component.horizontal,
        vertical=component.vertical,
        most_horizontal=layout.horizontal,
        most_vertical=layout.vertical,
        smooth=is_halved and not frame.lossless,
        sums=np.zeros(plane.width + SLACK, np.int16),
        row=np.zeros(frame.width + SLACK, np.int16),
    )


@kernel
def upsample_plane(source: Upsampler, out: I16, height: int) -> None:
    """`out` needs `SLACK` after its last row."""
    for y in range(height):
        row = upsampled_row(source, y)
        for x in range(0, source.full_width, 16):
            store(out, y * source.full_width + x, load(row, x, 16))


@outline
def upsampled_row(source: Upsampler, y: int) -> I16:
    """Row `y` at full size. It is valid until the next call."""
    line = y * source.vertical // source.most_vertical
    near, out = source.samples[line * source.stride :], source.row
    is_narrow, is_short = source.horizontal < source.most_horizontal, source.vertical < source.most_vertical
    if not source.smooth:
        if not is_narrow:
            return near
        _repeat(source, near)
        return out
    other = min(max(line + 2 * (y & 1) - 1, 0), source.height - 1) if is_short else line
    far, sums, width = source.samples[other * source.stride :], source.sums, source.width
    if not is_narrow:
        for x in range(0, width, 16):
            store(out, x, (load(near, x, 16) * 3 + load(far, x, 16) + (1 + (y & 1))) >> 2)
        return out
    for x in range(0, width, 16):
        store(sums, x + 1, load(near, x, 16) * 3 + load(far, x, 16))
    sums[0], sums[width + 1] = sums[1], sums[width]
    even, odd = (8, 7) if is_short else (4, 8)  # what is added for rounding
    for x in range(0, width, 16):
        centre = load(sums, x + 1, 16) * 3
        left, right = centre + load(sums, x, 16) + even, centre + load(sums, x + 2, 16) + odd
        store(out, 2 * x, interleave(left >> 4, right >> 4))
    return out


@inline
def _repeat(source: Upsampler, near: I16) -> None:
    at = phase = 0
    for x in range(source.full_width):
        source.row[x] = near[at]
        phase += source.horizontal
        if phase >= source.most_horizontal:
            at, phase = at + 1, phase - source.most_horizontal
