"""The decoded picture buffer: the pixels of the frames that `references/` keeps the books on."""

from typing import NamedTuple, Self, cast

import numpy as np

from halfpel.stages.h264.inter import Frames
from halfpel.stages.h264.picture import ALL_SLOTS, FIELD_SLOTS, SLOTS, UNUSED, field_slots
from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import Records
from halfpel.stages.video.frame import Chroma, Frame, Samples
from halfpel.stages.video.planes import Planes


class Layout(NamedTuple):
    """What the frames of a store have in common."""

    columns: int
    rows: int
    has_fields: bool = False
    chroma: Chroma = "420"
    depths: tuple[int, int] = (8, 8)

    @classmethod
    def of(cls, sequence: Sequence) -> Self:
        return cls(
            sequence.columns, sequence.rows, not sequence.frame_mbs_only, sequence.format.chroma, sequence.depths
        )

    @property
    def is_deep(self) -> bool:
        """As `Sequence.is_deep`."""
        return self.depths != (8, 8) or self.chroma != "420"


def field_of(frame: Planes, parity: int) -> Planes:
    """A view of the even or the odd lines."""
    y, cb, cr = frame.y[parity::2], frame.cb[parity::2], frame.cr[parity::2]
    return Planes(
        y=y,
        cb=cb,
        cr=cr,
        stride=2 * frame.stride,
        chroma_stride=2 * frame.chroma_stride,
        chroma_lines=frame.chroma_lines,
    )


def samples_of(planes: Planes, is_deep: bool) -> tuple[Samples, Samples, Samples]:
    if is_deep:
        return planes.y.view(np.uint16), planes.cb.view(np.uint16), planes.cr.view(np.uint16)
    return planes.y, planes.cb, planes.cr


class Slots:
    """The planes in each slot: `planes` for Python, and `records` for kernels."""

    def __init__(self, first: Planes, has_fields: bool = False) -> None:
        self._has_fields = has_fields
        self.planes = [first] * (FIELD_SLOTS if has_fields else SLOTS)
        if has_fields:
            self.planes += [field_of(first, 0), field_of(first, 1)] * ((ALL_SLOTS - FIELD_SLOTS) // 2)
        self.memory = bytearray().join(map(bytes, self.planes))
        self.records = cast(Records[Planes], np.frombuffer(self.memory, Planes.dtype))

    def keep(self, slot: int, planes: Planes) -> None:
        """Put a frame in its slot, and its fields in theirs."""
        if slot != UNUSED:
            self._put(slot, planes)
            for parity, place in enumerate(field_slots(slot) if self._has_fields else ()):
                self._put(place, field_of(planes, parity))

    def _put(self, slot: int, planes: Planes) -> None:
        size = Planes.dtype.itemsize
        self.planes[slot], self.memory[slot * size : (slot + 1) * size] = planes, bytes(planes)


class FrameStore:
    """All slots start grey, so a reference that never came can still be read."""

    def __init__(
        self,
        columns: int,
        rows: int,
        has_fields: bool = False,
        chroma: Chroma = "420",
        depths: tuple[int, int] = (8, 8),
    ) -> None:
        self.layout = Layout(columns, rows, has_fields, chroma, depths)
        self._stride = (16 * columns) << self.layout.is_deep  # in bytes, which is what `Planes` holds
        self._luma, self._chroma = (16 * rows, self._stride), ((8 if chroma == "420" else 16) * rows, self._stride // 2)
        self._snapshot: tuple[Frames, list[Planes]] = Frames(), []
        grey = self.grey = self.new_planes()
        y, cb, cr = samples_of(grey, self.layout.is_deep)
        y[:] = 1 << (depths[0] - 1)
        cb[:] = cr[:] = 1 << (depths[1] - 1)
        self.slots = Slots(grey, has_fields)
        self.frames = Frames(slots=self.slots.records, width=16 * columns, height=16 * rows)

    def new_planes(self) -> Planes:
        luma, chroma, stride = self._luma, self._chroma, self._stride
        cb = luma[0] * stride
        cr = cb + chroma[0] * chroma[1]
        memory = pooled_bytes(2 * cr - cb)
        return Planes(
            y=np.ndarray(luma, np.uint8, memory),
            cb=np.ndarray(chroma, np.uint8, memory, cb),
            cr=np.ndarray(chroma, np.uint8, memory, cr),
            stride=stride,
            chroma_stride=chroma[1],
            chroma_lines=16 * chroma[0] // luma[0],
        )

    def snapshot(self) -> tuple[Frames, list[Planes]]:
        """`frames` as they are now, for a kernel that runs later; and the planes, which must live until it has."""
        if self._snapshot[1] != self.slots.planes:
            slots = cast(Records[Planes], np.frombuffer(bytes(self.slots.memory), Planes.dtype))
            self._snapshot = (
                Frames(slots=slots, width=self.frames.width, height=self.frames.height),
                self.slots.planes.copy(),
            )
        return self._snapshot

    def known(self, slot: int) -> Planes | None:
        """The frame or field in a slot, unless none has been put there."""
        frame = self.slots.planes[slot if slot < FIELD_SLOTS else (slot - FIELD_SLOTS) >> 1]
        return None if frame is self.grey else self.slots.planes[slot]


def cropped(planes: Planes, sequence: Sequence) -> Frame:
    """The part of the planes that the sequence shows. Nothing is copied, unless the samples must change their type."""
    format, left, top = sequence.format, sequence.left, sequence.top
    y, cb, cr = _at_full_depth(planes, sequence) if sequence.is_deep else (planes.y, planes.cb, planes.cr)
    if y.shape == (format.height, format.width):
        return Frame(y, cb, cr, format, padded=(y, cb, cr))
    height, width = format.chroma_shape(format.height, format.width)
    chroma_top = top >> (format.chroma == "420")
    chroma = np.s_[chroma_top : chroma_top + height, left // 2 : left // 2 + width]
    is_padded = not (left or top) and (format.columns, format.rows) == (sequence.columns, sequence.rows)
    luma = y[top : top + format.height, left : left + format.width]
    return Frame(luma, cb[chroma], cr[chroma], format, padded=(y, cb, cr) if is_padded else None)


def _at_full_depth(planes: Planes, sequence: Sequence) -> tuple[Samples, Samples, Samples]:
    """A frame has one depth, so where luma and chroma differ, the shallower is shifted up."""
    format, (luma, chroma) = sequence.format, sequence.depths
    y, cb, cr = (
        (plane << (format.bit_depth - depth) if depth < format.bit_depth else plane).astype(format.dtype, copy=False)
        for plane, depth in zip(samples_of(planes, True), (luma, chroma, chroma), strict=True)
    )
    y.flags.writeable = cb.flags.writeable = cr.flags.writeable = planes.y.flags.writeable
    return y, cb, cr
