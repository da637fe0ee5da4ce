"""Grey or RGB pixels as the components of a frame (T.871), grown to whole MCUs with their last column and row."""

import numpy as np

from halfpel.stages.dsp.colour import ONE
from halfpel.stages.dsp.matrices import CHROMA_RANGE, LUMA_RANGE, NEUTRAL, from_rgb
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import (
    I16x16,
    U8x16,
    U8x32,
    add_pairs,
    convert,
    every,
    high_half,
    load,
    low_half,
    saturate,
    scale,
    store,
)
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.video.frame import BT470BG, extend_edges
from halfpel.stages.video.still import Pixels

_FROM_RGB = from_rgb(BT470BG) * 255 / np.array([[LUMA_RANGE], [CHROMA_RANGE], [CHROMA_RANGE]])
_WEIGHTS = np.rint(_FROM_RGB * ONE).astype(np.int16).ravel()
_Y, _CB, _CR = 0, 3, 6
"""Where each component's weights of red, green and blue start in `_WEIGHTS`."""
_FRACTION = 7
"""Bits of fraction with which channels are mixed: the most that 16 bits with a sign have room for."""


class _Components(Struct):
    y: U8
    cb: U8
    cr: U8
    stride: int
    """Of `y`."""
    chroma_lines: int
    across: int
    down: int
    """A chroma sample is the mean of so many pixels: 2 by 2, 2 by 1 or 1 by 1."""


def to_samples(pixels: Pixels, layout: Layout) -> U8:
    samples = pooled_bytes(layout.size)
    planes = [plane.view(samples) for plane in layout.planes]
    height, width = pixels.shape[:2]
    if pixels.ndim == 2:
        planes[0][:height, :width] = pixels
        extend_edges(planes[0], height, width)
    else:
        y, cb, cr = planes
        out = _Components(y=y, cb=cb, cr=cr, stride=y.shape[1], chroma_lines=len(cb))
        out.across, out.down = layout.horizontal, layout.vertical
        _from_rgb(np.ascontiguousarray(pixels), width, height, out)
    return samples


@kernel
def _from_rgb(pixels: U8, width: int, height: int, out: _Components) -> None:
    y, cb, cr, stride, across, down = out.y, out.cb, out.cr, out.stride, out.across, out.down
    for line in range(out.chroma_lines):
        upper = pixels[3 * width * min(down * line, height - 1) :]
        lower = pixels[3 * width * min(down * line + 1, height - 1) :]
        for x in range(0, stride, 32):
            r, g, b = _channels(upper, x, width)
            at = down * line * stride + x
            _convert(r, g, b, _Y, y[at:])
            if across == 1:
                _convert(r, g, b, _CB, cb[at:])
                _convert(r, g, b, _CR, cr[at:])
                continue
            red, green, blue = add_pairs(r), add_pairs(g), add_pairs(b)
            if down == 2:
                r, g, b = _channels(lower, x, width)
                _convert(r, g, b, _Y, y[at + stride :])
            # Each sum is of four pixels, or of two taken twice, so as a mean it has two bits of fraction already.
            red = (red + add_pairs(r)) << (_FRACTION - 2)
            green = (green + add_pairs(g)) << (_FRACTION - 2)
            blue = (blue + add_pairs(b)) << (_FRACTION - 2)
            store(cb, (line * stride + x) >> 1, _mix(red, green, blue, _CB))
            store(cr, (line * stride + x) >> 1, _mix(red, green, blue, _CR))


@inline
def _channels(row: U8, x: int, width: int) -> tuple[U8x32, U8x32, U8x32]:
    """The red, green and blue of 32 pixels from `x` on. Past the end of the row, its last pixel is repeated."""
    source, edge = row[3 * min(x, width) :], scratch(np.uint8, 96)
    if x + 32 > width:
        for i in range(32):
            for channel in range(3):
                edge[3 * i + channel] = row[3 * min(x + i, width - 1) + channel]
        source = edge
    rgb = load(source, 0, 96)
    return every(rgb, 0, 3), every(rgb, 1, 3), every(rgb, 2, 3)


@inline
def _convert(r: U8x32, g: U8x32, b: U8x32, component: int, out: U8) -> None:
    """Store one component of 32 pixels."""
    red = convert(r, np.int16) << _FRACTION
    green = convert(g, np.int16) << _FRACTION
    blue = convert(b, np.int16) << _FRACTION
    store(out, 0, _mix(low_half(red), low_half(green), low_half(blue), component))
    store(out, 16, _mix(high_half(red), high_half(green), high_half(blue), component))


@inline
def _mix(r: I16x16, g: I16x16, b: I16x16, component: int) -> U8x16:
    """One component of 16 pixels, from channels with `_FRACTION` bits of fraction."""
    value = scale(r, _WEIGHTS[component]) + scale(g, _WEIGHTS[component + 1]) + scale(b, _WEIGHTS[component + 2])
    whole = (value + (1 << (_FRACTION - 1))) >> _FRACTION
    return saturate(whole + (0 if component == _Y else NEUTRAL), np.uint8)
