"""Sequence and picture parameter sets (7.3.2), and how they are read."""

from dataclasses import dataclass, replace
from fractions import Fraction

from halfpel.stages.errors import UnsupportedError
from halfpel.stages.h264.syntax.levels import BASELINE, EXTENDED, HIGH, MAIN, MOST_REFERENCES, level_numbered
from halfpel.stages.h264.syntax.nal import (
    HeaderReader,
)
from halfpel.stages.h264.syntax.slice_groups import SliceGroups, read_slice_groups
from halfpel.stages.h264.syntax.tables import DEFAULT_4X4, DEFAULT_8X8
from halfpel.stages.h264.syntax.vui import Hrd, Usability, read_usability
from halfpel.stages.video.frame import LONGEST_SIDE, MAX_PIXELS, VideoFormat

Matrices = tuple[bytes, ...]
"""Scaling lists in scan order: 4x4 for intra Y, Cb, Cr and inter Y, Cb, Cr; then 8x8 for intra and inter Y."""
FLAT: Matrices = (bytes([16] * 16),) * 6 + (bytes([16] * 64),) * 2
DEFAULT_MATRICES: Matrices = (*[DEFAULT_4X4[0]] * 3, *[DEFAULT_4X4[1]] * 3, *DEFAULT_8X8)

_PROFILES_WITH_FORMATS = frozenset([HIGH, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135])
"""The values of profile_idc whose sequence parameter sets name a chroma format and a bit depth (7.3.2.1.1)."""
_PROFILES = _PROFILES_WITH_FORMATS | {BASELINE, MAIN, EXTENDED}
_LAST_SEQUENCE_ID = 31
LAST_PICTURE_SET_ID = 255
MIDDLE_QP = 26
_CHROMA_LISTS = (1, 2, 4, 5)
"""Where those are in `Matrices`."""
MONOCHROME, CHROMA_420, CHROMA_422, _CHROMA_444 = range(4)
"""chroma_format_idc."""
DEEPEST = 10
"""Bits of a sample. Only the 4:4:4 profiles have more."""
_INTRA_PROFILES, _INTRA_ONLY = (110, 122), 0x10
"""With constraint_set3_flag, these are High 10 Intra and High 4:2:2 Intra, which reorder nothing (E.2.1)."""
_USUAL_RATE = Fraction(25)
"""The frame rate of a stream that names none."""


@dataclass(frozen=True, slots=True)
class Sequence:
    """A sequence parameter set."""

    format: VideoFormat
    """After cropping."""
    columns: int
    rows: int
    profile: int
    level: int
    max_num_ref_frames: int
    reordered_frames: int
    """max_num_reorder_frames, or the most that the level allows if the stream does not say."""
    left: int = 0
    top: int = 0
    """The pixels that are cropped there."""
    frame_num_bits: int = 4
    allows_gaps: bool = False
    order_type: int = 0
    """pic_order_cnt_type. With 0 each slice has the count's low bits, and with 1 or 2 it follows from frame_num."""
    order_bits: int = 4
    order_has_no_deltas: bool = False
    """delta_pic_order_always_zero_flag. It and the three offsets are for order type 1."""
    offset_for_non_ref_pic: int = 0
    offset_for_bottom_field: int = 0
    offsets_for_ref_frames: tuple[int, ...] = ()
    frame_mbs_only: bool = True
    mbaff: bool = False
    """mb_adaptive_frame_field_flag: frames consist of pairs of macroblocks, each coded as a frame or as two fields."""
    chroma_format: int = CHROMA_420
    depths: tuple[int, int] = (8, 8)
    """The bits of a luma and of a chroma sample."""
    direct_8x8_inference: bool = True
    matrices: Matrices | None = None
    is_timed: bool = True
    """The stream names its frame rate."""
    hrd: Hrd | None = None
    has_pic_struct: bool = False
    """Picture timing SEI says how each picture is shown."""

    @property
    def is_deep(self) -> bool:
        """Whether the kernels of `deep/` reconstruct it, in samples of 16 bits."""
        return self.depths != (8, 8) or self.chroma_format == CHROMA_422


@dataclass(frozen=True, slots=True)
class PictureSet:
    """A picture parameter set."""

    sequence: Sequence
    cabac: bool
    reference_counts: tuple[int, int] = (1, 1)
    weighted_pred: bool = False
    weighted_bipred_idc: int = 0
    qp: int = MIDDLE_QP
    chroma_qp_offsets: tuple[int, int] = (0, 0)
    transform_8x8: bool = False
    matrices: Matrices = FLAT
    has_bottom_field_order: bool = False
    controls_filter: bool = True
    """deblocking_filter_control_present_flag."""
    constrained_intra_pred: bool = False
    has_redundant_pictures: bool = False
    groups: SliceGroups | None = None


def refusal(feature: str) -> UnsupportedError:
    return UnsupportedError(f"the H.264 stream uses {feature}, which halfpel does not decode")


def sequence_id(data: bytes) -> int:
    return HeaderReader(data[3:], "sequence parameter set").unsigned(_LAST_SEQUENCE_ID)


def read_sequence(data: bytes) -> Sequence:
    fields = HeaderReader(data, "sequence parameter set")
    profile, constraints, level = fields.read(8), fields.read(8), fields.read(8)
    _id = fields.unsigned(_LAST_SEQUENCE_ID)
    if profile not in _PROFILES:
        raise fields.damaged()
    sequence = Sequence(VideoFormat(0, 0), 0, 0, profile, level, 0, 0, is_timed=False)
    if profile in _PROFILES_WITH_FORMATS:
        sequence = _read_sample_format(fields, sequence)
    sequence = _read_order_fields(fields, replace(sequence, frame_num_bits=fields.unsigned(12) + 4))
    references, allows_gaps = fields.unsigned(MOST_REFERENCES), fields.flag()
    sequence = _read_size(fields, sequence)
    stored = max(level_numbered(level).frames_stored(sequence.columns * sequence.rows), references)
    is_intra = profile in _INTRA_PROFILES and constraints & _INTRA_ONLY
    usability = read_usability(fields, sequence.format) if fields.flag() else Usability(sequence.format)
    most_reordered = 0 if sequence.order_type == 2 or is_intra else stored
    return replace(
        sequence,
        format=usability.format,
        max_num_ref_frames=references,
        reordered_frames=most_reordered if usability.reordered_frames is None else usability.reordered_frames,
        allows_gaps=allows_gaps,
        is_timed=usability.is_timed,
        hrd=usability.hrd,
        has_pic_struct=usability.has_pic_struct,
    )


def _read_sample_format(fields: HeaderReader, sequence: Sequence) -> Sequence:
    if (chroma_format := fields.unsigned(_CHROMA_444)) == _CHROMA_444:
        raise refusal("4:4:4 sampling")
    luma, chroma = 8 + fields.unsigned(6), 8 + fields.unsigned(6)
    depths = luma, luma if chroma_format == MONOCHROME else chroma
    if max(depths) > DEEPEST:
        raise refusal(f"{max(depths)}-bit samples")
    if fields.flag():
        raise refusal("lossless coding")
    matrices = _read_matrices(fields, 8, DEFAULT_MATRICES) if fields.flag() else None
    return replace(sequence, chroma_format=chroma_format, depths=depths, matrices=matrices)


def _read_size(fields: HeaderReader, sequence: Sequence) -> Sequence:
    """The fields from pic_width_in_mbs_minus1 to the cropping."""
    columns, rows, frame_mbs_only = fields.unsigned() + 1, fields.unsigned() + 1, fields.flag()
    mbaff, inference = not frame_mbs_only and fields.flag(), fields.flag()
    rows *= 2 - frame_mbs_only
    size = f"{16 * columns}x{16 * rows}"
    if 256 * columns * rows > MAX_PIXELS:
        raise UnsupportedError(f"the stream's pictures are {size}, past the limit of {MAX_PIXELS:,} pixels")
    if 16 * max(columns, rows) > LONGEST_SIDE + 1:  # which is the longest side in whole macroblocks
        raise UnsupportedError(f"the stream's pictures are {size}, past the limit of {LONGEST_SIDE} pixels a side")
    across = 1 if sequence.chroma_format == MONOCHROME else 2  # CropUnitX and CropUnitY
    down = (2 if sequence.chroma_format == CHROMA_420 else 1) * (2 - frame_mbs_only)
    crops = [unit * fields.unsigned() for unit in (across, across, down, down)] if fields.flag() else [0] * 4
    left, right, top, bottom = crops
    if left + right >= 16 * columns or top + bottom >= 16 * rows:
        raise fields.damaged()
    format = VideoFormat(
        16 * columns - left - right,
        16 * rows - top - bottom,
        _USUAL_RATE,
        chroma="422" if sequence.chroma_format == CHROMA_422 else "420",
        bit_depth=max(sequence.depths),
    )
    return replace(
        sequence,
        format=format,
        columns=columns,
        rows=rows,
        left=left,
        top=top,
        frame_mbs_only=frame_mbs_only,
        mbaff=mbaff,
        direct_8x8_inference=inference,
    )


def _read_order_fields(fields: HeaderReader, sequence: Sequence) -> Sequence:
    order_type = fields.unsigned(2)
    if order_type != 1:
        return replace(sequence, order_type=order_type, order_bits=0 if order_type else fields.unsigned(12) + 4)
    return replace(
        sequence,
        order_type=1,
        order_has_no_deltas=fields.flag(),
        offset_for_non_ref_pic=fields.signed(),
        offset_for_bottom_field=fields.signed(),
        offsets_for_ref_frames=tuple(fields.signed() for _ in range(fields.unsigned(255))),
    )


def _read_matrices(fields: HeaderReader, count: int, fall_back: Matrices) -> Matrices:
    """A list that is left out repeats the one before it, or that of `fall_back` if it is for luma (Table 7-2)."""
    matrices: list[bytes] = []
    for index, default in enumerate(DEFAULT_MATRICES):
        if index < count and fields.flag():
            matrices.append(_read_scaling_list(fields, default))
        else:
            matrices.append(matrices[-1] if index in _CHROMA_LISTS else fall_back[index])
    return tuple(matrices)


def _read_scaling_list(fields: HeaderReader, default: bytes) -> bytes:
    """Each weight is sent as a difference. A 0 repeats the last one to the end, or at the start picks the default."""
    weights, last = bytearray(), 8
    while len(weights) < len(default) and (last := (last + fields.signed(128)) & 255):
        weights.append(last)
    return bytes(weights.ljust(len(default), weights[-1:])) if weights else default


def picture_set_ids(data: bytes) -> tuple[int, int]:
    """Its own id, and that of its sequence parameter set."""
    fields = HeaderReader(data, "picture parameter set")
    return fields.unsigned(LAST_PICTURE_SET_ID), fields.unsigned(_LAST_SEQUENCE_ID)


def read_picture_set(data: bytes, sequence: Sequence) -> PictureSet:
    fields = HeaderReader(data, "picture parameter set")
    _ids, cabac, has_bottom_field_order = (fields.unsigned(), fields.unsigned()), fields.flag(), fields.flag()
    groups = read_slice_groups(fields, sequence.columns, sequence.rows // (2 - sequence.frame_mbs_only))
    counts = fields.unsigned(31) + 1, fields.unsigned(31) + 1
    weighted, bipred, qp, _qs = fields.flag(), fields.read(2), MIDDLE_QP + fields.signed(38), fields.signed(26)
    cb_offset = cr_offset = fields.signed(12)
    controls_filter, constrained, redundant = fields.flag(), fields.flag(), fields.flag()
    transform_8x8, matrices = False, sequence.matrices or FLAT
    if sequence.profile in _PROFILES_WITH_FORMATS and fields.has_more():
        transform_8x8 = fields.flag()
        if fields.flag():
            matrices = _read_matrices(fields, 6 + 2 * transform_8x8, sequence.matrices or DEFAULT_MATRICES)
        cr_offset = fields.signed(12)
    return PictureSet(
        sequence,
        cabac,
        counts,
        weighted,
        bipred,
        qp,
        (cb_offset, cr_offset),
        transform_8x8,
        matrices,
        has_bottom_field_order,
        controls_filter,
        constrained,
        redundant,
        groups,
    )
