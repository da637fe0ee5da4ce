"""A scan that is being read, one restart interval at a time.

An encoder may put a restart marker after every so many MCUs. Nothing is predicted across it, so damage spoils only
the rest of its interval.
"""

from typing import Annotated

import numpy as np

from halfpel.stages.bits.reader import Reader
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import trailing_zeros
from halfpel.stages.jit.structs import I16, I64, U8, Records, Struct
from halfpel.stages.jit.vector import bitmask, load, splat, store
from halfpel.stages.jpeg.layout import Unit
from halfpel.stages.jpeg.syntax.headers import RST0, RST7, SOF0

PADDING = 512
"""Bytes to spare in the reader's buffer. The end is checked after each block, and no block is longer than this."""
NO_MARKER = 0
_MOST_LOST, _LEAST_BEHIND = 2, 6
"""How far ahead a restart marker may be for lost intervals to explain it; and from where, modulo 8, it is behind."""


class Scan(Struct):
    file: U8
    size: int
    at: int
    """The next byte of the file."""
    marker: int
    """What ended the interval, or `NO_MARKER` if the file just stopped."""
    reader: Reader
    """Over the interval's bytes, without their stuffing."""
    end: int
    """The length of the interval, in bits."""
    units: Records[Unit]
    unit_count: int
    columns: int
    mcu_count: int
    interval: int
    """MCUs between restart markers."""
    number: int
    """Of the current interval, from 0."""
    first_mcu: int
    end_mcu: int
    """The first MCU after the interval."""
    first: int
    last: int
    high_bit: int
    low_bit: int
    """These four are as in `ScanHeader`."""
    predictions: Annotated[I64, 4]
    """The last DC level of each component."""
    eob_run: int
    """How many more blocks have nothing new in the band of a progressive scan."""
    out: I16
    """The picture's samples or coefficients."""
    damaged: bool


@inline
def refined(scan: Scan, coefficient: int, bit: int) -> int:
    """A coefficient that is not zero, with the `bit` that a refining scan adds to its magnitude."""
    sign = (coefficient >> 63) | 1
    return coefficient + ((bit * sign) << scan.low_bit)


@outline
def next_interval(scan: Scan) -> bool:
    """Get ready to read from `first_mcu` to `end_mcu`. Return False at the end of the scan."""
    if scan.end_mcu == 0:
        _unstuff(scan)
    elif not _restart(scan):
        scan.damaged |= scan.end_mcu < scan.mcu_count
        return False
    scan.first_mcu = scan.number * scan.interval
    scan.end_mcu = min(scan.first_mcu + scan.interval, scan.mcu_count)
    scan.eob_run = 0
    store(scan.predictions, 0, splat(0, np.int64, 4))
    return True


@inline
def _restart(scan: Scan) -> bool:
    """Move to the interval after the restart marker, if there is one.

    The markers count modulo 8. One that is a little ahead shows that intervals are lost, and one a little behind is a
    stray, whose data is skipped. Any other is taken to be the expected marker, damaged.
    """
    while RST0 <= scan.marker <= RST7 and scan.end_mcu < scan.mcu_count:
        ahead = (scan.marker - RST0 - scan.number) & 7
        scan.damaged |= ahead != 0
        _unstuff(scan)
        if ahead < _LEAST_BEHIND:
            scan.number += 1 + (ahead if ahead <= _MOST_LOST else 0)
            return True
    return False


@outline
def _unstuff(scan: Scan) -> None:
    """Copy the file to the reader up to the next marker, leaving out the zero that follows each 0xFF (F.1.2.3)."""
    file, out, at, size = scan.file, scan.reader.data, scan.at, scan.size
    count, marker = 0, NO_MARKER
    while at < size and marker == NO_MARKER:
        if at + 32 <= size:
            chunk = load(file, at, 32)
            store(out, count, chunk)
            plain = min(trailing_zeros(bitmask(chunk == 0xFF)), 32)
            at, count = at + plain, count + plain
            if plain == 32:
                continue
        byte = file[at]
        following = file[at + 1] if at + 1 < size else 0xFF
        if byte != 0xFF or following < SOF0:  # no marker is that low, so anything but zero there is damage
            out[count] = byte
            at, count = at + 1 + (byte == 0xFF), count + 1
        elif following == 0xFF:  # any number of these may come before a marker
            at += 1
        else:
            marker = following
            at += 2 if RST0 <= marker <= RST7 else 0  # any other marker is left for the parser
    store(out, count, splat(0, np.uint8, 16))
    scan.at, scan.marker, scan.end, scan.reader.position = at, marker, 8 * count, 0
