"""Motion compensation to half a pixel, with one vector or four. A vector may point outside the picture."""

import numpy as np

from halfpel.stages.dsp.interpolate import mean_of_four
from halfpel.stages.hybrid.picture import FORWARD, WHOLE, Macroblock, Picture
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16, U8, Struct
from halfpel.stages.jit.vector import (
    U8x16,
    average,
    convert,
    high_half,
    join,
    load,
    lookup,
    low_half,
    maximum,
    minimum,
    store,
)
from halfpel.stages.video.planes import Planes

SPARE_STRIDE = 32
SPARE = 17 * SPARE_STRIDE
"""Room for the pixels that a block is interpolated from."""
_EIGHT = np.array([*range(8), *range(8)], np.int8)
_SIXTEENTHS = np.array([0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2], np.uint8)
"""How a chroma vector's sixteenths of a pixel are rounded to halves (H.263, Table F.1)."""


class References(Struct):
    forward: Planes
    backward: Planes


@outline
def _extend(plane: U8, size: tuple[int, int, int], x: int, y: int, side: int, out: U8) -> None:
    stride, width, height = size
    for piece in range((side + 7) >> 3):
        left = max(min(x + 8 * piece, width - 8), 0)
        shift = min(max(x + 8 * piece - left, -8), 8)
        picks = convert(minimum(maximum(load(_EIGHT, 0, 16) + shift, 0), min(width - 1, 7)), np.uint8)
        for line in range(side):
            row = load(plane, min(max(y + line, 0), height - 1) * stride + left, 8)
            store(out, SPARE_STRIDE * line + 8 * piece, low_half(lookup(join(row, row), picks)))


@inline
def area_at(plane: U8, size: tuple[int, int, int], x: int, y: int, side: int, spare: U8) -> tuple[U8, int]:
    """A square of up to 17 pixels a side in a plane of (stride, width, height), and its stride.

    It is read in place, unless it crosses an edge. Then it is copied to `spare`.
    """
    stride, width, height = size
    if (x | y | (width - side - x) | (height - side - y)) < 0:
        _extend(plane, size, x, y, side, spare)
        return spare, SPARE_STRIDE
    return plane[y * stride + x :], stride


@inline
def _rows(source: tuple[U8, U8], at: int, is_wide: bool) -> U8x16:
    """Sixteen pixels of the first array, or else eight of each."""
    first, second = source
    return load(first, at, 16) if is_wide else join(load(first, at, 8), load(second, at, 8))


@inline
def _put(target: tuple[U8, U8], at: int, rows: U8x16, is_wide: bool, blend: bool) -> None:
    first, second = target
    rows = average(rows, _rows(target, at, is_wide)) if blend else rows
    if is_wide:
        store(first, at, rows)
    else:
        store(first, at, low_half(rows))
        store(second, at, high_half(rows))


@inline
def interpolate_halves(
    source: tuple[U8, U8],
    target: tuple[U8, U8],
    strides: tuple[int, int],
    how: tuple[int, int, int],
    lines: int,
    is_wide: bool,
    blend: bool,
) -> None:
    """`how` is the halves across and down, and the rounding. To round down is to round the complements up."""
    (stride, target_stride), (half_x, half_y, rounding) = strides, how
    flip = 255 * rounding
    if half_x & half_y:
        a, b = _rows(source, 0, is_wide) ^ flip, _rows(source, 1, is_wide) ^ flip
        for line in range(lines):
            at = (line + 1) * stride
            c, d = _rows(source, at, is_wide) ^ flip, _rows(source, at + 1, is_wide) ^ flip
            _put(target, line * target_stride, mean_of_four(a, b, c, d) ^ flip, is_wide, blend)
            a, b = c, d
    else:
        other = half_x + half_y * stride
        for line in range(lines):
            a, b = _rows(source, line * stride, is_wide), _rows(source, line * stride + other, is_wide)
            _put(target, line * target_stride, average(a ^ flip, b ^ flip) ^ flip, is_wide, blend)


@outline
def predict_16x16(picture: Picture, source: Planes, x: int, y: int, target: U8, stride: int, blend: bool) -> None:
    """Luma from half pixel (x, y) of a reference. With `blend`, it is averaged into what the target holds."""
    size = source.stride, picture.width, picture.height
    area, area_stride = area_at(source.y, size, x >> 1, y >> 1, 16 + ((x | y) & 1), scratch(np.uint8, SPARE))
    interpolate_halves(
        (area, area), (target, target), (area_stride, stride), (x & 1, y & 1, picture.rounding), 16, True, blend
    )


@outline
def predict_8x8(picture: Picture, source: Planes, x: int, y: int, target: U8, stride: int, blend: bool) -> None:
    size = source.stride, picture.width, picture.height
    area, area_stride = area_at(source.y, size, x >> 1, y >> 1, 8 + ((x | y) & 1), scratch(np.uint8, SPARE))
    halves, targets = (area, area[4 * area_stride :]), (target, target[4 * stride :])
    interpolate_halves(halves, targets, (area_stride, stride), (x & 1, y & 1, picture.rounding), 4, False, blend)


@outline
def predict_chroma(picture: Picture, source: Planes, x: int, y: int, target: Planes, blend: bool) -> None:
    """Both blocks, from half pixel (x, y) of the chroma planes."""
    size, side = (source.chroma_stride, picture.width >> 1, picture.height >> 1), 8 + ((x | y) & 1)
    cb, stride = area_at(source.cb, size, x >> 1, y >> 1, side, scratch(np.uint8, SPARE))
    cr, stride = area_at(source.cr, size, x >> 1, y >> 1, side, scratch(np.uint8, SPARE))
    how = x & 1, y & 1, picture.rounding
    interpolate_halves((cb, cr), (target.cb, target.cr), (stride, target.chroma_stride), how, 8, False, blend)


@inline
def chroma_component(four: int) -> int:
    """In half pixels of chroma, from the sum of the four luma blocks' components in half pixels."""
    return int(2 * (four >> 4) + _SIXTEENTHS[four & 15])


@inline
def predict_direction(
    picture: Picture, source: Planes, vectors: I16, is_whole: bool, place: tuple[int, int], target: Planes, blend: bool
) -> None:
    """The macroblock at the (column, row) of `place`, from one reference."""
    column, row = place
    if is_whole:
        predict_16x16(picture, source, 32 * column + vectors[0], 32 * row + vectors[1], target.y, target.stride, blend)
    else:
        for block in range(4):
            left, top = 8 * (block & 1), 4 * (block & 2)
            x, y = 32 * column + 2 * left + vectors[2 * block], 32 * row + 2 * top + vectors[2 * block + 1]
            predict_8x8(picture, source, x, y, target.y[top * target.stride + left :], target.stride, blend)
    x = 16 * column + chroma_component(vectors[0] + vectors[2] + vectors[4] + vectors[6])
    y = 16 * row + chroma_component(vectors[1] + vectors[3] + vectors[5] + vectors[7])
    predict_chroma(picture, source, x, y, target, blend)


@inline
def predict_macroblock(
    picture: Picture, references: References, macroblock: Macroblock, column: int, row: int, target: Planes
) -> None:
    """Write the prediction of a non-intra macroblock to the macroblock that `target` points at.

    A codec with more tools has a function with the same parameters, which takes this one's place in a `Variant`.
    """
    is_whole, blend = macroblock.motion_type == WHOLE, False
    for direction in range(2):
        if macroblock.mode & (FORWARD << direction):
            source = references.backward if direction else references.forward
            predict_direction(
                picture, source, macroblock.vectors[8 * direction :], is_whole, (column, row), target, blend
            )
            blend = True
