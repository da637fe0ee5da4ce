"""Intra prediction (8.3).

An *edge* is the samples around a block of `size`, in one line: up the left side, the corner at `size + 1`, and along
the top. Each end is repeated once. Every directional mode picks from the edge and from its means of two and of three.
"""

import numpy as np

from halfpel.stages.h264.picture import CODING_ORDER, LEFT, TOP, TOP_LEFT, TOP_RIGHT
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import (
    U8x16,
    U8x32,
    average,
    distances,
    join,
    load,
    lookup,
    saturate,
    slide,
    splat,
    store,
    total,
    where,
)

MODES = 9
EDGE = 64
"""Room for any."""
# Intra16x16PredMode, and the same by intra_chroma_pred_mode.
VERTICAL, HORIZONTAL, DC, PLANE = 0, 1, 2, 3
CHROMA_MODES = np.array([DC, HORIZONTAL, VERTICAL, PLANE], np.uint8)
_ALL = LEFT | TOP | TOP_LEFT
NEEDS = np.array([TOP, LEFT, 0, TOP, _ALL, _ALL, _ALL, TOP, LEFT], np.uint8)
WHOLE_NEEDS = np.array([TOP, LEFT, 0, _ALL], np.uint8)
"""The neighbours that each mode needs."""

_TWO, _THREE = 32, 64
"""Where the means lie, after the edge itself. A mean of two is of a sample and the next."""
_LANES = np.arange(32, dtype=np.uint8)
_RAMP = np.arange(16, dtype=np.int16)


def _pick(mode: int, size: int, x: int, y: int) -> int:
    """Where a sample's prediction lies (8.3.1.2, 8.3.2.2). The DC value is put at the end of the edge's room."""
    corner = size + 1
    if mode < 5:
        return (corner + 1 + x, size - y, 4 * size - 1, _THREE + corner + 2 + x + y, _THREE + corner + x - y)[mode]
    if mode == 5:  # vertical right
        z = 2 * x - y
        return _THREE + corner + 1 + z if z < -1 else (_THREE if z & 1 else _TWO) + corner + x - (y >> 1)
    if mode == 6:  # horizontal down
        z = 2 * y - x
        return _THREE + corner - 1 - z if z < -1 else (_THREE + corner if z & 1 else _TWO + size) - y + (x >> 1)
    if mode == 7:  # vertical left
        return (_THREE + 1 if y & 1 else _TWO) + corner + 1 + x + (y >> 1)
    return 1 if x + 2 * y > 2 * size - 3 else (_THREE if x & 1 else _TWO) + size - 1 - y - (x >> 1)


def _picks(size: int) -> U8:
    """For `lookup`: by mode, then by each 16 of the choices, then by sample."""
    picks = np.array([[_pick(m, size, x, y) for y in range(size) for x in range(size)] for m in range(MODES)])[:, None]
    pieces = np.arange(0, 6, 8 // size)[:, None]
    return np.where(picks >> 4 == pieces, picks & 15, 128).astype(np.uint8).ravel()


_PICKS_4X4, _PICKS_8X8 = _picks(4), _picks(8)


def _block_neighbours(around: int, block: int, width: int) -> int:
    x, y = block & 3, block >> 2
    left, top = x or around & LEFT, y or around & TOP
    corner = (top if x else left) if x or y else around & TOP_LEFT
    if y:
        right = x + width < 4 and int(CODING_ORDER[block - 4 + width] < CODING_ORDER[block])
    else:
        right = top if x + width < 4 else around & TOP_RIGHT
    return LEFT * bool(left) | TOP * bool(top) | TOP_RIGHT * bool(right) | TOP_LEFT * bool(corner)


BLOCK_NEIGHBOURS = np.array(
    [_block_neighbours(around, block, width) for width in (1, 2) for around in range(16) for block in range(16)],
    np.uint8,
)
"""At 256 * (8x8) + 16 * the macroblock's neighbours + block."""


@inline
def gather_edge(pixels: U8, at: int, stride: int, size: int, neighbours: int, edge: U8) -> None:
    """Without the top right. What is missing is grey, so that a damaged stream reads nothing outside the picture."""
    store(edge, 0, splat(128, np.uint8, 64))
    if neighbours & LEFT:
        for y in range(size):
            edge[size - y] = pixels[at + y * stride - 1]
    if neighbours & TOP_LEFT:
        edge[size + 1] = pixels[at - stride - 1]
    if neighbours & TOP:
        for x in range(size >> 2):
            store(edge, size + 2 + 4 * x, load(pixels, at - stride + 4 * x, 4))


@inline
def _gather_long_edge(pixels: U8, at: int, stride: int, size: int, neighbours: int, edge: U8) -> None:
    gather_edge(pixels, at, stride, size, neighbours, edge)
    if neighbours & TOP_RIGHT:
        for x in range(size >> 2):
            store(edge, 2 * size + 2 + 4 * x, load(pixels, at - stride + size + 4 * x, 4))
    else:
        store(edge, 2 * size + 2, splat(edge[2 * size + 1], np.uint8, 8))
    edge[0], edge[3 * size + 2] = edge[1], edge[3 * size + 1]


@inline
def _smoothed(before: U8x32, centre: U8x32, after: U8x32) -> U8x32:
    """(before + 2 * centre + after + 2) >> 2 without leaving bytes."""
    return average(centre, average(before, after) - ((before ^ after) & 1))


@inline
def _mean(left: int, top: int, shift: int, neighbours: int) -> int:
    """Of the sides that there are, given as sums of 1 << shift samples. Missing ones are grey."""
    both = left + top if neighbours & LEFT and neighbours & TOP else 2 * (left if neighbours & LEFT else top)
    return (both + (1 << shift)) >> (shift + 1)


@inline
def _sum(samples: U8x32, first: int, count: int) -> int:
    return total(distances(where(load(_LANES, 0, 32) - first < count, samples, 0), splat(0, np.uint8, 32)))


@inline
def _derive_choices(edge: U8x32, size: int, neighbours: int, choices: U8) -> None:
    after = slide(edge, edge, 1)
    mean = _mean(_sum(edge, 1, size), _sum(edge, size + 2, size), 1 + (size >> 2), neighbours)
    store(choices, 0, where(load(_LANES, 0, 32) != 4 * size - 1, edge, mean))
    store(choices, _TWO, average(edge, after))
    store(choices, _THREE, _smoothed(slide(edge, edge, 31), edge, after))


@outline
def prepare_4x4(pixels: U8, at: int, stride: int, neighbours: int, choices: U8) -> None:
    """Fill the 96 `choices` from which all modes of the block at `at` pick."""
    edge = scratch(np.uint8, EDGE)
    _gather_long_edge(pixels, at, stride, 4, neighbours, edge)
    _derive_choices(load(edge, 0, 32), 4, neighbours, choices)


@outline
def prepare_8x8(pixels: U8, at: int, stride: int, neighbours: int, choices: U8) -> None:
    """As `prepare_4x4`, from the filtered edge (8.3.2.2.1)."""
    edge, lanes = scratch(np.uint8, EDGE), load(_LANES, 0, 32)
    _gather_long_edge(pixels, at, stride, 8, neighbours, edge)
    raw = load(edge, 0, 32)
    before, after = slide(raw, raw, 31), slide(raw, raw, 1)
    if not neighbours & TOP_LEFT:
        before, after = where(lanes == 10, raw, before), where(lanes == 8, raw, after)
    smooth = _smoothed(before, raw, after)
    ends = where(lanes == 0, slide(smooth, smooth, 1), where(lanes == 26, slide(smooth, smooth, 31), smooth))
    _derive_choices(ends, 8, neighbours, choices)


@inline
def predict_4x4(choices: U8, mode: int) -> U8x16:
    """Its four rows."""
    picks = _PICKS_4X4[48 * mode :]
    plain = lookup(load(choices, 0, 16), load(picks, 0, 16))
    two = lookup(load(choices, _TWO, 16), load(picks, 16, 16))
    rows: U8x16 = plain | two | lookup(load(choices, _THREE, 16), load(picks, 32, 16))
    return rows


@inline
def predict_8x8(choices: U8, mode: int, half: int) -> U8x32:
    """Its upper or lower four rows."""
    rows = splat(0, np.uint8, 32)
    for piece in range(6):
        rows |= lookup(load(choices, 16 * piece, 16), load(_PICKS_8X8, 64 * (6 * mode + piece) + 32 * half, 32))
    return rows


@inline
def _plane(edge: U8, size: int, factor: int) -> tuple[int, int, int]:
    """The first sample in 32nds, and the slopes across and down (8.3.3.4)."""
    half, corner = size >> 1, size + 1
    across = down = 0
    for i in range(1, half + 1):
        across += i * (edge[corner + half + i] - edge[corner + half - i])
        down += i * (edge[corner - half - i] - edge[corner - half + i])
    across, down = (factor * across + 32) >> 6, (factor * down + 32) >> 6
    return 16 * (edge[1] + edge[corner + size] + 1) - (half - 1) * (across + down), across, down


@outline
def predict_16x16(edge: U8, neighbours: int, mode: int, target: U8, stride: int) -> None:
    if mode == PLANE:
        first, across, down = _plane(edge, 16, 5)
        ramp = load(_RAMP, 0, 16) * across + first
        for y in range(16):
            store(target, y * stride, saturate((ramp + y * down) >> 5, np.uint8))
    elif mode == HORIZONTAL:
        for y in range(16):
            store(target, y * stride, splat(edge[16 - y], np.uint8, 16))
    else:
        row = load(edge, 18, 16)
        if mode == DC:
            sides = join(load(edge, 1, 16), row)
            row = splat(_mean(_sum(sides, 0, 16), _sum(sides, 16, 16), 4, neighbours), np.uint8, 16)
        for y in range(16):
            store(target, y * stride, row)


@outline
def predict_chroma(edge: U8, neighbours: int, mode: int, target: U8, stride: int) -> None:
    """One plane, by a mode numbered as for luma (8.3.4)."""
    if mode == PLANE:
        first, across, down = _plane(edge, 8, 34)
        ramp = load(_RAMP, 0, 8) * across + first
        for y in range(8):
            store(target, y * stride, saturate((ramp + y * down) >> 5, np.uint8))
    elif mode == HORIZONTAL:
        for y in range(8):
            store(target, y * stride, splat(edge[8 - y], np.uint8, 8))
    else:
        upper = lower = load(edge, 10, 8)
        if mode == DC:
            sides = load(edge, 0, 32)
            left_0, left_1, top_0, top_1 = _sum(sides, 5, 4), _sum(sides, 1, 4), _sum(sides, 10, 4), _sum(sides, 14, 4)
            a, b = _mean(left_0, top_0, 2, neighbours), _mean(left_0, top_1, 2, TOP if neighbours & TOP else LEFT)
            c, d = _mean(left_1, top_0, 2, neighbours & LEFT), _mean(left_1, top_1, 2, neighbours)
            upper = join(splat(a, np.uint8, 4), splat(b, np.uint8, 4))
            lower = join(splat(c, np.uint8, 4), splat(d, np.uint8, 4))
        for y in range(8):
            store(target, y * stride, upper if y < 4 else lower)
