"""Decoding a whole stream: as frames to iterate over, or to a destination."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from halfpel.io.files import Location, check_location
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.frames.scale import Scale
from halfpel.io.sinks import open_frame_sink, sound_receiver
from halfpel.io.source import Source
from halfpel.io.sources import is_network, open_stream
from halfpel.pipeline.encoding.plan import decoding_stages, warm_up_decoder
from halfpel.pipeline.running.job import Progress, Summary, run
from halfpel.pipeline.running.loop import AnyStage, Take, drive
from halfpel.pipeline.settings.options import Playback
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
    with _opened(source, playback, Workers(playback.threads), None, _Meter()) as (stream, stages):
        assert isinstance(stream.items, Iterable)
        count = 0
        for frame in drive(stream.items, stages):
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
            stages += [damage, *([] if playback.is_plain else [_FromZero(playback)])]
            stages += [*([Scale()] if one_size else []), sink]
            run(stream, stages, workers, note, in_loop=is_network(source) or not playback.is_plain)
            _check_not_empty(stream, playback, count)
    return Summary(count, duration, meter.size)


@contextmanager
def _opened(
    source: Location, playback: Playback, workers: Workers, sound: SoundReceiver | None, meter: "_Meter"
) -> Iterator[tuple[Source[Any], list[AnyStage]]]:
    """A source, and the stages that make the wanted frames of it."""
    check_location("source", source, "a Decoder takes bytes")
    if playback.reverse and is_network(source):
        raise SettingError("a socket has no end to play backwards from; save the stream to a file first")
    limit: list[AnyStage] = [] if playback.frames is None else [Take[Frame](playback.frames)]
    with open_stream(source, sound) as stream:
        if is_network(source):
            warm_up_decoder(workers, stream.codec or "mpeg2")
        if playback.is_plain:
            stages = decoding_stages(workers, sound=sound, program=playback.program, strict=playback.strict)
            yield stream, [meter, *stages, *limit]
            return

        from halfpel.pipeline.decoding.seeking import Seeker

        with closing(Seeker(stream, playback, workers, sound).frames()) as frames:
            yield Source(name=stream.name, items=frames), limit


def _check_not_empty(stream: Source[Any], playback: Playback, frames: int) -> None:
    if not frames:
        kind = " or ".join(playback.only) if playback.only else "MPEG-1, MPEG-2 or H.264"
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
