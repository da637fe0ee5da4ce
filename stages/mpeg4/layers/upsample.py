"""Brings a frame of the base to the size of a spatial layer (7.9.2.4).

The filter is bilinear in sixteenths, and rounds once. The first samples of the two grids coincide, in chroma too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import I16, U8, Struct
from halfpel.stages.jit.vector import convert, interleave, load, saturate, store
from halfpel.stages.mpeg4.syntax.layer import Sampling
from halfpel.stages.video.frame import Frame, Plane, VideoFormat

PHASES = 16
DOUBLE = Sampling(2, 1, 2, 1)


class _Plane(Struct):
    pixels: U8
    stride: int
    width: int
    height: int


@dataclass(frozen=True, slots=True)
class Upsampler:
    sampling: Sampling

    def __call__(self, frame: Frame, format: VideoFormat) -> Frame:
        """Both frames are padded, and their padding counts as a part of them."""
        result = Frame.allocate(format, frame.time)
        assert frame.padded is not None and result.padded is not None
        self.fill(result.padded, frame.padded)
        if frame.alpha is not None:
            sides = zip(frame.y.shape, result.y.shape, strict=True)
            result.alpha = frame.alpha[np.ix_(*(np.arange(new) * old // new for old, new in sides))]
        return result

    def fill(self, targets: Sequence[Plane], sources: Sequence[Plane]) -> None:
        line = np.empty(sources[0].shape[1] + 1, np.int16)
        for planes in zip(sources, targets, strict=True):
            small, large = (
                _Plane(pixels=each, stride=each.strides[0], width=each.shape[1], height=len(each)) for each in planes
            )
            _upsample(small, large, line, *self.sampling)


@inline
def _place(at: int, n: int, m: int, size: int) -> tuple[int, int]:
    """The small plane's sample at or before a large one, and the phase from it to the next."""
    return min(at * m // n, size - 1), (PHASES * (at * m % n) + n // 2) // n


@kernel
def _upsample(small: _Plane, large: _Plane, line: I16, across_n: int, across_m: int, down_n: int, down_m: int) -> None:
    """Widths are multiples of 8."""
    for y in range(large.height):
        top, phase = _place(y, down_n, down_m, small.height)
        above, below = small.pixels[top * small.stride :], small.pixels[min(top + 1, small.height - 1) * small.stride :]
        for x in range(0, small.width, 8):
            first, second = convert(load(above, x, 8), np.int16), convert(load(below, x, 8), np.int16)
            store(line, x, first * PHASES + (second - first) * phase)
        line[small.width] = line[small.width - 1]
        out = large.pixels[y * large.stride :]
        done = _double(line, out, min(small.width, large.width >> 4 << 3)) if across_n == 2 * across_m else 0
        for x in range(done, large.width):
            left, phase = _place(x, across_n, across_m, small.width)
            out[x] = ((PHASES - phase) * line[left] + phase * line[left + 1] + 128) >> 8


@inline
def _double(line: I16, out: U8, count: int) -> int:
    """Return how many samples it has made of so many."""
    for x in range(0, count, 8):
        own = load(line, x, 8)
        store(out, 2 * x, saturate(interleave((own + 8) >> 4, (own + load(line, x + 1, 8) + 16) >> 5), np.uint8))
    return 2 * count
