"""H.263's own tools of reconstruction: overlapped compensation, the B pictures of PB-frames, and deblocking."""

import numpy as np

from halfpel.stages.h263.deblock import deblock
from halfpel.stages.h263.modes import ADVANCED_PREDICTION, DEBLOCKING, MODIFIED_QUANTISATION, SLICES
from halfpel.stages.h263.syntax.headers import INTER, B, PictureHeader
from halfpel.stages.hybrid.overlap import predict_overlapped
from halfpel.stages.hybrid.picture import BACKWARD, BLOCKS, WHOLE, Macroblock, Picture
from halfpel.stages.hybrid.predict import References, chroma_component, predict_direction, predict_macroblock
from halfpel.stages.hybrid.reconstruct import filter_picture
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.variant import Variant
from halfpel.stages.jit.vector import average, load, store, where
from halfpel.stages.video.blocks.layout import locate_block
from halfpel.stages.video.planes import TILE, Planes, view_tile

_COLUMNS = np.arange(8, dtype=np.int8)


def describe(picture: Picture, header: PictureHeader) -> None:
    """Set what reconstruction needs to know of a header. Edges repeat from whole macroblocks on, whatever the size."""
    modes = header.options.modes
    picture.width, picture.height, picture.rounding = 16 * picture.columns, 16 * picture.rows, header.rounding
    picture.overlapped, picture.has_slices = modes & ADVANCED_PREDICTION != 0, modes & SLICES != 0
    picture.deblocked, picture.finer_chroma = modes & DEBLOCKING != 0, modes & MODIFIED_QUANTISATION != 0
    if header.type > INTER:  # upper layers overlap nothing, and B pictures are not filtered
        picture.overlapped, picture.deblocked = False, picture.deblocked and header.type != B


@inline
def scaled_vector(vector: int, ticks: int, span: int) -> int:
    """Rounded towards zero."""
    size = abs(vector * ticks) // span
    return -size if vector * ticks < 0 else size


@inline
def _inside(vector: int, start: int, side: int) -> tuple[int, int]:
    """The range of a block's pixels that a component keeps within their macroblock. The block lies at `start` in it."""
    return min(max(-(vector >> 1) - start, 0), 8), max(min(side - ((vector + 1) >> 1) - start, 8), 0)


@inline
def blend_down(
    forward: tuple[U8, int], backward: tuple[U8, int], across: tuple[int, int], down: tuple[int, int]
) -> None:
    """The mean of the two, rounded down, within those ranges."""
    (pixels, stride), (others, other_stride), (left, right), (top, bottom) = forward, backward, across, down
    columns = load(_COLUMNS, 0, 8)
    for line in range(top, bottom):
        own = load(pixels, line * stride, 8)
        mean = average(own ^ 255, load(others, line * other_stride, 8) ^ 255) ^ 255
        store(pixels, line * stride, where(columns < left, own, where(columns < right, mean, own)))


@outline
def _add_backward(
    picture: Picture, future: Planes, macroblock: Macroblock, place: tuple[int, int], target: Planes
) -> None:
    """In a PB-frame, only pixels that point into the P picture's same macroblock are predicted both ways (G.5)."""
    tile, vectors = new(Planes), macroblock.vectors[8:]
    view_tile(tile, scratch(np.uint8, TILE), 8)
    predict_direction(picture, future, vectors, False, place, tile, False)
    across = _inside(chroma_component(vectors[0] + vectors[2] + vectors[4] + vectors[6]), 0, 8)
    down = _inside(chroma_component(vectors[1] + vectors[3] + vectors[5] + vectors[7]), 0, 8)
    for block in range(BLOCKS - 1, -1, -1):
        if block < 4:
            across = _inside(vectors[2 * block], 8 * (block & 1), 16)
            down = _inside(vectors[2 * block + 1], 4 * (block & 2), 16)
        blend_down(locate_block(target, block, False), locate_block(tile, block, False), across, down)


@inline
def predict_h263(
    picture: Picture, references: References, macroblock: Macroblock, column: int, row: int, target: Planes
) -> None:
    if picture.overlapped:
        predict_overlapped(picture, references.forward, macroblock, column, row, target)
        return
    is_whole = macroblock.motion_type == WHOLE
    predict_direction(picture, references.forward, macroblock.vectors, is_whole, (column, row), target, False)
    if macroblock.mode & BACKWARD:
        _add_backward(picture, references.backward, macroblock, (column, row), target)


@inline
def filter_h263(picture: Picture, frame: Planes) -> None:
    if picture.deblocked:
        deblock(picture, frame)


VARIANT = Variant({predict_macroblock: predict_h263, filter_picture: filter_h263})
