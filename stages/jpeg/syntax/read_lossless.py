"""Lossless scans (T.81, H.2): each sample is a prediction plus a coded difference, and the sum wraps at 16 bits.

The scan header's `first` is the number of the predictor.
"""

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import U8, Records
from halfpel.stages.jpeg.layout import Unit, locate
from halfpel.stages.jpeg.predict import predict
from halfpel.stages.jpeg.syntax.arithmetic import (
    BINS,
    BINS_PER_CONTEXT,
    CLASSES,
    LARGE,
    ZERO,
    Decoder,
    begin,
    classify,
    has_failed,
    read_signed,
)
from halfpel.stages.jpeg.syntax.intervals import Scan, next_interval
from halfpel.stages.jpeg.syntax.read_codes import Codes, read_difference

_SIZES_BELOW_SMALL, _SIZES_BELOW_LARGE = 100, 129
"""Where the bins for the size of a magnitude start, by the class of the difference above (table H.3)."""


@kernel
def read_lossless(scan: Scan, slots: Records[Codes]) -> None:
    while next_interval(scan):
        scan.damaged |= not _read_huffman_interval(scan, slots)


@kernel
def read_lossless_arithmetic(scan: Scan, decoder: Decoder, classes: U8) -> None:
    """`classes` has room for the class of each sample's difference."""
    while next_interval(scan):
        begin(decoder, scan)
        scan.damaged |= not _read_arithmetic_interval(scan, decoder, classes)


@inline
def _edges(scan: Scan, unit: Unit, mcu: int, column: int) -> tuple[bool, bool]:
    """Whether a sample has nothing above it in its interval, and nothing to its left."""
    first_line = mcu - scan.first_mcu < scan.columns and unit.y == 0
    first_column = (column == 0 or mcu == scan.first_mcu) and unit.x == 0
    return first_line, first_column


@inline
def _read_huffman_interval(scan: Scan, slots: Records[Codes]) -> bool:
    for mcu in range(scan.first_mcu, scan.end_mcu):
        column, row = mcu % scan.columns, mcu // scan.columns
        for i in range(scan.unit_count):
            unit = scan.units[i]
            valid, difference = read_difference(scan.reader, slots[unit.dc_slot])
            if not valid or scan.reader.position > scan.end:
                return False
            at = locate(unit, column, row)
            first_line, first_column = _edges(scan, unit, mcu, column)
            scan.out[at] = predict(scan.out, at, unit.stride, scan.first, first_line, first_column) + difference
    return True


@inline
def _read_arithmetic_interval(scan: Scan, decoder: Decoder, classes: U8) -> bool:
    for mcu in range(scan.first_mcu, scan.end_mcu):
        column, row = mcu % scan.columns, mcu // scan.columns
        for i in range(scan.unit_count):
            unit = scan.units[i]
            at, bins = locate(unit, column, row), BINS * unit.dc_slot
            first_line, first_column = _edges(scan, unit, mcu, column)
            left = ZERO if first_column else classes[at - 1]
            above = ZERO if first_line else classes[at - unit.stride]
            sizes = _SIZES_BELOW_LARGE if above >= LARGE else _SIZES_BELOW_SMALL
            context = bins + BINS_PER_CONTEXT * (CLASSES * left + above)
            difference = read_signed(decoder, context, bins + sizes)
            if has_failed(decoder, scan):
                return False
            classes[at] = classify(difference, decoder.conditioning[unit.dc_slot])
            scan.out[at] = predict(scan.out, at, unit.stride, scan.first, first_line, first_column) + difference
    return True
