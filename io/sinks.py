"""Opens whatever the user named as a destination. A sink is a last stage that passes on what it has written."""

import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Generic, Protocol, TypeVar, cast

from halfpel.io.files import STANDARD, Location, OutputFile
from halfpel.io.formats.carriage import Container
from halfpel.io.formats.sound import SoundReceiver, tell_sound_is_lost
from halfpel.io.frames.y4m import Y4mWriter
from halfpel.io.net.address import refuse_url
from halfpel.stages.stage import Stage
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet

Item = TypeVar("Item")

NULL = "null"


class Sink(Stage[Item, Item], Protocol[Item]):
    def close(self) -> None:
        """Called however the job ends. Leaves what was written so that it plays."""


class Null(Generic[Item]):
    name = "write"

    def push(self, item: Item) -> Iterable[Item]:
        return (item,)

    def flush(self) -> Iterable[Item]:
        return ()

    def close(self) -> None:
        pass


class StreamWriter(Null[Packet]):
    def __init__(self, file: OutputFile) -> None:
        self._file = file

    def push(self, item: Packet) -> Iterable[Packet]:
        self._file.write(item.data)
        return (item,)

    def close(self) -> None:
        self._file.close()


def suffix_of(destination: Location) -> str:
    """Of a file's name. A URL is refused."""
    refuse_url(destination)
    return Path(destination).suffix.lower()


def open_stream_sink(
    destination: Location, *, overwrite: bool, source: Location, container: Container | None = None
) -> Sink[Packet]:
    if destination == NULL:
        return Null()
    file = OutputFile(destination, overwrite=overwrite, source=source)
    if container == "mp4" and file.is_file:
        from halfpel.io.mp4_file import Mp4Writer

        return Mp4Writer(file)
    return StreamWriter(file)


def sound_receiver(sink: Sink[Frame], destination: Location) -> SoundReceiver | None:
    """What takes a stream's sound for this sink. One that holds only pictures says so, once."""
    if isinstance(sink, Null):
        return None
    if (soundtrack := getattr(sink, "sound", None)) is not None:
        return cast(SoundReceiver, soundtrack.put)
    tell = cache(lambda: tell_sound_is_lost("Y4M" if destination == STANDARD else os.fspath(destination)))
    return lambda _: tell()


def open_frame_sink(
    destination: Location, *, overwrite: bool, source: Location, threads: int
) -> tuple[Sink[Frame], bool]:
    """Also says whether the sink needs all frames to be of one size."""
    if destination == NULL:
        return Null(), False
    is_device = os.path.exists(destination) and not os.path.isfile(destination) and not suffix_of(destination)
    if destination == STANDARD or is_device or suffix_of(destination) == ".y4m":
        return Y4mWriter(OutputFile(destination, overwrite=overwrite, source=source)), True

    from halfpel.io.frames.media_sinks import IMAGE_CODECS, ImageWriter, VideoWriter

    if suffix_of(destination) in IMAGE_CODECS:
        return ImageWriter(Path(destination), overwrite=overwrite, source=source), False
    return VideoWriter(OutputFile(destination, overwrite=overwrite, source=source), threads), True
