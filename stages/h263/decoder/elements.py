"""Reads each element of the macroblock and block layers (5.3, 5.4) from its variable-length code.

Annex E has the same elements in arithmetic coding, and exchanges these kernels for its own.
"""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.bits.reader import Reader, peek, read, window
from halfpel.stages.h263.modes import (
    ADVANCED_INTRA,
    ALTERNATIVE_INTER_VLC,
    MODIFIED_QUANTISATION,
    UNRESTRICTED_VECTORS,
)
from halfpel.stages.h263.quantisers import COARSEST, STEPPED
from halfpel.stages.h263.syntax.codes import ESCAPE_BITS, REVERSIBLE_VECTORS
from halfpel.stages.h263.syntax.tables import INTRA_TCOEF
from halfpel.stages.hybrid.codes import (
    DQUANT,
    ESCAPED,
    EVENTS,
    LAST,
    LONG,
    NO_DIFFERENCE,
    NO_EVENT,
    event_level,
    event_step,
    event_table,
    long_event,
    make_event,
    read_cbpy,
    read_difference,
    read_mcbpc,
    short_event,
    wrapped,
)
from halfpel.stages.hybrid.decoder.syntax import Reading
from halfpel.stages.hybrid.picture import BLOCKS, pack_coefficient, restored
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import top_bits
from halfpel.stages.jit.structs import I16, I32, U8, Struct

DAMAGED = -1
NOT_CODED = 64
"""Beside the flags of MCBPC."""
LONGEST_VECTOR = 8191
"""Twice what the widest picture could need."""
_INTRA_EVENTS = event_table(INTRA_TCOEF)
_CODED_LEVELS = 64


def _packed_levels() -> I32:
    quantisers, levels = np.ogrid[: COARSEST + 1, -_CODED_LEVELS // 2 : _CODED_LEVELS // 2]
    values = 2 * quantisers * levels + np.sign(levels) * ((quantisers - 1) | 1)
    return np.asarray((values << 20) | ((levels & 0xFFF) << 8), np.int32).ravel()


_PACKED = _packed_levels()
"""By quantiser and level: what `coefficient` gives at position 0, for all levels that have a code of their own."""


class ReadJob(Struct):
    reading: Reading
    modes: int
    quantiser: int
    """PQUANT."""
    b_quarters: int
    edges: I16
    """For Annex I."""

    # The arithmetic decoder.
    low: int
    high: int
    value: int
    zero_run: int
    """How many zeros it has just read."""
    limit: int
    """The position at which its segment's bits end."""
    stop: int
    """The address of the next segment."""


@inline
def begin_codes(job: ReadJob, reader: Reader) -> None:
    """After the header of a segment."""


@inline
def ends_segment(job: ReadJob, reader: Reader, address: int) -> bool:
    """No macroblock starts with sixteen zeros, as a marker does."""
    return peek(reader, 16) == 0


@inline
def coded_up_to(job: ReadJob, reader: Reader) -> int:
    """The position after the bits that stand for all that has been read."""
    return reader.position


@inline
def read_type(job: ReadJob, reader: Reader, in_i_picture: bool) -> int:
    """COD and MCBPC."""
    if not in_i_picture and read(reader, 1):
        return NOT_CODED
    return read_mcbpc(reader, in_i_picture)


@inline
def read_choice(job: ReadJob, reader: Reader, is_modb: bool) -> int:
    """INTRA_MODE and MODB both have the codes 0, 10 and 11."""
    return 1 + read(reader, 1) if read(reader, 1) else 0


@inline
def read_b_pattern(job: ReadJob, reader: Reader) -> int:
    pattern = 0
    for block in range(BLOCKS):
        pattern |= read(reader, 1) << block
    return pattern


@inline
def read_luma_pattern(job: ReadJob, reader: Reader, is_intra: bool) -> int:
    return read_cbpy(reader, is_intra)


@inline
def changed(quantiser: int, dquant: int) -> int:
    return min(max(quantiser + int(DQUANT[dquant]), 1), COARSEST)


@inline
def read_quantiser(job: ReadJob, reader: Reader, before: int) -> int:
    """DQUANT. Damage may give 0."""
    if not job.modes & MODIFIED_QUANTISATION:
        return changed(before, read(reader, 2))
    return int(STEPPED[2 * before + read(reader, 1)]) if read(reader, 1) else read(reader, 5)


@inline
def read_mvd(job: ReadJob, reader: Reader) -> tuple[int, int]:
    if (job.modes & REVERSIBLE_VECTORS) != REVERSIBLE_VECTORS:
        x = read_difference(reader, 1)
        return x, read_difference(reader, 1)
    x = _read_reversible(reader)
    y = _read_reversible(reader)
    reader.position += x == 1 and y == 1
    return x, y


@inline
def _read_reversible(reader: Reader) -> int:
    """Table D.3. After a 0 come the bits of the size and then the sign, each with a flag that says if more follow."""
    if read(reader, 1):
        return 0
    code = 1
    while code <= LONGEST_VECTOR:
        pair = read(reader, 2)
        if not pair & 1:
            return -code if pair else code
        code = 2 * code + (pair >> 1)
    return NO_DIFFERENCE


@inline
def component(modes: int, prediction: int, difference: int) -> int:
    """Of a vector. A code of Table 14 stands for two differences, and only one keeps it in range (6.1.1, D.2)."""
    if not modes & UNRESTRICTED_VECTORS:
        return wrapped(prediction + difference, 1)
    if (modes & REVERSIBLE_VECTORS) == REVERSIBLE_VECTORS:
        return prediction + difference
    vector = prediction + wrapped(difference, 1)
    return vector + 64 * (int(vector < -63) - int(vector > 63))


@inline
def read_intra_dc(job: ReadJob, reader: Reader) -> int:
    """Its level. Damage may give 0."""
    level = read(reader, 8)
    return 128 if level == 255 else level


@inline
def read_levels(job: ReadJob, reader: Reader, is_intra: bool, scan: U8, quantiser: int, out: I32) -> int:
    """A block's TCOEF, after its INTRADC if it has one. Return how many there are, or `DAMAGED`."""
    modes, start = job.modes, reader.position
    is_advanced, is_extended = is_intra and (modes & ADVANCED_INTRA) != 0, (modes & MODIFIED_QUANTISATION) != 0
    table, before = _INTRA_EVENTS if is_advanced else EVENTS, int(is_intra and not is_advanced) - 1
    count, reader.position = _read_events(reader.data, start, table, scan, before, quantiser, out, is_extended)
    if count == DAMAGED and not is_intra and modes & ALTERNATIVE_INTER_VLC:  # that is how it says which table it has
        count, reader.position = _read_events(reader.data, start, _INTRA_EVENTS, scan, -1, quantiser, out, is_extended)
    return count


@inline
def coefficient(level: int, quantiser: int, position: int) -> int:
    return pack_coefficient(restored(level, quantiser), level, position)


@outline
def _read_events(
    data: U8, position: int, table: I32, scan: U8, place: int, quantiser: int, out: I32, is_extended: bool
) -> tuple[int, int]:
    """Those after `place` in the scan. Return their number and the position after them."""
    count, event, packed = 0, short_event(table, window(data, position)), _PACKED[_CODED_LEVELS * quantiser :]
    while True:
        # The next look-up needs only bits that are at hand, so it need not wait for the window to be reloaded.
        bits, step = window(data, position), event_step(event)
        if place + step <= 63:
            place += step
            out[count] = packed[event_level(event) + _CODED_LEVELS // 2] | scan[place]
        else:
            if step == LONG:
                event = long_event(table, bits)
            elif step == ESCAPED:
                event = _escaped(bits, is_extended)
            step = event_step(event)
            place += step & (LAST - 1)
            if place > 63:
                return DAMAGED, position
            out[count] = coefficient(event_level(event), quantiser, scan[place])
            if step & LAST:
                return count + 1, position + (event & LENGTH)
        count += 1
        position += event & LENGTH
        event = short_event(table, bits << (event & 63))


@inline
def _escaped(bits: int, is_extended: bool) -> int:
    """After the seven bits of ESCAPE come one of LAST, six of RUN and eight of LEVEL."""
    last, run, level, length = top_bits(bits << 7, 1), top_bits(bits << 8, 6), (bits << 14) >> 56, ESCAPE_BITS
    if level == -128:
        level, length = (((bits << 27) >> 58) << 5 | top_bits(bits << 22, 5)) * is_extended, ESCAPE_BITS + 11
    return make_event(last, run, level, length) if level else NO_EVENT << 8
