"""The local decoder's frames, for a codec that predicts from no more than its last two I or P pictures."""

from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.planes import Planes, planes_of


class LocalFrames:
    def __init__(self, format: VideoFormat) -> None:
        self._format = format
        self.frame: Frame
        self.planes: Planes
        """With `frame`, where the current picture is reconstructed."""
        self._references: list[Planes] = []
        self._spare: tuple[Frame, Planes] | None = None

    def prepare(self) -> tuple[Frame, Planes]:
        """Allocate the next frame ahead of time."""
        if self._spare is None:
            frame = Frame.allocate(self._format)
            self._spare = frame, planes_of(frame)
        return self._spare

    def begin(self) -> None:
        """Take a fresh frame for the current picture."""
        (self.frame, self.planes), self._spare = self.prepare(), None

    def references(self, type: PictureType) -> tuple[Planes, Planes]:
        """Forward and backward. Where a picture has none, any frame of the right size stands in."""
        known = self._references or [self.planes]
        return known[0] if type == "B" else known[-1], known[-1]

    def keep(self) -> None:
        """Make the current picture a reference."""
        self._references = [*self._references[-1:], self.planes]
