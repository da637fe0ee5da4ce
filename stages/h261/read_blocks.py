"""The block layer (4.2.4)."""

from halfpel.stages.bits.codes import LENGTH, decoding_table
from halfpel.stages.bits.reader import Reader, window
from halfpel.stages.dsp.zigzag import ZIGZAG
from halfpel.stages.h261.tables import DC_STEP
from halfpel.stages.hybrid.picture import pack_coefficient, restored
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import top_bits
from halfpel.stages.jit.structs import I32
from halfpel.stages.video.blocks.tables import COEFFICIENTS, END_OF_BLOCK, ESCAPE

DAMAGED = -1

# A symbol is (level << 8) | step, where the step through the scan is run + 1. What needs a closer look has a step that
# leaves the block, so that the loop over ordinary codes has one test.
_END, _ESCAPE, _LONG, _NO_CODE = 65, 66, 67, 68
_SHORT_WIDTH, _LONG_WIDTH, _LONG_ZEROS = 11, 14, 7
_ESCAPE_BITS = 20


def _tables() -> tuple[I32, I32]:
    """For the short codes, and for those that start with seven zeros."""
    symbols = {_END: COEFFICIENTS[END_OF_BLOCK], _ESCAPE: COEFFICIENTS[ESCAPE]}
    for (run, level), code in COEFFICIENTS.items():
        if level:
            symbols |= {(level << 8) | (run + 1): code + "0", (-level << 8) | (run + 1): code + "1"}
    short, long = decoding_table(symbols, _SHORT_WIDTH), decoding_table(symbols, _LONG_WIDTH)
    short[: 1 << (_SHORT_WIDTH - _LONG_ZEROS)], long[long == 0] = _LONG << 8, _NO_CODE << 8
    return short, long[: 1 << (_LONG_WIDTH - _LONG_ZEROS)].copy()


_SHORT_CODES, _LONG_CODES = _tables()


@inline
def read_block(reader: Reader, out: I32, is_intra: bool, quantiser: int) -> int:
    """Return how many coefficients are in `out`, or `DAMAGED`."""
    data, position = reader.data, reader.position
    bits = window(data, position)
    if is_intra:
        level, count, length = top_bits(bits, 8), 1, 8
        if (level & 0x7F) == 0:
            return DAMAGED
        level = 128 if level == 255 else level
        out[0] = pack_coefficient(DC_STEP * level, level, 0)
    else:  # a block cannot be empty, so its first code may be "1s" for a level of 1
        level, count = 1 - 2 * (top_bits(bits, 2) & 1), top_bits(bits, 1)
        out[0], length = pack_coefficient(restored(level, quantiser), level, 0), 2 * count
    index, position = count - 1, position + length
    entry = _SHORT_CODES[top_bits(bits << length, _SHORT_WIDTH)]
    while True:
        # The next look-up needs only bits that are at hand, so it need not wait for the window to be reloaded.
        bits, step = window(data, position), (entry >> 8) & 0xFF
        if index + step > 63:
            if step == _END:
                reader.position = position + (entry & LENGTH)
                return count
            if step == _LONG:
                entry = _LONG_CODES[top_bits(bits, _LONG_WIDTH)]
            elif step == _ESCAPE:
                entry = _escaped(bits)
            step = (entry >> 8) & 0xFF
            if index + step > 63:
                reader.position = position
                return DAMAGED
        index, level = index + step, entry >> 16
        out[count] = pack_coefficient(restored(level, quantiser), level, ZIGZAG[index])
        count, position = count + 1, position + (entry & LENGTH)
        entry = _SHORT_CODES[top_bits(bits << (entry & 63), _SHORT_WIDTH)]


@inline
def _escaped(bits: int) -> int:
    """The table entry that an escape code would have: six bits of escape, six of run, and eight of level."""
    step, level = top_bits(bits << 6, 6) + 1, (bits << 12) >> 56
    return (level << 16) | (step << 8) | _ESCAPE_BITS if level & 0x7F else _NO_CODE << 8
