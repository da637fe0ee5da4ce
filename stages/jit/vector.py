"""SIMD for kernels: a vector is a few lanes of one type, held in a register.

Inside a kernel, vectors have `+ - * & | ^ << >>`, comparisons, negation and `abs`, and `/` for floats. Integer lanes
wrap. The other operand is a vector of the same type, or a scalar that is converted to it. Lane counts and types
passed as arguments must be constants.

The numpy body of each operation here defines it. In a kernel, `compiler/operations.py` emits it instead.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jit.definition import operation
from halfpel.stages.jit.structs import Lanes

Vector = NDArray[Any]
U8x16 = Annotated[Vector, Lanes(np.dtype(np.uint8), 16)]
U8x32 = Annotated[Vector, Lanes(np.dtype(np.uint8), 32)]
I16x16 = Annotated[Vector, Lanes(np.dtype(np.int16), 16)]
I32x4 = Annotated[Vector, Lanes(np.dtype(np.int32), 4)]
I32x8 = Annotated[Vector, Lanes(np.dtype(np.int32), 8)]
I32x16 = Annotated[Vector, Lanes(np.dtype(np.int32), 16)]
F32x8 = Annotated[Vector, Lanes(np.dtype(np.float32), 8)]

LaneType = type[np.number[Any]]


@operation
def load(array: NDArray[Any], index: int, lanes: int) -> Vector:
    return array[index : index + lanes].copy()


@operation
def store(array: NDArray[Any], index: int, vector: Vector) -> None:
    array[index : index + len(vector)] = vector


@operation
def splat(value: float, dtype: LaneType, lanes: int) -> Vector:
    return np.full(lanes, value).astype(dtype)


@operation
def convert(vector: Vector, dtype: LaneType) -> Vector:
    """Another type in each lane. Integers wrap, and floats lose their fraction."""
    return vector.astype(dtype)


@operation
def saturate(vector: Vector, dtype: LaneType) -> Vector:
    """Signed lanes as a narrower integer type, clipped to its range."""
    limits = np.iinfo(np.dtype(dtype).name)
    return np.asarray(np.clip(vector, limits.min, limits.max), dtype)


@operation
def rounded(vector: Vector) -> Vector:
    """float32 lanes as the nearest int32, ties to even."""
    return np.asarray(np.rint(vector), np.int32)


@operation
def reinterpret(vector: Vector, dtype: LaneType) -> Vector:
    """The same bytes as lanes of another type."""
    return vector.view(dtype)


@operation
def join(first: Vector, second: Vector) -> Vector:
    return np.concatenate([first, second])


@operation
def low_half(vector: Vector) -> Vector:
    return vector[: len(vector) // 2]


@operation
def high_half(vector: Vector) -> Vector:
    return vector[len(vector) // 2 :]


@operation
def every(vector: Vector, first: int, step: int) -> Vector:
    """Every `step`th lane: `every(rgb, 1, 3)` is the green of packed pixels."""
    return vector[first::step].copy()


@operation
def slide(a: Vector, b: Vector, count: int) -> Vector:
    """The lanes of `a` from `count` on, and then the first ones of `b`."""
    return np.concatenate([a[count:], b[:count]])


@operation
def lookup(table: Vector, indices: Vector) -> Vector:
    """For each uint8 index, that one of 16 uint8 lanes; or 0 if the index is 128 or more.

    A table of 32 lanes is two tables, for the first and the second 16 indices.
    """
    firsts = np.arange(len(indices)) // 16 * 16 % len(table)
    return np.where(indices < 128, table[firsts + (indices & 15)], 0).astype(np.uint8)


@operation
def interleave(a: Vector, b: Vector) -> Vector:
    """a0 b0 a1 b1 and so on."""
    return np.stack([a, b], axis=1).ravel()


@operation
def zip_low(a: Vector, b: Vector, group: int) -> Vector:
    """Within each 16 bytes, groups of lanes from the low halves of `a` and `b` in turn: a step of a transpose."""
    return _zip(a, b, group, 0)


@operation
def zip_high(a: Vector, b: Vector, group: int) -> Vector:
    """As `zip_low`, from the high halves."""
    return _zip(a, b, group, 1)


def _zip(a: Vector, b: Vector, group: int, half: int) -> Vector:
    shape = -1, 2, 8 // a.itemsize // group, group
    return np.stack([a.reshape(shape)[:, half], b.reshape(shape)[:, half]], axis=2).ravel()


@operation
def minimum(a: Vector, b: Vector | float) -> Vector:
    return np.asarray(np.minimum(a, b))


@operation
def maximum(a: Vector, b: Vector | float) -> Vector:
    return np.asarray(np.maximum(a, b))


@operation
def where(mask: Vector, a: Vector, b: Vector | float) -> Vector:
    return np.where(mask, a, b)


@operation
def average(a: Vector, b: Vector) -> Vector:
    """The mean of uint8 or uint16 lanes, rounded up."""
    return np.asarray((a.astype(np.int64) + b + 1) >> 1, a.dtype)


@operation
def scale(a: Vector, fraction: Vector | int) -> Vector:
    """int16 lanes times `fraction` / 32768, rounded."""
    return np.asarray((a.astype(np.int32) * fraction + 0x4000) >> 15).astype(np.int16)


@operation
def dot_pairs(a: Vector, b: Vector) -> Vector:
    """The products of int16 lanes, neighbours added, as half as many int32 lanes."""
    return np.asarray((a.astype(np.int32) * b).reshape(-1, 2).sum(axis=1)).astype(np.int32)


@operation
def dot_bytes(samples: Vector, weights: Vector) -> Vector:
    """The products of uint8 and int8 lanes, neighbours added, as half as many int16 lanes. The sums must fit."""
    return np.asarray((samples.astype(np.int32) * weights).reshape(-1, 2).sum(axis=1), np.int16)


@operation
def add_pairs(vector: Vector) -> Vector:
    """Neighbouring uint8 lanes added, as half as many int16 lanes."""
    return np.asarray(vector.reshape(-1, 2).sum(axis=1), np.int16)


@operation
def distances(a: Vector, b: Vector) -> Vector:
    """int32 partial sums of the absolute differences of uint8 lanes. Only the sum of each two lanes is defined."""
    return np.asarray(np.abs(a.astype(np.int32) - b).reshape(-1, 4).sum(axis=1), np.int32)


@operation
def total(vector: Vector) -> int:
    """The sum of integer lanes, which must fit in a lane."""
    return int(vector.sum())


@operation
def largest(vector: Vector) -> int:
    return int(vector.max())


@operation
def bitmask(mask: Vector) -> int:
    """A comparison's result with lane 0 as bit 0."""
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little", signed=len(mask) == 64)
