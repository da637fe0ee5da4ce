"""Deep samples as kernels see them."""

import numpy as np

from halfpel.stages.h264.picture import Slice
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import recast
from halfpel.stages.jit.structs import I16
from halfpel.stages.jit.vector import I16x16, maximum, minimum
from halfpel.stages.video.planes import Planes


@inline
def plane_of(frame: Planes, plane: int) -> tuple[I16, int]:
    """The samples of Y, Cb or Cr, and their stride."""
    pixels = frame.y if plane == 0 else frame.cb if plane == 1 else frame.cr
    return recast(pixels, np.int16), (frame.chroma_stride if plane else frame.stride) >> 1


@inline
def size_in(frame: Planes, plane: int) -> tuple[int, int]:
    """The width and height of a macroblock in a plane."""
    return (8, frame.chroma_lines) if plane else (16, 16)


@inline
def corner_in(frame: Planes, plane: int, place: tuple[int, int]) -> int:
    """Where the macroblock at a column and row starts in a plane."""
    (column, row), (width, height), (_, stride) = place, size_in(frame, plane), plane_of(frame, plane)
    return row * height * stride + column * width


@inline
def depth_of(slice: Slice, plane: int) -> int:
    return slice.chroma_depth if plane else slice.luma_depth


@inline
def clipped(samples: I16x16, depth: int) -> I16x16:
    return minimum(maximum(samples, 0), (1 << depth) - 1)
