"""A picture's macroblocks and levels, as the arrays of `Maps`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder import block_maps
from halfpel.stages.h264.decoder.dissect import gather_tiles
from halfpel.stages.h264.picture import SAMPLES, CodedPicture, Picture
from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.video.frame import MACROBLOCK
from halfpel.stages.video.playback.inspection import BLOCKS, Components, Maps, Mode


def grid_offset(sequence: Sequence) -> tuple[int, int]:
    return sequence.left % MACROBLOCK, sequence.top % MACROBLOCK


class H264Maps(Maps):
    """Forward and backward mean a reference that is shown earlier or later, in whichever list it stands."""

    def __init__(self, coded: CodedPicture) -> None:
        self._coded = coded

    @cached_property
    def motion(self) -> NDArray[np.float32]:
        return self._gathered(block_maps.gather_vectors, 1, (2, 2), np.float32, np.nan)

    @cached_property
    def block_motion(self) -> NDArray[np.float32]:
        return self._gathered(block_maps.gather_block_vectors, BLOCKS, (2, 2), np.float32, np.nan)

    @cached_property
    def partitions(self) -> NDArray[np.uint8]:
        return self._gathered(block_maps.gather_partitions, BLOCKS, (2,), np.uint8, MACROBLOCK)

    @cached_property
    def intra_modes(self) -> NDArray[np.int8]:
        return self._gathered(block_maps.gather_intra_modes, BLOCKS, (), np.int8, -1)

    @cached_property
    def modes(self) -> NDArray[np.uint8]:
        is_used = ~np.isnan(self._gathered(block_maps.gather_vectors, 1, (2, 2), np.float32, np.nan)[..., 0])
        modes = is_used[..., 0] * Mode.FORWARD + is_used[..., 1] * Mode.BACKWARD
        return np.where(self._field("kind", np.int8, -1) < 0, Mode.LOST, modes).astype(np.uint8)

    @cached_property
    def skipped(self) -> NDArray[np.bool_]:
        return self._field("skipped", np.bool_, False)

    @cached_property
    def q(self) -> NDArray[np.float32]:
        return self._field("qp", np.float32, np.nan)

    @cached_property
    def coefficients(self) -> Components[np.int16]:
        y, cb, cr = self._spread(as_pixels=False)
        return Components(self._visible(y, 16), self._visible(cb, 8), self._visible(cr, 8))

    def _field(self, name: str, dtype: type, if_lost: float) -> NDArray[Any]:
        """A map of one field of `Macroblock`."""

        def copy(picture: Picture, out: NDArray[Any]) -> None:
            out[:] = picture.macroblocks[name].reshape(out.shape)

        return self._gathered(copy, 1, (), dtype, if_lost)

    def _gathered(
        self,
        gather: Callable[[Picture, NDArray[Any]], None],
        size: int,
        entry: tuple[int, ...],
        dtype: type,
        if_lost: float,
    ) -> NDArray[Any]:
        """A map in which each macroblock has `size` by `size` entries, each of the shape `entry`."""
        picture, lost = self._coded.picture, self._coded.lost
        out: NDArray[Any] = np.empty((size * picture.rows, size * picture.columns, *entry), dtype)
        gather(picture, out)
        if lost is not None:
            out[lost.repeat(size, axis=0).repeat(size, axis=1)] = if_lost
        return self._visible(out, size)

    def _visible(self, sheet: NDArray[Any], size: int) -> NDArray[Any]:
        """The macroblocks of which cropping leaves anything, of an array in which each is `size` by `size`."""
        sequence = self._coded.header.parameters.sequence
        top, left, format = sequence.top // MACROBLOCK, sequence.left // MACROBLOCK, sequence.format
        bottom, right = (
            -(-(sequence.top + format.height) // MACROBLOCK),
            -(-(sequence.left + format.width) // MACROBLOCK),
        )
        return np.ascontiguousarray(sheet[top * size : bottom * size, left * size : right * size])

    def _spread(self, as_pixels: bool) -> Components[np.int16]:
        """The residual or the levels, before cropping."""
        picture = self._coded.picture
        tiles = np.zeros((picture.rows, picture.columns, SAMPLES // 16, 16), np.int16)
        gather_tiles(picture, as_pixels, tiles.ravel())
        parts = tiles[:, :, :16], tiles[:, :, 16:, :8], tiles[:, :, 16:, 8:]
        return Components(*(part.swapaxes(1, 2).reshape(picture.rows * part.shape[2], -1) for part in parts))
