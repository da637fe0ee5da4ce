"""Reading what the encoder of a stream decided."""

from collections.abc import Generator, Iterable
from itertools import dropwhile, islice

from halfpel.io.files import Location, check_location
from halfpel.io.formats import Demuxer
from halfpel.io.sources import open_stream
from halfpel.pipeline.codecs.registry import inspecting_stages
from halfpel.pipeline.running.loop import drive
from halfpel.pipeline.settings.options import Playback
from halfpel.stages.errors import StreamError
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.playback.inspection import InspectedPicture


def inspect_stream(
    source: Location,
    *,
    start: float | str | None = None,
    frames: int | None = None,
    program: int | None = None,
    threads: int | None = None,
) -> Generator[InspectedPicture, None, None]:
    """The pictures of a stream in display order. Nothing is reconstructed unless its pixels are read."""
    check_location("source", source, "save the stream to a file")
    playback = Playback.from_options(start=start, frames=frames, program=program, threads=threads)
    seconds = playback.start or 0
    with open_stream(source) as stream:
        assert isinstance(stream.items, Iterable)
        pictures = drive(stream.items, [Demuxer(playback.program), *inspecting_stages(Workers(playback.threads))])
        wanted = dropwhile(lambda picture: picture.time + 0.5 / picture.format.rate < seconds, pictures)
        picture = None
        for picture in islice(wanted, playback.frames):
            yield picture
        if picture is None:
            raise StreamError(f"{stream.name} holds no picture" + (f" at or after {seconds:g} s" if seconds else ""))
