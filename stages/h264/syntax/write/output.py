"""Where the syntax of a slice goes: into bits, through CABAC's encoding engine (9.3.4), or only onto a bill."""

from typing import Annotated

from halfpel.stages.bits.writer import Writer, write
from halfpel.stages.h264.syntax.cabac_tables import CONTEXTS
from halfpel.stages.h264.syntax.contexts import LPS_RANGES, NEXT_STATES
from halfpel.stages.h264.syntax.write.bit_costs import BIT, BitCosts
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length, choose
from halfpel.stages.jit.structs import U8, Struct

_WINDOW = 9
_MOST_QUEUED = 32


class Output(Struct):
    is_trial: bool
    """Nothing is written, and `bit_count` grows by the expected size."""
    bit_count: int
    bit_costs: BitCosts
    writer: Writer
    low: int
    range: int
    queued: int
    """CABAC's codILow and codIRange. Above its window, `low` has `queued` bits that are not yet written."""
    bins: int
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
    return 2 * abs(value) - (value > 0)


@inline
def start_encoding(out: Output) -> None:
    """The writer must stand at a whole byte."""
    out.low, out.range, out.queued = 0, 510, 0


@outline
def _emit(out: Output) -> None:
    """Write the whole bytes that are queued. A carry runs back through those already written."""
    data, at = out.writer.data, out.writer.position >> 3
    if out.low >> (_WINDOW + out.queued):
        back = at - 1
        while data[back] == 255:
            data[back] = 0
            back -= 1
        data[back] += 1
    while out.queued >= 8:
        out.queued -= 8
        data[at] = out.low >> (_WINDOW + out.queued) & 255
        at += 1
    out.low &= (1 << (_WINDOW + out.queued)) - 1
    out.writer.position = 8 * at


@outline
def _encode(out: Output, context: int, bin: int) -> None:
    state = out.states[context]
    unlikely = LPS_RANGES[(out.range & 0xC0) * 2 + state]
    likely, missed = out.range - unlikely, -((state ^ bin) & 1)
    width = choose(missed != 0, unlikely, likely)
    shift = _WINDOW - bit_length(width)
    out.low, out.range, out.queued = (out.low + (likely & missed)) << shift, width << shift, out.queued + shift
    out.states[context] = NEXT_STATES[128 + (state ^ missed)]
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
    """Up to 20 bins."""
    if out.is_trial:
        out.bit_count += BIT * count
        return
    out.low, out.queued, out.bins = (out.low << count) + value * out.range, out.queued + count, out.bins + count
    if out.queued >= _MOST_QUEUED:
        _emit(out)


@inline
def finish_encoding(out: Output) -> None:
    """After a terminating bin: two bits of the window, the second of them 1, and zeros up to a whole byte."""
    shift = 2 + (-(out.queued + 2) & 7)
    out.low, out.queued = (out.low >> 7 | 1) << (7 + shift), out.queued + shift
    _emit(out)
