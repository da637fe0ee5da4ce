"""Grey or RGB pixels as the components of a frame (T.871), grown to whole MCUs with their last column and row."""

import numpy as np

from halfpel.stages.dsp.colour import ONE
from halfpel.stages.dsp.matrices import CHROMA_RANGE, LUMA_RANGE, NEUTRAL, from_rgb
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import U8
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

FROM_RGB = from_rgb(BT470BG) * 255 / np.array([[LUMA_RANGE], [CHROMA_RANGE], [CHROMA_RANGE]])
_WEIGHTS = np.rint(FROM_RGB * ONE).astype(np.int16).ravel()
_Y, _CB, _CR = 0, 3, 6


def to_samples(pixels: Pixels, layout: Layout) -> U8:
    samples = pooled_bytes(layout.size)
    planes = [plane.view(samples) for plane in layout.planes]
    height, width = pixels.shape[:2]
    if pixels.ndim == 2:
        planes[0][:height, :width] = pixels
        extend_edges(planes[0], height, width)
    else:
        y, cb, cr = planes
        pixels = np.ascontiguousarray(pixels)
        _from_rgb(pixels, width, height, y, cb, cr, y.shape[1], len(cb), layout.horizontal, layout.vertical)
    return samples


@kernel
def _from_rgb(
    pixels: U8, width: int, height: int, y: U8, cb: U8, cr: U8, stride: int, chroma_lines: int, across: int, down: int
) -> None:
    """Chroma is the mean of `across` by `down` pixels: 2 by 2, 2 by 1 or 1 by 1."""
    for line in range(chroma_lines):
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
            red, green, blue = (red + add_pairs(r)) << 5, (green + add_pairs(g)) << 5, (blue + add_pairs(b)) << 5
            store(cb, (line * stride + x) >> 1, _mix(red, green, blue, _CB))
            store(cr, (line * stride + x) >> 1, _mix(red, green, blue, _CR))


@inline
def _channels(row: U8, x: int, width: int) -> tuple[U8x32, U8x32, U8x32]:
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
    red, green, blue = convert(r, np.int16) << 7, convert(g, np.int16) << 7, convert(b, np.int16) << 7
    store(out, 0, _mix(low_half(red), low_half(green), low_half(blue), component))
    store(out, 16, _mix(high_half(red), high_half(green), high_half(blue), component))


@inline
def _mix(r: I16x16, g: I16x16, b: I16x16, component: int) -> U8x16:
    """Of channels with seven bits of fraction."""
    value = scale(r, _WEIGHTS[component]) + scale(g, _WEIGHTS[component + 1]) + scale(b, _WEIGHTS[component + 2])
    return saturate(((value + 64) >> 7) + (0 if component == _Y else NEUTRAL), np.uint8)
