"""A still picture, as the codecs and image files hand it to each other."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import StreamError, UnsupportedError, notices
from halfpel.stages.video.frame import LONGEST_SIDE

Pixels = NDArray[Any]
"""uint8 or uint16, over the type's whole range: grey `(height, width)`, or RGB `(height, width, 3)`.

Where a format has alpha, that is one more channel at the end.
"""

MOST_PIXELS = 1 << 28
TAKEN_ON_TRUST = 1 << 24
"""Up to so many pixels, a file that is cut short is decoded however little of it is left."""


@dataclass(frozen=True, slots=True)
class Still:
    pixels: Pixels
    profile: bytes | None = None
    """An ICC profile."""
    dpi: tuple[float, float] | None = None
    """Across and down."""

    def upright(self, orientation: int) -> Self:
        """Undo an orientation of TIFF and EXIF, from 1 to 8."""
        if not 2 <= orientation <= 8:
            return self
        pixels, dpi = self.pixels, self.dpi
        if orientation >= 5:
            pixels, dpi = pixels.swapaxes(0, 1), dpi and (dpi[1], dpi[0])
        down, across = -1 if orientation in (3, 4, 7, 8) else 1, -1 if orientation in (2, 3, 6, 7) else 1
        if pixels.ndim == 2:
            return replace(self, pixels=np.ascontiguousarray(pixels[::down, ::across]), dpi=dpi)
        whole = pixels.view(f"V{pixels[0, 0].nbytes}")  # numpy moves one item much faster than several
        return replace(self, pixels=np.ascontiguousarray(whole[::down, ::across]).view(pixels.dtype), dpi=dpi)


def check_size(width: int, height: int) -> None:
    if max(width, height) > LONGEST_SIDE or width * height > MOST_PIXELS:
        raise UnsupportedError(
            f"a picture of {width}x{height} is too large; the limits are {LONGEST_SIDE} pixels a side "
            f"and {MOST_PIXELS // 1_000_000} megapixels"
        )


def check_promise(width: int, height: int, size: int, least_bits: int) -> None:
    """Refuse a header whose picture is too large, or is large and far more than its `size` bytes can hold."""
    check_size(width, height)
    if width * height > TAKEN_ON_TRUST and 8 * size < least_bits:
        raise StreamError(f"the header promises a picture of {width}x{height}, which {size} bytes cannot hold")


def plausible_dpi(dpi: Any) -> tuple[float, float] | None:
    """Files that know no resolution give 0, 1, or anything at all."""
    return (float(dpi[0]), float(dpi[1])) if dpi and all(1 < dots <= 0xFFFF for dots in dpi) else None


def full_range(samples: NDArray[Any], depth: int, bits: int) -> Pixels:
    """Repeats their bits until they fill 8 or 16, so that a shift to the right gives them back. Any more are cut."""
    samples = np.array(samples >> depth - bits if depth > bits else samples, f"uint{bits}")
    samples <<= max(bits - depth, 0)
    while depth < bits:
        samples |= samples >> depth
        depth *= 2
    return samples


def in_eight_bits(pixels: Pixels) -> Pixels:
    return pixels if pixels.itemsize == 1 else ((pixels.astype(np.uint32) + 128) // 257).astype(np.uint8)


def flattened(pixels: Pixels, name: str) -> Pixels:
    """Grey or RGB, from one to four channels. The second of two and the fourth of four are alpha."""
    if pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1:]
        most = np.iinfo(pixels.dtype).max
        if alpha.min() < most:
            notices.warning(f"{name} has transparent parts, which are put on white")
            pixels = most - (((most - pixels).astype(np.uint32) * alpha + most // 2) // most).astype(pixels.dtype)
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)
