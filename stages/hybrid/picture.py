"""`CodedPicture`: what the bits of a picture say, with all prediction of vectors and of levels undone."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I16, I32, I64, U8, Int32, Records, Struct, UInt8
from halfpel.stages.stage import Trace
from halfpel.stages.video.coding.footprint import coded_footprint
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import PictureType

I_PICTURE, P_PICTURE, B_PICTURE = range(3)
TYPE_NAMES: tuple[PictureType, ...] = "I", "P", "B"
LOST, INTRA, FORWARD, BACKWARD, TRANSPARENT = 0, 1, 2, 4, 8
"""The modes of a macroblock. The two directions may be combined. A transparent one lies outside an object's shape."""
WHOLE, FOUR_VECTORS, BY_FIELDS, GLOBAL = range(4)
"""How it is predicted. With GLOBAL, its vectors are the mean of the warp's."""
BLOCKS = 6
ROOM = 64 * BLOCKS
"""The most coefficients of a macroblock."""


class Macroblock(Struct):
    vectors: Annotated[I16, 16]
    """At 8 * (forward or backward) + 2 * block + (x or y), for all four luma blocks even if they move as one.

    They count half pixels, or quarters if the picture says so, and are 0 where unused. By fields, the upper blocks have
    the top field's vector and the lower ones the bottom field's.
    """
    delta: Annotated[I16, 2]
    """What direct prediction adds to the scaled vectors."""
    field_select: Annotated[U8, 4]
    """At 2 * (forward or backward) + field: 0 predicts from the top field, and 1 from the bottom."""
    counts: Annotated[U8, 8]
    """How many coefficients each block has. One that is not coded may have some, if they are predicted."""
    first: Int32
    """Where they start in `Picture.coefficients`."""
    bits: Int32
    segment: Int32
    """The address at which its video packet, slice or group of blocks with a header starts; or 0."""
    mode: UInt8
    """A macroblock of a P picture that has no vector is FORWARD with a zero one."""
    motion_type: UInt8
    pattern: UInt8
    """Bit n is set if block n is coded. An intra block's DC alone does not make it so."""
    quantiser: UInt8
    """From 1 to 31. One that sends none has that of the one before."""
    intra_mode: UInt8
    """The codec's own number for how its levels were predicted, or 0."""
    age: UInt8
    """For the encoder: how often this place has been sent since it was intra."""
    skipped: bool
    """It is not coded."""
    is_direct: bool
    is_filtered: bool
    """H.261's loop filter."""
    field_dct: bool
    lacks_texture: bool
    """Its modes and vectors have come, but some of its coefficients are lost."""
    transparent: UInt8
    """Bit n is set if block n lies wholly outside an object's shape. Such a block has no bits and no coefficients."""


class Picture(Struct):
    """The macroblocks, and as much of the header as their reconstruction needs."""

    type: int
    columns: int
    rows: int
    width: int
    height: int
    """Beyond these, the edge pixels of a reference repeat."""
    rounding: int
    """With 1, means of pixels round down."""
    quarter_sample: bool
    overlapped: bool
    has_slices: bool
    """Overlapped compensation takes no vectors from another segment (H.263, Annex K)."""
    is_pb_frame: bool
    """It is either part of one (H.263, Annex G). Intra macroblocks then have vectors too."""
    deblocked: bool
    """H.263's Annex J."""
    finer_chroma: bool
    """Chroma has its own, smaller quantiser (H.263, Annex T)."""
    since_past: int
    span: int
    """For a B picture, in any ticks: the time since its past reference, and from that to its future one."""
    quirks: int
    """The codec's own flags for where the stream's encoder predicts otherwise than the standard does."""
    true_width: int
    true_height: int
    """The size that is shown, which one of those needs."""
    warp: Annotated[I64, 10]
    """For `GLOBAL` macroblocks, in the codec's own form."""
    macroblocks: Records[Macroblock]
    coefficients: I32
    """Block after block, as `pack_coefficient` makes them. Those with a level come in the order of some scan."""


def new_picture(columns: int, rows: int, type: int) -> Picture:
    """With every macroblock `LOST`."""
    picture = Picture(type=type, columns=columns, rows=rows, width=16 * columns, height=16 * rows)
    picture.macroblocks = Macroblock.zeros(columns * rows)
    picture.coefficients = pooled_bytes(4 * ROOM * (columns * rows + 1)).view(np.int32)
    return picture


@dataclass(slots=True, eq=False)
class CodedPicture:
    format: VideoFormat
    header: Any
    """The codec's own."""
    picture: Picture
    keyframe: bool = False
    """It comes with all headers, and a decoder can start here."""
    pts: int | None = None
    dts: int | None = None
    metadata: bytes | None = None
    is_hidden: bool = False
    """An edit list has cut it off."""
    size: int = 0
    """Bytes, with the headers before it. Only the decoder sets it."""
    data: bytes | None = None
    """The bytes themselves, if the encoder has written them already."""
    trace: Trace = field(default_factory=Trace)

    @property
    def type(self) -> PictureType:
        return TYPE_NAMES[self.picture.type]

    @property
    def nbytes(self) -> int:
        """About how much memory it occupies."""
        written, picture = len(self.data or b""), self.picture
        return written + coded_footprint(picture.macroblocks, picture.rows, self.size or written, "counts")


@inline
def pack_coefficient(value: int, level: int, position: int) -> int:
    """Both numbers lie from -2048 to 2047, and no position comes twice in a block.

    `value` is what the inverse DCT takes, and `position` is 8 * row + column. `level` is the quantised value: in MPEG-4
    with its prediction added, and in H.263's Annex I as it is sent. It is 0 where only prediction or mismatch control
    has given a value. An intra DC that is sent by itself comes first, even if it is 0.
    """
    return (value << 20) | ((level & 0xFFF) << 8) | position


@inline
def value_of(coefficient: int) -> int:
    return coefficient >> 20


@inline
def level_of(coefficient: int) -> int:
    return (coefficient << 44) >> 52  # extends the sign


@inline
def position_of(coefficient: int) -> int:
    return coefficient & 63


@inline
def restored(level: int, quantiser: int) -> int:
    """The value of a level that is not 0, by the rule that the three codecs share. It is always odd, but if clipped."""
    sign, size = level >> 63, 2 * quantiser * abs(level) + ((quantiser - 1) | 1)
    return (min(size, 2047 - sign) ^ sign) - sign
