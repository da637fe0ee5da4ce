"""Decodes Huffman codes, and the extra bits that follow each and give its value (T.81, F.2.2).

Looking up the next bits gives an *entry*, which packs all that their code says into one word:

    bits 0 to 7     the length of the code and its extra bits together, so that the next look-up can start at once
    bits 8 to 15    the size: how many extra bits there are
    bits 16 to 19   the run of zeros before the value
    bits 22 and 23  the flags `END_OF_BAND` and `NO_CODE`
"""

from typing import Annotated

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.bits.reader import Reader, window
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import choose, top_bits
from halfpel.stages.jit.structs import I32, U8, Records, Struct
from halfpel.stages.jpeg.syntax.headers import LONGEST_CODE
from halfpel.stages.jpeg.syntax.tables import LONGEST_RUN, SYMBOLS, run_and_size

WIDTH = 11
"""Codes of up to so many bits take a single look-up."""
_SIZE_SHIFT, _RUN_SHIFT = 8, 16
END_OF_BAND, NO_CODE = 1 << 22, 1 << 23


class Codes(Struct):
    """One Huffman table, arranged for decoding."""

    short: Annotated[I32, 1 << WIDTH]
    """The entry for the next `WIDTH` bits; `NO_CODE` if the code is longer."""
    limits: Annotated[I32, LONGEST_CODE + 1]
    """For each length, one more than its last code."""
    offsets: Annotated[I32, LONGEST_CODE + 1]
    """For each length, what is added to a code to give its index in `entries`."""
    entries: Annotated[I32, SYMBOLS]


@inline
def length_of(entry: int) -> int:
    return entry & LENGTH


@inline
def size_of(entry: int) -> int:
    return (entry >> _SIZE_SHIFT) & 15


@inline
def run_of(entry: int) -> int:
    return (entry >> _RUN_SHIFT) & 15


@inline
def skip_of(entry: int) -> int:
    """The run, or 64 or more if the entry has a flag. So one test for the end of the block catches the flags too."""
    return entry >> _RUN_SHIFT


@inline
def ends_band(entry: int) -> bool:
    return (entry & END_OF_BAND) != 0


@inline
def is_code(entry: int) -> bool:
    return entry < NO_CODE


@inline
def value_of(entry: int, bits: int) -> int:
    """The signed value of the extra bits after the code at the top of `bits`. A negative one starts with a 0."""
    mask = (1 << size_of(entry)) - 1
    value = top_bits(bits, _shift_of(entry)) & mask
    return choose(2 * value > mask, value, value - mask)


@inline
def entry_after(entry: int, bits: int, codes: Codes) -> int:
    """The short entry of the code that follows the one at the top of `bits`."""
    return int(codes.short[top_bits(bits << _shift_of(entry), WIDTH)])


@inline
def _shift_of(entry: int) -> int:
    """The same as `length_of`, but free: the processor looks only at six bits of a shift's distance in any case."""
    return entry & 63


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
            entry = _new_entry(table[LONGEST_CODE + count], length)
            codes.entries[count] = entry
            if length <= WIDTH:
                for i in range(code << (WIDTH - length), (code + 1) << (WIDTH - length)):
                    codes.short[i] = entry
            code, count = code + 1, count + 1
        codes.limits[length] = code
        code <<= 1


@inline
def _new_entry(symbol: int, code_length: int) -> int:
    run, size = run_and_size(symbol)
    flags = END_OF_BAND if size == 0 and run < LONGEST_RUN else 0
    return flags | (run << _RUN_SHIFT) | (size << _SIZE_SHIFT) | (code_length + size)


@outline
def long_entry(codes: Codes, bits: int) -> int:
    """The entry of a code that is longer than `WIDTH`. Bits that are no code give `NO_CODE`, with a length of 1."""
    for length in range(WIDTH + 1, LONGEST_CODE + 1):
        code = top_bits(bits, length)
        if code < codes.limits[length]:
            return int(codes.entries[code + codes.offsets[length]])
    return NO_CODE | 1


@inline
def read_entry(reader: Reader, codes: Codes) -> tuple[int, int]:
    """The next entry and its value."""
    bits = window(reader.data, reader.position)
    entry = codes.short[top_bits(bits, WIDTH)]
    if entry == NO_CODE:
        entry = long_entry(codes, bits)
    reader.position += length_of(entry)
    return entry, value_of(entry, bits)


@inline
def read_difference(reader: Reader, codes: Codes) -> tuple[bool, int]:
    """Whether a DC or lossless difference comes next, and its value.

    The symbol 16 means 32768, and has no extra bits (H.1.2.2). Its entry has a run of 1 and a size of 0.
    """
    entry, value = read_entry(reader, codes)
    return is_code(entry), value + 32768 * (run_of(entry) & 1)
