"""Context-based arithmetic encoding (CAE) of a bordered block's pixels (7.5.3)."""

from halfpel.stages.bits.writer import Writer, write
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.mpeg4.shape.blocks import ORIGIN, STRIDE, end_line, inter_context, intra_context
from halfpel.stages.mpeg4.shape.probabilities import INTER_PROBABILITIES, INTRA_PROBABILITIES
from halfpel.stages.mpeg4.shape.tables import HEADING_ZEROS, MIDDLE_ZEROS, TRAILING_ZEROS

HALF, QUARTER = 1 << 31, 1 << 30


class Encoder(Struct):
    writer: Writer
    low: int
    range: int
    undecided: int
    """Bits that will be the opposite of the next one that is settled."""
    has_begun: bool
    """The first bit is always 0, and is not sent."""
    zeros_left: int
    """Before a 1 is stuffed in, so that no marker is mimicked."""
    has_one: bool


@outline
def encode_pixels(writer: Writer, block: U8, compensated: U8, side: int, is_inter: bool) -> None:
    """One whole code. It changes the block's right border."""
    encoder = new(Encoder)
    encoder.writer, encoder.range, encoder.zeros_left = writer, HALF - 1, HEADING_ZEROS
    for line in range(side):
        for at in range(ORIGIN + STRIDE * line, ORIGIN + STRIDE * line + side):
            if is_inter:
                of_zero = int(INTER_PROBABILITIES[inter_context(block, compensated, at)])
            else:
                of_zero = int(INTRA_PROBABILITIES[intra_context(block, at)])
            _encode(encoder, block[at], of_zero)
        end_line(block, line, side)
    _finish(encoder)


@inline
def _encode(encoder: Encoder, pixel: int, of_zero: int) -> None:
    """The less likely value has the upper part of the interval."""
    rare = int(of_zero > 1 << 15)
    rare_range = (encoder.range >> 16) * min(of_zero, (1 << 16) - of_zero)
    encoder.range -= rare_range
    if pixel == rare:
        encoder.low, encoder.range = encoder.low + encoder.range, rare_range
    while encoder.range < QUARTER:
        if encoder.low < HALF < encoder.low + encoder.range:
            encoder.undecided, encoder.low = encoder.undecided + 1, encoder.low - QUARTER
        else:
            _settle(encoder, encoder.low >> 31)
        encoder.low, encoder.range = 2 * (encoder.low & (HALF - 1)), 2 * encoder.range


@outline
def _settle(encoder: Encoder, bit: int) -> None:
    for i in range(not encoder.has_begun, 1 + encoder.undecided):
        sent = bit ^ (i > 0)
        write(encoder.writer, sent, 1)
        encoder.zeros_left -= 1
        if sent or not encoder.zeros_left:
            write(encoder.writer, 1 - sent, 1 - sent)
            encoder.zeros_left, encoder.has_one = MIDDLE_ZEROS, True
    encoder.has_begun, encoder.undecided = True, 0


@inline
def _finish(encoder: Encoder) -> None:
    """Name a quarter or else an eighth of the scale that lies within the interval, whatever follows."""
    first, last = encoder.low >> 29, (encoder.low + encoder.range) >> 29
    count = 2 if last - first + (first & 1) >= 4 else 3
    for place in range(count - 1, -1, -1):
        _settle(encoder, (((first >> (3 - count)) + 1) >> place) & 1)
    if encoder.zeros_left < MIDDLE_ZEROS - TRAILING_ZEROS or not encoder.has_one:
        _settle(encoder, 1)
