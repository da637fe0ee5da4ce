"""What the headers above the picture say."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from halfpel.stages.mpeg.syntax.tables import (
    DISPLAY_ASPECTS,
    FRAME_RATES,
    PEL_ASPECTS,
    UNOFFICIAL_FRAME_RATES,
)
from halfpel.stages.video.blocks.matrices import DEFAULT_INTRA, DEFAULT_NON_INTRA
from halfpel.stages.video.frame import SMPTE170M, UNSPECIFIED, Chroma, Colour, FieldOrder, VideoFormat

BIT_RATE_UNIT = 400
BUFFER_UNIT = 16 * 1024


@dataclass(frozen=True)
class Sequence:
    """The sequence header with its extensions."""

    width: int
    height: int
    aspect_code: int
    rate_code: int
    bit_rate: int
    """In units of `BIT_RATE_UNIT`."""
    vbv_buffer_size: int
    """In units of `BUFFER_UNIT`."""
    constrained_parameters: bool = False
    matrices: bytes = (DEFAULT_INTRA + DEFAULT_NON_INTRA) * 2
    """Row by row: intra and non-intra for luma, then for chroma."""
    mpeg2: bool = False
    profile_and_level: int = 0
    progressive: bool = True
    chroma: Chroma = "420"
    low_delay: bool = False
    rate_extension: tuple[int, int] = (0, 0)
    colour: Colour | None = None

    @cached_property
    def columns(self) -> int:
        return self.format(top_field_first=True).columns

    @cached_property
    def rows(self) -> int:
        return self.format(top_field_first=True).rows

    @cached_property
    def rate(self) -> Fraction:
        numerator, denominator = (FRAME_RATES | UNOFFICIAL_FRAME_RATES).get(self.rate_code, FRAME_RATES[3])
        return Fraction(numerator * (self.rate_extension[0] + 1), denominator * (self.rate_extension[1] + 1))

    @cached_property
    def sample_aspect(self) -> Fraction:
        # H.262 relates the aspect to the size in the display extension. DVDs put a pan-and-scan window there and still
        # mean the whole picture, and so do players.
        if not self.mpeg2:
            return Fraction(10000, PEL_ASPECTS.get(self.aspect_code, 10000)).limit_denominator(255)
        width, height = DISPLAY_ASPECTS.get(self.aspect_code, (self.width, self.height))
        return Fraction(width * self.height, height * self.width)

    def format(self, top_field_first: bool) -> VideoFormat:
        order: FieldOrder = "progressive" if self.progressive else "top" if top_field_first else "bottom"
        colour = self.colour or Colour(matrix=UNSPECIFIED if self.mpeg2 else SMPTE170M)
        return VideoFormat(self.width, self.height, self.rate, self.sample_aspect, colour, self.chroma, order)


@dataclass(frozen=True, slots=True)
class Group:
    """The group of pictures header."""

    time_code: tuple[int, int, int, int]
    """Hours, minutes, seconds and pictures."""
    closed: bool
    broken_link: bool = False
    drop_frame: bool = False
    """The time code leaves out numbers to keep up with NTSC's clock."""
