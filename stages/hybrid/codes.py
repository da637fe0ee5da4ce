"""Reads and writes the codes that H.263 and MPEG-4 Visual share.

A function named `..._code` gives an entry of an `encoding_table`, for `write_code`. Its length is `entry & LENGTH`.
"""

import numpy as np

from halfpel.stages.bits.codes import LENGTH, decoding_table, encoding_table, followed_by
from halfpel.stages.bits.reader import Reader, read_code, window
from halfpel.stages.dsp.zigzag import ALTERNATE_SCAN, ZIGZAG
from halfpel.stages.hybrid import tables
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import choose, top_bits
from halfpel.stages.jit.structs import I32, U8

ZIGZAG_ORDER, HORIZONTAL_ORDER, VERTICAL_ORDER = 0, 64, 128
SCANS = np.concatenate([ZIGZAG, np.argsort(ALTERNATE_SCAN.reshape(8, 8).T.ravel()), np.argsort(ALTERNATE_SCAN)]).astype(
    np.uint8
)
"""From each of those on, the position in the block of each place in that scan (H.263, Figure I.2)."""
PLACES = np.argsort(SCANS.reshape(3, 64)).astype(np.uint8).ravel()
"""And the place of each position."""

LUMA_BLOCKS, CHROMA_BLOCKS = 0x0F, 0x30
"""Of `Macroblock.pattern`."""
DQUANT = np.array(tables.DQUANT, np.int8)
_DQUANT_BITS = np.array([tables.DQUANT.index(change) if change else 0 for change in range(-2, 3)], np.uint8)


def by_symbol(types: dict[int, tuple[str, ...]]) -> dict[int, str]:
    blocks = 0x00, 0x20, 0x10, 0x30
    return {flags | blocks[cbpc]: code for flags, codes in types.items() for cbpc, code in enumerate(codes)}


_MCBPC_WIDTH, _LONG_MCBPC_WIDTH = 9, 13
_MCBPC_SYMBOLS = by_symbol(tables.MCBPC_P), by_symbol(tables.MCBPC_I)
_MCBPC = np.concatenate([decoding_table(codes, _MCBPC_WIDTH) for codes in _MCBPC_SYMBOLS])
_LONG_MCBPC = decoding_table(_MCBPC_SYMBOLS[0], _LONG_MCBPC_WIDTH)[: 1 << (_LONG_MCBPC_WIDTH - _MCBPC_WIDTH)].copy()
_MCBPC_CODES = np.concatenate([encoding_table(codes, 64) for codes in _MCBPC_SYMBOLS])

_CBPY_WIDTH = 6
_CBPY_SYMBOLS = {int(f"{pattern:04b}"[::-1], 2): code for pattern, code in tables.CBPY.items()}
_CBPY, _CBPY_CODES = decoding_table(_CBPY_SYMBOLS, _CBPY_WIDTH), encoding_table(_CBPY_SYMBOLS, 16)

_MVD_WIDTH = 12
_MVD, _MVD_CODES = decoding_table(tables.MVD, _MVD_WIDTH).astype(np.int16), encoding_table(tables.MVD, 33)
MVD_BITS = (_MVD_CODES & LENGTH) + (np.arange(33) > 0)
"""By the size of the difference, with the sign."""
NO_DIFFERENCE = 1 << 20
"""What `read_difference` gives for bits that are no code."""


@inline
def read_mcbpc(reader: Reader, in_i_picture: bool) -> int:
    """The flags of the type (see `tables`), and the `CHROMA_BLOCKS` of the pattern; or -1."""
    bits = window(reader.data, reader.position)
    entry: int = _MCBPC[(in_i_picture << _MCBPC_WIDTH) + top_bits(bits, _MCBPC_WIDTH)]
    if entry == 0 and not in_i_picture:  # only nine zeros start no short code
        entry = _LONG_MCBPC[top_bits(bits, _LONG_MCBPC_WIDTH)]
    reader.position += entry & LENGTH
    return entry >> 8 if entry else -1


@inline
def mcbpc_code(flags: int, pattern: int, in_i_picture: bool) -> int:
    return int(_MCBPC_CODES[64 * in_i_picture + (flags | (pattern & CHROMA_BLOCKS))])


@inline
def read_cbpy(reader: Reader, is_intra: bool) -> int:
    """The `LUMA_BLOCKS` of the pattern, or a negative number."""
    return read_code(reader, _CBPY, _CBPY_WIDTH) ^ (0 if is_intra else LUMA_BLOCKS)


@inline
def cbpy_code(pattern: int, is_intra: bool) -> int:
    return int(_CBPY_CODES[(pattern if is_intra else ~pattern) & LUMA_BLOCKS])


@inline
def dquant_code(change: int) -> int:
    return int(_DQUANT_BITS[change + 2] << 8) | 2


@inline
def wrapped(component: int, f_code: int) -> int:
    """Of a vector or a difference, brought into the range from -16 << f_code on. In H.263, `f_code` is 1."""
    return (component << (59 - f_code)) >> (59 - f_code)


@inline
def read_difference(reader: Reader, f_code: int) -> int:
    """One component of MVD, with MPEG-4's residual; or `NO_DIFFERENCE`."""
    bits = window(reader.data, reader.position)
    entry: int = _MVD[top_bits(bits, _MVD_WIDTH)]
    code, length = entry >> 8, entry & LENGTH
    sign, residual = (bits << length) >> 63, top_bits(bits << (length + 1), f_code) >> 1
    size = ((code - 1) << (f_code - 1)) + residual + 1
    reader.position += length + choose(code != 0, f_code, 0)
    return choose(code != 0, (size ^ sign) - sign, 0) if entry else NO_DIFFERENCE


@inline
def difference_code(difference: int, f_code: int) -> int:
    """It wraps the difference itself."""
    r_size, difference = f_code - 1, wrapped(difference, f_code)
    size = abs(difference) - 1
    entry: int = _MVD_CODES[(size >> r_size) + 1]
    residual = size & ((1 << r_size) - 1)
    return choose(difference == 0, entry, followed_by(entry, ((difference < 0) << r_size) | residual, f_code))


# An *event* is a run of zeros and a level. It is read as (level << 16) | (step << 8) | length, where the step through
# the scan is run + 1, and the length includes the sign. All that needs a closer look has a step that leaves the block,
# so that a loop over ordinary codes has one test.
LAST = 128
"""Added to the step of a block's last event."""
ESCAPED, LONG, NO_EVENT = 125, 126, 127
"""Steps that are none. The length of the first is that of ESCAPE."""
_SHORT_WIDTH, _LONG_WIDTH, _LONG_ZEROS = 11, 13, 5
_LONG_EVENTS = 1 << _SHORT_WIDTH
EVENT_TABLE = _LONG_EVENTS + (1 << (_LONG_WIDTH - _LONG_ZEROS))
"""The size of an `event_table`."""


def event_table(events: tables.Events) -> I32:
    """For reading TCOEF, or any table that gives its codes other meanings."""
    symbols = {ESCAPED: tables.ESCAPE}
    for (last, run, level), code in events.items():
        step = LAST * last + run + 1
        symbols |= {(level << 8) | step: code + "0", (-level << 8) | step: code + "1"}
    short, long = decoding_table(symbols, _SHORT_WIDTH), decoding_table(symbols, _LONG_WIDTH)
    long = long[: EVENT_TABLE - _LONG_EVENTS]
    return np.concatenate([np.where(short, short, LONG << 8), np.where(long, long, NO_EVENT << 8)])


EVENTS = event_table(tables.TCOEF)


@inline
def short_event(table: I32, bits: int) -> int:
    """The event that a `window` starts with. If its step is `LONG`, ask `long_event`."""
    return int(table[top_bits(bits, _SHORT_WIDTH)])


@inline
def long_event(table: I32, bits: int) -> int:
    return int(table[_LONG_EVENTS + top_bits(bits, _LONG_WIDTH)])


@inline
def any_event(table: I32, bits: int) -> int:
    event = short_event(table, bits)
    return long_event(table, bits) if event_step(event) == LONG else event


@inline
def event_step(event: int) -> int:
    return (event >> 8) & 0xFF


@inline
def event_level(event: int) -> int:
    return event >> 16


@inline
def make_event(last: int, run: int, level: int, length: int) -> int:
    return (level << 16) | ((LAST * last + run + 1) << 8) | length


UNCODED_LEVEL = 28
"""No table has a code for a level from this size on."""
CODE_TABLE = 128 * (UNCODED_LEVEL + 1)
"""The size of a `code_table`."""


def code_table(events: tables.Events) -> I32:
    """For writing: at 128 * size of level + 64 * last + run, the code with a sign of 0; or 0 if it needs an escape."""
    codes = {128 * level + 64 * last + run: code + "0" for (last, run, level), code in events.items()}
    return encoding_table(codes, CODE_TABLE)


def code_lengths(table: I32, escaped: int) -> U8:
    """Of a `code_table`, in the same order, given the length of an escape with all its fields."""
    return np.asarray(np.where(table, table & LENGTH, escaped), np.uint8)


EVENT_CODES = code_table(tables.TCOEF)


@inline
def event_code(table: I32, last: int, run: int, level: int) -> int:
    """With its sign. The length is 0 if it needs an escape."""
    return int(table[128 * min(abs(level), UNCODED_LEVEL) + 64 * last + run]) | ((level < 0) << 8)
