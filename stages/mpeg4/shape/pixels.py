"""`ObjectPixels`: a decoded VOP in its own rectangle, as a reference and as a frame."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from halfpel.stages.dsp.matrices import BLACK, NEUTRAL
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.mpeg4.shape.padding import GREY, pad
from halfpel.stages.mpeg4.shape.record import chroma_mask
from halfpel.stages.video.frame import MACROBLOCK, OPAQUE, Frame, Plane, VideoFormat
from halfpel.stages.video.planes import Planes

WHITE = 235
"""The luma of an object that has no texture."""


@dataclass(frozen=True, slots=True, eq=False)
class ObjectPixels:
    box: Box
    """Of whole macroblocks."""
    y: Plane
    cb: Plane
    cr: Plane
    mask: Plane
    """0 or 255."""
    grey: Plane | None = None
    is_interlaced: bool = False

    @classmethod
    def flat(cls, box: Box, luma: int = GREY) -> Self:
        """Transparent throughout."""
        size, half = (box.height, box.width), (2, box.height // 2, box.width // 2)
        cb, cr = np.full(half, NEUTRAL, np.uint8)
        return cls(box, np.full(size, luma, np.uint8), cb, cr, np.zeros(size, np.uint8))

    def pad(self) -> None:
        """In place, which makes it a reference."""
        smaller = chroma_mask(self.mask, self.is_interlaced)
        for plane in self.y, self.grey:
            if plane is not None:
                pad(plane, self.mask, MACROBLOCK, self.is_interlaced)
        for plane in self.cb, self.cr:
            pad(plane, smaller, MACROBLOCK // 2, self.is_interlaced)

    def on(self, box: Box) -> Self:
        """A copy in another rectangle of even size. Beyond its own, the edge pixels repeat and all is transparent."""
        window = box._replace(left=box.left - self.box.left, top=box.top - self.box.top)
        half = Box(*(number >> 1 for number in window))
        y, cb, cr = placed(self.y, window), placed(self.cb, half), placed(self.cr, half)
        grey = None if self.grey is None else placed(self.grey, window)
        return replace(self, box=box, y=y, cb=cb, cr=cr, mask=placed(self.mask, window, 0), grey=grey)

    def planes(self, of_grey: bool = False) -> Planes:
        """For kernels. Grey shape takes the place of luma."""
        y = self.grey if of_grey and self.grey is not None else self.y
        return Planes(
            y=y, cb=self.cb, cr=self.cr, stride=y.strides[0], chroma_stride=self.cb.strides[0], chroma_lines=8
        )

    def frame(self, format: VideoFormat, opacity: int = OPAQUE) -> Frame:
        """The object at its place in a padded frame, which is black outside its shape."""
        shown = self.on(Box(0, 0, MACROBLOCK * format.columns, MACROBLOCK * format.rows))
        mask, smaller = shown.mask, chroma_mask(shown.mask, False)
        if self.is_interlaced:
            smaller |= chroma_mask(mask, True)
        black = 0 if format.colour.full_range else BLACK
        y, cb, cr = _blank(shown.y, mask, black), _blank(shown.cb, smaller, NEUTRAL), _blank(shown.cr, smaller, NEUTRAL)
        alpha = mask if shown.grey is None else shown.grey & mask
        if opacity != OPAQUE:
            alpha = (alpha.astype(np.uint16) * opacity // OPAQUE).astype(np.uint8)
        rows, columns = format.chroma_shape(format.height, format.width)
        luma, chroma = np.s_[: format.height, : format.width], np.s_[:rows, :columns]
        for plane in y, cb, cr, alpha:
            plane.flags.writeable = False
        return Frame(y[luma], cb[chroma], cr[chroma], format, padded=(y, cb, cr), alpha=alpha[luma])


def _blank(plane: Plane, mask: Plane, level: int) -> Plane:
    plane &= mask
    plane |= ~mask & np.uint8(level)
    return plane


def placed(plane: Plane, window: Box, outside: int | None = None) -> Plane:
    """A copy of a part of a plane. Beyond the plane it has the value `outside`, or else the nearest pixel's."""
    (height, width), out = plane.shape, np.empty((window.height, window.width), np.uint8)
    least = int(outside is None)  # to repeat the edge, some of it is copied even if the window misses the plane
    top, bottom, first_line = _overlap(window.top, window.height, height, least)
    left, right, first_column = _overlap(window.left, window.width, width, least)
    if outside is not None:
        out[:] = outside
    out[top:bottom, left:right] = plane[first_line:, first_column:][: bottom - top, : right - left]
    if outside is None:
        out[top:bottom, :left], out[top:bottom, right:] = out[top:bottom, left, None], out[top:bottom, right - 1, None]
        out[:top], out[bottom:] = out[top], out[bottom - 1]
    return out


def _overlap(start: int, length: int, size: int, least: int) -> tuple[int, int, int]:
    """Where in a window the plane begins and ends, and the place in the plane of that beginning."""
    first = min(max(-start, 0), length - least)
    return first, min(max(size - start, first + least), length), min(max(start + first, 0), size - 1)
