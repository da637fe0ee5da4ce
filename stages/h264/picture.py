"""`CodedPicture`: everything that the bits of a picture say. The encoder makes one, and so does the parser.

The 4x4 *blocks* of a macroblock are numbered. Luma has 0 to 15 in raster order, Cb has 16 to 19, and Cr has 20 to 23.
The DC blocks of luma, Cb and Cr are 24 to 26. In 4:2:2, the lower half of Cb has 27 to 30, and that of Cr 31 to 34.
The four 8x8 luma blocks are *quadrants*, also in raster order. A set of blocks or quadrants is a mask, with a bit for
each. `ref_list` is 0 or 1, and names a reference list.

A field is a picture of its own, with half the rows.
"""

from dataclasses import dataclass, field
from typing import Annotated, cast

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.syntax.slice_header import B_SLICE, LIST, P_SLICE, SliceHeader
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I8, I16, I32, U8, Int8, Int16, Int32, Records, Struct, UInt8
from halfpel.stages.stage import Trace
from halfpel.stages.video.coding.footprint import coded_footprint
from halfpel.stages.video.packet import PictureType

TYPE_NAMES: tuple[PictureType, ...] = ("P", "B", "I")
"""By slice type."""
# The kind of weighted prediction in a slice, numbered as weighted_bipred_idc.
UNWEIGHTED, EXPLICIT, IMPLICIT = 0, 1, 2
# Kinds of macroblock. ABSENT is a neighbour that is not available, and DIRECT is B_Direct_16x16 or B_Skip.
# The intra kinds come last, so `kind >= INTRA_NXN` tests for any of them.
ABSENT, INTER, DIRECT, INTRA_NXN, INTRA_16X16, PCM = 0, 1, 2, 3, 4, 5
# How a macroblock is partitioned: 16x16, 16x8, 8x16 or 8x8. For a quadrant they mean 8x8, 8x4, 4x8 and 4x4.
WHOLE, WIDE, TALL, QUARTERS = 0, 1, 2, 3
# The bits of `Macroblock.neighbours`.
LEFT, TOP, TOP_RIGHT, TOP_LEFT = 1, 2, 4, 8
# In an MBAFF frame there are two macroblocks to the left. If only one may be used, LEFT is clear, and these say what
# there is: the upper half, the lower half, and the last sample of the upper half.
UPPER_LEFT, LOWER_LEFT, MIDDLE_LEFT = 16, 32, 64
# CodedBlockPatternChroma (Table 7-15): which chroma blocks are sent.
NO_CHROMA, CHROMA_DC_ONLY, CHROMA_DC_AND_AC = 0, 1, 2

CHROMA_AC, LUMA_DC, CHROMA_DC, LOWER_CHROMA = 16, 24, 25, 27
"""The first block of each kind."""
BLOCKS = LOWER_CHROMA + 8
SAMPLES, SAMPLES_422 = 384, 512
"""The samples of a macroblock. It has at most as many coefficients."""
SLOTS = 17
"""The decoded picture buffer has so many numbered places for frames: 16 references, and the current frame."""
FIELD_SLOTS, ALL_SLOTS = SLOTS + 1, 3 * SLOTS + 1
"""From the first of these on, the frames' fields have slots too. See `field_slot`."""
UNUSED = -1
"""In place of a reference index or a slot."""
_INDEX_BITS = 10

QUADRANTS = np.array([0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3], np.uint8)
"""The quadrant of each luma block."""
CODING_ORDER = np.array([0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15], np.uint8)
"""The luma blocks in the order of the stream (6.4.3). It is its own inverse, so it also gives each block's turn."""
QUADRANT_BLOCKS = 0x33
"""The blocks of the first quadrant. Shifted left by another quadrant's first block, it is the blocks of that one."""
LUMA_BLOCKS, ALL_QUADRANTS = 0xFFFF, 0xF
LEFT_BLOCKS, TOP_BLOCKS = 0x1111, 0x000F
"""The luma blocks along those edges of the macroblock."""
FIRST_OF_QUADRANT = 0b1010
"""A luma block's number, masked with this, is that of the first block in its quadrant."""


class Macroblock(Struct):
    kind: UInt8
    partition: UInt8
    """A skipped or direct macroblock has the coarsest that fits its vectors."""
    pattern: UInt8
    """coded_block_pattern: see `pack_pattern`."""
    qp: Int8
    """Below 0 only with more than 8 bits."""
    skipped: bool
    transform_8x8: bool
    direct: UInt8
    """A bit for each quadrant whose motion is inferred."""
    neighbours: UInt8
    """The neighbouring macroblocks that intra prediction may use."""
    luma_mode: UInt8
    """Intra16x16PredMode."""
    chroma_mode: UInt8
    """intra_chroma_pred_mode."""
    is_field: bool
    """mb_field_decoding_flag. It is set only in an MBAFF frame."""
    count: Int16
    """How many non-zero coefficients it has."""
    first: Int32
    """Where they start in `Picture.coefficients`."""
    coded: Int32
    """A bit for each block up to the DC ones that has any. An 8x8 transform sets those of its whole quadrant."""
    slice: Int32
    """An index into `Picture.slices`."""
    bits: Int32
    sub_partitions: Annotated[U8, 4]
    """How each quadrant is partitioned."""
    references: Annotated[I8, 8]
    """Indices into the slice's lists, or UNUSED, at 4 * ref_list + quadrant."""
    slots: Annotated[I8, 8]
    """The slots of the frames that those indices stand for."""
    modes: Annotated[U8, 16]
    """Intra4x4PredMode or Intra8x8PredMode, by block."""
    counts: Annotated[U8, BLOCKS + 1]
    """How many coefficients each block has. With CABAC, all those of an 8x8 transform count for its first block."""
    vectors: Annotated[I32, 32]
    """As `pack_vector` makes them, at 16 * ref_list + block. They are zero where the list is unused."""
    differences: Annotated[I16, 32]
    """The motion vector differences as `pack_mvd` makes them, at the same places. Only CABAC's contexts need them."""


class Slice(Struct):
    """The slice header and its parameter sets, as kernels need them.

    A slice of an MBAFF frame has three of these in a row: for its frame, top field and bottom field macroblocks.
    """

    type: int
    first: int
    """The address of its first macroblock or pair; or with slice groups, the place of that in `Picture.order`."""
    qp: int
    cabac: bool
    transform_8x8: bool
    constrained_intra_pred: bool
    spatial_direct: bool
    direct_8x8_inference: bool
    is_field: bool
    parity: UInt8
    chroma_format: UInt8
    luma_depth: UInt8
    chroma_depth: UInt8
    colocated_is_field: bool
    colocated_parity: UInt8
    """Where `colocated` has a pair of field macroblocks, the one that counts."""
    cabac_init_idc: UInt8
    weighting: UInt8
    filter_mode: UInt8
    alpha_offset: Int16
    beta_offset: Int16
    cb_qp_offset: Int16
    cr_qp_offset: Int16
    reference_counts: Annotated[U8, 2]
    slots: Annotated[I8, 2 * LIST]
    """The slot of each reference, at LIST * ref_list + index."""
    ages: Annotated[I16, 2 * LIST]
    """The current picture order count less the reference's, so negative for a frame that is shown later."""
    long_term: Annotated[U8, 2 * LIST]
    missed: Annotated[U8, 2 * LIST]
    """`Reference.missed`, for inspection."""
    weights: I16
    """For explicit weighted prediction, an entry for each reference. `slice_header.WEIGHT_ENTRY` has the layout."""
    scales: I32
    """See `residual.level_scales`."""
    colocated: Records[Macroblock]
    """The macroblocks of the first picture in list 1, whose motion direct prediction uses."""


class Picture(Struct):
    columns: int
    rows: int
    slices: Records[Slice]
    macroblocks: Records[Macroblock]
    """In raster order. In an MBAFF frame, the top macroblock of a pair is in the even row."""
    has_groups: bool
    order: I32
    places: I32
    """If it has slice groups, these are what `slice_groups.decoding_order` gives."""
    coefficients: I32
    """The non-zero ones in the order of the stream, as `pack_coefficient` makes them.

    A coefficient's *index* is 16 * block + its place in the scan, or with the 8x8 transform 64 * quadrant + its place.
    A PCM macroblock has its samples here instead, with their places in a tile as indices. Each slice or row starts
    where it would if all macroblocks before it were full, so that threads never write to the same place.
    """


def new_picture(columns: int, rows: int, samples: int = SAMPLES) -> Picture:
    """A picture with room for its macroblocks, which are not yet set."""
    count = columns * rows
    return Picture(
        columns=columns,
        rows=rows,
        macroblocks=np.ndarray(count, Macroblock.dtype, pooled_bytes(count * Macroblock.dtype.itemsize)),
        coefficients=pooled_bytes(4 * (samples * (count + 1) + 8 * rows)).view(np.int32),
    )


def field_slots(slot: int) -> range:
    """`field_slot` of both parities, for Python."""
    return range(FIELD_SLOTS + 2 * slot, FIELD_SLOTS + 2 * slot + 2)


def as_records(slices: list[Slice]) -> Records[Slice]:
    """A copy for kernels. The arrays that it refers to live only as long as `slices`."""
    return cast(Records[Slice], np.frombuffer(b"".join(slices), Slice.dtype))


@dataclass(slots=True, eq=False)
class CodedPicture:
    header: SliceHeader
    """The header of its first slice."""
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
    slice_data: tuple[list[bytes], int] | None = None
    """The slices before they are made NAL units, and their number of bins, if the encoder has written them already."""
    repeats: int | None = None
    """The slot of a reference that it equals in every pixel, if the parser has seen that."""
    recovery_frames: int = 0
    """The recovery_frame_cnt that the encoder sends, if this is a keyframe but no IDR picture."""
    orders: tuple[int, int] = (0, 0)
    """The counts of the top and the bottom field. A field picture has its own count in both."""
    is_second_field: bool = False
    layer: int = 0
    """The temporal one."""

    @property
    def nbytes(self) -> int:
        """About how much memory it occupies."""
        written = sum(map(len, self.slice_data[0])) if self.slice_data else len(self.data or b"")
        return written + coded_footprint(self.picture.macroblocks, self.picture.rows, self.size or written, "count")

    @property
    def type(self) -> PictureType:
        types = {slice.type for slice in self.slices}
        return "B" if B_SLICE in types else "P" if P_SLICE in types else "I"


@inline
def rows_of(picture: Picture) -> int:
    """The rows that are read and reconstructed one after the other. The variants for MBAFF count rows of pairs."""
    return picture.rows


@inline
def field_slot(slot: int, parity: int) -> int:
    """The slot of one field of a frame. Its lowest bit is the parity."""
    return FIELD_SLOTS + 2 * slot + parity


@inline
def frame_slot(slot: int) -> int:
    """The slot of the frame that a field belongs to."""
    return (slot - FIELD_SLOTS) >> 1


@inline
def pack_vector(x: int, y: int) -> int:
    """A motion vector in quarter pixels as one int32. It has the bytes of two int16, so x and y wrap as those do."""
    return ((y << 48) >> 32) | (x & 0xFFFF)


@inline
def x_of(vector: int) -> int:
    return (vector << 48) >> 48  # extends the sign


@inline
def y_of(vector: int) -> int:
    return vector >> 16


@inline
def pack_mvd(x: int, y: int) -> int:
    """The sizes of a motion vector difference, a byte each. They are capped so that two of these can be added."""
    return min(abs(x), 127) | (min(abs(y), 127) << 8)


@inline
def mvd_sizes(packed: int) -> tuple[int, int]:
    return packed & 0xFF, packed >> 8


@inline
def pack_coefficient(level: int, index: int) -> int:
    """An entry of `Picture.coefficients`. It is negative if the level is, and adding to it adds to the index."""
    return (level << _INDEX_BITS) | index


@inline
def level_of(coefficient: int) -> int:
    return coefficient >> _INDEX_BITS


@inline
def index_of(coefficient: int) -> int:
    return coefficient & ((1 << _INDEX_BITS) - 1)


@inline
def pack_pattern(luma: int, chroma: int) -> int:
    """coded_block_pattern (7.4.5). Its lowest bits are the quadrants that have coefficients."""
    return (chroma << 4) | luma


@inline
def luma_pattern(pattern: int) -> int:
    return pattern & ALL_QUADRANTS


@inline
def chroma_pattern(pattern: int) -> int:
    return pattern >> 4


@inline
def block_x(block: int) -> int:
    """Where a luma block starts within its macroblock, in pixels."""
    return 4 * (block & 3)


@inline
def block_y(block: int) -> int:
    return block & 12


@inline
def reference_of(macroblock: Macroblock, ref_list: int, quadrant: int) -> int:
    return int(macroblock.references[4 * ref_list + quadrant])


@inline
def slot_of(macroblock: Macroblock, ref_list: int, quadrant: int) -> int:
    return int(macroblock.slots[4 * ref_list + quadrant])


@inline
def vector_of(macroblock: Macroblock, ref_list: int, block: int) -> int:
    return int(macroblock.vectors[16 * ref_list + block])


@inline
def is_direct(macroblock: Macroblock, quadrant: int) -> bool:
    return ((macroblock.direct >> quadrant) & 1) != 0
