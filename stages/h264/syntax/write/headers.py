"""Writes parameter sets (7.3.2, E.1) and slice headers (7.3.3)."""

from fractions import Fraction

from halfpel.stages.h264.syntax.levels import BASELINE, HIGH, level_numbered
from halfpel.stages.h264.syntax.nal import MOST_IMPORTANT, PICTURE_SET, SEQUENCE_SET, HeaderWriter, nal_unit
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_420, FLAT, MIDDLE_QP, PictureSet, Sequence
from halfpel.stages.h264.syntax.slice_header import (
    B_SLICE,
    CB_WEIGHT,
    CHROMA_SHIFT,
    END_OF_MODIFICATIONS,
    I_SLICE,
    LUMA_SHIFT,
    NO_FILTER,
    P_SLICE,
    SLICE_TYPES,
    SliceHeader,
)
from halfpel.stages.h264.syntax.tables import SAMPLE_ASPECTS
from halfpel.stages.h264.syntax.vui import EXTENDED_ASPECT, RATE_SHIFT, SIZE_SHIFT, Hrd
from halfpel.stages.video.frame import UNSPECIFIED, Colour, VideoFormat

_CONSTRAINED_BASELINE = 0xC0
"""constraint_set0_flag and constraint_set1_flag: the stream obeys both Baseline and Main."""
_VECTOR_BITS = 13, 11
"""log2_max_mv_length across and down, in quarter pixels."""
_UNSPECIFIED_SYSTEM = 5
"""A value of video_format."""


def write_sequence(sequence: Sequence) -> bytes:
    """It can write only what the encoder uses: no MBAFF, cropped at the right and bottom, order type 0 or 2."""
    fields, format, has_fields = HeaderWriter(), sequence.format, not sequence.frame_mbs_only
    constraints = _CONSTRAINED_BASELINE if sequence.profile == BASELINE else 0
    for byte in sequence.profile, constraints, sequence.level:
        fields.write(byte, 8)
    fields.unsigned(0)  # its id
    if sequence.profile == HIGH:
        fields.unsigned(CHROMA_420, 0, 0)  # luma and chroma have 8 bits
        fields.flags(False, False)  # not lossless, and no matrices
    fields.unsigned(sequence.frame_num_bits - 4, sequence.order_type)
    if sequence.order_type == 0:
        fields.unsigned(sequence.order_bits - 4)
    fields.unsigned(sequence.max_num_ref_frames)
    fields.flags(sequence.allows_gaps)
    fields.unsigned(sequence.columns - 1, (sequence.rows >> has_fields) - 1)
    right, bottom = 16 * sequence.columns - format.width, 16 * sequence.rows - format.height
    fields.flags(sequence.frame_mbs_only)
    if has_fields:
        fields.flags(False)  # mb_adaptive_frame_field_flag
    fields.flags(sequence.direct_8x8_inference, right or bottom)
    if right or bottom:
        fields.unsigned(0, right // 2, 0, bottom // (2 << has_fields))
    fields.flags(True)  # the VUI follows
    _write_display(fields, format)
    fields.flags(sequence.hrd)
    if sequence.hrd:
        _write_hrd(fields, sequence.hrd)
    fields.flags(False)  # no buffer for the slices alone
    if sequence.hrd:
        fields.flags(False)  # low_delay_hrd_flag: no picture may be late
    fields.flags(sequence.has_pic_struct)
    fields.flags(True, True)  # restrictions follow; vectors may cross the picture's edges
    fields.unsigned(0, 0, *_VECTOR_BITS)  # no limits on the size of a picture or a macroblock
    fields.unsigned(sequence.reordered_frames, _frames_buffered(sequence))
    return nal_unit(SEQUENCE_SET, MOST_IMPORTANT, fields.payload())


def _frames_buffered(sequence: Sequence) -> int:
    """max_dec_frame_buffering. In a timed pyramid, a B picture waits beside the references to be shown (C.2)."""
    references = sequence.max_num_ref_frames
    if sequence.hrd is None or sequence.reordered_frames < 2:
        return references
    allowed = level_numbered(sequence.level).frames_stored(sequence.columns * sequence.rows)
    return max(min(references + 2 - sequence.frame_mbs_only, allowed), references)


def _write_hrd(fields: HeaderWriter, hrd: Hrd) -> None:
    fields.unsigned(0)  # one schedule
    fields.write(0, 8)  # the finest units for the rate and for the size
    fields.unsigned((hrd.bitrate >> RATE_SHIFT) - 1, (hrd.bits >> SIZE_SHIFT) - 1)
    fields.flags(hrd.is_constant)
    for length in hrd.initial_delay_bits, hrd.removal_delay_bits, hrd.output_delay_bits:
        fields.write(length - 1, 5)
    fields.write(0, 5)  # time_offset_length


def _write_display(fields: HeaderWriter, format: VideoFormat) -> None:
    aspect, colour = _within(format.sample_aspect, 0xFFFF), format.colour
    fields.flags(True)  # the aspect ratio follows
    if aspect in SAMPLE_ASPECTS:
        fields.write(SAMPLE_ASPECTS.index(aspect) + 1, 8)
    else:
        fields.write(EXTENDED_ASPECT, 8)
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
    fields.signed(parameters.qp - MIDDLE_QP, 0, parameters.chroma_qp_offsets[0])
    fields.flags(parameters.controls_filter, parameters.constrained_intra_pred, parameters.has_redundant_pictures)
    if parameters.sequence.profile == HIGH:
        fields.flags(parameters.transform_8x8, parameters.matrices != FLAT)
        if parameters.matrices != FLAT:
            for matrix in parameters.matrices[: 6 + 2 * parameters.transform_8x8]:
                fields.flags(True)
                fields.signed(*((b - a + 128) % 256 - 128 for a, b in zip([8, *matrix], matrix, strict=False)))
        fields.signed(parameters.chroma_qp_offsets[1])
    return nal_unit(PICTURE_SET, MOST_IMPORTANT, fields.payload())


def write_slice_header(header: SliceHeader) -> HeaderWriter:
    """It writes only what the encoder uses: explicit weights only in P slices, and slices that all have one type."""
    fields, parameters, sequence = HeaderWriter(), header.parameters, header.parameters.sequence
    fields.unsigned(header.first_macroblock, header.type + SLICE_TYPES, 0)  # picture parameter set 0
    fields.write(header.frame_num, sequence.frame_num_bits)
    if not sequence.frame_mbs_only:
        fields.flags(*[True, header.parity] if header.is_field else [False])
    if header.is_idr:
        fields.unsigned(header.idr_pic_id)
    if sequence.order_type == 0:
        fields.write(header.order_lsb, sequence.order_bits)
        if parameters.has_bottom_field_order and not header.is_field:
            fields.signed(header.order_deltas[1])
    if header.type != I_SLICE:
        _write_lists(fields, header)
    if header.type == P_SLICE and parameters.weighted_pred:
        _write_weights(fields, header)
    if header.is_idr:
        fields.flags(False, False)  # earlier pictures are still shown, and this is a short-term reference
    elif header.importance:
        fields.flags(header.operations is not None)
        if header.operations is not None:
            fields.unsigned(*[value for operation in header.operations for value in operation], 0)
    if parameters.cabac and header.type != I_SLICE:
        fields.unsigned(header.cabac_init_idc)
    fields.signed(header.qp - parameters.qp)
    if parameters.controls_filter:
        fields.unsigned(header.filter_mode)
        if header.filter_mode != NO_FILTER:
            fields.signed(*(offset // 2 for offset in header.filter_offsets))
    return fields


def _write_weights(fields: HeaderWriter, header: SliceHeader) -> None:
    """pred_weight_table (7.3.3.2)."""
    (count,) = header.reference_counts
    if header.weights is None:
        fields.unsigned(0, 0)
        fields.write(0, 2 * count)
        return
    entries = header.weights[:count].tolist()
    fields.unsigned(entries[0][LUMA_SHIFT], entries[0][CHROMA_SHIFT])
    for entry in entries:
        for values, shift in (entry[:CB_WEIGHT], LUMA_SHIFT), (entry[CB_WEIGHT:LUMA_SHIFT], CHROMA_SHIFT):
            has_effect = values != [1 << entry[shift], 0] * (len(values) // 2)
            fields.flags(has_effect)
            fields.signed(*values * has_effect)


def _write_lists(fields: HeaderWriter, header: SliceHeader) -> None:
    counts = header.reference_counts
    if header.type == B_SLICE:
        fields.flags(header.spatial_direct)
    overrides = counts != header.parameters.reference_counts[: len(counts)]
    fields.flags(overrides)
    if overrides:
        fields.unsigned(*(count - 1 for count in counts))
    for steps in header.modifications:
        fields.flags(steps)
        if steps:
            fields.unsigned(*[value for step in steps for value in step], END_OF_MODIFICATIONS)
