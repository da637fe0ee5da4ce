"""Tells the codec-neutral concealment what a picture knows about motion, and about brightness."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.hybrid.picture import (
    B_PICTURE,
    BACKWARD,
    BLOCKS,
    FORWARD,
    I_PICTURE,
    INTRA,
    LOST,
    CodedPicture,
    Picture,
    position_of,
    value_of,
)
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.structs import U8
from halfpel.stages.video.blocks.layout import locate_block
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.planes import Planes, view_macroblock
from halfpel.stages.video.playback.conceal import NO_VECTOR, Vectors, conceal

_LONGEST_VECTOR = 4096


@dataclass(slots=True, eq=False)
class Reference:
    """A frame, with the motion that led to it, which is the best hint there is of the motion around it."""

    frame: Frame
    planes: Planes
    coded: CodedPicture
    past_pts: int | None = None
    """Of the frame that its motion leads to."""
    pixels: object = None
    """Keeps the planes from being used again, whatever a caller does to the frame."""
    motion: Vectors | None = None
    """If some was made up."""
    own: Any = None
    """See `OwnPictures`."""

    @property
    def nbytes(self) -> int:
        return self.coded.format.width * self.coded.format.height * 3 // 2


def conceal_picture(target: Reference, past: Reference | None, future: Reference | None) -> NDArray[np.bool_] | None:
    """Fill in what a picture lacks. A macroblock that has its vectors keeps its prediction. Return which it touched."""
    picture = target.coded.picture
    records, shape = picture.macroblocks, (picture.rows, picture.columns)
    touched = ((records["mode"] == LOST) | records["lacks_texture"]).reshape(shape)
    lost = touched & (records["mode"] <= INTRA).reshape(shape)
    if lost.any():
        vectors = target.motion = _vectors(picture)
        planes = (None if each is None else each.planes for each in (past, future))
        conceal(target.planes, lost, vectors, _hints(target, past, future), *planes)
        restore_means(picture, target.planes)
    return touched if touched.any() else None


def conceal_planes(picture: Picture, target: Planes, past: Planes | None, future: Planes | None) -> None:
    """The same for a picture that has other macroblocks than its references, whose motion is then no hint."""
    records = picture.macroblocks
    lost = (records["mode"] == LOST) | (records["lacks_texture"] & (records["mode"] == INTRA))
    vectors = _vectors(picture)
    conceal(target, lost.reshape(picture.rows, -1), vectors, np.full_like(vectors, NO_VECTOR), past, future)
    restore_means(picture, target)


def _vectors(picture: Picture) -> Vectors:
    """The mean of each macroblock's four, in half pixels."""
    mode, four = picture.macroblocks["mode"], picture.macroblocks["vectors"].reshape(-1, 2, 4, 2)
    vectors = np.rint(four.sum(axis=2) / (8 if picture.quarter_sample else 4)).astype(np.int16)
    vectors[(mode & FORWARD) == 0, 0] = NO_VECTOR
    vectors[(mode & BACKWARD) == 0, 1] = NO_VECTOR
    return np.asarray(vectors.reshape(picture.rows, picture.columns, 2, 2))


def _hints(target: Reference, past: Reference | None, future: Reference | None) -> Vectors:
    """The latest reference's motion, as if it were steady.

    A decode that starts at an intact I picture must give the same, so none from before one is used after it.
    """
    picture, source = target.coded.picture, future or past
    hints = np.full((picture.rows, picture.columns, 2, 2), NO_VECTOR, np.int16)
    if source is None or (source.coded.picture.type == I_PICTURE and source.motion is None):
        return hints
    motion = (_vectors(source.coded.picture) if source.motion is None else source.motion)[:, :, 0]
    now, then, before = target.coded.pts, source.coded.pts, source.past_pts
    for direction, reference in enumerate((past, future)):
        if reference is not None:
            factor = (0.5 - direction) if picture.type == B_PICTURE else 1.0
            if now is not None and then is not None and before is not None and before < then:
                factor = factor if reference.coded.pts is None else (now - reference.coded.pts) / (then - before)
            scaled = np.clip(np.rint(motion * factor), -_LONGEST_VECTOR, _LONGEST_VECTOR)
            hints[:, :, direction] = np.where(motion == NO_VECTOR, NO_VECTOR, scaled)
    return hints


@kernel
def restore_means(picture: Picture, frame: Planes) -> None:
    """An intra macroblock that lacks its texture has been made up, but may have come with the DC of its blocks."""
    view = new(Planes)
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        if macroblock.mode == INTRA and macroblock.lacks_texture:
            view_macroblock(view, frame, address % picture.columns, address // picture.columns)
            cursor = macroblock.first
            for block in range(BLOCKS):
                if macroblock.counts[block] and position_of(picture.coefficients[cursor]) == 0:
                    pixels, stride = locate_block(view, block, macroblock.field_dct)
                    _set_sum(pixels, stride, 8 * value_of(picture.coefficients[cursor]))
                cursor += macroblock.counts[block]


@inline
def _set_sum(pixels: U8, stride: int, wanted: int) -> None:
    for i in range(64):
        wanted -= pixels[(i >> 3) * stride + (i & 7)]
    for i in range(64):
        at = (i >> 3) * stride + (i & 7)
        pixels[at] = min(max(pixels[at] + ((wanted + 32) >> 6), 0), 255)
