"""Writing bits in kernels, the highest of each byte first. The buffer needs eight bytes to spare."""

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import write_word
from halfpel.stages.jit.structs import U8, Struct


class Writer(Struct):
    data: U8
    position: int
    """In bits."""
    recent: int
    """The latest bits. Those of the unfinished byte are stored again with each write, which needs no branch."""


@inline
def write(writer: Writer, value: int, count: int) -> None:
    """Append `value`, which must fit in `count` bits, 0 to 56."""
    position = writer.position
    recent = (writer.recent << count) | value
    writer.recent, writer.position = recent, position + count
    write_word(writer.data, position >> 3, (recent << 1) << (63 - (position & 7) - count))


@inline
def write_code(writer: Writer, entry: int) -> None:
    """Append an entry of an `encoding_table`."""
    write(writer, entry >> 8, entry & LENGTH)


@inline
def align(writer: Writer) -> None:
    write(writer, 0, -writer.position & 7)
