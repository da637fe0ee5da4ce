"""Where the syntax of a slice goes: into bits, through CABAC's encoding engine (9.3.4), or only to a bit counter."""

from typing import Annotated

from halfpel.stages.bits.writer import Writer, write
from halfpel.stages.h264.syntax.cabac_tables import CONTEXTS
from halfpel.stages.h264.syntax.contexts import FIRST_RANGE, RANGE_BITS, lps_range, next_state
from halfpel.stages.h264.syntax.write.bit_costs import BIT, BitCosts
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, choose
from halfpel.stages.jit.structs import U8, Struct

_MOST_QUEUED = 32
"""CABAC's bits are written when so many have gathered."""


class Output(Struct):
    is_trial: bool
    """This is only a bit counter. Nothing is written, and `bit_count` grows by the expected size, `BIT` to a bit."""
    bit_count: int
    bit_costs: BitCosts
    writer: Writer
    low: int
    range: int
    queued: int
    """CABAC's codILow and codIRange. Above its lowest RANGE_BITS, `low` has `queued` bits yet to be written."""
    bins: int
    """How many have been coded in the slice."""
    qp: int
    qp_changed: bool
    skip_run: int
    states: Annotated[U8, CONTEXTS]


@inline
def put_bits(out: Output, value: int, count: int) -> None:
    if out.is_trial:
        out.bit_count += BIT * count
    else:
        write(out.writer, value, count)


@inline
def put_unsigned(out: Output, value: int) -> None:
    put_bits(out, value + 1, 2 * bit_length(value + 1) - 1)


@inline
def signed_code(value: int) -> int:
    """The values 0, 1, -1, 2, -2 have the codes 0, 1, 2, 3, 4, and so on (9.1.1)."""
    return 2 * abs(value) - (value > 0)


@inline
def start_encoding(out: Output) -> None:
    """The writer must stand at a whole byte."""
    out.low, out.range, out.queued = 0, FIRST_RANGE, 0


@outline
def _emit(out: Output) -> None:
    """Write the whole bytes that are queued. A carry runs back through those already written."""
    data, at = out.writer.data, out.writer.position >> 3
    if out.low >> (RANGE_BITS + out.queued):
        back = at - 1
        while data[back] == 255:
            data[back] = 0
            back -= 1
        data[back] += 1
    while out.queued >= 8:
        out.queued -= 8
        data[at] = (out.low >> (RANGE_BITS + out.queued)) & 255
        at += 1
    out.low &= (1 << (RANGE_BITS + out.queued)) - 1
    out.writer.position = 8 * at


@outline
def _encode(out: Output, context: int, bin: int) -> None:
    """EncodeDecision (9.3.4.2), with masks in place of branches."""
    state = out.states[context]
    lps = lps_range(out.range, state)
    mps, lps_mask = out.range - lps, -((state ^ bin) & 1)
    width = choose(lps_mask != 0, lps, mps)
    shift = RANGE_BITS - bit_length(width)
    out.low, out.range, out.queued = (out.low + (mps & lps_mask)) << shift, width << shift, out.queued + shift
    out.states[context] = next_state(state, lps_mask)
    out.bit_costs.tally[2 * context + bin] += 1
    out.bins += 1
    if out.queued >= _MOST_QUEUED:
        _emit(out)


@inline
def put_bin(out: Output, context: int, bin: int) -> None:
    if out.is_trial:
        out.bit_count += out.bit_costs.bins[2 * context + bin]
    else:
        _encode(out, context, bin)


@inline
def put_bypass(out: Output, value: int, count: int) -> None:
    """Write the `count` bits of `value` as bypass bins, up to 20 at once."""
    if out.is_trial:
        out.bit_count += BIT * count
        return
    out.low, out.queued, out.bins = (out.low << count) + value * out.range, out.queued + count, out.bins + count
    if out.queued >= _MOST_QUEUED:
        _emit(out)


@inline
def settled_bytes(out: Output, cabac: bool) -> int:
    """So many can no longer change. The last is no zero, so emulation prevention does not reach past it."""
    data, count = out.writer.data, out.writer.position >> 3
    if cabac:  # a carry would run back through these, and into one more
        while count and data[count - 1] == 255:
            count -= 1
        count = max(count - 1, 0)
    while count and data[count - 1] == 0:
        count -= 1
    return count


@inline
def finish_encoding(out: Output) -> None:
    """EncodeFlush (9.3.4.5), after a terminating bin: one more bit of `low`, a 1, and zeros up to a whole byte."""
    shift = 2 + (-(out.queued + 2) & 7)
    out.low, out.queued = ((out.low >> 7) | 1) << (7 + shift), out.queued + shift
    _emit(out)
