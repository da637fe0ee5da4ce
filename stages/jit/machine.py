"""What kernels need of the processor besides vectors: stack memory, bit tricks and atomic counters.

As in `vector.py`, the Python body of each operation defines it.
"""

import ctypes
import time
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jit.definition import operation
from halfpel.stages.jit.structs import I64, U8, Records, Struct

S = TypeVar("S", bound=Struct)
WORD = (1 << 64) - 1


@operation
def scratch(dtype: type[np.number[Any]], length: int) -> NDArray[Any]:
    """An array of constant length with any content, which lives until the kernel returns."""
    return np.empty(length, dtype)


@operation
def recast(array: NDArray[Any], dtype: type[np.number[Any]]) -> NDArray[Any]:
    """The same memory as an array of another type."""
    return array.view(dtype)


@operation
def new(struct: type[S]) -> S:
    """A zeroed struct, which lives until the kernel returns."""
    return struct()


@operation
def new_records(struct: type[S], length: int) -> Records[S]:
    """As `new`, a constant number of them."""
    return struct.zeros(length)


@operation
def assign(target: S, source: S) -> None:
    """Copy every field."""
    ctypes.memmove(ctypes.byref(target), ctypes.byref(source), ctypes.sizeof(source))


@operation
def read_word(data: U8, index: int) -> int:
    """Eight bytes, the first one highest."""
    return int.from_bytes(data[index : index + 8].tobytes(), "big", signed=True)


@operation
def write_word(data: U8, index: int, word: int) -> None:
    data[index : index + 8] = list((word & WORD).to_bytes(8, "big"))


@operation
def top_bits(word: int, count: int) -> int:
    """The highest 1 to 63 bits of a word, as a positive number."""
    return (word & WORD) >> (64 - count)


@operation
def bit_length(value: int) -> int:
    return (value & WORD).bit_length()


@operation
def trailing_zeros(value: int) -> int:
    """The place of the lowest set bit, or 64."""
    return (value & -value).bit_length() - 1 if value else 64


@operation
def choose(condition: bool, a: int, b: int) -> int:
    """`a if condition else b` without a branch, for conditions that the processor cannot predict."""
    return a if condition else b


@operation
def prefetch(array: NDArray[Any], index: int) -> None:
    """Ask for an element to be brought into the cache. An index out of bounds is harmless."""


@operation
def call_entry(entry: int, argument: int) -> int:
    """Run the machine code of a kernel that takes one struct and returns nothing. Both are given by their addresses.

    The result is 0, unless a check of bounds has failed.
    """
    return int(ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p)(entry)(None, argument))


@operation
def claim(counter: I64) -> int:
    """Take the next number from `counter[0]`. Threads that share a counter each get different numbers.

    A thread sees all that the others wrote before they took theirs.
    """
    counter[0] += 1
    return int(counter[0]) - 1


@operation
def publish(progress: I64, index: int, value: int) -> None:
    """Set `progress[index]`. A thread that has waited for it sees all that this one wrote before."""
    progress[index] = value


@operation
def wait_for(progress: I64, index: int, value: int) -> None:
    """Give way to other threads until one has published `value` or more."""
    while progress[index] < value:
        time.sleep(0)
