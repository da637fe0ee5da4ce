"""Progressive scans with Huffman codes (T.81, G.2). Blocks hold their coefficients in zigzag order."""

from halfpel.stages.bits.reader import Reader, read
from halfpel.stages.dsp.zigzag import nonzero
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import trailing_zeros
from halfpel.stages.jit.structs import I16, Records
from halfpel.stages.jpeg.layout import locate
from halfpel.stages.jpeg.syntax.intervals import Scan, next_interval
from halfpel.stages.jpeg.syntax.read_codes import END_OF_BAND, NO_CODE, Codes, read_difference, read_entry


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
def _empty_bands(reader: Reader, entry: int) -> int:
    size = entry >> 16 & 15
    return (1 << size) + read(reader, size)


@inline
def _read_band(scan: Scan, codes: Codes, block: I16) -> bool:
    place = scan.first
    while place <= scan.last and scan.empty_bands == 0:
        entry, value = read_entry(scan.reader, codes)
        if entry & END_OF_BAND:
            scan.empty_bands = _empty_bands(scan.reader, entry)
        else:
            place += entry >> 16
            if place > scan.last:
                return False
            block[place] = value << scan.low_bit
            place += 1
    scan.empty_bands = max(scan.empty_bands - 1, 0)
    return True


@inline
def _refine_band(scan: Scan, codes: Codes, block: I16) -> bool:
    """Runs count only coefficients that are still zero. Each of the others that is passed gets one more bit."""
    band = -1 << scan.first & ~(-2 << scan.last)
    known = nonzero(block) & band
    zeros = band & ~known
    while known | zeros and scan.empty_bands == 0:
        entry, value = read_entry(scan.reader, codes)
        if entry & END_OF_BAND:
            scan.empty_bands = _empty_bands(scan.reader, entry)
        else:
            for _ in range(entry >> 16 & 15):
                zeros &= zeros - 1
            if entry >= NO_CODE or zeros == 0:
                return False
            place = trailing_zeros(zeros)
            _correct(scan, block, known & ~(-1 << place))
            block[place] = value << scan.low_bit
            known, zeros = known & -1 << place, zeros & zeros - 1
    _correct(scan, block, known)
    scan.empty_bands = max(scan.empty_bands - 1, 0)
    return True


@inline
def _correct(scan: Scan, block: I16, places: int) -> None:
    while places:
        place = trailing_zeros(places)
        places &= places - 1
        block[place] += read(scan.reader, 1) * (block[place] >> 63 | 1) << scan.low_bit
