"""Decoding a whole stream: as frames to iterate over, or to a destination."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from halfpel.io.files import Location, check_location
from halfpel.io.formats.carriage import titles
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.frames.scale import Scale
from halfpel.io.sinks import open_frame_sink, sound_receiver
from halfpel.io.source import Source
from halfpel.io.sources import is_network, open_stream
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.record import Codec
from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.pipeline.running.job import Progress, Summary, results_of
from halfpel.pipeline.running.loop import AnyStage, Chain, Take, drive
from halfpel.pipeline.running.pace import IN_STEP, LIVE, Pace, pace_for
from halfpel.pipeline.settings.playback import Playback
from halfpel.stages.errors import SettingError, StreamError, notices
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet


def decode(
    source: Location,
    *,
    start: float | str | None = None,
    frames: int | None = None,
    only: str | None = None,
    reverse: bool = False,
    strict: bool = False,
    program: int | None = None,
    threads: int | None = None,
) -> Generator[Frame, None, None]:
    """The frames of a stream in display order. They are read-only, since later ones are predicted from them.

    The options are those of `halfpel decode`. Whatever they select, a frame keeps its `time` in the whole stream.
    """
    playback = Playback.from_options(
        start=start, frames=frames, only=only, reverse=reverse, strict=strict, program=program, threads=threads
    )
    workers, count = Workers(playback.threads), 0
    with (
        _opened(source, playback, workers, None, _Meter()) as (stream, stages),
        closing(results_of(stream, stages, workers, LIVE if is_network(source) else IN_STEP)) as decoded,
    ):
        for frame in decoded:
            count += 1
            yield frame
    _check_not_empty(stream, playback, count)


def decode_to(
    source: Location,
    destination: Location,
    *,
    overwrite: bool = False,
    no_audio: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Summary:
    """What `halfpel decode` does."""
    playback = Playback.from_options(**options)
    workers = Workers(playback.threads)
    sink, one_size = open_frame_sink(destination, overwrite=overwrite, source=source, threads=workers.threads)
    meter, damage, count, duration = _Meter(), _Damage(), 0, 0.0

    def note(frame: Frame) -> None:
        nonlocal count, duration
        count += 1
        duration = frame.time + 1 / float(frame.format.rate)
        if progress is not None:
            shares = [meter.size / stream.length] if stream.length else []
            shares += [count / playback.frames] if playback.frames else []
            progress(count, max(shares, default=None))

    with closing(sink), closing(damage):
        sound = None if no_audio or playback.only or playback.reverse else sound_receiver(sink, destination)
        with _opened(source, playback, workers, sound, meter) as (stream, stages):
            steps: list[AnyStage] = [damage, *([] if playback.is_plain else [_FromZero(playback)])]
            stages += [Chain([*steps, *([Scale()] if one_size else [])], "convert"), sink]
            with closing(results_of(stream, stages, workers, _pace(source, playback))) as written:
                for frame in written:
                    note(frame)
            _check_not_empty(stream, playback, count)
    return Summary(count, duration, meter.size)


def warm_up_decoder(codec: Codec, workers: Workers) -> None:
    """Load or compile the kernels before a live stream starts, so that its first pictures do not pile up."""
    if codec.warm_up.sample:
        for _ in drive([Packet(codec.warm_up.sample)], codec.decoder(workers, False)):
            pass
    for kernel in codec.warm_up.kernels():
        kernel.load()


def _pace(source: Location, playback: Playback) -> Pace:
    return LIVE if is_network(source) else pace_for(playback.threads) if playback.is_plain else IN_STEP


@contextmanager
def _opened(
    source: Location, playback: Playback, workers: Workers, sound: SoundReceiver | None, meter: "_Meter"
) -> Iterator[tuple[Source[Any], list[AnyStage]]]:
    """A source, and the stages that make the wanted frames of it."""
    check_location("source", source, "a Decoder takes bytes")
    if playback.reverse and is_network(source):
        raise SettingError("a socket has no end to play backwards from; save the stream to a file first")
    detector = Detector(workers)
    with open_stream(source, list(detector.codecs), sound) as stream:
        if is_network(source):
            warm_up_decoder(
                detector.codecs[stream.carriage] if stream.carriage else registry.default_codec("ts"), workers
            )
        if playback.is_plain:
            demux = Chain([meter, detector.demuxer(playback.program, sound)], "demux")
            yield stream, _limited([demux, *detector.decoder(strict=playback.strict)], playback.frames)
            return

        from halfpel.pipeline.decoding.seeking import Seeker

        part, stages = Seeker(stream, playback, detector, sound).wire()
        with part:
            yield part, _limited(stages, playback.frames)


def _limited(stages: list[AnyStage], frames: int | None) -> list[AnyStage]:
    return stages if frames is None else [*stages[:-1], Chain([stages[-1], Take[Frame](frames)], stages[-1].name)]


def _check_not_empty(stream: Source[Any], playback: Playback, frames: int) -> None:
    if not frames:
        kind = " or ".join(playback.only) if playback.only else titles(registry.carriages())
        raise StreamError(f"{stream.name} holds no {kind} picture" + " from there on" * bool(playback.start))


class _Meter:
    name = "read"

    def __init__(self) -> None:
        self.size = 0

    def push(self, piece: Packet) -> Iterable[Packet]:
        self.size += len(piece.data)
        return (piece,)

    def flush(self) -> Iterable[Packet]:
        return ()


class _Damage:
    """Counts what was concealed, and tells the user when the job ends, however it does."""

    name = "count"

    def __init__(self) -> None:
        self._frames = self._touched = self._whole = self._macroblocks = 0
        self._first = 0.0

    def push(self, frame: Frame) -> Iterable[Frame]:
        self._frames += 1
        if frame.concealed is not None:
            self._first = self._first if self._touched else frame.time
            self._touched += 1
            self._whole += bool(frame.concealed.all())
            self._macroblocks += int(frame.concealed.sum())
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()

    def close(self) -> None:
        if self._touched:
            whole = f" ({self._whole:,} wholly)" if self._whole else ""
            notices.warning(
                f"the stream is damaged: concealed {self._macroblocks:,} macroblock{'s' * (self._macroblocks > 1)} "
                f"in {self._touched:,} of {self._frames:,} frames{whole}, first at {self._first:.2f} s"
            )


class _FromZero:
    """A file that is written starts at zero and runs forwards. Fast-forward shows each frame for one frame's time."""

    name = "retime"

    def __init__(self, playback: Playback) -> None:
        self._closes_up = playback.only is not None
        self._first: float | None = None
        self._next = 0.0

    def push(self, frame: Frame) -> Iterable[Frame]:
        self._first = frame.time if self._first is None else self._first
        time = self._next if self._closes_up else abs(frame.time - self._first)
        self._next = time + 1 / float(frame.format.rate)
        return (replace(frame, time=time),)

    def flush(self) -> Iterable[Frame]:
        return ()
