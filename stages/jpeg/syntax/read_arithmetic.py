"""Sequential and progressive scans with arithmetic coding (T.81, F.2.4 and G.2), into blocks in zigzag order."""

import numpy as np

from halfpel.stages.dsp.zigzag import nonzero
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import bit_length, scratch
from halfpel.stages.jit.structs import I16
from halfpel.stages.jit.vector import splat, store
from halfpel.stages.jpeg.layout import locate
from halfpel.stages.jpeg.syntax.arithmetic import (
    BINS,
    BINS_PER_CONTEXT,
    ZERO,
    Decoder,
    begin,
    classify,
    decide,
    decide_evenly,
    has_failed,
    read_magnitude,
    read_signed,
)
from halfpel.stages.jpeg.syntax.intervals import Scan, next_interval, refined
from halfpel.stages.jpeg.syntax.places import after, has

_IS_END, _IS_NONZERO, _MAGNITUDE = 0, 1, 2
"""The three bins that each AC place has to itself."""
_DC_SIZES, _LOW_SIZES, _HIGH_SIZES = 20, 189, 217
"""Where the bins for the size of a magnitude start: of the DC, and of low and high frequencies (tables F.4 and F.5)."""


@kernel
def read_arithmetic(scan: Scan, decoder: Decoder) -> None:
    while next_interval(scan):
        begin(decoder, scan)
        scan.damaged |= not _read_interval(scan, decoder)


@inline
def _read_interval(scan: Scan, decoder: Decoder) -> bool:
    classes = scratch(np.int64, 4)  # of each component's last DC difference
    store(classes, 0, splat(ZERO, np.int64, 4))
    for mcu in range(scan.first_mcu, scan.end_mcu):
        for i in range(scan.unit_count):
            unit = scan.units[i]
            block = scan.out[locate(unit, mcu % scan.columns, mcu // scan.columns) :]
            if scan.first == 0 and scan.high_bit:
                block[0] |= decide_evenly(decoder) << scan.low_bit
            elif scan.first == 0:
                bins = BINS * unit.dc_slot
                context = bins + BINS_PER_CONTEXT * classes[unit.component]
                difference = read_signed(decoder, context, bins + _DC_SIZES)
                classes[unit.component] = classify(difference, decoder.conditioning[unit.dc_slot])
                scan.predictions[unit.component] += difference
                block[0] = scan.predictions[unit.component] << scan.low_bit
            if scan.last:
                _read_band(scan, decoder, unit.ac_slot, block)
            if has_failed(decoder, scan):
                return False
    return True


@inline
def _read_band(scan: Scan, decoder: Decoder, slot: int, block: I16) -> None:
    """Before each coefficient comes a decision on whether the band ends there, except where it cannot.

    It cannot end just after a zero; nor, in a refining scan, before the last coefficient that is already known.
    """
    known = (nonzero(block) & ~after(scan.last)) if scan.high_bit else 0
    after_known = bit_length(known)
    may_end = True
    for place in range(max(scan.first, 1), scan.last + 1):
        bins = BINS * slot + 3 * (place - 1)
        if may_end and place >= after_known and decide(decoder, bins + _IS_END):
            return
        may_end = True
        if has(known, place):
            block[place] = refined(scan, block[place], decide(decoder, bins + _MAGNITUDE))
        elif decide(decoder, bins + _IS_NONZERO):
            value = 1 - 2 * decide_evenly(decoder)
            if not scan.high_bit:
                sizes = BINS * slot + (_LOW_SIZES if place <= decoder.conditioning[slot] else _HIGH_SIZES)
                value *= read_magnitude(decoder, bins + _MAGNITUDE, bins + _MAGNITUDE, sizes)
            block[place] = value << scan.low_bit
        else:
            may_end = False
    decoder.failed |= not may_end
