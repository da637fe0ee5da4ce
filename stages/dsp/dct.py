"""The 8x8 discrete cosine transform, forward and inverse."""

import numpy as np

from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import F32, I16, U8
from halfpel.stages.jit.vector import (
    I16x16,
    convert,
    high_half,
    join,
    load,
    low_half,
    rounded,
    saturate,
    scale,
    splat,
    store,
    zip_high,
    zip_low,
)

# cos(k pi / 16), written out so that no maths library can change a stream.
C1, C2, C3, C4 = 0.9807852804032304, 0.9238795325112867, 0.8314696123025452, 0.7071067811865476
C5, C6, C7 = 0.5555702330196022, 0.3826834323650898, 0.1950903220161283
BASIS = 0.5 * np.array([
    [C4,  C4,  C4,  C4,  C4,  C4,  C4,  C4],
    [C1,  C3,  C5,  C7, -C7, -C5, -C3, -C1],
    [C2,  C6, -C6, -C2, -C2, -C6,  C6,  C2],
    [C3, -C7, -C1, -C5,  C5,  C1,  C7, -C3],
    [C4, -C4, -C4,  C4,  C4, -C4, -C4,  C4],
    [C5, -C1,  C7,  C3, -C3, -C7,  C1, -C5],
    [C6, -C2,  C2, -C6, -C6,  C2, -C2,  C6],
    [C7, -C5,  C3, -C1,  C1, -C3,  C5, -C7],
])  # fmt: skip

GAIN = 8
"""`forward_dct` gives coefficients with three bits of fraction."""
TRANSPOSED = np.arange(64, dtype=np.uint8).reshape(8, 8).T.ravel()
"""Where `forward_dct` puts each coefficient, and the other way round."""


@inline
def _forward_columns(rows: I16, gain: float) -> None:
    """Transform the 16 columns of eight rows in place. `gain` is that of the first output over the inputs' sum."""
    unit = gain * 32768 / C4
    c1, c2, c3, c4 = int(C1 * unit + 0.5), int(C2 * unit + 0.5), int(C3 * unit + 0.5), int(C4 * unit + 0.5)
    c5, c6, c7 = int(C5 * unit + 0.5), int(C6 * unit + 0.5), int(C7 * unit + 0.5)
    x0, x1, x2, x3 = load(rows, 0, 16), load(rows, 16, 16), load(rows, 32, 16), load(rows, 48, 16)
    x4, x5, x6, x7 = load(rows, 64, 16), load(rows, 80, 16), load(rows, 96, 16), load(rows, 112, 16)
    s0, s1, s2, s3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    d0, d1, d2, d3 = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    store(rows, 0, scale((s0 + s3) + (s1 + s2), c4))
    store(rows, 64, scale((s0 + s3) - (s1 + s2), c4))
    store(rows, 32, scale(s0 - s3, c2) + scale(s1 - s2, c6))
    store(rows, 96, scale(s0 - s3, c6) - scale(s1 - s2, c2))
    store(rows, 16, scale(d0, c1) + scale(d1, c3) + scale(d2, c5) + scale(d3, c7))
    store(rows, 48, scale(d0, c3) - scale(d1, c7) - scale(d2, c1) - scale(d3, c5))
    store(rows, 80, scale(d0, c5) - scale(d1, c1) + scale(d2, c7) + scale(d3, c3))
    store(rows, 112, scale(d0, c7) - scale(d1, c5) + scale(d2, c3) - scale(d3, c1))


@inline
def transpose_pair(rows: I16) -> None:
    """Transpose each of the two 8x8 blocks that lie side by side in eight rows of 16."""
    other = scratch(np.int16, 128)
    _perfect_shuffle(rows, other)
    _perfect_shuffle(other, rows)
    _perfect_shuffle(rows, other)
    for i in range(8):
        store(rows, 16 * i, load(other, 16 * i, 16))


@inline
def _perfect_shuffle(rows: I16, out: I16) -> None:
    for i in range(4):
        upper, lower = load(rows, 16 * i, 16), load(rows, 16 * i + 64, 16)
        store(out, 32 * i, zip_low(upper, lower, 1))
        store(out, 32 * i + 16, zip_high(upper, lower, 1))


@inline
def difference(source: U8, prediction: U8, at: int) -> I16x16:
    return convert(load(source, at, 16), np.int16) - convert(load(prediction, at, 16), np.int16)


@outline
def forward_dct(source: U8, prediction: U8, stride: int, out: I16) -> None:
    """Transform the difference of two blocks that lie side by side, into twice 64 coefficients, each `TRANSPOSED`.

    The gains are the largest at which no sum leaves 16 bits.
    """
    rows = scratch(np.int16, 128)
    for i in range(8):
        store(rows, 16 * i, difference(source, prediction, i * stride) << 4)
    _forward_columns(rows, 1 / 8)
    transpose_pair(rows)
    _forward_columns(rows, 1 / 2)
    for i in range(4):
        upper, lower = load(rows, 32 * i, 16), load(rows, 32 * i + 16, 16)
        store(out, 16 * i, join(low_half(upper), low_half(lower)))
        store(out, 64 + 16 * i, join(high_half(upper), high_half(lower)))


# A coded block has few coefficients, so the inverse transforms rows as they arrive: each coefficient adds its cosine
# to one row. That needs no transpose. The factors of the column pass that are common to a row are in the table too.
_ROW_FACTORS = 0.5 * np.array([C4, 1, C2, 1, C4, 1, C2, 1])
_COSINES = (_ROW_FACTORS[:, None, None] * BASIS).astype(np.float32).ravel()


@inline
def begin_inverse(rows: F32) -> None:
    for i in range(8):
        store(rows, 8 * i, splat(0, np.float32, 8))


@inline
def add_coefficient(rows: F32, position: int, value: int) -> None:
    row = position & 56
    store(rows, row, load(rows, row, 8) + load(_COSINES, 8 * position, 8) * value)


@inline
def finish_inverse(rows: F32, out: I16) -> None:
    """Transform the columns, and round to 64 samples."""
    x0, x1, x2, x3 = load(rows, 0, 8), load(rows, 8, 8), load(rows, 16, 8), load(rows, 24, 8)
    x4, x5, x6, x7 = load(rows, 32, 8), load(rows, 40, 8), load(rows, 48, 8), load(rows, 56, 8)
    outer, inner = x2 + x6 * (C6 / C2), x2 * (C6 / C2) - x6
    e0, e1, e2, e3 = (x0 + x4) + outer, (x0 - x4) + inner, (x0 - x4) - inner, (x0 + x4) - outer
    o0 = (x1 * C1 + x3 * C3) + (x5 * C5 + x7 * C7)
    o1 = (x1 * C3 - x3 * C7) - (x5 * C1 + x7 * C5)
    o2 = (x1 * C5 - x3 * C1) + (x5 * C7 + x7 * C3)
    o3 = (x1 * C7 - x3 * C5) + (x5 * C3 - x7 * C1)
    store(out, 0, saturate(join(rounded(e0 + o0), rounded(e1 + o1)), np.int16))
    store(out, 16, saturate(join(rounded(e2 + o2), rounded(e3 + o3)), np.int16))
    store(out, 32, saturate(join(rounded(e3 - o3), rounded(e2 - o2)), np.int16))
    store(out, 48, saturate(join(rounded(e1 - o1), rounded(e0 - o0)), np.int16))


@inline
def add_residual(pixels: U8, stride: int, residual: I16, keep: int) -> None:
    """Add a block to the prediction in `pixels` if `keep` is 255, or put it there if `keep` is 0."""
    for i in range(4):
        upper, lower = 2 * i * stride, (2 * i + 1) * stride
        prediction = convert(join(load(pixels, upper, 8), load(pixels, lower, 8)) & keep, np.int16)
        result = saturate(prediction + load(residual, 16 * i, 16), np.uint8)
        store(pixels, upper, low_half(result))
        store(pixels, lower, high_half(result))
