"""Where the 8x8 blocks of a macroblock lie.

Blocks 0 to 3 are luma, in raster order. Then come Cb and Cr, and in 4:2:2 the lower Cb and Cr. With *field DCT*, the
upper blocks hold the macroblock's even lines and the lower ones its odd lines.
"""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import choose
from halfpel.stages.jit.structs import U8
from halfpel.stages.video.planes import Planes

COMPONENTS = np.array([0, 0, 0, 0, 1, 2, 1, 2], np.uint8)
"""Whether each block is Y, Cb or Cr."""


@inline
def first_line(block: int, by_field: bool) -> int:
    """Of a block, within its macroblock."""
    is_lower = (block >> 1) & 1
    return is_lower * (1 if by_field else 8)


@inline
def locate_block(target: Planes, block: int, field_dct: bool) -> tuple[U8, int]:
    """A block's first pixel and its stride, in a view of its macroblock. The chroma of 4:2:0 is never split."""
    luma = block < 4
    plane = target.y if luma else target.cr if block & 1 else target.cb
    stride = choose(luma, target.stride, target.chroma_stride)
    by_field = field_dct and (luma or target.chroma_lines == 16)
    return plane[first_line(block, by_field) * stride + choose(luma, 8 * (block & 1), 0) :], stride << by_field
