"""A picture's macroblocks and levels, as the arrays of `Maps`."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.dissect import gather_tiles
from halfpel.stages.h264.picture import INTRA_NXN, QUADRANTS, SAMPLES, UNUSED, CodedPicture
from halfpel.stages.h264.syntax.slice_header import LIST
from halfpel.stages.video.frame import MACROBLOCK
from halfpel.stages.video.playback.inspection import Components, Maps, Mode

_QUARTERS_PER_PIXEL = 4
_QUADRANT_OF_VECTOR = np.append(QUADRANTS, 4 + QUADRANTS)
"""For each of a macroblock's `vectors`, the entry of its `references` that goes with it."""
_LIST_STARTS = np.repeat([0, LIST], 4)
"""For each of a macroblock's `references`, where its list starts in the slice's arrays."""


class H264Maps(Maps):
    """Forward and backward mean a reference that is shown earlier or later, in whichever list it stands."""

    def __init__(self, coded: CodedPicture) -> None:
        self._coded = coded

    @cached_property
    def motion(self) -> NDArray[np.float32]:
        vectors = np.ascontiguousarray(self._macroblocks["vectors"]).view(np.int16).reshape(-1, 32, 2)
        weights = self._directions[:, :, _QUADRANT_OF_VECTOR].astype(np.float32)
        sums, counts = weights @ vectors.astype(np.float32), weights.sum(axis=2, keepdims=True)
        with np.errstate(invalid="ignore"):  # an unused direction is 0 / 0, which is the NaN that is wanted
            return self._map(sums / (_QUARTERS_PER_PIXEL * counts))

    @cached_property
    def modes(self) -> NDArray[np.uint8]:
        forward, backward = (np.any(self._directions[:, way], axis=1) for way in range(2))
        modes = forward * Mode.FORWARD + backward * Mode.BACKWARD
        return self._map(np.where(self._lost, Mode.LOST, modes).astype(np.uint8))

    @cached_property
    def skipped(self) -> NDArray[np.bool_]:
        return self._map(self._macroblocks["skipped"] & ~self._lost)

    @cached_property
    def q(self) -> NDArray[np.float32]:
        return self._map(np.where(self._lost, np.nan, self._macroblocks["qp"]).astype(np.float32))

    @cached_property
    def coefficients(self) -> Components[np.int16]:
        y, cb, cr = self._spread(as_pixels=False)
        return Components(self._uncropped(y, 16), self._uncropped(cb, 8), self._uncropped(cr, 8))

    @property
    def _macroblocks(self) -> NDArray[np.void]:
        return np.asarray(self._coded.picture.macroblocks)

    @cached_property
    def _lost(self) -> NDArray[np.bool_]:
        lost = self._coded.lost
        return np.zeros(len(self._macroblocks), np.bool_) if lost is None else lost.ravel()

    @cached_property
    def _directions(self) -> NDArray[np.bool_]:
        """`(macroblocks, forward or backward, 4 * ref_list + quadrant)`: whether it is predicted from there."""
        macroblocks, references = self._macroblocks, self._macroblocks["references"]
        ages = np.array([slice.ages for slice in self._coded.slices])
        is_inter = (macroblocks["kind"] < INTRA_NXN) & ~self._lost
        is_used = (references != UNUSED) & is_inter[:, None]
        is_later = ages[macroblocks["slice"][:, None], _LIST_STARTS + references * is_used] < 0
        return np.stack([is_used & ~is_later, is_used & is_later], axis=1)

    def _map(self, values: NDArray[Any]) -> NDArray[Any]:
        return self._uncropped(values.reshape(self._coded.picture.rows, -1, *values.shape[1:]), 1)

    def _uncropped(self, sheet: NDArray[Any], size: int) -> NDArray[Any]:
        """The macroblocks that the cropping leaves, of an array in which each is `size` by `size`."""
        sequence = self._coded.header.parameters.sequence
        top, left = sequence.top // MACROBLOCK * size, sequence.left // MACROBLOCK * size
        return sheet[top : top + sequence.format.rows * size, left : left + sequence.format.columns * size]

    def _spread(self, as_pixels: bool) -> Components[np.int16]:
        """The residual or the levels, before cropping."""
        picture = self._coded.picture
        tiles = np.zeros((picture.rows, picture.columns, SAMPLES // 16, 16), np.int16)
        gather_tiles(picture, as_pixels, tiles.ravel())
        parts = tiles[:, :, :16], tiles[:, :, 16:, :8], tiles[:, :, 16:, 8:]
        return Components(*(part.swapaxes(1, 2).reshape(picture.rows * part.shape[2], -1) for part in parts))
