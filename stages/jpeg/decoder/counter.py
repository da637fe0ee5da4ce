"""Counts the frames that the decoder would show."""

from collections.abc import Iterable

from halfpel.stages.jpeg.decoder.video import PictureDecoder
from halfpel.stages.video.playback.access_units import AccessUnit


class Counter:
    """From the first picture that can be decoded, each gives a frame. So it decodes only until then."""

    name = "count"

    def __init__(self) -> None:
        self._decoder, self._has_begun = PictureDecoder(), False

    def push(self, unit: AccessUnit) -> Iterable[bool]:
        self._has_begun = self._has_begun or bool(self._decoder.push(unit))
        return (True,) * self._has_begun

    def flush(self) -> Iterable[bool]:
        self._decoder.flush()  # which fails if no picture could be decoded
        return ()
