"""Reading bits in kernels, the highest of each byte first.

Nothing here checks for the end. The data must be followed by `PADDING` zero bytes, and the caller must stop when it
has passed the end or meets zeros that are no code.
"""

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import read_word, top_bits
from halfpel.stages.jit.structs import I32, U8, Struct

PADDING = 64


class Reader(Struct):
    data: U8
    position: int
    """In bits."""


@inline
def window(data: U8, position: int) -> int:
    """A word whose highest 57 bits are those from `position` on."""
    return read_word(data, position >> 3) << (position & 7)


@inline
def peek(reader: Reader, count: int) -> int:
    return top_bits(window(reader.data, reader.position), count)


@inline
def read(reader: Reader, count: int) -> int:
    """The next 0 to 56 bits."""
    value = top_bits(window(reader.data, reader.position), count + 1) >> 1
    reader.position += count
    return value


@inline
def read_code(reader: Reader, table: I32, width: int) -> int:
    """The next symbol by a `decoding_table`, or -1 if the bits are no code."""
    entry: int = table[peek(reader, width)]
    reader.position += entry & LENGTH
    return entry >> 8 if entry else -1
