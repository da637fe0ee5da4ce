"""The adaptive binary arithmetic decoder (T.81, D.2), and how it codes a number (F.2.4)."""

from typing import Annotated

import numpy as np

from halfpel.stages.bits.reader import Reader, read
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import splat, store
from halfpel.stages.jpeg.syntax.intervals import NO_MARKER, Scan
from halfpel.stages.jpeg.syntax.tables import ESTIMATES

BINS = 256
"""Room for the statistics of one slot."""
DEFAULT_CONDITIONING = bytes([0x10, 5] * 4)
"""By slot: U and L for a DC table, and Kx for an AC table."""
ZERO, SMALL, LARGE = 0, 1, 3
"""The classes of a difference. Those of a negative one are one higher."""
_MAGNITUDE_BITS = 14
"""How far the bin of a magnitude's bits lies after that of its size."""

# A bin holds twice its state, plus the more probable symbol.
_QE = ESTIMATES[:, 0].repeat(2)
_AFTER_LESS = (2 * ESTIMATES[:, 1:2] + (ESTIMATES[:, 3:] ^ [0, 1])).astype(np.uint8).ravel()
_AFTER_MORE = (2 * ESTIMATES[:, 2:3] + [0, 1]).astype(np.uint8).ravel()


class Decoder(Struct):
    reader: Reader
    end: int
    width: int
    """A: the width of the interval."""
    code: int
    """Cx: how far into it the coded number lies."""
    failed: bool
    conditioning: Annotated[U8, 8]
    bins: Annotated[U8, 8 * BINS + 32]


@inline
def begin(decoder: Decoder, scan: Scan) -> None:
    for at in range(0, 8 * BINS, 32):
        store(decoder.bins, at, splat(0, np.uint8, 32))
    decoder.end, decoder.failed = scan.end, False
    decoder.width, decoder.code = 0x10000, read(decoder.reader, 16)


@inline
def has_failed(decoder: Decoder, scan: Scan) -> bool:
    """An encoder may leave out its last zeros, so running out is a fault only where the file stops too."""
    return decoder.failed or (scan.marker == NO_MARKER and decoder.reader.position > scan.end)


@outline
def decide(decoder: Decoder, at: int) -> int:
    state: int = decoder.bins[at]
    qe = _QE[state]
    lower = decoder.width - qe
    if decoder.code < lower:
        decoder.width = lower
        if lower >= 0x8000:
            return state & 1
        less_probable = lower < qe  # the larger part always stands for the more probable symbol
    else:
        decoder.code -= lower
        decoder.width = qe
        less_probable = lower >= qe
    decoder.bins[at] = _AFTER_LESS[state] if less_probable else _AFTER_MORE[state]
    shift = 16 - bit_length(decoder.width)
    decoder.reader.position = min(decoder.reader.position, decoder.end)
    decoder.width <<= shift
    decoder.code = decoder.code << shift | read(decoder.reader, shift)
    return state & 1 ^ int(less_probable)


@inline
def decide_evenly(decoder: Decoder) -> int:
    """A decision with a fixed probability of about a half."""
    decoder.bins[8 * BINS] = 0
    return decide(decoder, 8 * BINS)


@outline
def read_magnitude(decoder: Decoder, over_one: int, over_two: int, sizes: int) -> int:
    """The arguments are bins: SP or SN, X1 and X2."""
    if not decide(decoder, over_one):
        return 1
    if not decide(decoder, over_two):
        return 2
    size = 0
    while decide(decoder, sizes + size):
        size += 1
        if size == _MAGNITUDE_BITS:
            decoder.failed = True
            return 1
    value = 1
    for _ in range(size + 1):
        value = value << 1 | decide(decoder, sizes + size + _MAGNITUDE_BITS)
    return value + 1


@inline
def read_signed(decoder: Decoder, context: int, sizes: int) -> int:
    """A DC or lossless difference. `context` is the first of four bins, S0, and `sizes` is X1."""
    if not decide(decoder, context):
        return 0
    negative = decide(decoder, context + 1)
    return read_magnitude(decoder, context + 2 + negative, sizes, sizes + 1) * (1 - 2 * negative)


@inline
def classify(difference: int, bounds: int) -> int:
    """F.1.4.4.1.2."""
    if abs(difference) <= 1 << (bounds & 15) >> 1:
        return ZERO
    return (LARGE if abs(difference) > 1 << (bounds >> 4) else SMALL) + (difference < 0)
