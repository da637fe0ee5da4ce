"""Intra prediction (8.3) of deep samples. `intra.py` says what an edge and a block's choices are.

Each kernel reads around `at` in `pixels`, and writes at the same place in `out`, which may be the same plane.
"""

import numpy as np

from halfpel.stages.h264.intra import CHOICES, DC, EDGE, HORIZONTAL, MODES, PLANE, THREE, TWO, mean_of_sides, pick
from halfpel.stages.h264.picture import LEFT, LOWER_LEFT, TOP, TOP_LEFT, TOP_RIGHT, UPPER_LEFT
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16
from halfpel.stages.jit.vector import convert, load, maximum, minimum, slide, splat, store, total, where

_PICKS = np.array(
    [
        pick(mode, size, x % size, y % size)
        for size in (4, 8)
        for mode in range(MODES)
        for y in range(8)
        for x in range(8)
    ],
    np.uint8,
)
_LANES = np.arange(32, dtype=np.int16)
_RAMP = np.arange(8, dtype=np.int32)
_TOP = 18
"""In the edge of a whole macroblock, where the top starts. The left side runs up to the corner, just before it."""


@inline
def _gather(
    source: tuple[I16, int, int], size: tuple[int, int], neighbours: int, depth: int, edge: I16, corner: int
) -> None:
    """`source` is the plane, the block's place in it, and its stride. What is missing is grey."""
    (pixels, at, stride), (width, height) = source, size
    store(edge, 0, splat(1 << (depth - 1), np.int16, 64))
    if neighbours & (LEFT | UPPER_LEFT | LOWER_LEFT):
        for y in range(height):
            edge[corner - 1 - y] = pixels[at + y * stride - 1]
    if neighbours & TOP_LEFT:
        edge[corner] = pixels[at - stride - 1]
    if neighbours & TOP:
        for x in range(0, width, 4):
            store(edge, corner + 1 + x, load(pixels, at - stride + x, 4))


@outline
def predict_block(source: tuple[I16, int, int], size: int, neighbours: int, mode: int, depth: int, out: I16) -> None:
    """A luma block of 4x4 or 8x8."""
    (pixels, at, stride), edge, choices = source, scratch(np.int16, EDGE), scratch(np.int16, CHOICES)
    corner, last, lanes = size + 1, 3 * size + 2, load(_LANES, 0, 32)
    _gather(source, (size, size), neighbours, depth, edge, corner)
    for x in range(size):
        edge[2 * size + 2 + x] = pixels[at - stride + size + x] if neighbours & TOP_RIGHT else edge[2 * size + 1]
    edge[0], edge[last] = edge[1], edge[last - 1]
    line = load(edge, 0, 32)
    if size == 8:  # the edge is filtered first (8.3.2.2.1)
        before, after = slide(line, line, 31), slide(line, line, 1)
        if not (neighbours & TOP_LEFT):
            before, after = where(lanes == corner + 1, line, before), where(lanes == corner - 1, line, after)
        line = (before + line + line + after + 2) >> 2
        line = where(lanes == 0, slide(line, line, 1), where(lanes == last, slide(line, line, 31), line))
    left = total(where((lanes >= 1) & (lanes < corner), line, 0))
    top = total(where((lanes > corner) & (lanes <= corner + size), line, 0))
    store(choices, 0, where(lanes != 4 * size - 1, line, mean_of_sides(left, top, 1 + (size >> 2), neighbours)))
    store(choices, TWO, (line + slide(line, line, 1) + 1) >> 1)
    store(choices, THREE, (slide(line, line, 31) + line + line + slide(line, line, 1) + 2) >> 2)
    picks = _PICKS[64 * (MODES * (size >> 3) + mode) :]
    for y in range(size):
        for x in range(size):
            out[at + y * stride + x] = choices[picks[8 * y + x]]


@outline
def predict_whole(
    source: tuple[I16, int, int], size: tuple[int, int], neighbours: int, mode: int, depth: int, out: I16
) -> None:
    """A macroblock's luma or one of its chroma planes, by a mode that is numbered as for luma (8.3.3, 8.3.4)."""
    (_, at, stride), (width, height), edge = source, size, scratch(np.int16, EDGE)
    _gather(source, size, neighbours, depth, edge, _TOP - 1)
    if mode == PLANE:
        _fill_plane(edge, size, depth, out[at:], stride)
    elif mode == DC:
        for y in range(0, height, 4):
            for x in range(0, width, 4):
                mean = _luma_mean(edge, neighbours) if width == 16 else _chroma_mean(edge, (x, y), height, neighbours)
                for line in range(y, y + 4):
                    store(out, at + line * stride + x, splat(mean, np.int16, 4))
    else:
        for y in range(height):
            for x in range(0, width, 8):
                row = splat(edge[_TOP - 2 - y], np.int16, 8) if mode == HORIZONTAL else load(edge, _TOP + x, 8)
                store(out, at + y * stride + x, row)


@inline
def _luma_mean(edge: I16, neighbours: int) -> int:
    left, top = total(load(edge, _TOP - 17, 16)), total(load(edge, _TOP, 16))
    return mean_of_sides(left, top, 4, neighbours)


@inline
def _chroma_mean(edge: I16, block: tuple[int, int], height: int, neighbours: int) -> int:
    """A block that touches just one side uses only that, if it can."""
    x, y = block
    has_left = (neighbours & (LEFT | (LOWER_LEFT if 2 * y >= height else UPPER_LEFT))) != 0
    sides = (LEFT * has_left) | (neighbours & TOP)
    if sides == LEFT | TOP and (x == 0) != (y == 0):
        sides = LEFT if x == 0 else TOP
    return mean_of_sides(total(load(edge, _TOP - 5 - y, 4)), total(load(edge, _TOP + x, 4)), 2, sides)


@inline
def _slope(edge: I16, length: int, step: int) -> int:
    """In 32nds, along a side of that length. `step` is 1 for the top, and -1 for the left."""
    middle, half, rise = _TOP - 1 + step * (length >> 1), length >> 1, 0
    for i in range(1, half + 1):
        rise += i * (edge[middle + step * i] - edge[middle - step * i])
    return ((5 if length == 16 else 34) * rise + 32) >> 6


@inline
def _fill_plane(edge: I16, size: tuple[int, int], depth: int, out: I16, stride: int) -> None:
    width, height = size
    across, down = _slope(edge, width, 1), _slope(edge, height, -1)
    centre = 16 * (edge[_TOP - 1 - height] + edge[_TOP - 1 + width] + 1)
    for y in range(height):
        for x in range(0, width, 8):
            first = centre + (x + 1 - (width >> 1)) * across + (y + 1 - (height >> 1)) * down
            row = (load(_RAMP, 0, 8) * across + first) >> 5
            store(out, y * stride + x, convert(minimum(maximum(row, 0), (1 << depth) - 1), np.int16))
