"""Decoding Huffman codes, and the bits of the value that follows each (T.81, F.2.2).

A look-up gives an entry: the run from bit 16, the value's size from bit 8, and in the low byte the length of the code
and the value together, so that the next look-up waits for nothing else.
"""

from typing import Annotated

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.bits.reader import Reader, window
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import choose, top_bits
from halfpel.stages.jit.structs import I32, U8, Records, Struct
from halfpel.stages.jpeg.syntax.headers import LONGEST_CODE

WIDTH = 11
END_OF_BAND, NO_CODE = 1 << 22, 1 << 23
"""Flags of an entry. Seen as part of the run, both leave the block."""


class Codes(Struct):
    short: Annotated[I32, 1 << WIDTH]
    """The entry for the next `WIDTH` bits; `NO_CODE` if the code is longer."""
    limits: Annotated[I32, LONGEST_CODE + 1]
    """For each length, the first code that is not one."""
    offsets: Annotated[I32, LONGEST_CODE + 1]
    """For each length, what takes a code to its place in `entries`."""
    entries: Annotated[I32, 256]


@kernel
def build_codes(slots: Records[Codes], slot: int, table: U8) -> None:
    """Assign the codes of a table that `read_huffman_tables` has checked (annex C)."""
    codes = slots[slot]
    for i in range(1 << WIDTH):
        codes.short[i] = NO_CODE
    code = count = 0
    for length in range(1, LONGEST_CODE + 1):
        codes.offsets[length] = count - code
        for _ in range(table[length - 1]):
            run, size = table[LONGEST_CODE + count] >> 4, table[LONGEST_CODE + count] & 15
            entry = run << 16 | size << 8 | length + size | (END_OF_BAND if size == 0 and run < 15 else 0)
            codes.entries[count] = entry
            if length <= WIDTH:
                for i in range(code << (WIDTH - length), (code + 1) << (WIDTH - length)):
                    codes.short[i] = entry
            code, count = code + 1, count + 1
        codes.limits[length] = code
        code <<= 1


@outline
def long_entry(codes: Codes, bits: int) -> int:
    for length in range(WIDTH + 1, LONGEST_CODE + 1):
        code = top_bits(bits, length)
        if code < codes.limits[length]:
            return int(codes.entries[code + codes.offsets[length]])
    return NO_CODE | 1


@inline
def value_of(entry: int, bits: int) -> int:
    """The signed value after the code at the top of `bits`."""
    mask = (1 << (entry >> 8 & 15)) - 1
    value = top_bits(bits, entry & 63) & mask
    return choose(2 * value > mask, value, value - mask)


@inline
def read_entry(reader: Reader, codes: Codes) -> tuple[int, int]:
    """The next entry and its value."""
    bits = window(reader.data, reader.position)
    entry = codes.short[top_bits(bits, WIDTH)]
    if entry == NO_CODE:
        entry = long_entry(codes, bits)
    reader.position += entry & LENGTH
    return entry, value_of(entry, bits)


@inline
def read_difference(reader: Reader, codes: Codes) -> tuple[bool, int]:
    """Whether there is a DC or lossless difference, and its value. Size 16 means 32768, and has no bits (H.1.2.2)."""
    entry, value = read_entry(reader, codes)
    return entry < NO_CODE, value + (entry >> 1 & 0x8000)
