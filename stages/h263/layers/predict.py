"""How the macroblocks of upper layers are predicted, and their vectors (O.4, O.5)."""

import numpy as np

from halfpel.stages.h263.reconstruct import blend_down, filter_h263, scaled_vector
from halfpel.stages.h263.syntax.codes import has_intra_cbpy
from halfpel.stages.hybrid.picture import B_PICTURE, BACKWARD, BLOCKS, FORWARD, INTRA, WHOLE, Macroblock, Picture
from halfpel.stages.hybrid.predict import References, predict_direction, predict_macroblock
from halfpel.stages.hybrid.reconstruct import filter_picture
from halfpel.stages.hybrid.vectors import median
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.variant import Variant
from halfpel.stages.video.blocks.layout import locate_block
from halfpel.stages.video.planes import TILE, Planes, view_tile


@inline
def sends_vector(picture: Picture, macroblock: Macroblock, has_texture: bool, direction: int) -> bool:
    """Whether one that is not skipped has MVDFW (0) or MVDBW (1)."""
    if not macroblock.mode & (FORWARD << direction) or macroblock.is_direct:
        return False
    return picture.type == B_PICTURE or (direction == 0 and (has_texture or macroblock.mode == FORWARD))


@inline
def takes_intra_cbpy(modes: int, picture: Picture, mode: int, pattern: int) -> bool:
    is_upward = picture.type != B_PICTURE and (mode & BACKWARD) != 0
    return mode == INTRA or is_upward or has_intra_cbpy(modes, pattern)


@inline
def _offered(picture: Picture, address: int, exists: bool, segment: int, direction: int) -> tuple[int, int]:
    if exists and picture.macroblocks[address].segment == segment and not picture.macroblocks[address].is_direct:
        vectors = picture.macroblocks[address].vectors
        return int(vectors[8 * direction]), int(vectors[8 * direction + 1])
    return 0, 0


@outline
def predict_in_direction(picture: Picture, address: int, column: int, direction: int) -> tuple[int, int]:
    """By the median, as in a P picture. A neighbour that has sent no vector in this direction offers zero."""
    segment, above = picture.macroblocks[address].segment, address - picture.columns
    left_x, left_y = _offered(picture, address - 1, column > 0, segment, direction)
    if above < 0 or picture.macroblocks[above].segment != segment:
        return left_x, left_y
    above_x, above_y = _offered(picture, above, True, segment, direction)
    corner_x, corner_y = _offered(picture, above + 1, column + 1 < picture.columns, segment, direction)
    return median(left_x, above_x, corner_x), median(left_y, above_y, corner_y)


@outline
def set_direct(picture: Picture, colocated: Macroblock, macroblock: Macroblock) -> None:
    """The vectors of the same macroblock in the future reference, scaled by time."""
    macroblock.mode, macroblock.is_direct, macroblock.motion_type = FORWARD | BACKWARD, True, colocated.motion_type
    for i in range(8):
        vector = int(colocated.vectors[i])
        macroblock.vectors[i] = scaled_vector(vector, picture.since_past, picture.span)
        macroblock.vectors[8 + i] = scaled_vector(vector, picture.since_past - picture.span, picture.span)


@outline
def predict_either_way(
    picture: Picture, references: References, macroblock: Macroblock, column: int, row: int, target: Planes
) -> None:
    """The mean of two predictions is rounded down."""
    is_whole, tile = macroblock.motion_type == WHOLE, new(Planes)
    view_tile(tile, scratch(np.uint8, TILE), 8)
    for direction in range(2):
        if macroblock.mode & (FORWARD << direction):
            source, vectors = references.backward if direction else references.forward, macroblock.vectors
            out = tile if direction and macroblock.mode & FORWARD else target
            predict_direction(picture, source, vectors[8 * direction :], is_whole, (column, row), out, False)
    for block in range(BLOCKS * (macroblock.mode == FORWARD | BACKWARD)):
        blend_down(locate_block(target, block, False), locate_block(tile, block, False), (0, 8), (0, 8))


VARIANT = Variant({predict_macroblock: predict_either_way, filter_picture: filter_h263})
