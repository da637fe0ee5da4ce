"""The HT coder's bit-streams, which fill each byte from its lowest bit (T.814, 7.1).

Some grow forward and some backward, and all are stuffed so that no marker appears. The passes see them without that:
as plain bits, which can be read or written a word at a time.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import load, reinterpret, splat, store, total

PADDING = 64
_HIGHEST_STUFFED = 0x8F
_LOW_BITS, _HIGH_BITS, _ONES = (0x010101010101 * byte for byte in (0x7F, 0x80, 1))
_WORD_BYTES = 6
"""So many are taken at once where none of them needs stuffing."""


class Writer(Struct):
    data: U8
    position: int
    pending: int
    count: int
    """The bits that do not fill the byte at `position` yet."""


@inline
def peek(data: U8, position: int) -> int:
    """A word whose lowest 56 bits are those from bit `position` on."""
    return total(reinterpret(load(data, position >> 3, 8), np.int64)) >> (position & 7)


@inline
def low_bits(word: int, count: int) -> int:
    return word & ((1 << count) - 1)


@inline
def put(writer: Writer, bits: int, count: int) -> None:
    """Up to 55 bits."""
    pending, count = writer.pending | (bits << writer.count), writer.count + count
    store(writer.data, writer.position, reinterpret(splat(pending, np.int64, 1), np.uint8))
    writer.position += count >> 3
    writer.pending, writer.count = pending >> (count & ~7), count & 7


@inline
def bit_count(writer: Writer) -> int:
    return 8 * writer.position + writer.count


@inline
def _has_ff(word: int) -> bool:
    return (((word & _LOW_BITS) + _ONES) & word & _HIGH_BITS) != 0


@inline
def _pad(writer: Writer, byte: int) -> int:
    count = bit_count(writer)
    put(writer, byte, 8)
    store(writer.data, writer.position, splat(byte, np.uint8, 48))
    return count


@kernel
def unstuff_forward(data: U8, length: int, plain: U8, filler: int) -> int:
    """Returns the count of bits. Bytes of `filler` follow them."""
    writer, at, previous = new(Writer), 0, 0
    writer.data = plain
    while at < length:
        word = peek(data, 8 * at)
        if previous == 0xFF or _has_ff(word) or at + _WORD_BYTES > length:
            count = 7 if previous == 0xFF else 8
            put(writer, low_bits(word, count), count)
            at, previous = at + 1, word & 0xFF
        else:
            put(writer, low_bits(word, 8 * _WORD_BYTES), 8 * _WORD_BYTES)
            at += _WORD_BYTES
    return _pad(writer, filler)


@kernel
def unstuff_backward(data: U8, length: int, plain: U8) -> int:
    """Returns the count of bits. Zeros follow them."""
    writer, previous = new(Writer), 0xFF
    writer.data = plain
    for at in range(length - 1, -1, -1):
        byte = data[at]
        count = 8 - (int(previous > _HIGHEST_STUFFED) & int((byte & 0x7F) == 0x7F))
        put(writer, low_bits(byte, count), count)
        previous = byte
    return _pad(writer, 0)


@kernel
def stuff_forward(writer: Writer, out: U8) -> int:
    """Returns the length. A reader supplies ones after the end, so a last byte of ones is left out."""
    count, at, length, previous = _pad(writer, 0xFF), 0, 0, 0
    while at < count:
        word = peek(writer.data, at)
        if previous == 0xFF or _has_ff(word) or at + 8 * _WORD_BYTES > count:
            width = 7 if previous == 0xFF else 8
            out[length] = previous = low_bits(word, width)
            at, length = at + width, length + 1
        else:
            store(out, length, reinterpret(splat(word, np.int64, 1), np.uint8))
            at, length = at + 8 * _WORD_BYTES, length + _WORD_BYTES
    return length - int(previous == 0xFF)


@kernel
def stuff_backward(writer: Writer, out: U8, end: int) -> int:
    """Writes the bytes before `end`, and returns where they start."""
    count, at, previous = _pad(writer, 0), 0, 0xFF
    while at < count:
        byte = peek(writer.data, at) & 0xFF
        if (byte & 0x7F) == 0x7F and previous > _HIGHEST_STUFFED:
            byte, at = 0x7F, at - 1
        at, end = at + 8, end - 1
        out[end] = previous = byte
    return end
