"""Reconstructs a picture in several goes, as its rows arrive."""

from functools import partial

from halfpel.stages.h264.picture import Picture
from halfpel.stages.h264.reconstruct import reconstruct_rows
from halfpel.stages.h264.store import FrameStore
from halfpel.stages.h264.wavefront import new_progress, set_range, share_rows
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.planes import Planes


class Canvas:
    """The planes of the next picture, and how far they are done."""

    def __init__(self, store: FrameStore) -> None:
        self.planes, self._frames = store.new_planes(), store.frames
        self._picture: Picture | None = None
        self._done = 0

    def reconstruct(self, picture: Picture, workers: Workers, rows: int | None = None) -> Planes:
        """Go on until so many `rows` are done, or all. The last of them is filtered only with the next."""
        if picture is not self._picture:
            self._picture, self._done, self._progress = picture, 0, new_progress(picture.rows)
        end = picture.rows + 1 if rows is None else rows
        set_range(self._progress, self._done, end)
        share_rows(workers, picture.rows, partial(reconstruct_rows, picture, self._frames, self.planes), self._progress)
        self._done = end
        return self.planes
