"""Interlaced frames, which are planned whole, and may be coded as two fields.

A field's macroblock covers 32 lines of the frame, so it takes what has been planned for the two macroblocks there.
"""

from dataclasses import dataclass, fields
from typing import Self, cast

import numpy as np

from halfpel.stages.h264.general.colocated import colocated_motion
from halfpel.stages.h264.neighbours import Around, clear
from halfpel.stages.h264.picture import CodedPicture, Macroblock, Picture, Slice
from halfpel.stages.h264.vectors import CORNERS
from halfpel.stages.jit.kernel import Kernel, kernel
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.structs import F32, Records
from halfpel.stages.video.coding.transform import Steps
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.plan import Plan

FIELD_SCALES: dict[PictureType, tuple[float, float]] = {"I": (0.85, 1.2), "P": (0.82, 1.1), "B": (1.0, 1.0)}
"""On the steps of the first field, which the second predicts from, and of the second. Chosen on four clips."""


@dataclass(slots=True, eq=False, kw_only=True)
class FieldPair(CodedPicture):
    """The first field, whose `data` has the bytes of both."""

    second: CodedPicture

    @classmethod
    def of(cls, first: CodedPicture, second: CodedPicture) -> Self:
        return cls(**{field.name: getattr(first, field.name) for field in fields(first)}, second=second)

    @property
    def nbytes(self) -> int:
        return super(FieldPair, self).nbytes + self.second.nbytes


def field_motion(plan: Plan) -> Records[Motion]:
    """Of the two macroblocks, that whose prediction is worse. Its vectors lead to fields of the same parity."""
    pairs = np.asarray(plan.motion).reshape(-1, 2, plan.frame.format.columns)
    motion = np.where(pairs["energy"][:, 0] >= pairs["energy"][:, 1], pairs[:, 0], pairs[:, 1]).ravel()
    motion["vectors"][:, 1::2] >>= 1
    return cast(Records[Motion], motion)


def field_steps(steps: Steps, plan: Plan, coded: CodedPicture) -> Steps:
    """A q_map has the top field in its even rows, and the bottom field in its odd ones."""
    pairs = steps.scales.reshape(-1, 2, coded.picture.columns)
    if plan.q_map is not None:
        return steps._replace(scales=pairs[:, coded.header.parity].flatten())
    scales: F32 = np.sqrt(pairs[:, 0] * pairs[:, 1]).ravel()
    if not (steps.is_exact or steps.is_tm5):
        scales *= np.float32(FIELD_SCALES[plan.type][coded.is_second_field])
    return steps._replace(scales=scales)


def load_kernels() -> None:
    """A warm-up may not need this one, and a live stream must not stop to compile it."""
    cast(Kernel, _align).load()


def align_colocated(slice: Slice, picture: Picture) -> None:
    """Where only one of a B picture and its colocated picture is a field, lay the second out like the first."""
    aligned = Macroblock.zeros(picture.columns * picture.rows)
    _align(slice, picture.columns, picture.rows, aligned)
    slice.colocated, slice.colocated_is_field = aligned, slice.is_field


@kernel
def _align(slice: Slice, columns: int, rows: int, aligned: Records[Macroblock]) -> None:
    """It sets only what spatial direct prediction reads."""
    around = new(Around)
    around.slice, around.columns = slice, columns
    for row in range(rows):
        around.pair_row, around.is_bottom = row if slice.is_field else row >> 1, row & 1
        for column in range(columns):
            macroblock, around.column = aligned[row * columns + column], column
            clear(macroblock)
            for quadrant in range(4):
                reference, _, vector = colocated_motion(around, CORNERS[quadrant])
                macroblock.references[quadrant], macroblock.vectors[CORNERS[quadrant]] = reference, vector
