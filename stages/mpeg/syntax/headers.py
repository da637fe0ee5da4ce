"""The syntax of headers (H.262, 6.2.2 and 6.2.3), each read and written side by side.

Readers take the bytes after the start code.
"""

from dataclasses import replace
from functools import lru_cache
from operator import attrgetter

import numpy as np

from halfpel.stages.bits.fields import FieldReader, pack_fields
from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.dsp.zigzag import ZIGZAG_SCAN
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.mpeg.picture import (
    B_PICTURE,
    D_PICTURE,
    FRAME_PICTURE,
    I_PICTURE,
    P_PICTURE,
    CodedPicture,
    Picture,
    new_picture,
)
from halfpel.stages.mpeg.syntax.sequence import Group, Sequence
from halfpel.stages.video.blocks.matrices import DEFAULT_INTRA, DEFAULT_NON_INTRA
from halfpel.stages.video.frame import UNSPECIFIED, Colour

# Start codes (table 6-1).
PICTURE, FIRST_SLICE, LAST_SLICE, USER_DATA = 0x00, 0x01, 0xAF, 0xB2
SEQUENCE_HEADER, SEQUENCE_ERROR, EXTENSION, SEQUENCE_END, GROUP = 0xB3, 0xB4, 0xB5, 0xB7, 0xB8
# Extensions (table 6-2).
SEQUENCE_EXTENSION, DISPLAY_EXTENSION, MATRIX_EXTENSION, SCALABLE_EXTENSION, CODING_EXTENSION = 1, 2, 3, 5, 8

END_CODE = PREFIX + bytes([SEQUENCE_END])
MARKER = (1, 1)
UNUSED_F_CODE = 15
UNSPECIFIED_VIDEO_FORMAT = 5
_CHROMA_420, _CHROMA_422, _CHROMA_444 = 1, 2, 3
_CODING_FLAGS = (
    "top_field_first",
    "frame_pred_frame_dct",
    "concealment_motion_vectors",
    "q_scale_type",
    "intra_vlc_format",
    "alternate_scan",
    "repeat_first_field",
)
_picture_fields = attrgetter(
    "type", "mpeg2", "intra_dc_precision", "structure", "progressive_frame", "blocks", *_CODING_FLAGS
)


def write_headers(coded: CodedPicture) -> bytes:
    """All that comes before a picture's slices."""
    sequence = write_sequence(coded.sequence) if coded.has_sequence_header else b""
    return sequence + (write_group(coded.group) if coded.group else b"") + write_picture(coded.picture)


def _unit(code: int, *fields: tuple[int, int]) -> bytes:
    return PREFIX + bytes([code]) + pack_fields(*fields)


def _read_matrix(fields: FieldReader, otherwise: bytes) -> bytes:
    if not fields.flag():
        return otherwise
    weights = np.frombuffer(fields.read(512).to_bytes(64, "big"), np.uint8)
    if not weights.all():
        raise StreamError("a quantiser matrix holds a zero")
    return weights[ZIGZAG_SCAN].tobytes()


def _matrix_field(matrix: bytes, default: bytes) -> tuple[int, int]:
    if matrix == default:
        return 0, 1
    in_scan_order = np.frombuffer(matrix, np.uint8)[np.argsort(ZIGZAG_SCAN)]
    return (1 << 512) | int.from_bytes(in_scan_order.tobytes(), "big"), 513


@lru_cache(maxsize=4)
def read_sequence_header(data: bytes) -> Sequence:
    fields = FieldReader(data, "sequence header")
    width, height, aspect_code, rate_code, bit_rate = (fields.read(size) for size in (12, 12, 4, 4, 18))
    if not fields.flag():
        raise StreamError("the sequence header lacks its marker bit")
    buffer, constrained = fields.read(10), fields.flag()
    matrices = _read_matrix(fields, DEFAULT_INTRA) + _read_matrix(fields, DEFAULT_NON_INTRA)
    return Sequence(width, height, aspect_code, rate_code, bit_rate, buffer, constrained, matrices * 2)


@lru_cache(maxsize=8)
def read_sequence_extension(data: bytes, sequence: Sequence) -> Sequence:
    """The sequence with what an extension adds to it."""
    fields = FieldReader(data, "sequence extension")
    kind = fields.read(4)
    if kind == SCALABLE_EXTENSION:
        layer = ("data partitioning", "spatial scalability", "SNR scalability", "temporal scalability")[fields.read(2)]
        raise UnsupportedError(f"this MPEG-2 stream is a scalable layer ({layer}), which halfpel does not decode")
    if kind == DISPLAY_EXTENSION:
        fields.read(3)
        if fields.flag():
            return replace(
                sequence,
                colour=Colour(
                    fields.read(8) or UNSPECIFIED, fields.read(8) or UNSPECIFIED, fields.read(8) or UNSPECIFIED
                ),
            )
    if kind != SEQUENCE_EXTENSION:
        return sequence
    profile_and_level, progressive, chroma = fields.read(8), fields.flag(), fields.read(2)
    if chroma == _CHROMA_444:
        raise UnsupportedError("this MPEG-2 stream has 4:4:4 chroma, which halfpel does not decode")
    width, height, bit_rate, _marker, buffer = (fields.read(size) for size in (2, 2, 12, 1, 8))
    return replace(
        sequence,
        mpeg2=True,
        profile_and_level=profile_and_level,
        progressive=progressive,
        chroma="422" if chroma == _CHROMA_422 else "420",
        width=(width << 12) | (sequence.width & 0xFFF),
        height=(height << 12) | (sequence.height & 0xFFF),
        bit_rate=(bit_rate << 18) | (sequence.bit_rate & 0x3FFFF),
        vbv_buffer_size=(buffer << 10) | (sequence.vbv_buffer_size & 0x3FF),
        low_delay=fields.flag(),
        rate_extension=(fields.read(2), fields.read(5)),
    )


@lru_cache(maxsize=4)
def write_sequence(sequence: Sequence) -> bytes:
    header = _unit(
        SEQUENCE_HEADER,
        (sequence.width & 0xFFF, 12),
        (sequence.height & 0xFFF, 12),
        (sequence.aspect_code, 4),
        (sequence.rate_code, 4),
        (sequence.bit_rate & 0x3FFFF, 18),
        MARKER,
        (sequence.vbv_buffer_size & 0x3FF, 10),
        (sequence.constrained_parameters, 1),
        _matrix_field(sequence.matrices[:64], DEFAULT_INTRA),
        _matrix_field(sequence.matrices[64:128], DEFAULT_NON_INTRA),
    )
    if sequence.mpeg2:
        header += _unit(
            EXTENSION,
            (SEQUENCE_EXTENSION, 4),
            (sequence.profile_and_level, 8),
            (sequence.progressive, 1),
            (_CHROMA_420 if sequence.chroma == "420" else _CHROMA_422, 2),
            (sequence.width >> 12, 2),
            (sequence.height >> 12, 2),
            (sequence.bit_rate >> 18, 12),
            MARKER,
            (sequence.vbv_buffer_size >> 10, 8),
            (sequence.low_delay, 1),
            (sequence.rate_extension[0], 2),
            (sequence.rate_extension[1], 5),
        )
    if sequence.mpeg2 and sequence.colour:
        header += _unit(
            EXTENSION,
            (DISPLAY_EXTENSION, 4),
            (UNSPECIFIED_VIDEO_FORMAT, 3),
            (True, 1),
            (sequence.colour.primaries, 8),
            (sequence.colour.transfer, 8),
            (sequence.colour.matrix, 8),
            (sequence.width, 14),
            MARKER,
            (sequence.height, 14),
        )
    return header


def read_group(data: bytes) -> Group:
    fields = FieldReader(data, "group of pictures header")
    drop_frame, hours, minutes, _marker, seconds, pictures = (fields.read(size) for size in (1, 5, 6, 1, 6, 6))
    return Group((hours, minutes, seconds, pictures), fields.flag(), fields.flag(), bool(drop_frame))


def write_group(group: Group) -> bytes:
    hours, minutes, seconds, pictures = group.time_code
    time_code = (group.drop_frame, 1), (hours, 5), (minutes, 6), MARKER, (seconds, 6), (pictures, 6)
    return _unit(GROUP, *time_code, (group.closed, 1), (group.broken_link, 1))


def _directions(picture_type: int) -> int:
    return {P_PICTURE: 1, B_PICTURE: 2}.get(picture_type, 0)


def read_picture_header(data: bytes, sequence: Sequence) -> Picture:
    fields = FieldReader(data, "picture header")
    temporal_reference, picture_type = fields.read(10), fields.read(3)
    if not I_PICTURE <= picture_type <= (B_PICTURE if sequence.mpeg2 else D_PICTURE):
        raise StreamError(f"picture_coding_type {picture_type} does not exist")
    picture = new_picture(sequence, picture_type)
    picture.temporal_reference, picture.vbv_delay = temporal_reference, fields.read(16)
    if not sequence.mpeg2:
        for direction in range(_directions(picture_type)):
            picture.full_pel[direction] = fields.read(1)
            picture.f_code[2 * direction : 2 * direction + 2] = max(1, fields.read(3))
    return picture


def read_coding_extension(data: bytes, picture: Picture, sequence: Sequence) -> None:
    fields = FieldReader(data, "picture coding extension")
    fields.read(4)
    picture.f_code[:] = [min(max(1, fields.read(4)), 9) for _ in range(4)]
    picture.intra_dc_precision, structure = fields.read(2), fields.read(2)
    if not structure or (sequence.progressive and structure != FRAME_PICTURE):
        raise StreamError(f"picture_structure {structure} is not allowed here")
    picture.structure, picture.rows = structure, sequence.rows // (1 if structure == FRAME_PICTURE else 2)
    for name in _CODING_FLAGS:
        setattr(picture, name, fields.flag())
    _chroma_420_type, picture.progressive_frame = fields.flag(), fields.flag()


@lru_cache(maxsize=4)
def read_matrix_extension(data: bytes, matrices: bytes) -> bytes:
    """The matrices after a quant matrix extension. A new luma matrix serves for chroma too, unless one follows."""
    fields = FieldReader(data, "quant matrix extension")
    fields.read(4)
    intra, non_intra = _read_matrix(fields, b""), _read_matrix(fields, b"")
    chroma = _read_matrix(fields, intra or matrices[128:192]) + _read_matrix(fields, non_intra or matrices[192:])
    return (intra or matrices[:64]) + (non_intra or matrices[64:128]) + chroma


def write_picture(picture: Picture) -> bytes:
    """Few pictures differ in more than their two numbers, so those are put into headers that were packed before."""
    headers = _picture_headers(picture.f_code.tobytes(), _picture_fields(picture))
    numbers = (picture.temporal_reference << 22) | (picture.vbv_delay << 3)
    return headers[:4] + (int.from_bytes(headers[4:8]) | numbers).to_bytes(4) + headers[8:]


@lru_cache(maxsize=64)
def _picture_headers(f_codes: bytes, fields: tuple[int, ...]) -> bytes:
    """With a temporal_reference and a vbv_delay of 0."""
    type, mpeg2, intra_dc_precision, structure, progressive_frame, blocks, *flags = fields
    directions = _directions(type)
    header = _unit(
        PICTURE,
        (0, 10),
        (type, 3),
        (0, 16),
        *((7 if mpeg2 else f_codes[2 * direction], 4) for direction in range(directions)),
        (False, 1),  # extra_bit_picture
    )
    if not mpeg2:
        return header
    return header + _unit(
        EXTENSION,
        (CODING_EXTENSION, 4),
        *((f_codes[i] if i < 2 * directions else UNUSED_F_CODE, 4) for i in range(4)),
        (intra_dc_precision, 2),
        (structure, 2),
        *((flag, 1) for flag in flags),
        (progressive_frame and blocks == 6, 1),  # chroma_420_type
        (progressive_frame, 1),
        (False, 1),  # composite_display_flag
    )
