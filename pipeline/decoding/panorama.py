"""`--panorama`: saves the sprites that the frames are warped from."""

from collections.abc import Iterable
from pathlib import Path

from halfpel.io.files import Location
from halfpel.io.formats.carriage import listed
from halfpel.io.sinks import suffix_of
from halfpel.pipeline.decoding.destinations import IMAGE_SUFFIXES, flattening_steps, image_writer
from halfpel.pipeline.running.loop import drive
from halfpel.stages.errors import SettingError, notices
from halfpel.stages.video.frame import Frame


class SavePanorama:
    """Passes the frames on as they are."""

    name = "panorama"

    def __init__(self, file: Location, source: Location, overwrite: bool) -> None:
        if suffix_of(file) not in IMAGE_SUFFIXES:
            raise SettingError(f"--panorama writes an image; end {file} in {listed(IMAGE_SUFFIXES)}")
        self._file, self._writer = file, image_writer(file, overwrite=overwrite, source=source)
        self._latest: Frame | None = None
        self._has_warned = False

    def push(self, frame: Frame) -> Iterable[Frame]:
        sprite = frame.panorama
        if sprite is None and self._latest is None:
            raise SettingError("--panorama saves a static sprite, and this stream has none; code it with --sprite")
        if sprite is None or sprite is self._latest:
            return (frame,)
        if self._latest is None or self._writer.is_sequence:
            list(drive([sprite], [*flattening_steps(sprite, self._file), self._writer]))
        elif not self._has_warned:
            example = (path := Path(self._file)).with_stem(path.stem + "%02d")
            notices.warning(f"the stream has more sprites than the first; --panorama {example} saves them all")
            self._has_warned = True
        self._latest = sprite
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()
