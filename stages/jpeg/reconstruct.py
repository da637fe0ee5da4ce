"""Coefficients to samples: inverse quantisation and the inverse DCT (T.81, A.3)."""

import numpy as np

from halfpel.stages.dsp.dct import add_coefficient, begin_inverse, finish_inverse
from halfpel.stages.dsp.zigzag import ZIGZAG, nonzero
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch, trailing_zeros
from halfpel.stages.jit.structs import F32, I16, I32
from halfpel.stages.jit.vector import high_half, load, low_half, maximum, minimum, store
from halfpel.stages.jpeg.syntax.places import without_first


@inline
def put_block(rows: F32, out: I16, stride: int, precision: int) -> None:
    """Finish the inverse DCT that `rows` has gathered, and store its samples, clipped to `precision` bits."""
    block = scratch(np.int16, 64)
    finish_inverse(rows, block)
    half = 1 << (precision - 1)
    for i in range(4):
        lines = minimum(maximum(load(block, 16 * i, 16), -half), half - 1)
        store(out, 2 * i * stride, low_half(lines))
        store(out, (2 * i + 1) * stride, high_half(lines))


@kernel
def reconstruct_plane(coefficients: I16, steps: I32, out: I16, stride: int, lines: int, precision: int) -> None:
    """For scans that leave whole blocks of quantised `coefficients`. Both they and `steps` are in zigzag order."""
    rows = scratch(np.float32, 64)
    for y in range(0, lines, 8):
        for x in range(0, stride, 8):
            block = coefficients[y * stride + 8 * x :]
            begin_inverse(rows)
            places = nonzero(block)
            while places:
                place = trailing_zeros(places)
                places = without_first(places)
                add_coefficient(rows, ZIGZAG[place], block[place] * steps[place])
            put_block(rows, out[y * stride + x :], stride, precision)
