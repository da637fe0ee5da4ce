"""Reconstructs the pictures of a layered stream, and keeps those that others refer to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.hybrid.decoder.calls import SHARED_MACROBLOCKS, kernel_of, run
from halfpel.stages.hybrid.decoder.canvas import Canvases
from halfpel.stages.hybrid.decoder.conceal import Reference, conceal_picture
from halfpel.stages.hybrid.decoder.layers.order import LayerPicture
from halfpel.stages.hybrid.decoder.layers.reading import ReadFrame
from halfpel.stages.hybrid.decoder.reading import ReadPicture
from halfpel.stages.hybrid.layers.layering import Resample
from halfpel.stages.hybrid.picture import B_PICTURE, LOST
from halfpel.stages.jit.rows import Rows
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import MACROBLOCK, Frame, VideoFormat
from halfpel.stages.video.metadata import unpacked
from halfpel.stages.video.planes import Planes, planes_of
from halfpel.stages.video.playback.conceal import NO_VECTOR

_MOST_SIZES = 16


class Decoded(NamedTuple):
    reference: Reference
    forward: Planes
    backward: Planes
    """What it was predicted from, at its own size."""
    owners: tuple[Reference | None, ...]
    """Of those."""


class LayerStore:
    def __init__(self, workers: Workers, known: dict[int, Reference] | None = None) -> None:
        """With another's `known`, it goes on where that has stopped."""
        self._workers = workers
        self.known = known or {}
        self._canvases: dict[tuple[int, int, int], Canvases] = {}

    def frame(self, coded: ReadFrame) -> Reference:
        """At the size of the largest layer."""
        reference = _resized(self.decode(coded)[coded.layers.shown.number], coded.format, coded.layers.upsample)
        frame = replace(reference.frame, trace=coded.trace)
        if (frame.width, frame.height) == (coded.format.width, coded.format.height):
            frame.format = coded.format
        if coded.metadata:
            coded.trace.metadata = unpacked(coded.metadata)
        return replace(reference, frame=frame, coded=coded)

    def decode(self, coded: ReadFrame) -> dict[int, Reference]:
        """Its pictures and the earlier ones, by their numbers."""
        known, layers = dict(self.known), coded.layers
        for part in layers.parts:
            if part.number not in known:
                known[part.number] = self.reconstruct(part, coded.parts[part.number], known).reference
        self.known = {number: reference for number, reference in known.items() if number in layers.kept}
        return known

    def reconstruct(self, part: LayerPicture, coded: ReadPicture, known: dict[int, Reference]) -> Decoded:
        header, is_b = coded.header, coded.picture.type == B_PICTURE
        forward, backward = (known.get(number or 0) for number in (part.forward, part.backward))
        if header.own_pictures is not None:
            own = header.own_pictures.reconstruct(coded, *((forward, backward) if is_b else (None, forward)))
            return Decoded(own, own.planes, own.planes, ())
        upsample = header.layering.upsample if header.layering else None
        fitted = {number: _fitted(known.get(number), coded.format, upsample) for number in part.references}
        forward, backward, below = (fitted.get(number or 0) for number in (part.forward, part.backward, part.below))
        decoded = self._predict(coded, forward or backward, backward or forward)
        frame = decoded.reference.frame
        if coded.reading.missing and below is not None:
            frame.concealed = _fill(decoded.reference, below)
        elif coded.reading.missing:
            frame.concealed = conceal_picture(decoded.reference, forward, backward if is_b else None)
        if below is not None and below.frame.concealed is not None:
            lost = below.frame.concealed[: coded.picture.rows]
            frame.concealed = lost | (False if frame.concealed is None else frame.concealed)
        frame.field_order = header.field_order
        return decoded

    def _predict(self, coded: ReadPicture, forward: Reference | None, backward: Reference | None) -> Decoded:
        format, workers = coded.format, self._workers
        if (layout := (format.width, format.height, format.rows)) not in self._canvases:
            self._canvases = dict(list(self._canvases.items())[-_MOST_SIZES:]) | {layout: Canvases(format)}
        frame, job = self._canvases[layout].new(format, coded.trace)
        first, second = (self._canvases[layout].grey() if each is None else each.planes for each in (forward, backward))
        sharers = workers.threads if format.rows * format.columns >= SHARED_MACROBLOCKS else 1
        job.picture, job.rows, job.rows_done[0] = coded.picture, Rows(sharers), 0
        job.references.forward, job.references.backward = first, second
        if sharers > 1:
            workers.share_job(kernel_of(coded.header.reader), job)
        else:
            run(kernel_of(coded.header.reader), job)
        past_pts = None if forward is None else forward.coded.pts
        return Decoded(Reference(frame, job.frame, coded, past_pts, frame.padded), first, second, (forward, backward))


def _layout(of: Frame | VideoFormat) -> tuple[int, int, int]:
    format = of.format if isinstance(of, Frame) else of
    return format.width, format.height, format.rows


def _resized(reference: Reference, format: VideoFormat, upsample: Resample | None) -> Reference:
    """Its vectors do not come along."""
    if upsample is None or _layout(reference.frame) == _layout(format):
        return reference
    # Interlace may give a frame a row more than its picture has.
    frame, shape = upsample(reference.frame, format), (-(-format.height // MACROBLOCK), format.columns)
    if (concealed := reference.frame.concealed) is not None:
        rows, columns = (np.arange(new) * old // new for old, new in zip(concealed.shape, shape, strict=True))
        frame.concealed = concealed[np.ix_(rows, columns)]
    planes = planes_of(frame)
    for plane in (frame.y, frame.cb, frame.cr):
        plane.flags.writeable = False
    motion = np.full((*shape, 2, 2), NO_VECTOR, np.int16)
    return replace(reference, frame=frame, planes=planes, pixels=frame.padded, motion=motion)


def _fitted(reference: Reference | None, format: VideoFormat, upsample: Resample | None) -> Reference | None:
    fitted = reference and _resized(reference, format, upsample)
    return fitted if fitted is not None and _layout(fitted.frame) == _layout(format) else None


def _fill(target: Reference, below: Reference) -> NDArray[np.bool_]:
    """Lost macroblocks are taken from the layer below. Return which are touched by the damage."""
    picture = target.coded.picture
    records, shape = picture.macroblocks, (picture.rows, picture.columns)
    lost = (records["mode"] == LOST).reshape(shape)
    for name, side in (("y", MACROBLOCK), ("cb", MACROBLOCK // 2), ("cr", MACROBLOCK // 2)):
        mask = lost.repeat(side, axis=0).repeat(side, axis=1)
        np.copyto(getattr(target.planes, name)[: len(mask)], getattr(below.planes, name)[: len(mask)], where=mask)
    return np.asarray(lost | records["lacks_texture"].reshape(shape))
