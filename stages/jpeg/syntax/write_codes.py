"""Huffman tables that fit a scan's symbols (T.81, K.2), and the scan's bytes."""

from functools import lru_cache

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.bits.huffman import code_lengths
from halfpel.stages.bits.writer import Writer, write
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import new, trailing_zeros
from halfpel.stages.jit.structs import I32, I64, U8
from halfpel.stages.jit.vector import bitmask, load, store
from halfpel.stages.jpeg.syntax.headers import LONGEST_CODE
from halfpel.stages.jpeg.syntax.symbols import NO_SYMBOL, Tokens, extra_bits_of, extra_count_of, key_of
from halfpel.stages.jpeg.syntax.tables import SYMBOLS

_SPARE = 64
"""Bytes after a buffer's content, for the words and vectors that overshoot it."""


def fitted_table(frequencies: I64) -> bytes:
    """The best table for symbols of these frequencies, as a DHT segment has it. No code may be all ones."""
    symbols = np.flatnonzero(frequencies)
    used = dict(zip(symbols.tolist(), frequencies[symbols].tolist(), strict=True))
    lengths = code_lengths(used, LONGEST_CODE, spare=True)
    counts = np.bincount(list(lengths.values()), minlength=LONGEST_CODE + 1)[1:]
    return bytes(counts.tolist()) + bytes(sorted(lengths, key=lambda symbol: (lengths[symbol], symbol)))


@lru_cache(maxsize=8)
def codes_of(table: bytes) -> I32:
    """The code of each symbol of a DHT segment's table, in the form of an `encoding_table` (annex C)."""
    content = np.frombuffer(table, np.uint8)
    lengths = np.arange(1, LONGEST_CODE + 1).repeat(content[:LONGEST_CODE])
    # Each code is the start of a share of all the words of 16 bits, and the shares follow each other without a gap.
    shares = 1 << (LONGEST_CODE - lengths)
    values = (shares.cumsum() - shares) // shares
    codes = np.zeros(SYMBOLS, np.int32)
    codes[content[LONGEST_CODE:]] = (values << 8) | lengths
    return codes


def scan_bytes(tokens: Tokens, tables: dict[int, bytes]) -> memoryview:
    """The entropy-coded data of a scan. `tables` has the Huffman table of each slot that it uses."""
    codes = np.zeros(NO_SYMBOL + 1, np.int32)
    for slot, table in tables.items():
        codes[SYMBOLS * slot : SYMBOLS * (slot + 1)] = codes_of(table)
    plain = np.empty(4 * tokens.count + _SPARE, np.uint8)
    size = _write_tokens(tokens.items, tokens.count, codes, plain)
    stuffed = np.empty(2 * size + _SPARE, np.uint8)
    return stuffed[: _stuff(plain, size, stuffed)].data


@kernel
def _write_tokens(tokens: I32, count: int, codes: I32, out: U8) -> int:
    """Return the number of bytes."""
    writer = new(Writer)
    writer.data = out
    for i in range(count):
        token = tokens[i]
        entry, extra_count = codes[key_of(token)], extra_count_of(token)
        code, length = entry >> 8, entry & LENGTH
        write(writer, (code << extra_count) | extra_bits_of(token), length + extra_count)
    fill = -writer.position & 7  # the last byte is filled with ones
    write(writer, (1 << fill) - 1, fill)
    return writer.position >> 3


@kernel
def _stuff(data: U8, size: int, out: U8) -> int:
    """Put a zero after each 0xFF, so that it is no marker (F.1.2.3). Return the new size."""
    at = count = 0
    while at < size:
        chunk = load(data, at, 32)
        store(out, count, chunk)
        step = min(trailing_zeros(bitmask(chunk == 0xFF)) + 1, min(32, size - at))  # up to the first 0xFF
        at, count = at + step, count + step
        out[count] = 0
        count += data[at - 1] == 0xFF
    return count
