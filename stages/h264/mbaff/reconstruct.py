"""Reconstructs a pair of macroblocks. A field macroblock is an ordinary one, in a view of its own field."""

import numpy as np

from halfpel.stages.h264 import intra
from halfpel.stages.h264.inter import Frames
from halfpel.stages.h264.intra import EDGE
from halfpel.stages.h264.picture import INTRA_NXN, LEFT, LOWER_LEFT, MIDDLE_LEFT, TOP_LEFT, UPPER_LEFT, Picture
from halfpel.stages.h264.reconstruct import reconstruct_macroblock
from halfpel.stages.h264.wavefront import wait_for_above
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import I64, U8
from halfpel.stages.jit.vector import load, store
from halfpel.stages.video.planes import Planes, view_field

_CORNERS = np.array([0, UPPER_LEFT, MIDDLE_LEFT, LOWER_LEFT], np.uint8)
"""For each row of blocks on the left edge, what must be there for it to have a corner sample."""


@inline
def reconstruct_pair(picture: Picture, frames: Frames, frame: Planes, place: tuple[int, int], progress: I64) -> None:
    (column, row), field = place, new(Planes)
    for is_bottom in range(2):
        macroblock = picture.macroblocks[(2 * row + is_bottom) * picture.columns + column]
        if macroblock.kind >= INTRA_NXN:
            wait_for_above(progress, row, column, picture.columns)
        view_field(field, frame, is_bottom)
        view, row_in_view = (field, row) if macroblock.is_field else (frame, 2 * row + is_bottom)
        reconstruct_macroblock(picture, frames, view, macroblock, (column, row_in_view))


@inline
def block_neighbours(around: int, block: int, is_8x8: bool) -> int:
    found = intra.block_neighbours(around & (UPPER_LEFT - 1), block, is_8x8)
    if around >= UPPER_LEFT and (block & 3) == 0:
        half, corner = LOWER_LEFT if block >= 8 else UPPER_LEFT, _CORNERS[block >> 2]
        found |= (LEFT * ((around & half) != 0)) | (TOP_LEFT * ((around & corner) != 0))
    return found


@outline
def predict_chroma_at(pixels: U8, at: int, stride: int, neighbours: int, mode: int, target: U8) -> None:
    """Where only half of the left side may be used, only that half is predicted from it."""
    intra.predict_chroma_at(pixels, at, stride, neighbours, mode, target)
    if neighbours & (UPPER_LEFT | LOWER_LEFT):
        edge, block = scratch(np.uint8, EDGE), scratch(np.uint8, 64)
        intra.gather_edge(pixels, at, stride, 8, neighbours | LEFT, edge)
        intra.predict_chroma(edge, neighbours | LEFT, mode, block, 8)
        first = 0 if neighbours & UPPER_LEFT else 4
        for line in range(first, first + 4):
            store(target, line * stride, load(block, 8 * line, 8))
