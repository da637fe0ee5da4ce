"""A code-block as the encoder hands it to a block coder, and the ways in which that may be cut short."""

from typing import Annotated

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import F32, I32, Float32, Int16, Int32, Struct
from halfpel.stages.jit.vector import F32x8, I32x8, convert, store, where
from halfpel.stages.jpeg2000.tile import BLOCK_SAMPLES, LANES


class Quantised(Struct):
    """Rows are whole vectors, and there are whole stripes of them. What the block does not have is zero."""

    samples: Annotated[I32, BLOCK_SAMPLES]
    """Signs and magnitudes."""
    exact: Annotated[F32, BLOCK_SAMPLES]
    """The magnitudes before they were rounded down."""
    width: int
    height: int
    planes: int
    orientation: int


class Truncation(Struct):
    """Some bytes from which a decoder can make a block."""

    start: int
    length: Int32
    block: Int32
    passes: Int16
    planes: Int16
    """As a packet header states them."""
    gain: Float32
    """How much less the squared error is than with no bytes."""
    slope: Float32
    """The gain for each byte more than the block's truncation before."""
    rank: Int32
    """Among those of the whole picture, from the steepest slope."""


@inline
def squared_errors(exact: F32x8, magnitudes: I32x8, plane: int) -> F32x8:
    """For a decoder that knows the magnitudes down to `plane`, and takes the middle of what is left."""
    known = magnitudes >> plane
    errors = where(known > 0, exact - (convert(known, np.float32) + 0.5) * (1 << plane), exact)
    return errors * errors


@inline
def sum_in_order(vector: F32x8) -> float:
    lanes, result = scratch(np.float32, LANES), 0.0
    store(lanes, 0, vector)
    for lane in range(LANES):
        result += lanes[lane]
    return result
