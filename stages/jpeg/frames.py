"""How the samples of a video frame, which are limited range, relate to the full-range components of a JPEG picture."""

from typing import NamedTuple

from halfpel.stages.dsp.matrices import BLACK, CHROMA_RANGE, LUMA_RANGE, NEUTRAL
from halfpel.stages.video.frame import BT470BG, Colour

COLOUR = Colour(matrix=BT470BG)
"""JPEG files have one colour matrix (T.871)."""


class Range(NamedTuple):
    """The scale of one component. Its origin is black for luma, and no colour for chroma."""

    frame_origin: int
    jpeg_origin: int
    frame_span: int
    """What JPEG's span of 255 is in a frame."""


RANGES = Range(BLACK, 0, LUMA_RANGE), Range(NEUTRAL, NEUTRAL, CHROMA_RANGE), Range(NEUTRAL, NEUTRAL, CHROMA_RANGE)
"""Of Y, Cb and Cr."""
