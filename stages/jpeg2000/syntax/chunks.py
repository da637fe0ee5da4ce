"""The pieces in which a code-block's bytes arrive, and the codeword segments that they make up (T.800, B.10.7)."""

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import U8, Int16, Int32, Records, Struct
from halfpel.stages.jit.vector import load, store
from halfpel.stages.jpeg2000.parameters import BYPASS, TERMINATE_ALL
from halfpel.stages.jpeg2000.tile import BLOCK_BYTES

FIRST_RAW_PASS = 10
MOST_PASSES = 1000
"""Those of the most planes that a header can give a block, rounded up."""


class Chunk(Struct):
    """What one packet holds of one segment."""

    start: int
    length: Int32
    block: Int32
    next: Int32
    """The block's next chunk, or 0."""
    first_pass: Int16
    passes: Int16


class Coded(Struct):
    """A tile's bytes, and where its code-blocks are in them."""

    data: U8
    chunks: Records[Chunk]
    chunk_count: int
    capacity: int


@inline
def segment_end(style: int, number: int, is_ht: bool) -> int:
    """The first pass after the segment that holds the pass `number`."""
    if is_ht:  # a cleanup pass stands alone, and the two that refine it go together
        return number + 1 if number % 3 == 0 else number + 3 - number % 3
    if style & TERMINATE_ALL:
        return number + 1
    if style & BYPASS:
        return FIRST_RAW_PASS if number < FIRST_RAW_PASS else number + 2 if number % 3 == 1 else number + 1
    return MOST_PASSES


@inline
def copy_bytes(target: U8, source: U8, count: int) -> None:
    for at in range(0, count & -16, 16):
        store(target, at, load(source, at, 16))
    for at in range(count & -16, count):
        target[at] = source[at]


@kernel
def gather(coded: Coded, first: int, end: int, segment: U8) -> tuple[int, int, int]:
    """Joins the chunks from `first` on whose passes come before `end`.

    Returns the length, the pass after their last, and the next chunk.
    """
    length, passes, number = 0, 0, first
    while number and coded.chunks[number].first_pass < end:
        chunk = coded.chunks[number]
        count = min(chunk.length, BLOCK_BYTES - length)
        copy_bytes(segment[length:], coded.data[chunk.start :], count)
        length, passes, number = length + count, chunk.first_pass + chunk.passes, chunk.next
    return length, passes, number
