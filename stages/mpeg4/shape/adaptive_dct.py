"""The shape-adaptive DCT of the standard's second version (A.3, A.4).

A block's opaque pixels are pushed to its top, and each column gets a DCT of its own length. The results are pushed to
the left, and each row gets one too. So there are only as many coefficients as pixels.
"""

import numpy as np

from halfpel.stages.hybrid.picture import BLOCKS, INTRA, LOST, Picture, position_of, value_of
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import F32, I32, U8
from halfpel.stages.mpeg4.shape.record import Shape, coverage, mask_at
from halfpel.stages.video.blocks.layout import locate_block
from halfpel.stages.video.planes import Planes, view_macroblock


def _bases() -> F32:
    """At 64 * length + 8 * pixel + frequency. They are rounded, so that no system's cosine differs."""
    length, pixel, frequency = np.ogrid[:9, :8, :8]
    size = np.maximum(length, 1)
    bases = np.sqrt((1 + (frequency > 0)) / size) * np.cos(np.pi * frequency * (2 * pixel + 1) / (2 * size))
    return np.asarray(np.round(bases, 7), np.float32).ravel()


_BASES = _bases()
_ROOTS = np.sqrt(np.arange(9)).astype(np.float32)


@outline
def opaque_pixels(shape: Shape, address: int, block: int, is_interlaced: bool) -> int:
    """Of a block, with the bit 8 * line + column for each."""
    mask, stride, pixels = mask_at(shape, address), 16 * shape.columns, 0
    for i in range(64):
        y, x = i >> 3, i & 7
        if block < 4:
            opaque = mask[(4 * (block & 2) + y) * stride + 8 * (block & 1) + x]
        else:
            upper = (2 * y - (y & is_interlaced)) * stride + 2 * x
            lower = upper + (stride << is_interlaced)
            opaque = mask[upper] | mask[upper + 1] | mask[lower] | mask[lower + 1]
        pixels |= (opaque & 1) << i
    return pixels


@inline
def _height(pixels: int, column: int) -> int:
    return ((((pixels >> column) & 0x0101010101010101) * 0x0101010101010101) >> 56) & 0xFF


@outline
def coefficient_places(pixels: int) -> int:
    """The positions that have a coefficient, in the same form."""
    places = 0
    for line in range(8):
        length = 0
        for column in range(8):
            length += _height(pixels, column) > line
        places |= ((1 << length) - 1) << (8 * line)
    return places


@inline
def _inverse(values: F32, step: int, length: int, place: int) -> float:
    total = 0.0
    for frequency in range(length):
        total += _BASES[64 * length + 8 * place + frequency] * values[step * frequency]
    return total


@inline
def _inverse_rows(pixels: int, spectrum: F32, out: F32) -> None:
    """Each result goes back to the column that it was pushed from."""
    for line in range(8):
        length = place = 0
        for column in range(8):
            length += _height(pixels, column) > line
        for column in range(8):
            out[8 * line + column] = 0.0
            if _height(pixels, column) > line:
                out[8 * line + column] = _inverse(spectrum[8 * line :], 1, length, place)
                place += 1


@inline
def _remove_mean(pixels: int, rows: F32) -> None:
    """An intra block's mean is sent in the place of its DC. So the true DC is that which leaves the rest no mean."""
    total = weight = 0.0
    for column in range(8):
        total += _ROOTS[_height(pixels, column)] * rows[column]
        weight += _ROOTS[_height(pixels, column)]
    for column in range(8):
        rows[column] -= total / weight


@inline
def _add_block(pixels: int, coefficients: I32, count: int, is_intra: bool, target: U8, stride: int) -> None:
    spectrum, rows, mean = scratch(np.float32, 64), scratch(np.float32, 64), 0.0
    for i in range(64):
        spectrum[i] = 0.0
    for i in range(count):
        spectrum[position_of(coefficients[i])] = value_of(coefficients[i])
    if is_intra:
        mean, spectrum[0] = spectrum[0] / 8, 0.0
    _inverse_rows(pixels, spectrum, rows)
    if is_intra:
        _remove_mean(pixels, rows)
    for column in range(8):
        place, height = 0, _height(pixels, column)
        for line in range(8):
            if (pixels >> (8 * line + column)) & 1:
                value, at = mean + _inverse(rows[column:], 8, height, place), line * stride + column
                residual = int(value + (0.5 if value >= 0 else -0.5))
                target[at], place = min(max(residual + (0 if is_intra else target[at]), 0), 255), place + 1


@kernel
def add_boundary_blocks(picture: Picture, shape: Shape, is_interlaced: bool, frame: Planes) -> None:
    """Add the residual of the macroblocks that are not opaque throughout to their prediction."""
    view = new(Planes)
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        _, is_opaque = coverage(shape, address)
        if macroblock.mode == LOST or is_opaque:
            continue
        view_macroblock(view, frame, address % picture.columns, address // picture.columns)
        cursor = macroblock.first
        for block in range(BLOCKS):
            count, pixels = macroblock.counts[block], opaque_pixels(shape, address, block, is_interlaced)
            if count and pixels:
                target, stride = locate_block(view, block, False)
                _add_block(pixels, picture.coefficients[cursor:], count, macroblock.mode == INTRA, target, stride)
            cursor += count
