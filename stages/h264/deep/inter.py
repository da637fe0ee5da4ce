"""Inter prediction (8.4.2) of deep samples. Every block is worked out 16 wide, or 8 of each chroma plane."""

import numpy as np

from halfpel.stages.h264.deep.samples import clipped, plane_of
from halfpel.stages.h264.inter import Frames, chroma_shift, has_effect, height_of
from halfpel.stages.h264.picture import (
    EXPLICIT,
    IMPLICIT,
    QUADRANTS,
    Macroblock,
    Slice,
    block_x,
    block_y,
    reference_of,
    slot_of,
    vector_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_422
from halfpel.stages.h264.syntax.slice_header import CHROMA_SHIFT, LIST, LUMA_SHIFT, WEIGHT_ENTRY
from halfpel.stages.h264.vectors import EQUAL_WEIGHTS, PARTS_ROOM, implicit_weight, list_parts, shape_of
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import prefetch, scratch
from halfpel.stages.jit.structs import I16
from halfpel.stages.jit.vector import I16x16, I32x16, convert, high_half, join, load, low_half, maximum, minimum, store
from halfpel.stages.video.planes import Planes

_WIDE = 32
"""The stride of scratch areas. One has 16 rows of luma, and then up to 16 with Cb and Cr 16 samples apart."""
_CHROMA, _CR, _AREA = 16 * _WIDE, 16, 33 * _WIDE
_THREE_AREAS = 3 * _AREA
_TAPS = 21
_BIAS = 1 << 14
"""Six taps of 10-bit samples fit in 16 bits, once this is taken off."""


@inline
def _tap_pairs(pixels: I16, at: int, step: int) -> tuple[I16x16, I16x16, I16x16]:
    """The sums of the taps that count 1, -5 and 20."""
    outer = load(pixels, at, 16) + load(pixels, at + 5 * step, 16)
    middle = load(pixels, at + step, 16) + load(pixels, at + 4 * step, 16)
    return outer, middle, load(pixels, at + 2 * step, 16) + load(pixels, at + 3 * step, 16)


@inline
def _put(target: I16, at: int, row: I16x16, blend: bool) -> None:
    store(target, at, (row + load(target, at, 16) + 1) >> 1 if blend else row)


@outline
def _half_samples(source: I16, strides: tuple[int, int], target: I16, height: int, depth: int, blend: bool) -> None:
    """`strides` are that of the source and that between the taps. The filter is factored to stay within 16 bits."""
    for y in range(height):
        outer, middle, inner = _tap_pairs(source, y * strides[0], strides[1])
        sixteenth = ((((outer - middle) >> 2) + inner - middle) >> 2) + inner
        _put(target, y * _WIDE, clipped((sixteenth + 1) >> 1, depth), blend)


@inline
def _biased_taps(pixels: I16, at: int) -> I32x16:
    outer, middle, inner = _tap_pairs(pixels, at, 1)
    return convert(outer - _BIAS + ((inner << 2) - middle) * 5, np.int32)


@outline
def _centre_samples(source: I16, stride: int, target: I16, height: int, depth: int) -> None:
    a, b, c = _biased_taps(source, 0), _biased_taps(source, stride), _biased_taps(source, 2 * stride)
    d, e = _biased_taps(source, 3 * stride), _biased_taps(source, 4 * stride)
    for y in range(height):
        f = _biased_taps(source, (y + 5) * stride)
        sums = a + f + (((c + d) << 2) - b - e) * 5 + (32 * _BIAS + 512)
        store(target, y * _WIDE, clipped(convert(sums >> 10, np.int16), depth))
        a, b, c, d, e = b, c, d, e, f


@inline
def _interpolate_luma(
    source: I16, stride: int, fraction: tuple[int, int], target: I16, height: int, depth: int
) -> None:
    """As `inter.interpolate_luma`."""
    x, y = fraction
    is_central = (x == 2 and y != 0) or (y == 2 and x != 0)
    has_first = is_central or (x * y == 0 and x + y != 2)
    if is_central:
        _centre_samples(source, stride, target, height, depth)
    elif has_first:
        for line in range(height):
            store(target, line * _WIDE, load(source, (line + 2 + (y >> 1)) * stride + 2 + (x >> 1), 16))
    if x != 0 and y != 2:
        _half_samples(source[(2 + (y >> 1)) * stride :], (stride, 1), target, height, depth, has_first)
        has_first = True
    if y != 0 and x != 2:
        _half_samples(source[2 + (x >> 1) :], (stride, stride), target, height, depth, has_first)


@inline
def _between(cb: I16, cr: I16, at: int, x: int) -> I16x16:
    left, right = join(load(cb, at, 8), load(cr, at, 8)), join(load(cb, at + 1, 8), load(cr, at + 1, 8))
    mixed: I16x16 = left * (8 - x) + right * x
    return mixed


@inline
def _interpolate_chroma(cb: I16, cr: I16, stride: int, fraction: tuple[int, int], target: I16, height: int) -> None:
    """64 times a sample needs all 16 bits, so the sum is shifted as an unsigned one."""
    (x, y), upper = fraction, _between(cb, cr, 0, fraction[0])
    for line in range(height):
        lower = _between(cb, cr, (line + 1) * stride, x)
        both = ((upper * (8 - y) + lower * y + 32) >> 6) & 0x3FF
        store(target, line * _WIDE, low_half(both))
        store(target, line * _WIDE + _CR, high_half(both))
        upper = lower


@outline
def _window(frames: Frames, slot: int, plane: int, box: tuple[int, int, int, int], spare: I16) -> tuple[I16, int]:
    """The samples in a box of (x, y, width, lines), and their stride. Beyond the plane, its edges are repeated."""
    (x, y, width, lines), frame = box, frames.slots[slot]
    pixels, stride = plane_of(frame, plane)
    plane_width, plane_height = frames.width, height_of(frames, slot)
    if plane:
        plane_width, plane_height = plane_width >> 1, (plane_height * frame.chroma_lines) >> 4
    if x >= 0 and y >= 0 and x + width <= plane_width and y + lines <= plane_height:
        for line in range(0, lines, 2):
            prefetch(pixels, (y + line + ((x >> 4) & 1)) * stride + x + 48)
        return pixels[y * stride + x :], stride
    for line in range(lines):
        row = pixels[min(max(y + line, 0), plane_height - 1) * stride :]
        for i in range(width):
            spare[line * _WIDE + i] = row[min(max(x + i, 0), plane_width - 1)]
    return spare, _WIDE


@outline
def _compensate(
    frames: Frames, slice: Slice, slot: int, box: tuple[int, int, int], targets: tuple[I16, I16], spare: I16
) -> None:
    """Fetch the luma and chroma of a block. `box` is its corner in quarter pixels, and its height."""
    x, y, height = box
    source, stride = _window(frames, slot, 0, ((x >> 2) - 2, (y >> 2) - 2, _TAPS, height + 5), spare)
    _interpolate_luma(source, stride, (x & 3, y & 3), targets[0], height, slice.luma_depth)
    eighths, lines = (
        (2 * y, height) if slice.chroma_format == CHROMA_422 else (y + chroma_shift(slice, slot), height >> 1)
    )
    cb, stride = _window(frames, slot, 1, (x >> 3, eighths >> 3, 9, lines + 1), spare)
    cr, _ = _window(frames, slot, 2, (x >> 3, eighths >> 3, 9, lines + 1), spare[_CR:])
    _interpolate_chroma(cb, cr, stride, (x & 7, eighths & 7), targets[1], lines)


@inline
def _weights(slice: Slice, first: int, second: int, plane: int) -> tuple[int, int, int, int]:
    """The two weights, the offset and the shift (8.4.2.3). `first` and `second` index the slice's lists.

    One prediction is weighted as the mean of itself and itself, which comes to the same.
    """
    if slice.weighting != EXPLICIT:
        weight = implicit_weight(slice, first, second - LIST) if slice.weighting == IMPLICIT else EQUAL_WEIGHTS
        return 64 - weight, weight, 0, 6
    a, b = slice.weights[WEIGHT_ENTRY * first :], slice.weights[WEIGHT_ENTRY * second :]
    offsets = (a[2 * plane + 1] + b[2 * plane + 1]) << ((slice.chroma_depth if plane else slice.luma_depth) - 8)
    return a[2 * plane], b[2 * plane], (offsets + 1) >> 1, a[CHROMA_SHIFT if plane else LUMA_SHIFT] + 1


@outline
def _mix(
    slice: Slice, references: tuple[int, int], targets: tuple[I16, I16], others: tuple[I16, I16], height: int
) -> None:
    for plane in range(3):
        first, second, offset, shift = _weights(slice, references[0], references[1], plane)
        start, depth = _CR * (plane == 2), slice.chroma_depth if plane else slice.luma_depth
        target, other = (targets[1][start:], others[1][start:]) if plane else (targets[0], others[0])
        lines = height >> int(plane > 0 and slice.chroma_format != CHROMA_422)
        for at in range(0, lines * _WIDE, _WIDE):
            for half in range(1 if plane else 2):
                a, b = (
                    convert(load(target, at + 8 * half, 8), np.int32),
                    convert(load(other, at + 8 * half, 8), np.int32),
                )
                mixed = ((a * first + b * second + (1 << (shift - 1))) >> shift) + offset
                store(target, at + 8 * half, convert(minimum(maximum(mixed, 0), (1 << depth) - 1), np.int16))


@inline
def _predict_part(
    frames: Frames, slice: Slice, macroblock: Macroblock, part: int, place: tuple[int, int], areas: I16
) -> None:
    """Into the first of three areas."""
    block, _, blocks_high = shape_of(part)
    quadrant, height, x, y = QUADRANTS[block], 4 * blocks_high, block_x(block), block_y(block)
    chroma = _CHROMA + _WIDE * (y if slice.chroma_format == CHROMA_422 else y >> 1) + (x >> 1)
    targets, others = (areas[_WIDE * y + x :], areas[chroma:]), (areas[_AREA:], areas[_AREA + _CHROMA :])
    first, second = reference_of(macroblock, 0, quadrant), reference_of(macroblock, 1, quadrant)
    for ref_list in range(int(first < 0), 1 + (second >= 0)):
        slot, vector = slot_of(macroblock, ref_list, quadrant), vector_of(macroblock, ref_list, block)
        box = 64 * place[0] + 4 * x + x_of(vector), 64 * place[1] + 4 * y + y_of(vector), height
        _compensate(frames, slice, slot, box, others if ref_list and first >= 0 else targets, areas[2 * _AREA :])
    only = first if first >= 0 else LIST + second
    if first >= 0 and second >= 0:
        _mix(slice, (first, LIST + second), targets, others, height)
    elif slice.weighting == EXPLICIT and has_effect(slice.weights[WEIGHT_ENTRY * only :]):
        _mix(slice, (only, only), targets, targets, height)


@outline
def predict_inter(frames: Frames, slice: Slice, macroblock: Macroblock, place: tuple[int, int], frame: Planes) -> None:
    """Put the prediction of the macroblock at a column and row in its place in `frame`."""
    parts, areas = scratch(np.int16, PARTS_ROOM), scratch(np.int16, _THREE_AREAS)
    for i in range(list_parts(macroblock, parts)):
        _predict_part(frames, slice, macroblock, parts[i], place, areas)
    (luma, stride), (column, row) = plane_of(frame, 0), place
    for line in range(16):
        store(luma, (16 * row + line) * stride + 16 * column, load(areas, line * _WIDE, 16))
    for plane in range(2):
        (pixels, stride), lines = plane_of(frame, 1 + plane), frame.chroma_lines
        for line in range(lines):
            store(
                pixels, (lines * row + line) * stride + 8 * column, load(areas, _CHROMA + line * _WIDE + _CR * plane, 8)
            )
