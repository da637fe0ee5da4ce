"""How the macroblocks of upper layers are predicted (O.4, O.5)."""

import numpy as np

from halfpel.stages.h263.reconstruct import blend_down, filter_h263, scaled_vector
from halfpel.stages.hybrid.picture import BACKWARD, BLOCKS, FORWARD, WHOLE, Macroblock, Picture
from halfpel.stages.hybrid.predict import References, predict_direction, predict_macroblock
from halfpel.stages.hybrid.reconstruct import filter_picture
from halfpel.stages.jit.kernel import outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.variant import Variant
from halfpel.stages.video.blocks.layout import locate_block
from halfpel.stages.video.planes import TILE, Planes, view_tile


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
