"""The `OwnPictures` of a spatial layer with shape. It is twice the size of its base."""

from dataclasses import replace
from typing import Any

import numpy as np

from halfpel.stages.hybrid.decoder.conceal import Reference
from halfpel.stages.hybrid.decoder.reading import ReadPicture
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.mpeg4.decoder.objects import ShapedVops, begin_reading, box_in, shape_of
from halfpel.stages.mpeg4.layers.upsample import DOUBLE, Upsampler
from halfpel.stages.mpeg4.shape.pixels import ObjectPixels, placed
from halfpel.stages.mpeg4.shape.record import Shape, box_of, new_shape
from halfpel.stages.mpeg4.syntax.vop import is_upward
from halfpel.stages.video.frame import MACROBLOCK, Plane


class DoubledVops(ShapedVops):
    @staticmethod
    def prepare(coded: ReadPicture, past: ReadPicture | None, latest: ReadPicture | None) -> bool:
        if not (coded.header.own.vop.is_coded and is_upward(coded.header.own.vop)):
            return ShapedVops.prepare(coded, past, latest)
        if not begin_reading(coded, _doubled_shape(shape_of(latest), box_in(coded.header)), None):
            return False
        job: Any = coded.slot.job
        job.shaped.is_interleaved, job.shaped.earlier = True, shape_of(past)
        return True

    @staticmethod
    def reconstruct(coded: ReadPicture, past: Reference | None, latest: Reference | None) -> Reference:
        return ShapedVops.reconstruct(coded, _at_full_size(past), _at_full_size(latest))


def _repeated(mask: Plane) -> Plane:
    return mask.repeat(2, axis=1).repeat(2, axis=0)


def _doubled_shape(lower: Shape, box: Box) -> Shape:
    """On the macroblocks of an upper VOP. Each has the type of the BAB below it, and twice its vector."""
    shape = new_shape(box)
    left, top = box.left - 2 * lower.left, box.top - 2 * lower.top
    shape.mask = placed(_repeated(lower.mask), box_of(shape)._replace(left=left, top=top), 0)
    rows = ((np.arange(shape.rows) + int(top / MACROBLOCK)) // 2).clip(0, lower.rows - 1)
    columns = ((np.arange(shape.columns) + int(left / MACROBLOCK)) // 2).clip(0, lower.columns - 1)
    babs = np.asarray(shape.babs)
    babs[:] = np.asarray(lower.babs)[(rows[:, None] * lower.columns + columns).ravel()]
    babs["x"] *= 2
    babs["y"] *= 2
    return shape


def _at_full_size(reference: Reference | None) -> Reference | None:
    if reference is None or reference.coded.header.layering or not isinstance(lower := reference.own, ObjectPixels):
        return reference
    y, cb, cr = (np.empty((2 * len(each), 2 * each.shape[1]), np.uint8) for each in (lower.y, lower.cb, lower.cr))
    Upsampler(DOUBLE).fill((y, cb, cr), (lower.y, lower.cb, lower.cr))
    box = Box(*(2 * side for side in lower.box))
    return replace(reference, own=ObjectPixels(box, y, cb, cr, _repeated(lower.mask)))
