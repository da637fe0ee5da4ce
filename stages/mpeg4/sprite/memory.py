"""The sprite itself: an I-VOP that is never shown, and is kept for the S-VOPs after it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from halfpel.stages.hybrid.decoder.frames import Reconstructor
from halfpel.stages.hybrid.decoder.reading import PictureReader
from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.hybrid.decoder.syntax import Header
from halfpel.stages.hybrid.picture import INTRA
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame, Plane


@dataclass(frozen=True, slots=True, eq=False)
class Sprite:
    box: Box
    picture: Frame
    """As it is saved."""
    planes: tuple[Plane, Plane, Plane]
    """Where it has a shape, they are padded beyond that."""
    is_damaged: bool
    quantiser: int
    """The mean of its macroblocks'."""
    shape: Plane | None = None
    grey: Plane | None = None
    """These two have a transparent border of a pixel."""


@dataclass(eq=False)
class CodedSprite:
    """It is decoded when it is first needed, which counting and seeking may never come to."""

    header: Header
    """As of a stream of that one picture, with its corner at the origin."""
    data: bytes

    @cached_property
    def decoded(self) -> Sprite:
        header, workers = self.header, Workers()
        (coded,) = PictureReader(workers).read(Unread(header, self.data, 8 * len(self.data), header.format, Trace()))
        (reference,) = Reconstructor(workers).push(coded)
        frame, pixels = reference.frame, reference.own
        is_damaged = coded.reading.has_fault or coded.reading.missing > 0
        records = coded.picture.macroblocks
        quantisers = records["quantiser"][records["mode"] == INTRA]
        quantiser = round(float(quantisers.mean())) if len(quantisers) else 1
        sprite = Sprite(header.own.stream.layer.sprite, frame, (frame.y, frame.cb, frame.cr), is_damaged, quantiser)
        if pixels is None:
            return sprite
        shape, grey = (None if plane is None else np.pad(plane, 1) for plane in (pixels.mask, pixels.grey))
        return replace(sprite, planes=(pixels.y, pixels.cb, pixels.cr), shape=shape, grey=grey)

    def __reduce__(self) -> tuple[Any, ...]:
        return CodedSprite, (self.header, self.data)
