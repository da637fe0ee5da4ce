"""What a camera can deliver, and which of that comes closest to a wish."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

DEFAULT_SIZE = (1280, 720)
DEFAULT_RATE = Fraction(30)
COMPRESSED = ("mjpeg", "h264", "hevc")
"""In order of preference, after raw pixels. MJPEG costs a decoding; the others add delay too."""
_SAME_RATE = Fraction(99, 100)
"""29.97 is as good as 30."""


class Device(NamedTuple):
    name: str
    """What FFmpeg opens."""
    description: str


class Mode(NamedTuple):
    format: str
    """FFmpeg's name for a pixel format or a codec."""
    width: int
    height: int
    rate: Fraction

    def __str__(self) -> str:
        return f"{self.width}x{self.height} at {float(self.rate):.4g} frames/s ({self.format})"

    def is_fast_enough(self, rate: Fraction) -> bool:
        return self.rate >= rate * _SAME_RATE


def choose(modes: Iterable[Mode], size: tuple[int, int] | None, rate: Fraction | None) -> Mode | None:
    """Over USB 2, raw 720p comes at 10 frames a second, so the choice is often MJPEG.

    The rate counts first, unless only a size was asked for; then the size, and last the format.
    """
    width, height = size or DEFAULT_SIZE
    wanted = rate or DEFAULT_RATE

    def distance(mode: Mode) -> tuple[object, ...]:
        too_slow = 0 if mode.is_fast_enough(wanted) else wanted - mode.rate
        too_small = 1 - min(mode.width / width, mode.height / height, 1)
        other_shape = round(abs(mode.width / mode.height - width / height), 1)
        cost = 1 + COMPRESSED.index(mode.format) if mode.format in COMPRESSED else 0
        needs = (too_small, too_slow) if size and not rate else (too_slow, too_small)
        is_grey = mode.format.startswith("gray")
        return is_grey, *needs, other_shape, mode.width * mode.height, round(abs(mode.rate - wanted)), cost

    return min(modes, key=distance, default=None)
