"""The state of reading one slice, and its plain and Exp-Golomb codes (9.1).

Nothing here checks for the end. The slice reader does that after each macroblock. The data is followed by `PADDING`
zero bytes, which is more than a pair of macroblocks can read past the end.
"""

from typing import Annotated

from halfpel.stages.bits.reader import window
from halfpel.stages.h264.picture import Slice
from halfpel.stages.h264.syntax.cabac_tables import CONTEXTS
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import bit_length, choose, top_bits
from halfpel.stages.jit.structs import U8, Records, Struct

PADDING = 4096
_MOST_ZEROS = 20
"""The most zeros that may start an Exp-Golomb code. They are enough for a run that skips the largest picture."""


class Stream(Struct):
    """It refers to nothing that changes, so a copy is a point to go back to."""

    data: U8
    position: int
    """In bits."""
    end: int
    """The position of the last 1, which stops the slice if all of it has arrived."""
    damaged: bool
    is_intact: bool
    """The slice has been read, and ended with the picture."""
    range: int
    offset: int
    spare: int
    """CABAC's codIRange and codIOffset. The offset has `spare` more bits, which were read ahead."""
    address: int
    """Of the next macroblock or pair, counted as `Slice.first` is."""
    cursor: int
    """Where its coefficients go."""
    qp: int
    qp_changed: bool
    """The last macroblock had an mb_qp_delta other than 0."""
    skip_run: int
    """Negative if the next mb_skip_run has yet to be read."""
    slices: Records[Slice]
    """In an MBAFF frame, the three entries of this slice."""
    states: Annotated[U8, CONTEXTS]


@inline
def read_bits(stream: Stream, count: int) -> int:
    value = top_bits(window(stream.data, stream.position), count + 1) >> 1
    stream.position += count
    return value


@inline
def read_unsigned(stream: Stream) -> int:
    bits = window(stream.data, stream.position)
    zeros = 64 - bit_length(bits)
    if zeros > _MOST_ZEROS:
        stream.damaged = True
        return 0
    stream.position += 2 * zeros + 1
    return top_bits(bits, 2 * zeros + 1) - 1


@inline
def signed_value(code: int) -> int:
    """The codes 0, 1, 2, 3, 4 stand for 0, 1, -1, 2, -2, and so on (9.1.1)."""
    return choose((code & 1) == 1, (code + 1) >> 1, -(code >> 1))


@inline
def read_signed(stream: Stream) -> int:
    return signed_value(read_unsigned(stream))


@inline
def below(stream: Stream, value: int, limit: int) -> int:
    """Return `value` if it is below the limit. Otherwise mark the stream as damaged, and return a harmless 0."""
    if value < limit:
        return value
    stream.damaged = True
    return 0
