"""Sequential scans with Huffman codes (T.81, F.2). Coefficients go straight into the inverse DCT."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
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
    END_OF_BAND,
    NO_CODE,
    WIDTH,
    Codes,
    long_entry,
    read_difference,
    value_of,
)


@kernel
def read_sequential(scan: Scan, slots: Records[Codes], steps: I32, precision: int) -> None:
    """`steps` has 64 for each component."""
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
    data, position = reader.data, reader.position
    entry: int = codes.short[top_bits(window(data, position), WIDTH)]
    place = 0
    while place < 63:
        bits = window(data, position)
        if place + (entry >> 16) >= 63:
            if entry == NO_CODE:
                entry = long_entry(codes, bits)
            if place + (entry >> 16) >= 63:
                reader.position = position + (entry & LENGTH)
                return entry & END_OF_BAND != 0 or entry >> 8 == 15 << 8  # some writers end with sixteen zeros
        place += (entry >> 16) + 1
        add_coefficient(rows, ZIGZAG[place], value_of(entry, bits) * steps[place])
        position += entry & LENGTH
        entry = codes.short[top_bits(bits << (entry & 63), WIDTH)]
    reader.position = position
    return True
