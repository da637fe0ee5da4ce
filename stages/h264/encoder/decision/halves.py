"""A reference's luma at all four half-pixel phases, with a margin. The motion search reads these.

Any quarter-pixel sample is the mean of two of them (8.4.2.2.1), so every vector costs the same to try.
"""

from collections.abc import Iterable
from typing import Annotated, Self, cast

import numpy as np

from halfpel.stages.h264.inter import AREA, Frames, centre_samples, half_samples, height_of, luma_taps
from halfpel.stages.h264.picture import ALL_SLOTS
from halfpel.stages.h264.syntax.slice_header import LUMA_SHIFT, Y_OFFSET, Y_WEIGHT
from halfpel.stages.jit.kernel import kernel, outline
from halfpel.stages.jit.machine import claim, scratch
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I16, I32, I64, Records, Struct
from halfpel.stages.jit.vector import load, store
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.motion.fades import faded_luma
from halfpel.stages.video.planes import Planes

MARGIN = 16
_SPARE_LINES = 4
"""After the last phase, for what `satd_between` reads below a part of four lines."""


def _layout(width: int, height: int) -> tuple[int, int]:
    """The stride, and the distance between phases. The extra line keeps them from sharing places in the cache."""
    stride = width + 2 * MARGIN
    return stride, stride * (height + 2 * MARGIN + 1)


def phase_offsets(width: int, height: int) -> I32:
    """Where the two samples lie whose mean is a quarter sample, counted from the whole sample before it.

    The pair for the fraction (x, y) is at 2 * (4 * y + x).
    """
    stride, size = _layout(width, height)
    offsets = []
    for y in range(4):
        for x in range(4):
            diagonal = [(1, y - 1), (x - 1, 1)]
            for across, down in diagonal if x & y & 1 else [(x >> 1, y >> 1), ((x + 1) >> 1, (y + 1) >> 1)]:
                offsets.append(((across & 1) + 2 * (down & 1)) * size + (down >> 1) * stride + (across >> 1))
    return np.array(offsets, np.int32)


class Interpolation(Struct):
    """The job of making the phases of the picture in a slot."""

    frames: Frames
    slot: int
    halves: Planes
    size: int
    """Of a phase."""
    next_band: Annotated[I64, 1]


class HalvesStore:
    """By slot. A reference has its phases one after another in `y`: whole, half across, half down, and half in both."""

    def __init__(self, frames: Frames, height: int, workers: Workers) -> None:
        """`height` is that of a picture, which may be a field."""
        self._frames, (self._stride, self._size) = frames, _layout(frames.width, height)
        self._workers = workers
        self._planes: dict[int, Planes] = {}
        self._memory = bytearray(ALL_SLOTS * Planes.dtype.itemsize)
        self.records = cast(Records[Planes], np.frombuffer(self._memory, Planes.dtype))
        self._snapshot: tuple[Records[Planes], list[Planes]] | None = None

    def forget(self, slots: Iterable[int]) -> None:
        for slot in slots:
            self._planes.pop(slot, None)

    def provide(self, slots: Iterable[int]) -> None:
        """A frame may have been coded as fields, or the other way round. Then it is interpolated when it is needed."""
        for slot in slots:
            if slot not in self._planes:
                self.interpolate(slot)

    def interpolate(self, slot: int) -> None:
        self._workers.share_job(interpolate_rows, self.reserve(slot))

    def reserve(self, slot: int) -> Interpolation:
        """Give the slot new memory, and return the job that fills it."""
        halves = Planes(y=pooled_bytes(4 * self._size + _SPARE_LINES * self._stride), stride=self._stride)
        self._keep(slot, halves)
        return Interpolation(frames=self._frames, slot=slot, halves=halves, size=self._size)

    def snapshot(self) -> tuple[Records[Planes], list[Planes]]:
        """As `FrameStore.snapshot`."""
        if self._snapshot is None:
            records = cast(Records[Planes], np.frombuffer(bytes(self._memory), Planes.dtype))
            self._snapshot = records, list(self._planes.values())
        return self._snapshot

    def copy_weighted(self, other: Self, slots: list[int], weights: I16) -> None:
        """Explicit weights belong after the mean of two phases, but this is near enough for a search."""
        self._planes.clear()
        lines = 4 * self._size // self._stride + _SPARE_LINES
        for slot, entry in zip(slots, weights.tolist(), strict=False):
            weight = entry[Y_WEIGHT] / (1 << entry[LUMA_SHIFT])
            self._keep(slot, faded_luma(other._planes[slot], self._stride, lines, weight, entry[Y_OFFSET]))

    def _keep(self, slot: int, halves: Planes) -> None:
        size, self._planes[slot], self._snapshot = Planes.dtype.itemsize, halves, None
        self._memory[slot * size : (slot + 1) * size] = bytes(halves)


@kernel
def interpolate_rows(job: Interpolation) -> None:
    band = claim(job.next_band) - 1
    while 16 * band < height_of(job.frames, job.slot) + MARGIN:
        interpolate_band(job, band)
        band = claim(job.next_band) - 1


@outline
def interpolate_band(job: Interpolation, band: int) -> None:
    """The lines of one row of macroblocks. The margins are the bands before the first and after the last."""
    spare, width, size = scratch(np.uint8, AREA), job.halves.stride, job.size
    for x in range(0, width, 16):
        source, stride = luma_taps(job.frames, job.slot, x - MARGIN, 16 * band, 16, spare)
        out = job.halves.y[(16 * band + MARGIN) * width + x :]
        for line in range(16):
            store(out, line * width, load(source, (line + 2) * stride + 2, 16))
        half_samples(source[2 * stride :], stride, 1, out[size:], width, 16, False)
        half_samples(source[2:], stride, stride, out[2 * size :], width, 16, False)
        centre_samples(source, stride, out[3 * size :], width, 16)
