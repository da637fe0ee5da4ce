"""Decoding a whole stream: as frames to iterate over, or to a destination."""

from collections.abc import Generator, Iterable
from contextlib import closing

from halfpel.io.files import Location
from halfpel.io.scale import Scale
from halfpel.io.sinks import open_frame_sink, sound_receiver
from halfpel.io.source import Source
from halfpel.io.sources import is_network, open_stream
from halfpel.pipeline.chain import AnyStage, drive
from halfpel.pipeline.job import Progress, Summary, run
from halfpel.pipeline.settings import parse_frames, parse_threads
from halfpel.pipeline.wiring import decoding_stages, warm_up_decoder
from halfpel.stages.dsp.workers import Workers
from halfpel.stages.errors import StreamError
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet


def decode(source: Location, *, frames: int | None = None, threads: int | None = None) -> Generator[Frame, None, None]:
    """The frames of a stream in display order. They are read-only, since later ones are predicted from them."""
    workers = Workers(parse_threads(threads))
    stages = decoding_stages(workers, parse_frames(frames))
    with open_stream(source) as stream:
        if is_network(source):
            warm_up_decoder(workers)
        assert isinstance(stream.items, Iterable)
        count = 0
        for frame in drive(stream.items, stages):
            count += 1
            yield frame
        _check_not_empty(stream, count)


def decode_to(
    source: Location,
    destination: Location,
    *,
    frames: int | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    no_audio: bool = False,
    progress: Progress | None = None,
) -> Summary:
    """What `halfpel decode` does."""
    workers, limit = Workers(parse_threads(threads)), parse_frames(frames)
    sink, one_size = open_frame_sink(destination, overwrite=overwrite, source=source, threads=workers.threads)
    meter, count, duration = _Meter(), 0, 0.0

    def note(frame: Frame) -> None:
        nonlocal count, duration
        count += 1
        duration = frame.time + 1 / float(frame.format.rate)
        if progress is not None:
            shares = [meter.size / stream.length] if stream.length else []
            shares += [count / limit] if limit else []
            progress(count, max(shares, default=None))

    with closing(sink), open_stream(source) as stream:
        sound = None if no_audio else sound_receiver(sink, destination)
        if is_network(source):
            warm_up_decoder(workers)
        stages: list[AnyStage] = [
            meter,
            *decoding_stages(workers, limit, sound=sound),
            *([Scale()] if one_size else []),
            sink,
        ]
        run(stream, stages, workers, note, in_loop=is_network(source))
        _check_not_empty(stream, count)
    return Summary(count, duration, meter.size)


def _check_not_empty(stream: Source[Packet], frames: int) -> None:
    if not frames:
        raise StreamError(f"{stream.name} holds no MPEG-1 or MPEG-2 picture")


class _Meter:
    name = "read"

    def __init__(self) -> None:
        self.size = 0

    def push(self, piece: Packet) -> Iterable[Packet]:
        self.size += len(piece.data)
        return (piece,)

    def flush(self) -> Iterable[Packet]:
        return ()
