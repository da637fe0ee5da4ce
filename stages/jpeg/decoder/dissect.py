"""Reads the levels of a JPEG picture, and the bits that each block took. The decoder keeps neither."""

from contextlib import suppress

import numpy as np

from halfpel.stages.bits.reader import Reader
from halfpel.stages.errors import StreamError
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import I16, I32, Records
from halfpel.stages.jpeg.decoder.still import Canvas, Parser
from halfpel.stages.jpeg.layout import locate
from halfpel.stages.jpeg.syntax.intervals import Scan, next_interval
from halfpel.stages.jpeg.syntax.read_codes import Codes, ends_band, is_code, read_difference, read_entry, run_of


class LevelParser(Parser):
    """Leaves blocks of levels in its canvas, in zigzag order, whichever way they were coded."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data, as_video=True)
        self.bits: I32 | None = None
        """An entry for each block of the canvas, if the scans are sequential and have Huffman codes."""
        with suppress(StreamError):  # what came before the damage counts, as it does in the decoder
            self.run()

    def _new_canvas(self, at: int) -> Canvas:
        canvas = super()._new_canvas(at)
        canvas.has_coefficients = not canvas.layout.frame.lossless
        return canvas

    def read_sequential(self, scan: Scan, canvas: Canvas, codes: Records[Codes]) -> None:
        if self.bits is None:
            self.bits = np.zeros(len(canvas.memory) // 64, np.int32)
        read_levels(scan, codes, self.bits)


@kernel
def read_levels(scan: Scan, slots: Records[Codes], bits: I32) -> None:
    while next_interval(scan):
        scan.damaged |= not _read_interval(scan, slots, bits)


@inline
def _read_interval(scan: Scan, slots: Records[Codes], bits: I32) -> bool:
    reader = scan.reader
    for mcu in range(scan.first_mcu, scan.end_mcu):
        for i in range(scan.unit_count):
            unit, start = scan.units[i], reader.position
            at = locate(unit, mcu % scan.columns, mcu // scan.columns)
            valid, difference = read_difference(reader, slots[unit.dc_slot])
            scan.predictions[unit.component] += difference
            scan.out[at] = scan.predictions[unit.component]
            if not (valid and _read_ac(reader, slots[unit.ac_slot], scan.out[at:])) or reader.position > scan.end:
                return False
            bits[at >> 6] = reader.position - start
    return True


@inline
def _read_ac(reader: Reader, codes: Codes, levels: I16) -> bool:
    place = 0
    while place < 63:
        entry, value = read_entry(reader, codes)
        place += run_of(entry) + 1
        if not is_code(entry) or ends_band(entry) or place > 63:
            return is_code(entry) and value == 0  # some writers end a block with sixteen zeros
        levels[place] = value
    return True
