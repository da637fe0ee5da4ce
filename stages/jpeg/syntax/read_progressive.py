"""Progressive scans with Huffman codes (T.81, G.2). Blocks hold their coefficients in zigzag order.

A scan has either the DC or a band of AC coefficients. A first scan gives their high bits, and each refining scan one
more bit. Each function here that reads returns whether what it read is sound.
"""

from halfpel.stages.bits.reader import Reader, read
from halfpel.stages.dsp.zigzag import nonzero
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import trailing_zeros
from halfpel.stages.jit.structs import I16, Records
from halfpel.stages.jpeg.layout import locate
from halfpel.stages.jpeg.syntax.intervals import Scan, next_interval, refined
from halfpel.stages.jpeg.syntax.places import after, band, before, without_first
from halfpel.stages.jpeg.syntax.read_codes import (
    Codes,
    ends_band,
    is_code,
    read_difference,
    read_entry,
    run_of,
    skip_of,
)


@kernel
def read_progressive(scan: Scan, slots: Records[Codes]) -> None:
    while next_interval(scan):
        scan.damaged |= not _read_interval(scan, slots)


@inline
def _read_interval(scan: Scan, slots: Records[Codes]) -> bool:
    for mcu in range(scan.first_mcu, scan.end_mcu):
        for i in range(scan.unit_count):
            unit = scan.units[i]
            block = scan.out[locate(unit, mcu % scan.columns, mcu // scan.columns) :]
            valid = True
            if scan.first and scan.high_bit:
                valid = _refine_band(scan, slots[unit.ac_slot], block)
            elif scan.first:
                valid = _read_band(scan, slots[unit.ac_slot], block)
            elif scan.high_bit:
                block[0] |= read(scan.reader, 1) << scan.low_bit
            else:
                valid, difference = read_difference(scan.reader, slots[unit.dc_slot])
                scan.predictions[unit.component] += difference
                block[0] = scan.predictions[unit.component] << scan.low_bit
            if not valid or scan.reader.position > scan.end:
                return False
    return True


@inline
def _read_eob_run(reader: Reader, entry: int) -> int:
    """How many blocks, this one included, have nothing more in the band (table G.1)."""
    size = run_of(entry)
    return (1 << size) + read(reader, size)


@inline
def _read_band(scan: Scan, codes: Codes, block: I16) -> bool:
    place = scan.first
    while place <= scan.last and scan.eob_run == 0:
        entry, value = read_entry(scan.reader, codes)
        if ends_band(entry):
            scan.eob_run = _read_eob_run(scan.reader, entry)
        else:
            place += skip_of(entry)
            if place > scan.last:
                return False
            block[place] = value << scan.low_bit
            place += 1
    scan.eob_run = max(scan.eob_run - 1, 0)
    return True


@inline
def _refine_band(scan: Scan, codes: Codes, block: I16) -> bool:
    """Runs count only coefficients that are still zero. Each of the others that is passed gets one more bit."""
    places = band(scan.first, scan.last)
    known = nonzero(block) & places
    zeros = places & ~known
    while (known | zeros) and scan.eob_run == 0:
        entry, value = read_entry(scan.reader, codes)
        if ends_band(entry):
            scan.eob_run = _read_eob_run(scan.reader, entry)
        else:
            for _ in range(run_of(entry)):
                zeros = without_first(zeros)
            if not is_code(entry) or zeros == 0:
                return False
            place = trailing_zeros(zeros)
            _correct(scan, block, known & before(place))
            block[place] = value << scan.low_bit
            known, zeros = known & after(place), without_first(zeros)
    _correct(scan, block, known)
    scan.eob_run = max(scan.eob_run - 1, 0)
    return True


@inline
def _correct(scan: Scan, block: I16, places: int) -> None:
    """Read one more bit of the magnitude of each coefficient at `places`."""
    while places:
        place = trailing_zeros(places)
        places = without_first(places)
        block[place] = refined(scan, block[place], read(scan.reader, 1))
