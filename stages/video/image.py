"""Pictures that are not YCbCr yet."""

from dataclasses import dataclass, field
from typing import Literal

from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import BT709, SMPTE170M, Colour, Plane

Layout = Literal["rgb", "bgr", "grey"]

FROM_RGB = Colour(primaries=BT709, transfer=BT709, matrix=SMPTE170M)
"""How images are coded: sRGB's primaries, and BT.601's matrix, which is what a player that reads no tags assumes."""


@dataclass(slots=True, eq=False)
class Image:
    """Full-range 8-bit pixels: `(height, width, 3)`, or `(height, width)` if grey.

    Until it is scaled, a caller's array may have one channel more, which then becomes `alpha`.
    """

    pixels: Plane
    layout: Layout = "rgb"
    time: float = 0.0
    trace: Trace = field(default_factory=Trace, repr=False)
    alpha: Plane | None = field(default=None, repr=False)
