"""Reads the video usability information (E.1) that ends a sequence parameter set."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from halfpel.stages.errors import StreamError
from halfpel.stages.h264.syntax.levels import MOST_REFERENCES
from halfpel.stages.h264.syntax.nal import HeaderReader
from halfpel.stages.h264.syntax.tables import SAMPLE_ASPECTS
from halfpel.stages.video.frame import Colour, VideoFormat

EXTENDED_ASPECT = 255
"""The aspect_ratio_idc after which the ratio itself follows."""
RATE_SHIFT, SIZE_SHIFT = 6, 4
"""What is added to bit_rate_scale and to cpb_size_scale (E.2.2)."""


@dataclass(frozen=True, slots=True)
class Hrd:
    """The buffer of the hypothetical reference decoder (E.1.2). Of several schedules, this is the first."""

    bitrate: int
    bits: int
    is_constant: bool = False
    initial_delay_bits: int = 24
    removal_delay_bits: int = 24
    output_delay_bits: int = 24
    """These three are the lengths of fields in buffering period and picture timing SEI."""


@dataclass(slots=True)
class Usability:
    format: VideoFormat
    is_timed: bool = False
    hrd: Hrd | None = None
    has_pic_struct: bool = False
    reordered_frames: int | None = None


def read_usability(fields: HeaderReader, format: VideoFormat) -> Usability:
    """Some cameras cut it short, so what can be read counts."""
    usability = Usability(format)
    with suppress(StreamError):
        usability = _read_display(fields, format)
        _read_restrictions(fields, usability)
    return usability


def _read_display(fields: HeaderReader, format: VideoFormat) -> Usability:
    """The sample aspect ratio, the colours and the frame rate."""
    is_timed = False
    if fields.flag():  # aspect_ratio_info_present_flag
        code = fields.read(8)
        known = SAMPLE_ASPECTS[code - 1] if 0 < code <= len(SAMPLE_ASPECTS) else (1, 1)
        aspect = (fields.read(16), fields.read(16)) if code == EXTENDED_ASPECT else known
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
    return Usability(format, is_timed)


def _read_restrictions(fields: HeaderReader, usability: Usability) -> None:
    """The rest: the buffer, and max_num_reorder_frames."""
    of_units, of_slices = _read_hrd(fields), _read_hrd(fields)  # for all NAL units, and for the VCL alone
    if of_units or of_slices:
        fields.flag()  # low_delay_hrd_flag
    usability.hrd, usability.has_pic_struct = of_units or of_slices, fields.flag()
    if fields.flag():
        _limits = fields.flag(), [fields.unsigned() for _ in range(4)]
        usability.reordered_frames = fields.unsigned(MOST_REFERENCES)


def _read_hrd(fields: HeaderReader) -> Hrd | None:
    if not fields.flag():
        return None
    count, rate_shift, size_shift = fields.unsigned(31) + 1, RATE_SHIFT + fields.read(4), SIZE_SHIFT + fields.read(4)
    (rate, size, is_constant), *_ = [(fields.unsigned(), fields.unsigned(), fields.flag()) for _ in range(count)]
    initial, removal, output, _time_offset = (fields.read(5) for _ in range(4))
    return Hrd((rate + 1) << rate_shift, (size + 1) << size_shift, is_constant, initial + 1, removal + 1, output + 1)
