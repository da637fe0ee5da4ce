"""Tells the codec-neutral concealment what an MPEG picture knows about motion."""

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jit.structs import Records
from halfpel.stages.mpeg.picture import (
    B_PICTURE,
    BOTTOM_FIELD,
    FRAME_PICTURE,
    LOST,
    P_PICTURE,
    WHOLE,
    CodedPicture,
    Macroblock,
    Picture,
)
from halfpel.stages.mpeg.syntax.tables import BACKWARD, FORWARD, INTRA
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.playback.conceal import NO_VECTOR, Vectors, conceal


class Reference:
    """An I or P frame, with the motion that led to it, which is the best hint there is of the motion around it."""

    __slots__ = ("distance", "motion", "number", "planes")

    def __init__(self, planes: Planes, number: int) -> None:
        self.planes, self.number = planes, number
        self.motion: tuple[Picture, Records[Macroblock]] | Vectors | None = None
        """A header and its macroblocks, until their vectors are needed."""
        self.distance = 1
        """The frames that `motion` spans."""


def conceal_picture(
    coded: CodedPicture, target: Reference, references: list[Reference], second_field: bool
) -> NDArray[np.bool_]:
    """Fill in what `coded` lacks. Return which macroblocks of the frame that touched."""
    picture = coded.picture
    lost: NDArray[np.bool_] = (picture.macroblocks["mode"] == LOST).reshape(picture.rows, picture.columns)
    is_b = picture.type == B_PICTURE
    past = references[-1 - is_b] if len(references) > is_b else None
    future = references[-1] if is_b and references else None
    vectors = _vectors(picture, picture.macroblocks)
    hints = np.full_like(vectors, NO_VECTOR)
    if source := next((reference for reference in reversed(references) if reference.motion is not None), None):
        motion = _fitted(source, picture.rows)
        for direction, reference in enumerate((past, future)):
            if reference is not None:
                scaled = np.clip(np.rint(motion * ((coded.number - reference.number) / source.distance)), -4096, 4096)
                hints[:, :, direction] = np.where(motion == NO_VECTOR, NO_VECTOR, scaled)
    if is_b and past and future:
        _mirror(vectors, max(coded.number - past.number, 1), max(future.number - coded.number, 1))
    planes = [
        None if reference is None else _field(reference.planes, picture.structure) for reference in (past, future)
    ]
    if second_field and not is_b:  # the first field is nearer in time than any reference, and half a line away
        planes[1] = _field(target.planes, FRAME_PICTURE - picture.structure)
        hints[:, :, 1] = 0, 1 if picture.structure == BOTTOM_FIELD else -1
    conceal(_field(target.planes, picture.structure), lost, vectors, hints, *planes)
    if not is_b and past is not None and not second_field:
        target.motion, target.distance = vectors, max(coded.number - past.number, 1)
    return lost if picture.structure == FRAME_PICTURE else lost.repeat(2, axis=0)


def note_motion(picture: Picture, target: Reference, past: Reference) -> None:
    if picture.type == P_PICTURE:
        target.motion = Picture.from_buffer_copy(picture), picture.macroblocks  # without the coefficients
        target.distance = max(target.number - past.number, 1)


def _vectors(picture: Picture, macroblocks: Records[Macroblock]) -> Vectors:
    mode, vectors = macroblocks["mode"], macroblocks["vectors"][:, :4].reshape(-1, 2, 2).copy()
    if picture.structure == FRAME_PICTURE:
        vectors[macroblocks["motion_type"] != WHOLE, :, 1] *= 2  # these count the lines of a field
    vectors[(mode & (FORWARD | (INTRA * picture.concealment_motion_vectors))) == 0, 0] = NO_VECTOR
    vectors[(mode & BACKWARD) == 0, 1] = NO_VECTOR
    return vectors.reshape(picture.rows, picture.columns, 2, 2)


def _mirror(vectors: Vectors, since: int, until: int) -> None:
    """Give a macroblock with one vector the other too, as if its motion were steady."""
    for direction, factor in enumerate((-since / until, -until / since)):
        lacking = (vectors[:, :, direction, 0] == NO_VECTOR) & (vectors[:, :, 1 - direction, 0] != NO_VECTOR)
        vectors[lacking, direction] = np.clip(np.rint(vectors[lacking, 1 - direction] * factor), -4096, 4096)


def _fitted(source: Reference, rows: int) -> Vectors:
    """A reference's forward vectors, for a frame or a field of so many rows."""
    found = source.motion  # read once, since inspected frames may be concealed on several threads
    if isinstance(found, tuple):
        found = source.motion = _vectors(*found)
    assert found is not None
    motion = found[:, :, 0]
    if len(motion) == rows:
        return motion
    resized = motion[np.arange(rows) * len(motion) // rows]
    known = resized[:, :, 1] != NO_VECTOR
    resized[known, 1] = resized[known, 1] * (rows / len(motion))
    return resized


def _field(planes: Planes, structure: int) -> Planes:
    if structure == FRAME_PICTURE:
        return planes
    lines = slice(int(structure == BOTTOM_FIELD), None, 2)
    return Planes(
        y=planes.y[lines],
        cb=planes.cb[lines],
        cr=planes.cr[lines],
        stride=2 * planes.stride,
        chroma_stride=2 * planes.chroma_stride,
        chroma_lines=planes.chroma_lines,
    )
