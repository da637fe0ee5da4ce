"""The headers that configure a decoder: visual object sequence, visual object and video object layer (6.2.2, 6.2.3)."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from halfpel.stages.bits.fields import FieldReader, pack_fields
from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.dsp.zigzag import ZIGZAG
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.mpeg4.syntax.tables import DEFAULT_INTRA, DEFAULT_NON_INTRA
from halfpel.stages.video.frame import UNSPECIFIED, Colour

# The last bytes of start codes (Table 6-3).
OBJECTS, LAYERS = range(0x20), range(0x20, 0x30)
SEQUENCE, SEQUENCE_END, USER_DATA, GROUP, VISUAL_OBJECT, VOP = 0xB0, 0xB1, 0xB2, 0xB3, 0xB5, 0xB6
STILL_TEXTURE, STUFFING = 0xBE, 0xC3

SIMPLE, ADVANCED_SIMPLE = 1, 17
"""Types of video object."""
RATE_UNIT, BUFFER_UNIT = 400, 16384
LONGEST_LAYER = 256
"""Bytes of its header."""
_OCCUPANCY_UNIT = 64
_VIDEO, _CHROMA_420, _UNKNOWN_SYSTEM, _CUSTOM_ASPECT = 1, 1, 5, 15
_ASPECTS = {1: Fraction(1), 2: Fraction(12, 11), 3: Fraction(10, 11), 4: Fraction(16, 11), 5: Fraction(40, 33)}
_OTHER_OBJECTS = {2: "wavelet still texture", 3: "a 2D mesh", 4: "face and body animation", 5: "a 3D mesh"}
_OTHER_TYPES = {15: "the Studio profile", 16: "the Studio profile", 18: "fine granularity scalability"}
_SHAPES = {1: "binary shape", 2: "shape without texture", 3: "grey shape (alpha)"}
_STATIC_SPRITE, _GLOBAL_MOTION = 1, 2
# The groups of counts that a VOP may state for complexity estimation. Each has the first of I, P and B that states it.
_ESTIMATES = "IIIIII", "IPPI", "", "IIIi", "PPBPPP", ""
"""An empty group is a marker bit. A small letter's count has four bits, and not eight."""

Fields = list[tuple[int, int]]


@dataclass(frozen=True, kw_only=True)
class Layer:
    width: int
    height: int
    resolution: int
    """Ticks in a second."""
    period: int = 0
    """Ticks from one VOP to the next, if that is fixed."""
    object_type: int = SIMPLE
    sample_aspect: Fraction = Fraction(1)
    low_delay: bool | None = None
    """There are no B-VOPs. Some streams do not say."""
    buffer: tuple[int, int, int] | None = None
    """The bitrate, the buffer's size, and the bits in it when the next VOP is due."""
    is_interlaced: bool = False
    overlapped: bool = False
    warping_points: int | None = None
    """With global motion compensation."""
    warp_bits: int = 0
    """It works to a pixel over 2 to the power of this."""
    matrices: bytes | None = None
    """With MPEG quantisation: intra, then non-intra, row by row."""
    quarter_sample: bool = False
    estimate_bits: tuple[int, ...] = 0, 0, 0
    """Of complexity estimation, in the header of an I-, P- and B-VOP."""
    has_markers: bool = False
    is_partitioned: bool = False
    is_reversible: bool = False

    @cached_property
    def time_bits(self) -> int:
        return max((self.resolution - 1).bit_length(), 1)

    @cached_property
    def address_bits(self) -> int:
        return max((-(-self.width // 16) * -(-self.height // 16) - 1).bit_length(), 1)


def refusal(tool: str) -> UnsupportedError:
    return UnsupportedError(f"this MPEG-4 stream uses {tool}, which halfpel does not decode")


def read_marker(fields: FieldReader, header: str) -> None:
    if not fields.flag():
        raise StreamError(f"the {header} header lacks a marker bit")


def _marked(fields: FieldReader, width: int) -> int:
    value = fields.read(width)
    read_marker(fields, "video object layer's")
    return value


def read_visual_object(payload: bytes) -> Colour:
    fields = FieldReader(payload[:8], "visual object's header")
    fields.read(7 * fields.flag())
    if (type := fields.read(4)) in _OTHER_OBJECTS:
        raise refusal(_OTHER_OBJECTS[type])
    if type != _VIDEO or not fields.flag():
        return Colour()
    full_range = bool(fields.read(4) & 1)
    tags = [fields.read(8) or UNSPECIFIED for _ in range(3)] if fields.flag() else [UNSPECIFIED] * 3
    return Colour(tags[0], tags[1], tags[2], full_range)


def read_layer(payload: bytes) -> Layer:
    fields = FieldReader(payload[:LONGEST_LAYER], "video object layer's header")
    object_type = fields.read(9) & 0xFF
    if object_type in _OTHER_TYPES:
        raise refusal(_OTHER_TYPES[object_type])
    version = fields.read(7) >> 3 if fields.flag() else 1
    aspect, control = _read_aspect(fields), _read_control(fields)
    if shape := fields.read(2):
        raise refusal(_SHAPES[shape])
    _marked(fields, 0)
    resolution = _marked(fields, 16)
    period = fields.read(max((resolution - 1).bit_length(), 1)) if fields.flag() else 0
    _marked(fields, 0)
    width, height = _marked(fields, 13), _marked(fields, 13)
    if not (resolution and width and height):
        raise StreamError(f"the video object layer has a size of {width}x{height}, and {resolution} ticks in a second")
    tools = _read_prediction(fields, version) | _read_coding(fields, version)
    return Layer(
        width=width,
        height=height,
        resolution=resolution,
        period=period,
        object_type=object_type,
        sample_aspect=aspect,
        **control,
        **tools,
    )


def _read_aspect(fields: FieldReader) -> Fraction:
    if (code := fields.read(4)) != _CUSTOM_ASPECT:
        return _ASPECTS.get(code, Fraction(1))
    width, height = fields.read(8), fields.read(8)
    return Fraction(width, height) if width and height else Fraction(1)


def _read_control(fields: FieldReader) -> dict[str, Any]:
    if not fields.flag():
        return {}
    low_delay = bool(fields.read(3) & 1)  # after the chroma format, which has only one meaning
    if not fields.flag():
        return {"low_delay": low_delay}
    rate = (_marked(fields, 15) << 15) | _marked(fields, 15)
    size = (_marked(fields, 15) << 3) | fields.read(3)
    occupancy = (_marked(fields, 11) << 15) | _marked(fields, 15)
    return {"low_delay": low_delay, "buffer": (rate * RATE_UNIT, size * BUFFER_UNIT, occupancy * _OCCUPANCY_UNIT)}


def _read_prediction(fields: FieldReader, version: int) -> dict[str, Any]:
    tools: dict[str, Any] = {"is_interlaced": fields.flag(), "overlapped": not fields.flag()}
    if (sprite := fields.read(1 if version == 1 else 2)) == _STATIC_SPRITE:
        raise refusal("a static sprite")
    if sprite == _GLOBAL_MOTION:
        tools |= {"warping_points": fields.read(6), "warp_bits": fields.read(2) + 1}
        if tools["warping_points"] > 3:
            raise refusal("perspective warping")
        if fields.flag():
            raise refusal("a sprite's change of brightness")
    return tools


def _read_coding(fields: FieldReader, version: int) -> dict[str, Any]:
    if fields.flag() and (fields.read(4) != 5 or fields.read(4) != 8):
        raise refusal("samples of other than 8 bits (N-bit)")
    tools: dict[str, Any] = {}
    if fields.flag():
        tools["matrices"] = _read_matrix(fields, DEFAULT_INTRA) + _read_matrix(fields, DEFAULT_NON_INTRA)
    tools["quarter_sample"] = version != 1 and fields.flag()
    if not fields.flag():
        tools["estimate_bits"] = _read_estimation(fields)
    tools |= {"has_markers": not fields.flag(), "is_partitioned": fields.flag()}
    tools["is_reversible"] = tools["is_partitioned"] and fields.flag()
    for tool in ("NEWPRED", "VOPs of reduced resolution") if version != 1 else ():
        if fields.flag():
            raise refusal(tool)
    if fields.flag():
        raise refusal("an enhancement layer (scalability)")
    return tools


def _read_matrix(fields: FieldReader, default: bytes) -> bytes:
    """A zero ends it early, and the weight before then repeats."""
    if not fields.flag():
        return default
    matrix, weight, has_ended = bytearray(64), 0, False
    for position in ZIGZAG:
        sent = 0 if has_ended else fields.read(8)
        weight, has_ended = sent or weight, not sent
        matrix[position] = weight
    if not matrix[0]:
        raise StreamError("a quantiser matrix is empty")
    return bytes(matrix)


def _read_estimation(fields: FieldReader) -> tuple[int, ...]:
    method, stated = fields.read(2), ""
    for group in _ESTIMATES:
        if not group:
            _marked(fields, 0)
        elif not fields.flag():
            stated += "".join(kind for kind in group if fields.flag())
    if method == 1 and not fields.flag():
        stated += "".join(kind for kind in "IP" if fields.flag())
    return tuple(4 * stated.count("i") + 8 * sum(map(stated.count, kinds)) for kinds in ("I", "IP", "IPB"))


def unit(code: int, *fields: tuple[int, int]) -> bytes:
    """A start code, (value, width) pairs, and stuffing."""
    stuffing = 8 - sum(width for _, width in fields) % 8
    return PREFIX + bytes([code]) + pack_fields(*fields, ((1 << (stuffing - 1)) - 1, stuffing))


def configuration(layer: Layer, profile_and_level: int, colour: Colour) -> bytes:
    """All three headers."""
    signal: Fields = [(0, 1)]
    if colour != Colour():
        tags = [(tag, 8) for tag in (colour.primaries, colour.transfer, colour.matrix)]
        signal = [(1, 1), (_UNKNOWN_SYSTEM, 3), (colour.full_range, 1), (1, 1), *tags]
    sequence = PREFIX + bytes([SEQUENCE, profile_and_level])
    visual_object = unit(VISUAL_OBJECT, (0, 1), (_VIDEO, 4), *signal)
    return sequence + visual_object + PREFIX + bytes([OBJECTS[0]]) + unit(LAYERS[0], *_layer_fields(layer))


def _layer_fields(layer: Layer) -> Fields:
    """Of a progressive layer without global motion."""
    is_later = layer.object_type != SIMPLE
    version: Fields = [(1, 1), (2, 4), (1, 3)] if is_later else [(0, 1)]
    period: Fields = [(1, 1), (layer.period, layer.time_bits)] if layer.period else [(0, 1)]
    partitions: Fields = [(1, 1), (layer.is_reversible, 1)] if layer.is_partitioned else [(0, 1)]
    return [
        *((0, 1), (layer.object_type, 8), *version, *_aspect_fields(layer.sample_aspect)),
        *((1, 1), (_CHROMA_420, 2), (bool(layer.low_delay), 1), *_buffer_fields(layer.buffer)),
        *((0, 2), (1, 1), (layer.resolution, 16), (1, 1), *period),  # a rectangle
        *((1, 1), (layer.width, 13), (1, 1), (layer.height, 13), (1, 1)),
        *((0, 1), (not layer.overlapped, 1), (0, 1 + is_later), (0, 1)),  # no interlace, no sprite, 8 bits
        *(*_matrix_fields(layer.matrices), (layer.quarter_sample, int(is_later)), (1, 1)),  # no estimates
        *((not layer.has_markers, 1), *partitions, (0, 1 + 2 * is_later)),  # no NEWPRED, no layers
    ]


def stated_aspect(aspect: Fraction) -> Fraction:
    """The nearest that a header can hold."""
    shape = max(min(aspect, 1 / aspect).limit_denominator(255), Fraction(1, 255))
    return shape if aspect < 1 else 1 / shape


def _aspect_fields(aspect: Fraction) -> Fields:
    named = [(code, 4) for code, each in _ASPECTS.items() if each == aspect]
    return named or [(_CUSTOM_ASPECT, 4), (aspect.numerator, 8), (aspect.denominator, 8)]


def _buffer_fields(buffer: tuple[int, int, int] | None) -> Fields:
    if buffer is None:
        return [(0, 1)]
    rate, size, occupancy = -(-buffer[0] // RATE_UNIT), -(-buffer[1] // BUFFER_UNIT), buffer[2] // _OCCUPANCY_UNIT
    return [
        *((1, 1), (rate >> 15, 15), (1, 1), (rate & 0x7FFF, 15), (1, 1)),
        *((size >> 3, 15), (1, 1), (size & 7, 3)),
        *((occupancy >> 15, 11), (1, 1), (occupancy & 0x7FFF, 15), (1, 1)),
    ]


def _matrix_fields(matrices: bytes | None) -> Fields:
    if matrices is None:
        return [(0, 1)]
    fields = [(1, 1)]
    for matrix, default in (matrices[:64], DEFAULT_INTRA), (matrices[64:], DEFAULT_NON_INTRA):
        weights = bytes(matrix[position] for position in ZIGZAG)
        sent = (weights.rstrip(weights[-1:]) + weights[-1:] + b"\0")[:64]
        fields += [(0, 1)] if matrix == default else [(1, 1), *((weight, 8) for weight in sent)]
    return fields
