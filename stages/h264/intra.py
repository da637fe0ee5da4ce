"""Intra prediction (8.3).

An *edge* is the samples around a block of `size`, laid out in one line. It runs up the left side, has the corner at
`size + 1`, and goes on along the top. Each end is repeated once.

In the 4x4 and 8x8 modes, every predicted sample is a sample of the edge, or a mean of two or three neighbours in it.
All these *choices* are worked out once for a block, and then each mode only picks from them by a table.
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

# Intra16x16PredMode. The first three are also the first three of Intra4x4PredMode and Intra8x8PredMode.
VERTICAL, HORIZONTAL, DC, PLANE = 0, 1, 2, 3
# The rest of those (Table 8-2).
DOWN_LEFT, DOWN_RIGHT, VERTICAL_RIGHT, HORIZONTAL_DOWN, VERTICAL_LEFT, HORIZONTAL_UP = range(3, 9)
MODES = HORIZONTAL_UP + 1
CHROMA_MODES = np.array([DC, HORIZONTAL, VERTICAL, PLANE], np.uint8)
"""What each intra_chroma_pred_mode means."""
_ALL = LEFT | TOP | TOP_LEFT
NEEDS = np.array([TOP, LEFT, 0, TOP, _ALL, _ALL, _ALL, TOP, LEFT], np.uint8)
"""The neighbours that each 4x4 or 8x8 mode needs."""
WHOLE_NEEDS = np.array([TOP, LEFT, 0, _ALL], np.uint8)
"""The same for 16x16 and chroma."""

EDGE, CHOICES = 64, 96
"""The lengths of arrays that hold any edge, and a block's choices."""
TWO, THREE = 32, 64
"""Where the means start among the choices, after the edge itself. A mean of two is that of a sample and the next."""
_GREY = 128
_NO_PICK = 128
"""`lookup` gives zero for this."""
_LANES = np.arange(32, dtype=np.uint8)
_RAMP = np.arange(16, dtype=np.int16)


def pick(mode: int, size: int, x: int, y: int) -> int:
    """Which of the choices predicts a sample (8.3.1.2, 8.3.2.2). The DC value lies just past the edge."""
    corner = size + 1
    if mode <= DOWN_RIGHT:
        return (corner + 1 + x, size - y, 4 * size - 1, THREE + corner + 2 + x + y, THREE + corner + x - y)[mode]
    if mode == VERTICAL_RIGHT:
        z = 2 * x - y
        return THREE + corner + 1 + z if z < -1 else (THREE if z & 1 else TWO) + corner + x - (y >> 1)
    if mode == HORIZONTAL_DOWN:
        z = 2 * y - x
        return THREE + corner - 1 - z if z < -1 else (THREE + corner if z & 1 else TWO + size) - y + (x >> 1)
    if mode == VERTICAL_LEFT:
        return (THREE + 1 if y & 1 else TWO) + corner + 1 + x + (y >> 1)
    return 1 if x + 2 * y > 2 * size - 3 else (THREE if x & 1 else TWO) + size - 1 - y - (x >> 1)


def _picks(size: int) -> U8:
    """`pick` as a table. `lookup` picks from 16 choices at a time, so each mode has a block of picks for each 16."""
    picks = np.array([[pick(m, size, x, y) for y in range(size) for x in range(size)] for m in range(MODES)])[:, None]
    pieces = np.arange(0, 6, 8 // size)[:, None]
    return np.where((picks >> 4) == pieces, picks & 15, _NO_PICK).astype(np.uint8).ravel()


_PICKS_4X4, _PICKS_8X8 = _picks(4), _picks(8)


def _available(around: int, block: int, width: int) -> int:
    """The neighbours of a block that is `width` blocks wide, if those of its macroblock are `around`."""
    x, y = block & 3, block >> 2
    left, top = x or around & LEFT, y or around & TOP
    corner = (top if x else left) if x or y else around & TOP_LEFT
    if y:
        right = x + width < 4 and int(CODING_ORDER[block - 4 + width] < CODING_ORDER[block])
    else:
        right = top if x + width < 4 else around & TOP_RIGHT
    return (LEFT * bool(left)) | (TOP * bool(top)) | (TOP_RIGHT * bool(right)) | (TOP_LEFT * bool(corner))


_BLOCK_NEIGHBOURS = np.array(
    [_available(around, block, width) for width in (1, 2) for around in range(16) for block in range(16)], np.uint8
)


@inline
def block_neighbours(around: int, block: int, is_8x8: bool) -> int:
    """The neighbours that a block may predict from, given those of its macroblock."""
    return int(_BLOCK_NEIGHBOURS[256 * is_8x8 + 16 * around + block])


@inline
def gather_edge(pixels: U8, at: int, stride: int, size: int, neighbours: int, edge: U8) -> None:
    """Copy the edge of the block at `at`, without its top right.

    Missing neighbours are grey, so a damaged stream that asks for them reads nothing outside the picture.
    """
    store(edge, 0, splat(_GREY, np.uint8, 64))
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
    """The edge with its top right. Where that is missing, the last sample of the top is repeated (8.3.1.2)."""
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
def mean_of_sides(left: int, top: int, shift: int, neighbours: int) -> int:
    """The DC prediction, from the sides that are available. `left` and `top` are sums of 1 << shift samples each."""
    both = left + top if neighbours & LEFT and neighbours & TOP else 2 * (left if neighbours & LEFT else top)
    return (both + (1 << shift)) >> (shift + 1)


@inline
def _sum(samples: U8x32, first: int, count: int) -> int:
    return total(distances(where(load(_LANES, 0, 32) - first < count, samples, 0), splat(0, np.uint8, 32)))


@inline
def _derive_choices(edge: U8x32, size: int, neighbours: int, choices: U8) -> None:
    after = slide(edge, edge, 1)
    mean = mean_of_sides(_sum(edge, 1, size), _sum(edge, size + 2, size), 1 + (size >> 2), neighbours)
    store(choices, 0, where(load(_LANES, 0, 32) != 4 * size - 1, edge, mean))
    store(choices, TWO, average(edge, after))
    store(choices, THREE, _smoothed(slide(edge, edge, 31), edge, after))


@outline
def prepare_4x4(pixels: U8, at: int, stride: int, neighbours: int, choices: U8) -> None:
    """Fill the `choices` from which all modes of the block at `at` pick."""
    edge = scratch(np.uint8, EDGE)
    _gather_long_edge(pixels, at, stride, 4, neighbours, edge)
    _derive_choices(load(edge, 0, 32), 4, neighbours, choices)


@outline
def prepare_8x8(pixels: U8, at: int, stride: int, neighbours: int, choices: U8) -> None:
    """As `prepare_4x4`, from the filtered edge (8.3.2.2.1)."""
    edge, lanes, corner, last = scratch(np.uint8, EDGE), load(_LANES, 0, 32), 8 + 1, 3 * 8 + 2
    _gather_long_edge(pixels, at, stride, 8, neighbours, edge)
    raw = load(edge, 0, 32)
    before, after = slide(raw, raw, 31), slide(raw, raw, 1)
    if not (neighbours & TOP_LEFT):  # the samples beside the corner stand in for it
        before, after = where(lanes == corner + 1, raw, before), where(lanes == corner - 1, raw, after)
    smooth = _smoothed(before, raw, after)
    ends = where(lanes == 0, slide(smooth, smooth, 1), where(lanes == last, slide(smooth, smooth, 31), smooth))
    _derive_choices(ends, 8, neighbours, choices)


@inline
def predict_4x4(choices: U8, mode: int) -> U8x16:
    """The four rows of the block."""
    picks = _PICKS_4X4[48 * mode :]
    plain = lookup(load(choices, 0, 16), load(picks, 0, 16))
    two = lookup(load(choices, TWO, 16), load(picks, 16, 16))
    rows: U8x16 = plain | two | lookup(load(choices, THREE, 16), load(picks, 32, 16))
    return rows


@inline
def predict_8x8(choices: U8, mode: int, half: int) -> U8x32:
    """The upper or the lower four rows of the block."""
    rows = splat(0, np.uint8, 32)
    for piece in range(6):
        rows |= lookup(load(choices, 16 * piece, 16), load(_PICKS_8X8, 64 * (6 * mode + piece) + 32 * half, 32))
    return rows


@inline
def _plane(edge: U8, size: int, factor: int) -> tuple[int, int, int]:
    """The plane that fits the edge: its first sample, and its slopes across and down, all in 32nds (8.3.3.4)."""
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
            border = join(load(edge, 1, 16), row)
            row = splat(mean_of_sides(_sum(border, 0, 16), _sum(border, 16, 16), 4, neighbours), np.uint8, 16)
        for y in range(16):
            store(target, y * stride, row)


@outline
def predict_chroma(edge: U8, neighbours: int, mode: int, target: U8, stride: int) -> None:
    """Predict one chroma plane, by a mode that is numbered as for luma (8.3.4)."""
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
            border = load(edge, 0, 32)
            left_0, left_1, top_0, top_1 = (
                _sum(border, 5, 4),
                _sum(border, 1, 4),
                _sum(border, 10, 4),
                _sum(border, 14, 4),
            )
            # Each 4x4 block has its own DC. The two off the diagonal use only the side that they touch, if they can.
            a, b = (
                mean_of_sides(left_0, top_0, 2, neighbours),
                mean_of_sides(left_0, top_1, 2, TOP if neighbours & TOP else LEFT),
            )
            c, d = mean_of_sides(left_1, top_0, 2, neighbours & LEFT), mean_of_sides(left_1, top_1, 2, neighbours)
            upper = join(splat(a, np.uint8, 4), splat(b, np.uint8, 4))
            lower = join(splat(c, np.uint8, 4), splat(d, np.uint8, 4))
        for y in range(8):
            store(target, y * stride, upper if y < 4 else lower)


@inline
def predict_chroma_at(pixels: U8, at: int, stride: int, neighbours: int, mode: int, target: U8) -> None:
    """From around `at` in a plane, into `target`, which has the same stride."""
    edge = scratch(np.uint8, EDGE)
    gather_edge(pixels, at, stride, 8, neighbours, edge)
    predict_chroma(edge, neighbours, mode, target, stride)
