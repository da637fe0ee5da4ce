"""Each level is transformed in patches, which fit in a core's cache and which threads can take in any order.

A patch's buffer has a margin of `MARGIN` samples all round. Neighbours compute what they share twice, and get the same.
"""

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import Struct
from halfpel.stages.jpeg2000.tile import LANES, Band, is_empty
from halfpel.stages.jpeg2000.wavelet.lifting import REACH

WIDTH, HEIGHT = 256, 64
MARGIN = 2 * REACH
STRIDE = WIDTH + 3 * LANES
BUFFER = STRIDE * (HEIGHT + 2 * MARGIN + 2)
HALF_ROW = STRIDE // 2 + 3 * LANES
"""The even or the odd samples of a row, with room before and after."""


class Patch(Struct):
    x: int
    y: int
    width: int
    height: int


@inline
def _across(band: Band) -> int:
    return (band.right - band.left + WIDTH - 1) // WIDTH


@inline
def patch_count(band: Band) -> int:
    return 0 if is_empty(band) else _across(band) * ((band.bottom - band.top + HEIGHT - 1) // HEIGHT)


@inline
def place(patch: Patch, band: Band, number: int) -> None:
    patch.x, patch.y = band.left + number % _across(band) * WIDTH, band.top + number // _across(band) * HEIGHT
    patch.width, patch.height = min(WIDTH, band.right - patch.x), min(HEIGHT, band.bottom - patch.y)
