"""The adaptive binary arithmetic decoder (T.81, D.2), and how it codes a number (F.2.4).

Every value is coded as a series of yes-or-no decisions. Each kind of decision has a *bin*, which learns how probable
its two answers are. Capitals in the comments are the standard's names.
"""

from typing import Annotated

import numpy as np

from halfpel.stages.bits.reader import Reader, read
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import bit_length
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import splat, store
from halfpel.stages.jpeg.syntax.headers import ALL_SLOTS
from halfpel.stages.jpeg.syntax.intervals import NO_MARKER, Scan
from halfpel.stages.jpeg.syntax.tables import ESTIMATES

BINS = 256
"""Room for the bins of one table's slot."""
_EVEN_BIN = ALL_SLOTS * BINS
"""A spare bin after those of all the slots."""
DEFAULT_CONDITIONING = bytes([0x10, 5] * 4)
"""By slot: the bounds U and L for a DC table, a half of the byte each, and Kx for an AC table."""
ZERO, SMALL, LARGE = 0, 1, 3
"""The classes of a difference. Those of a negative one are one higher."""
CLASSES = 5
BINS_PER_CONTEXT = 4
"""A difference starts with these: whether it is zero, its sign, and for each sign whether its magnitude is over 1."""
_IS_NONZERO, _IS_NEGATIVE, _IS_OVER_ONE = 0, 1, 2
_LEAST_WIDTH = 0x8000
"""The interval is doubled whenever it is narrower than this."""
_MAGNITUDE_BITS = 14
"""How far the bin of a magnitude's bits lies after that of its size."""

# A bin's state is twice its row of `ESTIMATES`, plus its more probable symbol. These tables are by state.
_ESTIMATE, _NEXT_AFTER_LESS, _NEXT_AFTER_MORE, _SWITCHES = np.hsplit(ESTIMATES, 4)
_QE = _ESTIMATE.repeat(2)
_AFTER_LESS = (2 * _NEXT_AFTER_LESS + (_SWITCHES ^ [0, 1])).astype(np.uint8).ravel()
_AFTER_MORE = (2 * _NEXT_AFTER_MORE + [0, 1]).astype(np.uint8).ravel()


class Decoder(Struct):
    reader: Reader
    end: int
    """Of the data, in bits. Only zeros are read from there on."""
    width: int
    """A: the width of the interval."""
    code: int
    """Cx: how far into it the coded number lies."""
    failed: bool
    conditioning: Annotated[U8, ALL_SLOTS]
    bins: Annotated[U8, _EVEN_BIN + 32]


@inline
def begin(decoder: Decoder, scan: Scan) -> None:
    """Start a restart interval, with nothing learnt."""
    for at in range(0, ALL_SLOTS * BINS, 32):
        store(decoder.bins, at, splat(0, np.uint8, 32))
    decoder.end, decoder.failed = scan.end, False
    decoder.width, decoder.code = 2 * _LEAST_WIDTH, read(decoder.reader, 16)


@inline
def has_failed(decoder: Decoder, scan: Scan) -> bool:
    """An encoder may leave out its last zeros, so running out is a fault only where the file stops too."""
    return decoder.failed or (scan.marker == NO_MARKER and decoder.reader.position > scan.end)


@outline
def decide(decoder: Decoder, at: int) -> int:
    """Decode one decision with the bin `at`, and let the bin learn from it."""
    state: int = decoder.bins[at]
    qe, more_probable = _QE[state], state & 1
    lower = decoder.width - qe
    if decoder.code < lower:
        decoder.width = lower
        if lower >= _LEAST_WIDTH:
            return more_probable
        less_probable = lower < qe  # the larger part always stands for the more probable symbol
    else:
        decoder.code -= lower
        decoder.width = qe
        less_probable = lower >= qe
    decoder.bins[at] = _AFTER_LESS[state] if less_probable else _AFTER_MORE[state]
    shift = 16 - bit_length(decoder.width)
    decoder.reader.position = min(decoder.reader.position, decoder.end)
    decoder.width <<= shift
    decoder.code = (decoder.code << shift) | read(decoder.reader, shift)
    return more_probable ^ int(less_probable)


@inline
def decide_evenly(decoder: Decoder) -> int:
    """A decision with a fixed probability of about a half."""
    decoder.bins[_EVEN_BIN] = 0
    return decide(decoder, _EVEN_BIN)


@outline
def read_magnitude(decoder: Decoder, over_one: int, over_two: int, sizes: int) -> int:
    """A magnitude of 1 or more: its size in unary, and then its bits. The arguments are bins: SP or SN, X1 and X2."""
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
        value = (value << 1) | decide(decoder, sizes + size + _MAGNITUDE_BITS)
    return value + 1


@inline
def read_signed(decoder: Decoder, context: int, sizes: int) -> int:
    """A DC or lossless difference. `context` is the first of four bins, S0, and `sizes` is X1."""
    if not decide(decoder, context + _IS_NONZERO):
        return 0
    negative = decide(decoder, context + _IS_NEGATIVE)
    return read_magnitude(decoder, context + _IS_OVER_ONE + negative, sizes, sizes + 1) * (1 - 2 * negative)


@inline
def classify(difference: int, bounds: int) -> int:
    """The class of a difference, which picks the bins of the next one (F.1.4.4.1.2)."""
    upper, lower = bounds >> 4, bounds & 15
    if abs(difference) <= ((1 << lower) >> 1):
        return ZERO
    return (LARGE if abs(difference) > (1 << upper) else SMALL) + (difference < 0)
