"""Finding the bytes 00 00 01 that start each unit of a video stream."""

from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import trailing_zeros
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import bitmask, load

PREFIX = b"\0\0\1"


@kernel
def find_start_code(data: U8, start: int, end: int) -> int:
    """Where the next prefix lies that has its fourth byte before `end`; or `end`."""
    at = start
    while at + 35 <= end:
        found = bitmask((load(data, at, 32) | load(data, at + 1, 32) | (load(data, at + 2, 32) ^ 1)) == 0)
        if found:
            return at + trailing_zeros(found)
        at += 32
    while at + 4 <= end:
        if (data[at] | data[at + 1] | (data[at + 2] ^ 1)) == 0:
            return at
        at += 1
    return end
