"""Sequential scans with Huffman codes (T.81, F.2). Coefficients go straight into the inverse DCT."""

import numpy as np

from halfpel.stages.bits.reader import Reader, window
from halfpel.stages.dsp.dct import add_coefficient, begin_inverse
from halfpel.stages.dsp.zigzag import ZIGZAG
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch, top_bits
from halfpel.stages.jit.structs import F32, I32, Records
from halfpel.stages.jpeg.layout import locate
from halfpel.stages.jpeg.reconstruct import put_block
from halfpel.stages.jpeg.syntax.intervals import Scan, next_interval
from halfpel.stages.jpeg.syntax.read_codes import (
    NO_CODE,
    WIDTH,
    Codes,
    ends_band,
    entry_after,
    length_of,
    long_entry,
    read_difference,
    size_of,
    skip_of,
    value_of,
)
from halfpel.stages.jpeg.syntax.tables import LONGEST_RUN


@kernel
def read_sequential(scan: Scan, slots: Records[Codes], steps: I32, precision: int) -> None:
    """`steps` holds the 64 quantiser steps of each component, in zigzag order."""
    while next_interval(scan):
        scan.damaged |= not _read_interval(scan, slots, steps, precision)


@inline
def _read_interval(scan: Scan, slots: Records[Codes], all_steps: I32, precision: int) -> bool:
    rows = scratch(np.float32, 64)
    reader = scan.reader
    column, row = scan.first_mcu % scan.columns, scan.first_mcu // scan.columns
    for _ in range(scan.first_mcu, scan.end_mcu):
        for i in range(scan.unit_count):
            unit = scan.units[i]
            steps = all_steps[64 * unit.component :]
            valid, difference = read_difference(reader, slots[unit.dc_slot])
            scan.predictions[unit.component] += difference
            begin_inverse(rows)
            add_coefficient(rows, 0, scan.predictions[unit.component] * steps[0])
            if not (valid and _read_ac(reader, slots[unit.ac_slot], steps, rows)) or reader.position > scan.end:
                return False
            put_block(rows, scan.out[locate(unit, column, row) :], unit.stride, precision)
        column += 1
        if column == scan.columns:
            column, row = 0, row + 1
    return True


@inline
def _read_ac(reader: Reader, codes: Codes, steps: I32, rows: F32) -> bool:
    """Add a block's AC coefficients to the inverse DCT in `rows`. Return whether the block is sound.

    Decoding spends most of its time here. So the usual coefficient passes a single test, which catches a long code, the
    end of the block and damage alike; and each code is looked up from the bits that were fetched for the one before.
    """
    data, position = reader.data, reader.position
    entry: int = codes.short[top_bits(window(data, position), WIDTH)]
    place = 0
    while place < 63:
        bits = window(data, position)
        if place + skip_of(entry) >= 63:
            if entry == NO_CODE:
                entry = long_entry(codes, bits)
            if place + skip_of(entry) >= 63:
                reader.position = position + length_of(entry)
                is_sixteen_zeros = skip_of(entry) == LONGEST_RUN and size_of(entry) == 0  # some writers end with these
                return ends_band(entry) or is_sixteen_zeros
        place += skip_of(entry) + 1
        add_coefficient(rows, ZIGZAG[place], value_of(entry, bits) * steps[place])
        position += length_of(entry)
        entry = entry_after(entry, bits, codes)
    reader.position = position
    return True
