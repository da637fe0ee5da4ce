"""Turns a scan into symbols (T.81, F.1.2, G.1.2 and H.1.2), and counts them, so that codes can be made to fit.

A token is a symbol with the bits that follow its code: the bits from bit 16, their number from bit 11, and below that
256 times the table's slot plus the symbol.
"""

import numpy as np

from halfpel.stages.dsp.dct import TRANSPOSED
from halfpel.stages.dsp.zigzag import ZIGZAG, scan_masks, scanned
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import assign, bit_length, new, scratch, trailing_zeros
from halfpel.stages.jit.structs import I16, I32, I64, Records, Struct
from halfpel.stages.jit.vector import bitmask, load, splat, store
from halfpel.stages.jpeg.layout import Unit, locate
from halfpel.stages.jpeg.predict import predict
from halfpel.stages.jpeg.syntax.tables import END_OF_BLOCK, SIXTEEN_ZEROS

SCAN = TRANSPOSED[ZIGZAG]
"""Where a block of levels has each place of the zigzag scan. Blocks stay `TRANSPOSED`, as the DCT leaves them."""
SCAN_MASKS = scan_masks(SCAN)

SLOTS = 4
NO_SYMBOL = 256 * SLOTS
"""For bits that follow no code."""
SYMBOL = 0x7FF
_MOST_EMPTY_BANDS = 0x7FFF


class Tokens(Struct):
    items: I32
    count: int
    frequencies: I64
    """Of each slot and symbol."""


class Blocks(Struct):
    """What a scan codes."""

    levels: I16
    units: Records[Unit]
    unit_count: int
    columns: int
    rows: int
    first: int
    last: int
    low_bit: int
    refines: bool


@kernel
def sequential_symbols(blocks: Blocks, out: Tokens) -> None:
    """Also the DC scan of a progressive frame, whose band ends at 0."""
    tokens, predictions = new(Tokens), scratch(np.int64, 4)
    assign(tokens, out)  # a local copy stays in registers
    store(predictions, 0, splat(0, np.int64, 4))
    for row in range(blocks.rows):
        for column in range(blocks.columns):
            for i in range(blocks.unit_count):
                unit = blocks.units[i]
                block, table = blocks.levels[locate(unit, column, row) :], unit.ac_slot << 8
                _add_value(tokens, unit.dc_slot << 8, block[0] - predictions[unit.component])
                predictions[unit.component] = block[0]
                if blocks.last and _add_band(tokens, table, block, _at_least(block, 1) & ~1, 0, 0) < 63:
                    _add(tokens, table | END_OF_BLOCK, 0, 0)
    out.count = tokens.count


@kernel
def band_symbols(blocks: Blocks, tokens: Tokens) -> None:
    """An AC scan of a progressive frame. Blocks that end early share one token, which is filled in afterwards."""
    unit = blocks.units[0]
    table, band = unit.ac_slot << 8, -1 << blocks.first & ~(-2 << blocks.last)
    empty_bands = shared = 0
    for row in range(blocks.rows):
        for column in range(blocks.columns):
            block = blocks.levels[locate(unit, column, row) :]
            known = _at_least(block, 2 << blocks.low_bit) & band if blocks.refines else 0
            fresh = _at_least(block, 1 << blocks.low_bit) & band & ~known
            if empty_bands and (fresh or empty_bands == _MOST_EMPTY_BANDS):
                _fill_in(tokens, shared, table, empty_bands)
                empty_bands = 0
            if blocks.refines:
                end = _add_refinement(tokens, table, block, fresh, known, band & ~known, blocks.low_bit)
            else:
                end = _add_band(tokens, table, block, fresh, blocks.first - 1, blocks.low_bit)
            if end < blocks.last:
                if empty_bands == 0:
                    shared = tokens.count
                    tokens.count += 1
                empty_bands += 1
                _add_corrections(tokens, block, known & -2 << end, blocks.low_bit)
    if empty_bands:
        _fill_in(tokens, shared, table, empty_bands)


@kernel
def lossless_symbols(samples: Blocks, tokens: Tokens) -> None:
    for row in range(samples.rows):
        for column in range(samples.columns):
            for i in range(samples.unit_count):
                unit = samples.units[i]
                at = locate(unit, column, row)
                prediction = predict(samples.levels, at, unit.stride, samples.first, row == 0, column == 0)
                difference = (samples.levels[at] - prediction) << 48 >> 48
                if difference == -32768:
                    _add(tokens, unit.dc_slot << 8 | 16, 0, 0)
                else:
                    _add_value(tokens, unit.dc_slot << 8, difference)


@inline
def _at_least(block: I16, magnitude: int) -> int:
    """The places in the scan of the levels that are so large."""
    mask = bitmask(abs(load(block, 0, 32)) >= magnitude) | bitmask(abs(load(block, 32, 32)) >= magnitude) << 32
    return scanned(mask, SCAN_MASKS)


@inline
def _add(tokens: Tokens, symbol: int, bits: int, count: int) -> None:
    tokens.items[tokens.count] = bits << 16 | count << 11 | symbol
    tokens.count += 1
    tokens.frequencies[symbol] += 1


@inline
def _add_value(tokens: Tokens, symbol: int, value: int) -> None:
    """The value's size completes the symbol. A negative value is sent less one."""
    size = bit_length(abs(value))
    _add(tokens, symbol | size, (value + (value >> 63)) & ((1 << size) - 1), size)


@inline
def _add_band(tokens: Tokens, table: int, block: I16, places: int, previous: int, low_bit: int) -> int:
    """Add the levels at `places`, which come after `previous`. Return the last place that was coded."""
    while places:
        place = trailing_zeros(places)
        places &= places - 1
        run, level = place - previous - 1, block[SCAN[place]]
        while run > 15:
            _add(tokens, table | SIXTEEN_ZEROS, 0, 0)
            run -= 16
        _add_value(tokens, table | run << 4, (level + (level >> 63 & (1 << low_bit) - 1)) >> low_bit)  # towards zero
        previous = place
    return previous


@inline
def _add_refinement(tokens: Tokens, table: int, block: I16, fresh: int, known: int, zeros: int, low_bit: int) -> int:
    """Add the levels that become non-zero, and one more bit of the `known` ones between. Return the last place."""
    place = run = 0
    while fresh:
        place = trailing_zeros(zeros)
        zeros &= zeros - 1
        if fresh >> place & 1:
            _add(tokens, table | run << 4 | 1, int(block[SCAN[place]] > 0), 1)
            fresh &= fresh - 1
        elif run == 15:
            _add(tokens, table | SIXTEEN_ZEROS, 0, 0)
        else:
            run += 1
            continue
        _add_corrections(tokens, block, known & ~(-1 << place), low_bit)
        known, run = known & -1 << place, 0
    return place


@inline
def _add_corrections(tokens: Tokens, block: I16, places: int, low_bit: int) -> None:
    while places:
        _add(tokens, NO_SYMBOL, abs(block[SCAN[trailing_zeros(places)]]) >> low_bit & 1, 1)
        places &= places - 1


@inline
def _fill_in(tokens: Tokens, at: int, table: int, empty_bands: int) -> None:
    size, count = bit_length(empty_bands) - 1, tokens.count
    tokens.count = at
    _add(tokens, table | size << 4, empty_bands - (1 << size), size)
    tokens.count = count
