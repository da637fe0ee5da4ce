"""The decoded picture buffer: the pixels of the frames that `references.py` keeps the books on."""

from typing import cast

import numpy as np

from halfpel.stages.h264.inter import Frames
from halfpel.stages.h264.picture import SLOTS, UNUSED
from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.jit.structs import Records
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.planes import Planes, planes_of


class Slots:
    """The planes in each slot: `planes` for Python, and `records` for kernels."""

    def __init__(self, first: Planes) -> None:
        self.planes = [first] * SLOTS
        self._memory = bytearray(bytes(first) * SLOTS)
        self.records = cast(Records[Planes], np.frombuffer(self._memory, Planes.dtype))

    def keep(self, slot: int, planes: Planes) -> None:
        if slot != UNUSED:
            size = Planes.dtype.itemsize
            self.planes[slot], self._memory[slot * size : (slot + 1) * size] = planes, bytes(planes)


class FrameStore:
    """All slots start grey, so a reference that never came can still be read."""

    def __init__(self, columns: int, rows: int) -> None:
        self._whole = VideoFormat(16 * columns, 16 * rows)
        grey = self.grey = self.new_planes()
        grey.y[:] = grey.cb[:] = grey.cr[:] = 128
        self.slots = Slots(grey)
        self.frames = Frames(slots=self.slots.records, width=16 * columns, height=16 * rows)

    def new_planes(self) -> Planes:
        return planes_of(Frame.allocate(self._whole))


def cropped(planes: Planes, sequence: Sequence) -> Frame:
    """The part of the planes that the sequence shows. Nothing is copied."""
    format, left, top = sequence.format, sequence.left, sequence.top
    right, bottom = left + format.width, top + format.height
    chroma = np.s_[top // 2 : bottom // 2, left // 2 : right // 2]
    is_padded = not (left or top) and (format.columns, format.rows) == (sequence.columns, sequence.rows)
    padded = (planes.y, planes.cb, planes.cr) if is_padded else None
    return Frame(planes.y[top:bottom, left:right], planes.cb[chroma], planes.cr[chroma], format, padded=padded)
