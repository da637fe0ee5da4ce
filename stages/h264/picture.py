"""`CodedPicture`: everything that the bits of a picture say, and the hinge of both encoder and decoder.

A macroblock's *blocks* are numbered: 0 to 15 are its 4x4 luma blocks in raster order, 16 to 19 those of Cb, 20 to 23
those of Cr, and 24 to 26 the DC blocks. Its *quadrants* are its four 8x8 luma blocks. A *side* is list 0 or 1.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, cast

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I8, I16, I32, U8, Int16, Int32, Records, Struct, UInt8
from halfpel.stages.stage import Trace
from halfpel.stages.video.coding.footprint import coded_footprint
from halfpel.stages.video.packet import PictureType

if TYPE_CHECKING:
    from halfpel.stages.h264.syntax.slice_header import SliceHeader

# slice_type
P_SLICE, B_SLICE, I_SLICE = 0, 1, 2
TYPE_NAMES: tuple[PictureType, ...] = ("P", "B", "I")
# disable_deblocking_filter_idc
FILTER_ALL, NO_FILTER, FILTER_WITHIN = 0, 1, 2
# How a slice weighs its predictions.
UNWEIGHTED, EXPLICIT, IMPLICIT = 0, 1, 2
# Kinds of macroblock. ABSENT is a neighbour that is not available, and DIRECT is B_Direct_16x16 or B_Skip.
ABSENT, INTER, DIRECT, INTRA_NXN, INTRA_16X16, PCM = 0, 1, 2, 3, 4, 5
# How a macroblock or a quadrant is partitioned.
WHOLE, WIDE, TALL, QUARTERS = 0, 1, 2, 3
# The bits of `Macroblock.neighbours`.
LEFT, TOP, TOP_RIGHT, TOP_LEFT = 1, 2, 4, 8

CHROMA_AC, LUMA_DC, CHROMA_DC = 16, 24, 25
"""The first block of each kind."""
SAMPLES = 384
"""In a macroblock, which has at most as many coefficients."""
LIST = 32
"""The most entries of a reference list."""
SLOTS = 17
"""Places for frames: the most references, and the current one."""
UNUSED = -1

QUADRANTS = np.array([0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3], np.uint8)
"""By block."""
CODING_ORDER = np.array([0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15], np.uint8)
"""The luma blocks in the order of the stream. It is its own inverse."""
QUADRANT_BLOCKS = 0x33
"""The first quadrant, with a bit for each block."""


class Macroblock(Struct):
    kind: UInt8
    partition: UInt8
    """A skipped or direct macroblock has the coarsest that fits its vectors."""
    pattern: UInt8
    """coded_block_pattern."""
    qp: UInt8
    skipped: bool
    transform_8x8: bool
    direct: UInt8
    """A bit for each quadrant whose motion is inferred."""
    neighbours: UInt8
    """Those that intra prediction may use."""
    luma_mode: UInt8
    """Intra16x16PredMode."""
    chroma_mode: UInt8
    count: Int16
    """Of its coefficients."""
    first: Int32
    """Where they start in `Picture.coefficients`."""
    coded: Int32
    """A bit for each block that has any. An 8x8 transform sets those of its whole quadrant."""
    slice: Int32
    bits: Int32
    sub_partitions: Annotated[U8, 4]
    references: Annotated[I8, 8]
    """Indices into the slice's lists, or UNUSED, at 4 * side + quadrant."""
    slots: Annotated[I8, 8]
    """The frames that those stand for."""
    modes: Annotated[U8, 16]
    """Intra4x4PredMode or Intra8x8PredMode, by block."""
    counts: Annotated[U8, 32]
    """Coefficients by block. With CABAC, those of an 8x8 transform count for its first block."""
    vectors: Annotated[I32, 32]
    """Quarter pixels as `pack` joins them, at 16 * side + block; zero where the side is unused."""
    differences: Annotated[I16, 32]
    """The sizes of mvd, x in the low byte, as far as CABAC's contexts care."""


class Slice(Struct):
    """The slice header and its parameter sets, as kernels need them."""

    type: int
    first: int
    """The address of its first macroblock."""
    qp: int
    cabac: bool
    transform_8x8: bool
    constrained_intra_pred: bool
    spatial_direct: bool
    direct_8x8_inference: bool
    cabac_init_idc: UInt8
    weighting: UInt8
    filter_mode: UInt8
    alpha_offset: Int16
    beta_offset: Int16
    cb_qp_offset: Int16
    cr_qp_offset: Int16
    reference_counts: Annotated[U8, 2]
    slots: Annotated[I8, 2 * LIST]
    """The frame of each reference, at LIST * side + index."""
    ages: Annotated[I16, 2 * LIST]
    """By how much its picture order count is below the current one."""
    long_term: Annotated[U8, 2 * LIST]
    weights: I16
    """Eight for each: weight and offset of Y, of Cb and of Cr; then the log2 denominators of luma and chroma."""
    scales: I32
    """See `residual.level_scales`."""
    colocated: Records[Macroblock]
    """Of the first picture in list 1."""


class Picture(Struct):
    columns: int
    rows: int
    slices: Records[Slice]
    macroblocks: Records[Macroblock]
    coefficients: I32
    """The non-zero ones in the order of the stream, each as level << 16 | 16 * block + place in the scan.

    An 8x8 transform has 64 * quadrant + place. A PCM macroblock has its samples, by their place in a tile. A run of
    macroblocks starts where its first would lie if all were full, so that threads never collide.
    """


def new_picture(columns: int, rows: int) -> Picture:
    """With room for its macroblocks, which are not yet set."""
    count = columns * rows
    return Picture(
        columns=columns,
        rows=rows,
        macroblocks=pooled_bytes(count * Macroblock.dtype.itemsize).view(Macroblock.dtype),
        coefficients=pooled_bytes(4 * (SAMPLES * (count + 1) + 8 * rows)).view(np.int32),
    )


def as_records(slices: list[Slice]) -> Records[Slice]:
    """A copy for kernels. The arrays that it refers to live only as long as `slices`."""
    return cast(Records[Slice], np.frombuffer(b"".join(map(bytes, slices)), Slice.dtype))


@dataclass(slots=True, eq=False)
class CodedPicture:
    header: "SliceHeader"
    """Of its first slice."""
    picture: Picture
    order: int
    """The picture order count."""
    slot: int
    """Where its frame is kept for others to refer to, or UNUSED."""
    slices: list[Slice] = field(default_factory=list)
    restarts_order: bool = False
    """All pictures before it in the stream are shown before it."""
    keyframe: bool = False
    """A decoder can start here: it is an IDR picture or a recovery point."""
    lost: NDArray[np.bool_] | None = None
    """The macroblocks that did not arrive, and have been made up."""
    pts: int | None = None
    dts: int | None = None
    size: int = 0
    """Bytes, with the headers before it. Only the decoder sets it."""
    data: bytes | None = None
    """The bytes themselves, if rate control has had them written already."""
    trace: Trace = field(default_factory=Trace)
    slice_data: tuple[bytes, int] | None = None
    """The slice before it is made a NAL unit, and its number of bins, if the encoder has written that already."""
    recovery_frames: int = 0
    """The recovery_frame_cnt that the encoder sends, if this is a keyframe but no IDR picture."""

    @property
    def nbytes(self) -> int:
        """About how much memory it occupies."""
        written = len(self.data or (self.slice_data[0] if self.slice_data else b""))
        return written + coded_footprint(self.picture.macroblocks, self.picture.rows, self.size or written, "count")

    @property
    def type(self) -> PictureType:
        types = {slice.type for slice in self.slices}
        return "B" if B_SLICE in types else "P" if P_SLICE in types else "I"


@inline
def pack(x: int, y: int) -> int:
    """A vector as one number, with the bytes of two int16."""
    return (y << 48 >> 32) | (x & 0xFFFF)


@inline
def x_of(vector: int) -> int:
    return vector << 48 >> 48


@inline
def y_of(vector: int) -> int:
    return vector >> 16
