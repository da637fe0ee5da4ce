"""Fits a video to what sequence headers can say: frame rate, aspect, profile and level."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

from halfpel.stages.errors import SettingError, notices
from halfpel.stages.mpeg.syntax.sequence import BIT_RATE_UNIT, BUFFER_UNIT, Sequence
from halfpel.stages.mpeg.syntax.tables import DISPLAY_ASPECTS, FRAME_RATES, PEL_ASPECTS
from halfpel.stages.video.frame import MAX_PIXELS, SMPTE170M, UNSPECIFIED, Colour, VideoFormat


@dataclass(frozen=True, slots=True)
class Level:
    """Upper bounds (H.262, tables 8-8 to 8-13)."""

    indication: int
    width: int
    height: int
    rate: int
    samples_per_second: int
    bitrate: int
    buffer_bits: int
    reach: tuple[int, int] = 2047, 255
    """The longest vector, across and down, in half pixels."""

    def holds(self, format: VideoFormat) -> bool:
        samples = 256 * format.columns * format.rows * format.rate
        small = format.width <= self.width and format.height <= self.height
        return small and format.rate <= self.rate and samples <= self.samples_per_second


# Low Level is left out: every decoder has Main, and Low's 4 Mbit/s would cap the quality of small pictures.
MAIN_PROFILE = (
    Level(0x48, 720, 576, 30, 10_368_000, 15_000_000, 1_835_008),
    Level(0x46, 1440, 1088, 60, 47_001_600, 60_000_000, 7_340_032),
    Level(0x44, 1920, 1088, 60, 62_668_800, 80_000_000, 9_781_248),
)
PROFILE_422 = (
    Level(0x85, 720, 608, 30, 11_059_200, 50_000_000, 9_437_184),
    Level(0x82, 1920, 1088, 60, 62_668_800, 300_000_000, 47_185_920),
)
CONSTRAINED = Level(0, 768, 576, 30, 396 * 25 * 256, 1_856_000, 20 * BUFFER_UNIT, (127, 127))
"""MPEG-1's constrained parameters, which also allow no more than 396 macroblocks."""

MPEG1_SIZE = 4095, 2800
"""Slices can start on no lower row."""
MPEG2_SIZE = 16383, 16383
MPEG1_MOST = (0x3FFFF - 1) * BIT_RATE_UNIT, 1023 * BUFFER_UNIT
"""The largest bitrate and buffer that its header holds."""
RATE_TOLERANCE = 0.0005
"""Half of the step from 29.97 to 30."""
ASPECT_TOLERANCE = 0.04


def codable_format(format: VideoFormat, mpeg2: bool) -> VideoFormat:
    """The nearest format that the codec can carry. The user is told of any difference."""
    name, (width, height) = ("MPEG-2", MPEG2_SIZE) if mpeg2 else ("MPEG-1", MPEG1_SIZE)
    size = f"{format.width}x{format.height}"
    if format.width > width or format.height > height or format.width * format.height > MAX_PIXELS:
        limit = f"{width}x{height} and {MAX_PIXELS:,} pixels"
        raise SettingError(f"{size} is past the limit for {name} of {limit}; choose a smaller --size")
    if format.width % 4096 == 0 or format.height % 4096 == 0:
        notices.warning(f"{name} forbids multiples of 4096, so some players may refuse {size}; --size avoids that.")
    code, extension = _rate_fields(format.rate, mpeg2)
    rate = _rate_of(code, extension)
    if abs(rate / format.rate - 1) > RATE_TOLERANCE:
        how = "some frames last longer" if rate > format.rate else "some frames are dropped"
        notices.warning(f"{name} lacks {_fps(format.rate)}; coding it as {_fps(rate)}. To keep the length, {how}.")
    elif extension != (0, 0):
        notices.info(
            f"{_fps(rate)} is signalled through MPEG-2's frame rate extension, which some hardware players ignore; "
            "--fps 25 or 30 repeats frames instead."
        )
    format = replace(format, rate=rate)
    if not mpeg2:
        return replace(format, colour=Colour(matrix=SMPTE170M), chroma="420", field_order="progressive")
    return format


def _fps(rate: Fraction) -> str:
    return f"{float(rate):.5g} frames/s"


def _rate_of(code: int, extension: tuple[int, int]) -> Fraction:
    return Fraction(*FRAME_RATES[code]) * (extension[0] + 1) / (extension[1] + 1)


def _rate_fields(rate: Fraction, mpeg2: bool) -> tuple[int, tuple[int, int]]:
    """The rate itself if it can be signalled. Else the least whole multiple, or the next rate up, or the highest."""
    for code, (frames, seconds) in FRAME_RATES.items():
        if frames * rate.denominator == seconds * rate.numerator:
            return code, (0, 0)
    extensions = [(n, d) for d in range(32) for n in range(4)] if mpeg2 else [(0, 0)]
    choices = [(code, extension) for extension in extensions for code in FRAME_RATES]
    ratios = [
        FRAME_RATES[code][0] * (n + 1) / (FRAME_RATES[code][1] * (d + 1) * float(rate)) for code, (n, d) in choices
    ]

    def rank(ratio: float) -> tuple[int, float, float]:
        miss = round(abs(ratio / max(round(ratio), 1) - 1), 9)
        if miss <= RATE_TOLERANCE and (round(ratio) == 1 or not mpeg2):
            return 0, round(ratio), miss
        return (1, round(ratio, 9), 0) if ratio > 1 else (2, -round(ratio, 9), 0)

    plain = [i for i, ratio in enumerate(ratios[: len(FRAME_RATES)]) if abs(ratio - 1) <= RATE_TOLERANCE]
    return choices[min(plain or range(len(choices)), key=lambda i: rank(ratios[i]))]


def choose_level(format: VideoFormat, mpeg2: bool, bitrate: int, buffer_bits: int) -> Level:
    """The lowest level that holds the format and the rate. Past them all, the highest, grown in proportion."""
    levels = MAIN_PROFILE if format.chroma == "420" else PROFILE_422
    for level in levels:
        if level.holds(format) and bitrate <= level.bitrate and buffer_bits <= level.buffer_bits:
            break
    else:
        if mpeg2:
            excess = (
                f"{format.width}x{format.height} at {_fps(format.rate)}"
                if not level.holds(format)
                else "This bitrate or buffer"
            )
            notices.warning(f"{excess} is past every MPEG-2 level. Software plays it, but hardware may not.")
        growth = ceil(256 * format.columns * format.rows * max(float(format.rate), 30) / level.samples_per_second)
        level = replace(level, bitrate=growth * level.bitrate, buffer_bits=growth * level.buffer_bits)
    if mpeg2:
        return level
    if bitrate > MPEG1_MOST[0] or buffer_bits > MPEG1_MOST[1]:
        raise SettingError("MPEG-1 carries at most 104M bits a second and a buffer of 16M; use --codec mpeg2")
    return replace(
        level,
        bitrate=min(level.bitrate, MPEG1_MOST[0]),
        buffer_bits=min(level.buffer_bits, MPEG1_MOST[1]),
        reach=(1023, 1023),
    )


def is_constrained(format: VideoFormat, bitrate: int, buffer_bits: int) -> bool:
    small = CONSTRAINED.holds(format) and format.rows * format.columns <= 396
    return small and bitrate <= CONSTRAINED.bitrate and buffer_bits <= CONSTRAINED.buffer_bits


def new_sequence(format: VideoFormat, mpeg2: bool, level: Level, bitrate: int, buffer_bits: int) -> Sequence:
    rate_code, extension = _rate_fields(format.rate, mpeg2)
    described = format.colour != Colour() and mpeg2
    return Sequence(
        format.width,
        format.height,
        _aspect_code(format, mpeg2),
        rate_code,
        -(-bitrate // BIT_RATE_UNIT),
        -(-buffer_bits // BUFFER_UNIT),
        mpeg2=mpeg2,
        profile_and_level=level.indication,
        progressive=format.field_order == "progressive",
        chroma=format.chroma,
        rate_extension=extension,
        colour=replace(format.colour, matrix=format.colour.matrix or UNSPECIFIED) if described else None,
    )


def _aspect_code(format: VideoFormat, mpeg2: bool) -> int:
    if mpeg2:
        aspects = {1: 1.0} | {code: w * format.height / (h * format.width) for code, (w, h) in DISPLAY_ASPECTS.items()}
    else:
        aspects = {code: 10000 / height for code, height in PEL_ASPECTS.items()}
    errors = {code: round(abs(aspect / format.sample_aspect - 1), 9) for code, aspect in aspects.items()}
    code = min(errors, key=errors.__getitem__)
    width = round(format.width * format.sample_aspect)
    if width == format.width:  # square, as near as can be shown
        return 1
    if errors[code] > ASPECT_TOLERANCE:
        notices.warning(f"The stream cannot say the shape of these pixels; --size {width}x{format.height} keeps it.")
    return code
