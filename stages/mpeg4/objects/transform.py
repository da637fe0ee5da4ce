"""The transform stage of an object. Each picture's shape is settled first, then its texture, then its grey shape."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halfpel.stages.errors import notices
from halfpel.stages.hybrid.encoder.coder import Job
from halfpel.stages.hybrid.encoder.transform import Coding, Transform, set_steps
from halfpel.stages.hybrid.picture import CodedPicture, Picture, new_picture
from halfpel.stages.hybrid.predict import References
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.mpeg4.objects.edges import masks_of
from halfpel.stages.mpeg4.objects.outline import box_around, part, used_macroblocks, whole_alpha
from halfpel.stages.mpeg4.objects.writer import ObjectWriter, Outlines
from halfpel.stages.mpeg4.shape.pixels import WHITE, ObjectPixels
from halfpel.stages.mpeg4.shape.record import Shape, box_of
from halfpel.stages.mpeg4.syntax.layer import BINARY_ONLY, GREY
from halfpel.stages.video.coding.transform import Steps
from halfpel.stages.video.frame import MACROBLOCK, OPAQUE, Frame, Plane
from halfpel.stages.video.plan import Plan, Source
from halfpel.stages.video.planes import planes_of
from halfpel.stages.video.rate.control import RateControl
from halfpel.stages.video.rate.feedback import Feedback

_SETTLED = 60
"""Pictures, after which the first one no longer sways the mean."""


class _Reference(NamedTuple):
    pixels: ObjectPixels
    """On the frame's grid."""
    shape: Shape


class ObjectTransform(Transform):
    def __init__(self, coding: Coding, rate: RateControl | float, bitrate: int | None = None) -> None:
        super().__init__(coding, rate)
        assert isinstance(coding.writer, ObjectWriter)
        self._writer, self._kind = coding.writer, coding.writer.layer.shape
        self._whole = Box(0, 0, MACROBLOCK * coding.format.columns, MACROBLOCK * coding.format.rows)
        self._references: list[_Reference] = []
        self._bitrate, self._shape_bits, self._count = bitrate, 0, 0
        # These are the current picture's.
        self._outlines: Outlines
        self._shape: Shape
        self._pixels: ObjectPixels
        self._grey: Job | None = None
        if isinstance(rate, RateControl):
            rate.likely_cause = "the object's shape or its keyframes take too many bits"

    def _begin(self, plan: Plan, reconstructs: bool) -> CodedPicture:
        coded, alpha = super()._begin(plan, reconstructs), self._alpha(plan.source)
        between, job = [self._alpha(source) for source in plan.between], self._job
        box, (reference, direction) = self._box(plan, [alpha, *between]), self._shape_reference(plan, coded.picture)
        self._outlines = self._writer.outlines(coded, (alpha > 0) * np.uint8(OPAQUE), box, reference, direction)
        mask = np.zeros_like(alpha)
        mask[part(box)] = self._outlines.wanted.mask
        job.masks, job.coverage = masks_of(mask)
        for other in between:  # a skip here would leave that B-VOP no way to send new pixels, or its grey shape
            job.coverage["must_be_sent"][:] |= self._kind == GREY or used_macroblocks(other > alpha).ravel()
        job.references = self._planes(plan, False) or job.references
        self._grey = self._grey_job(plan, alpha, mask) if self._kind == GREY else None
        return coded

    def _segment_bits(self) -> int:
        return super()._segment_bits() * self._writer.layer.has_markers

    def _alpha(self, source: Source) -> Plane:
        return whole_alpha(source.alpha, self._coding.format, self._kind == GREY)

    def _box(self, plan: Plan, alphas: list[Plane]) -> Box:
        """A B-VOP's co-located macroblock is counted from each VOP's own corner. So it has its future reference's."""
        box = box_around(np.any([used_macroblocks(alpha) for alpha in alphas], 0))
        if plan.type != "B":
            return box
        left, top, _, _ = box_of(self._references[-1].shape)
        width, height = box.left + box.width - left, box.top + box.height - top
        return Box(left, top, max(width, MACROBLOCK), max(height, MACROBLOCK))

    def _shape_reference(self, plan: Plan, picture: Picture) -> tuple[Shape | None, int]:
        """With its direction. A B-VOP's is the nearer one. Intra refresh starts with a shape that needs none."""
        if plan.type == "B":
            direction = int(2 * picture.since_past > picture.span)
            return self._references[direction - 2].shape, direction
        is_alone = plan.type == "I" or plan.starts_refresh or plan.refresh[0] == 0 < plan.refresh[1]
        return None if is_alone else self._references[-1].shape, 0

    def _planes(self, plan: Plan, of_grey: bool) -> References | None:
        if not self._references:
            return None
        forward, backward = self._references[0 if plan.type == "B" else -1], self._references[-1]
        return References(forward=forward.pixels.planes(of_grey), backward=backward.pixels.planes(of_grey))

    def _grey_job(self, plan: Plan, alpha: Plane, mask: Plane) -> Job:
        job, format = copy(self._job), self._coding.format
        job.picture = copy(job.picture)
        blank = new_picture(format.columns, format.rows, job.picture.type)
        job.picture.macroblocks, job.picture.coefficients = blank.macroblocks, blank.coefficients
        job.source = copy(job.source)
        job.source.y, job.source.stride, job.frame = alpha, alpha.strides[0], planes_of(Frame.allocate(format))
        job.masks, job.coverage = masks_of(mask, has_chroma=False)
        job.references = self._planes(plan, True) or job.references
        job.is_following, job.follows = True, self._job.picture.macroblocks
        job.between_count = job.segment_bits = 0
        return job

    def _code(self, plan: Plan, coded: CodedPicture, steps: Steps, parts: int) -> Iterator[bytes]:
        """It is written at once, since the next shape is coded by this one's types."""
        if self._kind != BINARY_ONLY:
            super()._code(plan, coded, steps, parts)
        if self._grey is not None:
            set_steps(self._grey, steps._replace(feedback=Feedback()))
            self._coding.kernel(self._grey)
        self._shape = self._writer.write(coded, self._outlines, self._grey.picture if self._grey else None)
        return iter(())

    def _finish(self, plan: Plan, coded: CodedPicture) -> None:
        super()._finish(plan, coded)
        self._shape_bits, self._count = self._shape_bits + int(self._shape.babs["bits"].sum()), self._count + 1
        if self._count >= _SETTLED:
            self._check_bitrate()
        if self._job.reconstructs:
            self._pixels = self._own_pixels()
        if plan.type != "B":
            self._pixels.pad()
            self._references = [*self._references[-1:], _Reference(self._pixels.on(self._whole), self._shape)]

    def flush(self) -> Iterator[CodedPicture]:
        self._check_bitrate()
        return super().flush()

    def _check_bitrate(self) -> None:
        """No quantiser makes a shape cheaper."""
        taken = float(self._shape_bits * self._coding.format.rate / max(self._count, 1))
        if self._bitrate and taken > self._bitrate:
            self._bitrate = None
            notices.warning(
                f"The object's shape alone takes {taken / 1000:,.0f}k bits a second, so --bitrate is missed. "
                "Raise it, or add --shape-error."
            )

    def _own_pixels(self) -> ObjectPixels:
        box, planes, mask = box_of(self._shape), self._job.frame, self._shape.mask
        if self._kind == BINARY_ONLY:
            return replace(ObjectPixels.flat(box, WHITE), mask=mask)
        grey = None if self._grey is None else self._grey.frame.y[part(box)]
        return ObjectPixels(box, planes.y[part(box)], planes.cb[part(box, 2)], planes.cr[part(box, 2)], mask, grey)

    def _reconstruction(self) -> Frame:
        return self._pixels.frame(self._coding.format)
