"""Turns a scan into symbols (T.81, F.1.2, G.1.2 and H.1.2), and counts them, so that codes can be made to fit.

JPEG sends a value in two parts. Its size in bits is a symbol, which has a Huffman code; the symbol of an AC level also
holds the run of zeros before it. Then come so many extra bits, which tell the values of that size apart.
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
from halfpel.stages.jpeg.syntax.places import AC_PLACES, after, band, before, has, without_first
from halfpel.stages.jpeg.syntax.tables import END_OF_BLOCK, LONGEST_RUN, SIXTEEN_ZEROS, SYMBOLS, ac_symbol

SCAN = TRANSPOSED[ZIGZAG]
"""Where a block of levels has each place of the zigzag scan. Blocks stay `TRANSPOSED`, as the DCT leaves them."""
SCAN_MASKS = scan_masks(SCAN)

SLOTS = 4
"""The Huffman tables that the encoder uses: DC and AC, of luma and of chroma."""
NO_SYMBOL = SYMBOLS * SLOTS
"""A *key* names a symbol of one table: it is `SYMBOLS * slot + symbol`. This key is for bits that follow no code."""

# A token packs a key, the number of extra bits, and the extra bits into 32 bits, in that order from the lowest.
_COUNT_SHIFT, _EXTRA_SHIFT = 11, 16

_LONGEST_EOB_RUN = 0x7FFF
_SIZE_OF_32768 = 16
"""The largest lossless difference is the only one of its size, so it has no extra bits (H.1.2.2)."""


class Tokens(Struct):
    """A scan, ready to be written once its Huffman codes are known."""

    items: I32
    count: int
    frequencies: I64
    """How often each key occurs."""


class Blocks(Struct):
    """What a scan codes."""

    levels: I16
    """In a lossless scan, the samples."""
    units: Records[Unit]
    unit_count: int
    columns: int
    rows: int
    first: int
    last: int
    low_bit: int
    """These three are as in `ScanHeader`."""
    refines: bool
    """The scan adds one more bit to the levels of an earlier one."""


@inline
def key_of(token: int) -> int:
    return token & ((1 << _COUNT_SHIFT) - 1)


@inline
def extra_count_of(token: int) -> int:
    return (token >> _COUNT_SHIFT) & ((1 << (_EXTRA_SHIFT - _COUNT_SHIFT)) - 1)


@inline
def extra_bits_of(token: int) -> int:
    return (token >> _EXTRA_SHIFT) & 0xFFFF


@kernel
def sequential_symbols(blocks: Blocks, out: Tokens) -> None:
    """A baseline scan; or the DC scan of a progressive frame, whose band ends at place 0."""
    tokens, predictions = new(Tokens), scratch(np.int64, 4)
    assign(tokens, out)  # a local copy stays in registers
    store(predictions, 0, splat(0, np.int64, 4))
    for row in range(blocks.rows):
        for column in range(blocks.columns):
            for i in range(blocks.unit_count):
                unit = blocks.units[i]
                block, table = blocks.levels[locate(unit, column, row) :], SYMBOLS * unit.ac_slot
                _add_value(tokens, SYMBOLS * unit.dc_slot, block[0] - predictions[unit.component])
                predictions[unit.component] = block[0]
                if blocks.last and _add_band(tokens, table, block, _at_least(block, 1) & AC_PLACES, 0, 0) < 63:
                    _add(tokens, table + END_OF_BLOCK, 0, 0)
    out.count = tokens.count


@kernel
def band_symbols(blocks: Blocks, tokens: Tokens) -> None:
    """An AC scan of a progressive frame.

    A run of blocks that end early shares one end-of-band symbol. Its token is filled in when the run's length is known.
    """
    unit = blocks.units[0]
    table, places = SYMBOLS * unit.ac_slot, band(blocks.first, blocks.last)
    eob_run = eob_token = 0
    for row in range(blocks.rows):
        for column in range(blocks.columns):
            block = blocks.levels[locate(unit, column, row) :]
            # The levels that earlier scans have shown not to be zero, and those of which this one shows it.
            known = (_at_least(block, 2 << blocks.low_bit) & places) if blocks.refines else 0
            fresh = _at_least(block, 1 << blocks.low_bit) & places & ~known
            if eob_run and (fresh or eob_run == _LONGEST_EOB_RUN):
                _set_eob_run(tokens, eob_token, table, eob_run)
                eob_run = 0
            if blocks.refines:
                end = _add_refinement(tokens, table, block, fresh, known, places & ~known, blocks.low_bit)
            else:
                end = _add_band(tokens, table, block, fresh, blocks.first - 1, blocks.low_bit)
            if end < blocks.last:
                if eob_run == 0:
                    eob_token = tokens.count
                    tokens.count += 1
                eob_run += 1
                _add_corrections(tokens, block, known & after(end), blocks.low_bit)
    if eob_run:
        _set_eob_run(tokens, eob_token, table, eob_run)


@kernel
def lossless_symbols(samples: Blocks, tokens: Tokens) -> None:
    predictor = samples.first
    for row in range(samples.rows):
        for column in range(samples.columns):
            for i in range(samples.unit_count):
                unit = samples.units[i]
                at, table = locate(unit, column, row), SYMBOLS * unit.dc_slot
                prediction = predict(samples.levels, at, unit.stride, predictor, row == 0, column == 0)
                difference = ((samples.levels[at] - prediction) << 48) >> 48  # wrapped to 16 bits with a sign
                if difference == -32768:
                    _add(tokens, table + _SIZE_OF_32768, 0, 0)
                else:
                    _add_value(tokens, table, difference)


@inline
def _at_least(block: I16, magnitude: int) -> int:
    """The set of places whose levels have at least this magnitude."""
    low, high = bitmask(abs(load(block, 0, 32)) >= magnitude), bitmask(abs(load(block, 32, 32)) >= magnitude)
    return scanned(low | (high << 32), SCAN_MASKS)


@inline
def _add(tokens: Tokens, key: int, extra_bits: int, count: int) -> None:
    tokens.items[tokens.count] = (extra_bits << _EXTRA_SHIFT) | (count << _COUNT_SHIFT) | key
    tokens.count += 1
    tokens.frequencies[key] += 1


@inline
def _add_value(tokens: Tokens, key: int, value: int) -> None:
    """The value's size is added to `key`. The extra bits are its lowest, after one is taken from a negative value."""
    size, minus_one_if_negative = bit_length(abs(value)), value >> 63
    _add(tokens, key + size, (value + minus_one_if_negative) & ((1 << size) - 1), size)


@inline
def _add_band(tokens: Tokens, table: int, block: I16, places: int, previous: int, low_bit: int) -> int:
    """Add the levels at `places`, which come after `previous`. Return the last place that was coded."""
    while places:
        place = trailing_zeros(places)
        places = without_first(places)
        run = place - previous - 1
        while run > LONGEST_RUN:
            _add(tokens, table + SIXTEEN_ZEROS, 0, 0)
            run -= 16
        _add_value(tokens, table + ac_symbol(run, 0), _shift_towards_zero(block[SCAN[place]], low_bit))
        previous = place
    return previous


@inline
def _shift_towards_zero(level: int, bits: int) -> int:
    """The point transform (A.4). A plain shift would round a negative level away from zero."""
    all_ones_if_negative = level >> 63
    return (level + (all_ones_if_negative & ((1 << bits) - 1))) >> bits


@inline
def _add_refinement(tokens: Tokens, table: int, block: I16, fresh: int, known: int, zeros: int, low_bit: int) -> int:
    """Add the levels that become non-zero, and one more bit of the `known` ones between. Return the last place.

    `zeros` are the places that were zero before this scan. Runs count only those.
    """
    place = run = 0
    while fresh:
        place = trailing_zeros(zeros)
        zeros = without_first(zeros)
        if has(fresh, place):
            _add(tokens, table + ac_symbol(run, 1), int(block[SCAN[place]] > 0), 1)
            fresh = without_first(fresh)
        elif run == LONGEST_RUN:
            _add(tokens, table + SIXTEEN_ZEROS, 0, 0)
        else:
            run += 1
            continue
        _add_corrections(tokens, block, known & before(place), low_bit)
        known, run = known & after(place), 0
    return place


@inline
def _add_corrections(tokens: Tokens, block: I16, places: int, low_bit: int) -> None:
    """Add one bit of the magnitude of each level at `places`."""
    while places:
        magnitude = abs(block[SCAN[trailing_zeros(places)]])
        _add(tokens, NO_SYMBOL, (magnitude >> low_bit) & 1, 1)
        places = without_first(places)


@inline
def _set_eob_run(tokens: Tokens, at: int, table: int, eob_run: int) -> None:
    """Fill in the token `at`. Its symbol has the run's size where others have a run of zeros (table G.1)."""
    size, count = bit_length(eob_run) - 1, tokens.count
    tokens.count = at
    _add(tokens, table + ac_symbol(size, 0), eob_run - (1 << size), size)
    tokens.count = count
