"""Sequence and picture parameter sets (7.3.2, E.1), in both directions."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.h264.syntax.levels import BASELINE, EXTENDED, HIGH, MAIN, MOST_REFERENCES, level_numbered
from halfpel.stages.h264.syntax.nal import (
    MOST_IMPORTANT,
    PICTURE_SET,
    SEQUENCE_SET,
    HeaderReader,
    HeaderWriter,
    nal_unit,
)
from halfpel.stages.h264.syntax.tables import DEFAULT_4X4, DEFAULT_8X8, SAMPLE_ASPECTS
from halfpel.stages.video.frame import LONGEST_SIDE, MAX_PIXELS, UNSPECIFIED, Colour, VideoFormat

Matrices = tuple[bytes, ...]
"""Scaling lists in scan order: 4x4 for intra Y, Cb, Cr and inter Y, Cb, Cr; then 8x8 for intra and inter Y."""
FLAT: Matrices = (bytes([16] * 16),) * 6 + (bytes([16] * 64),) * 2
DEFAULT_MATRICES: Matrices = (*[DEFAULT_4X4[0]] * 3, *[DEFAULT_4X4[1]] * 3, *DEFAULT_8X8)

_PROFILES_WITH_FORMATS = frozenset([HIGH, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135])
"""The values of profile_idc whose sequence parameter sets name a chroma format and a bit depth (7.3.2.1.1)."""
_PROFILES = _PROFILES_WITH_FORMATS | {BASELINE, MAIN, EXTENDED}
_CONSTRAINED_BASELINE = 0xC0
"""constraint_set0_flag and constraint_set1_flag: the stream obeys both Baseline and Main."""
_LAST_SEQUENCE_ID = 31
LAST_PICTURE_SET_ID = 255
_MIDDLE_QP = 26
_CHROMA_LISTS = (1, 2, 4, 5)
"""Where those are in `Matrices`."""
_VECTOR_BITS = 13, 11
"""log2_max_mv_length across and down, in quarter pixels."""
_CHROMA_FORMATS = ("monochrome", "4:2:0", "4:2:2", "4:4:4")
_EXTENDED_ASPECT = 255
"""The aspect_ratio_idc after which the ratio itself follows."""
_UNSPECIFIED_SYSTEM = 5
"""A value of video_format."""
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
    direct_8x8_inference: bool = True
    matrices: Matrices | None = None
    is_timed: bool = True
    """The stream names its frame rate."""


@dataclass(frozen=True, slots=True)
class PictureSet:
    """A picture parameter set."""

    sequence: Sequence
    cabac: bool
    reference_counts: tuple[int, int] = (1, 1)
    weighted_pred: bool = False
    weighted_bipred_idc: int = 0
    qp: int = _MIDDLE_QP
    chroma_qp_offsets: tuple[int, int] = (0, 0)
    transform_8x8: bool = False
    matrices: Matrices = FLAT
    has_bottom_field_order: bool = False
    controls_filter: bool = True
    """deblocking_filter_control_present_flag."""
    constrained_intra_pred: bool = False
    has_redundant_pictures: bool = False


def refusal(feature: str) -> UnsupportedError:
    return UnsupportedError(f"the H.264 stream uses {feature}, which halfpel does not decode")


def sequence_id(data: bytes) -> int:
    return HeaderReader(data[3:], "sequence parameter set").unsigned(_LAST_SEQUENCE_ID)


def read_sequence(data: bytes) -> Sequence:
    fields = HeaderReader(data, "sequence parameter set")
    profile, _constraints, level = fields.read(8), fields.read(8), fields.read(8)
    _id = fields.unsigned(_LAST_SEQUENCE_ID)
    if profile not in _PROFILES:
        raise fields.damaged()
    matrices = _read_sample_format(fields) if profile in _PROFILES_WITH_FORMATS else None
    sequence = Sequence(VideoFormat(0, 0), 0, 0, profile, level, 0, 0, frame_num_bits=fields.unsigned(12) + 4)
    sequence = _read_order_fields(fields, sequence)
    references, allows_gaps = fields.unsigned(MOST_REFERENCES), fields.flag()
    columns, rows, frame_mbs_only = fields.unsigned() + 1, fields.unsigned() + 1, fields.flag()
    if not frame_mbs_only and fields.flag():
        raise refusal("interlaced coding (MBAFF)")
    rows *= 2 - frame_mbs_only
    if 256 * columns * rows > MAX_PIXELS:
        size = f"{16 * columns}x{16 * rows}"
        raise UnsupportedError(f"the stream's pictures are {size}, past the limit of {MAX_PIXELS:,} pixels")
    if 16 * max(columns, rows) > LONGEST_SIDE + 1:  # which is the longest side in whole macroblocks
        size = f"{16 * columns}x{16 * rows}"
        raise UnsupportedError(f"the stream's pictures are {size}, past the limit of {LONGEST_SIDE} pixels a side")
    inference, lines = fields.flag(), 4 - 2 * frame_mbs_only  # CropUnitY
    left, right, top, bottom = [unit * fields.unsigned() for unit in (2, 2, lines, lines)] if fields.flag() else [0] * 4
    if left + right >= 16 * columns or top + bottom >= 16 * rows:
        raise fields.damaged()
    stored = max(level_numbered(level).frames_stored(columns * rows), references)
    sequence = replace(
        sequence,
        format=VideoFormat(16 * columns - left - right, 16 * rows - top - bottom, _USUAL_RATE),
        columns=columns,
        rows=rows,
        max_num_ref_frames=references,
        reordered_frames=0 if sequence.order_type == 2 else stored,
        allows_gaps=allows_gaps,
        left=left,
        top=top,
        frame_mbs_only=frame_mbs_only,
        direct_8x8_inference=inference,
        matrices=matrices,
        is_timed=False,
    )
    if fields.flag():  # vui_parameters_present_flag
        with suppress(StreamError):  # some cameras cut the VUI short
            sequence = _read_display(fields, sequence)
            sequence = _read_restrictions(fields, sequence)
    return sequence


def _read_sample_format(fields: HeaderReader) -> Matrices | None:
    if (chroma := _CHROMA_FORMATS[fields.unsigned(3)]) != "4:2:0":
        raise refusal(f"{chroma} sampling")
    if depth := max(fields.unsigned(6), fields.unsigned(6)):
        raise refusal(f"{8 + depth}-bit samples")
    if fields.flag():
        raise refusal("lossless coding")
    return _read_matrices(fields, 8, DEFAULT_MATRICES) if fields.flag() else None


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


def _read_display(fields: HeaderReader, sequence: Sequence) -> Sequence:
    """The first part of the VUI (E.1.1): the sample aspect ratio, the colours and the frame rate."""
    format, is_timed = sequence.format, False
    if fields.flag():  # aspect_ratio_info_present_flag
        code = fields.read(8)
        known = SAMPLE_ASPECTS[code - 1] if 0 < code <= len(SAMPLE_ASPECTS) else (1, 1)
        aspect = (fields.read(16), fields.read(16)) if code == _EXTENDED_ASPECT else known
        format = replace(format, sample_aspect=Fraction(*aspect)) if all(aspect) else format
    if fields.flag():
        fields.flag()  # overscan_appropriate_flag
    if fields.flag():  # video_signal_type_present_flag
        _system, full_range = fields.read(3), fields.flag()
        colour = Colour(fields.read(8), fields.read(8), fields.read(8)) if fields.flag() else Colour()
        format = replace(format, colour=replace(colour, full_range=full_range))
    if fields.flag():
        _chroma_sites = fields.unsigned(), fields.unsigned()
    if fields.flag():  # timing_info_present_flag
        tick, time_scale, _fixed = fields.read(32), fields.read(32), fields.flag()
        # A frame lasts two ticks. A rate above 1000, or of less than a frame in two hours, is not believed.
        if is_timed := 0 < tick < time_scale * 3600 and time_scale <= 2000 * tick:
            format = replace(format, rate=Fraction(time_scale, 2 * tick))
    return replace(sequence, format=format, is_timed=is_timed)


def _read_restrictions(fields: HeaderReader, sequence: Sequence) -> Sequence:
    """The rest of the VUI, of which only max_num_reorder_frames matters here."""
    if any([_skip_buffer_model(fields), _skip_buffer_model(fields)]):
        fields.flag()  # low_delay_hrd_flag
    _has_pic_struct = fields.flag()
    if not fields.flag():
        return sequence
    _limits = fields.flag(), [fields.unsigned() for _ in range(4)]
    return replace(sequence, reordered_frames=fields.unsigned(MOST_REFERENCES))


def _skip_buffer_model(fields: HeaderReader) -> bool:
    """Skip hrd_parameters (E.1.2), and return whether there were any."""
    if not fields.flag():
        return False
    count, _scales = fields.unsigned(31) + 1, fields.read(8)
    _rates = [(fields.unsigned(), fields.unsigned(), fields.flag()) for _ in range(count)]
    _lengths = fields.read(20)
    return True


def picture_set_ids(data: bytes) -> tuple[int, int]:
    """Its own id, and that of its sequence parameter set."""
    fields = HeaderReader(data, "picture parameter set")
    return fields.unsigned(LAST_PICTURE_SET_ID), fields.unsigned(_LAST_SEQUENCE_ID)


def read_picture_set(data: bytes, sequence: Sequence) -> PictureSet:
    fields = HeaderReader(data, "picture parameter set")
    _ids, cabac, has_bottom_field_order = (fields.unsigned(), fields.unsigned()), fields.flag(), fields.flag()
    if fields.unsigned(7):  # num_slice_groups_minus1
        raise refusal("slice groups (FMO)")
    counts = fields.unsigned(31) + 1, fields.unsigned(31) + 1
    weighted, bipred, qp, _qs = fields.flag(), fields.read(2), _MIDDLE_QP + fields.signed(26), fields.signed(26)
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
    )


def write_sequence(sequence: Sequence) -> bytes:
    """It can write only what the encoder uses: progressive, cropped at the right and bottom, order type 0 or 2."""
    fields, format = HeaderWriter(), sequence.format
    constraints = _CONSTRAINED_BASELINE if sequence.profile == BASELINE else 0
    for byte in sequence.profile, constraints, sequence.level:
        fields.write(byte, 8)
    fields.unsigned(0)  # its id
    if sequence.profile == HIGH:
        fields.unsigned(_CHROMA_FORMATS.index("4:2:0"), 0, 0)  # luma and chroma have 8 bits
        fields.flags(False, False)  # not lossless, and no matrices
    fields.unsigned(sequence.frame_num_bits - 4, sequence.order_type)
    if sequence.order_type == 0:
        fields.unsigned(sequence.order_bits - 4)
    fields.unsigned(sequence.max_num_ref_frames)
    fields.flags(False)  # no gaps in frame_num
    fields.unsigned(sequence.columns - 1, sequence.rows - 1)
    right, bottom = 16 * sequence.columns - format.width, 16 * sequence.rows - format.height
    fields.flags(sequence.frame_mbs_only, sequence.direct_8x8_inference, right or bottom)
    if right or bottom:
        fields.unsigned(0, right // 2, 0, bottom // 2)
    fields.flags(True)  # the VUI follows
    _write_display(fields, format)
    fields.flags(False, False, False)  # no buffer model of either kind, and no pic_struct
    fields.flags(True, True)  # restrictions follow; vectors may cross the picture's edges
    fields.unsigned(0, 0, *_VECTOR_BITS)  # no limits on the size of a picture or a macroblock
    fields.unsigned(sequence.reordered_frames, sequence.max_num_ref_frames)
    return nal_unit(SEQUENCE_SET, MOST_IMPORTANT, fields.payload())


def _write_display(fields: HeaderWriter, format: VideoFormat) -> None:
    aspect, colour = _within(format.sample_aspect, 0xFFFF), format.colour
    fields.flags(True)  # the aspect ratio follows
    if aspect in SAMPLE_ASPECTS:
        fields.write(SAMPLE_ASPECTS.index(aspect) + 1, 8)
    else:
        fields.write(_EXTENDED_ASPECT, 8)
        for term in aspect:
            fields.write(term, 16)
    fields.flags(False, True)  # nothing on overscan; the signal type follows
    fields.write(_UNSPECIFIED_SYSTEM, 3)
    is_described = colour != Colour(UNSPECIFIED, UNSPECIFIED, UNSPECIFIED)
    fields.flags(False, is_described)  # limited range
    if is_described:
        for code in colour.primaries, colour.transfer, colour.matrix:
            fields.write(code, 8)
    fields.flags(False, True)  # nothing on chroma sites; the timing follows
    frames, seconds = _within(format.rate, 0x7FFFFFFF)
    fields.write(seconds, 32)  # num_units_in_tick
    fields.write(2 * frames, 32)  # time_scale
    fields.flags(False)  # fixed_frame_rate_flag: a source may be uneven, and a live encoder may drop frames


def _within(ratio: Fraction, most: int) -> tuple[int, int]:
    """The nearest ratio of numbers up to `most`."""
    small = max(min(ratio, 1 / ratio).limit_denominator(most), Fraction(1, most))
    return (small if ratio <= 1 else 1 / small).as_integer_ratio()


def write_picture_set(parameters: PictureSet) -> bytes:
    fields = HeaderWriter()
    fields.unsigned(0, 0)  # its id, and that of its sequence
    fields.flags(parameters.cabac, parameters.has_bottom_field_order)
    fields.unsigned(0, *(count - 1 for count in parameters.reference_counts))  # one slice group
    fields.flags(parameters.weighted_pred)
    fields.write(parameters.weighted_bipred_idc, 2)
    fields.signed(parameters.qp - _MIDDLE_QP, 0, parameters.chroma_qp_offsets[0])
    fields.flags(parameters.controls_filter, parameters.constrained_intra_pred, parameters.has_redundant_pictures)
    if parameters.sequence.profile == HIGH:
        fields.flags(parameters.transform_8x8, parameters.matrices != FLAT)
        if parameters.matrices != FLAT:
            for matrix in parameters.matrices[: 6 + 2 * parameters.transform_8x8]:
                fields.flags(True)
                fields.signed(*((b - a + 128) % 256 - 128 for a, b in zip([8, *matrix], matrix, strict=False)))
        fields.signed(parameters.chroma_qp_offsets[1])
    return nal_unit(PICTURE_SET, MOST_IMPORTANT, fields.payload())
