"""`CodedPicture`: everything that the bits of a picture say. The encoder makes one, and so does the parser."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I16, I32, U8, Int32, Records, Struct, UInt8
from halfpel.stages.mpeg.syntax.sequence import Group, Sequence
from halfpel.stages.stage import Trace
from halfpel.stages.video.coding.footprint import coded_footprint
from halfpel.stages.video.packet import PictureType

# picture_coding_type
I_PICTURE, P_PICTURE, B_PICTURE, D_PICTURE = 1, 2, 3, 4
TYPE_NAMES: dict[int, PictureType] = {I_PICTURE: "I", P_PICTURE: "P", B_PICTURE: "B", D_PICTURE: "I"}
TYPE_CODES: dict[PictureType, int] = {"I": I_PICTURE, "P": P_PICTURE, "B": B_PICTURE}
# picture_structure
TOP_FIELD, BOTTOM_FIELD, FRAME_PICTURE = 1, 2, 3
# How a macroblock is predicted. WHOLE is frame prediction in a frame picture, and field prediction in a field picture.
WHOLE, BY_FIELDS, BY_HALVES, DUAL_PRIME = 0, 1, 2, 3
LOST = 0
"""The mode of a macroblock that did not arrive."""


class Macroblock(Struct):
    vectors: Annotated[I16, 8]
    """Half pixels, at 4 * (first or second) + 2 * (forward or backward) + (x or y). A field's count field lines."""
    dual_prime: Annotated[I16, 2]
    """dmvector."""
    field_select: Annotated[U8, 4]
    """At 2 * (first or second) + (forward or backward): 0 predicts from the top field and 1 from the bottom."""
    counts: Annotated[U8, 8]
    """How many coefficients each block has."""
    first: Int32
    """Where they start in `Picture.coefficients`."""
    bits: Int32
    mode: UInt8
    """INTRA, FORWARD, BACKWARD or both of those. A P macroblock with no vector is FORWARD with a zero one."""
    motion_type: UInt8
    pattern: UInt8
    """Bit n is set if block n is coded."""
    quantiser: UInt8
    """quantiser_scale_code."""
    field_dct: bool
    skipped: bool


class Picture(Struct):
    """The picture header with its extensions, and the macroblocks."""

    type: int
    temporal_reference: int
    vbv_delay: int
    f_code: Annotated[U8, 4]
    """At 2 * (forward or backward) + (x or y)."""
    full_pel: Annotated[U8, 2]
    intra_dc_precision: int
    """Bits beyond eight."""
    structure: int
    top_field_first: bool
    frame_pred_frame_dct: bool
    concealment_motion_vectors: bool
    q_scale_type: bool
    intra_vlc_format: bool
    alternate_scan: bool
    repeat_first_field: bool
    progressive_frame: bool

    mpeg2: bool
    tall: bool
    """More than 2800 lines, so that slices have slice_vertical_position_extension."""
    columns: int
    rows: int
    blocks: int
    """In a macroblock: 6 in 4:2:0, and 8 in 4:2:2."""
    matrices: U8
    """Four times 64 weights, as in `Sequence.matrices`."""

    macroblocks: Records[Macroblock]
    coefficients: I32
    """The non-zero ones, block after block, each `packed` with its place in the scan. An intra block always has its DC.

    A run of macroblocks starts where its first would lie if all blocks were full, so that threads never collide.
    """


def new_picture(sequence: Sequence, type: int) -> Picture:
    """A picture as MPEG-1 codes it, with no room for macroblocks yet."""
    return Picture(
        type=type,
        structure=FRAME_PICTURE,
        frame_pred_frame_dct=True,
        progressive_frame=True,
        mpeg2=sequence.mpeg2,
        tall=sequence.mpeg2 and sequence.height > 2800,
        columns=sequence.columns,
        rows=sequence.rows,
        blocks=6 if sequence.chroma == "420" else 8,
        matrices=np.frombuffer(sequence.matrices, np.uint8),
    )


def allocate_macroblocks(picture: Picture, spare: Picture | None = None) -> None:
    """Make room for the picture's data, with every macroblock `LOST`. It takes that of an unused `spare` that fits."""
    if spare and (spare.rows, spare.columns, spare.blocks) == (picture.rows, picture.columns, picture.blocks):
        picture.macroblocks, picture.coefficients = spare.macroblocks, spare.coefficients
        return
    count = picture.rows * picture.columns
    picture.macroblocks = Macroblock.zeros(count)
    picture.coefficients = pooled_bytes(4 * 64 * (picture.blocks * count + 1)).view(np.int32)


@dataclass(slots=True, eq=False)
class CodedPicture:
    sequence: Sequence
    picture: Picture
    group: Group | None = None
    """The header of the group that this picture starts."""
    has_sequence_header: bool = False
    pts: int | None = None
    dts: int | None = None
    metadata: bytes | None = None
    is_hidden: bool = False
    """An edit list has cut it off."""
    size: int = 0
    """Bytes, with the headers before it. Only the decoder sets it."""
    data: bytes | None = None
    """The bytes themselves, if rate control has had them written already."""
    trace: Trace = field(default_factory=Trace)
    number: int = 0
    """The frame's place in display order, as far as the decoder can tell."""
    damaged: bool = False
    """Some macroblocks are known to be `LOST`."""
    unread: bytes | None = None
    """The slices, if the decoder has put off reading them."""
    reading: int | None = None
    """The number of the posted call that reads them. The macroblocks are not there before it is done."""

    @property
    def type(self) -> PictureType:
        return TYPE_NAMES[self.picture.type]

    @property
    def nbytes(self) -> int:
        """About how much memory it occupies."""
        if self.unread is not None:
            return len(self.unread)
        written, picture = len(self.data or b""), self.picture
        return written + coded_footprint(picture.macroblocks, picture.rows, self.size or written, "counts")
