"""Encoding a whole source: to a destination, or as packets inside trio."""

import os
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass
from typing import Any, cast

from halfpel.io.files import STANDARD, Location, check_location
from halfpel.io.formats.mux import check_pairing
from halfpel.io.net.address import is_socket
from halfpel.io.sinks import NULL, open_stream_sink, suffix_of
from halfpel.io.source import FrameSource
from halfpel.io.sources import is_camera, open_frames
from halfpel.pipeline.codecs import registry as coding
from halfpel.pipeline.encoding.filters import Filter
from halfpel.pipeline.encoding.plan import EncodingPlan
from halfpel.pipeline.encoding.sound import open_sound
from halfpel.pipeline.running.job import Progress, Summary, run, without_warnings
from halfpel.pipeline.running.loop import drive
from halfpel.pipeline.running.timing import LatencyMeter
from halfpel.pipeline.settings.options import CODECS, CONTAINERS, Container, Settings, one_of, with_implied_codec
from halfpel.stages.errors import HalfpelError, SettingError
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.packet import Packet, StreamDescription

MJPEG_SUFFIXES = (".mjpeg", ".mjpg")
ELEMENTARY_CODECS = {
    ".m1v": ("MPEG-1", ("mpeg1",)),
    ".m2v": ("MPEG-2", ("mpeg2", "mpeg1")),
    ".264": ("H.264", ("h264",)),
    ".h264": ("H.264", ("h264",)),
    **dict.fromkeys(MJPEG_SUFFIXES, ("Motion JPEG", ("mjpeg",))),
}
SUFFIXES: dict[str, Container] = {".mp4": "mp4", ".m4v": "mp4", ".ts": "ts", ".mpg": "ps", ".mpeg": "ps"}
SUFFIXES |= dict.fromkeys(ELEMENTARY_CODECS, "es")


def encode(
    source: Location,
    destination: Location,
    *,
    format: Container | None = None,
    overwrite: bool = False,
    audio: Location | None = None,
    no_audio: bool = False,
    sdp: Location | None = None,
    filters: Sequence[Filter] = (),
    meter: LatencyMeter | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Summary:
    """Encode a video to a file or a socket. The options are those of `halfpel encode`, with `_` for `-`."""
    check_location("source", source, "an Encoder takes images")
    check_location("destination", destination, "an Encoder gives packets")
    if sdp is not None and not str(destination).lower().startswith("rtp://"):
        raise SettingError("--sdp describes an rtp:// destination; drop it, or send to one")
    with suppress(OSError):  # either may be no file
        if audio is not None and os.path.samefile(audio, destination):
            raise HalfpelError(f"{destination} is the input of --audio; choose another destination")
    if options.get("codec") == "mjpeg" or suffix_of(destination) in MJPEG_SUFFIXES:
        format, options = _for_mjpeg(destination, format, options)
    if is_socket(destination) or is_camera(source):
        from halfpel.pipeline.encoding import live

        job = live.LiveJob(
            source=source,
            settings=Settings.from_options(**_with_codec(destination, format, _tuned_live(options))),
            controls=Controls(),
            audio=audio,
            no_audio=no_audio,
            filters=filters,
            meter=meter,
            progress=progress,
            repeats_keyframes=str(destination).lower().startswith(("udp://", "rtp://")) and options.get("gop") is None,
        )
        if is_socket(destination):
            return live.send(job, str(destination), format, sdp, overwrite)
        container = _container(destination, format)
        with closing(open_stream_sink(destination, overwrite=overwrite, source=source, container=container)) as sink:
            return live.transmit(job, sink, container)
    container = _container(destination, format)
    settings = Settings.from_options(**_with_codec(destination, format, options))
    check_pairing(container, settings.codec)
    sink = open_stream_sink(destination, overwrite=overwrite, source=source, container=container)
    with (
        closing(sink),
        _open(source, settings) as frames,
        open_sound(frames, container, None, audio=audio, no_audio=no_audio) as sound,
    ):
        plan = EncodingPlan(frames.format, settings, container, filters=filters)
        tally = _Tally(plan.pictures(frames.length), 2 if settings.two_pass else 1, progress, meter)
        log = _first_pass(source, frames, plan, tally) if settings.two_pass else None
        stages = [*plan.build(first_pass=log, sound=sound).stages, sink]
        # With no source decoder to overlap, and so little work on each frame, two threads gain more by sharing each
        # stage's rows while they are in the cache than by running stages side by side.
        is_light = frames.is_raw and not frames.waits and settings.size is None and settings.preset == "fast"
        in_loop = (is_light and settings.threads == 2) or (settings.live and frames.waits)
        run(frames, stages, plan.workers, tally.add, live=settings.live, in_loop=in_loop)
    return Summary(tally.pictures, float(tally.pictures / plan.format.rate), tally.size)


@dataclass(frozen=True, slots=True)
class RunningEncoder:
    """Gives its packets to `async for`."""

    packets: AsyncIterator[Packet]
    description: StreamDescription
    controls: Controls

    def __aiter__(self) -> AsyncIterator[Packet]:
        return self.packets


@asynccontextmanager
async def open_encoder(
    source: Location,
    *,
    format: Container = "es",
    audio: Location | None = None,
    no_audio: bool = False,
    filters: Sequence[Filter] = (),
    **options: Any,
) -> AsyncIterator[RunningEncoder]:
    """Encode a video inside trio. Leaving the block stops the encoder."""
    import trio

    from halfpel.pipeline.running.runner import OnDemand, open_pipeline

    check_location("source", source, "an Encoder takes images")
    options = with_implied_codec(format, options)
    settings = Settings.from_options(**_tuned_live(options) if is_camera(source) else options)
    no_audio |= format == "es" and audio is None
    one_of("format", format, CONTAINERS)
    with (
        await trio.to_thread.run_sync(_open, source, settings, abandon_on_cancel=True) as frames,
        open_sound(frames, format, frames.capture, audio=audio, no_audio=no_audio) as sound,
    ):
        plan = EncodingPlan(frames.format, settings, format, filters=filters)
        if settings.live:  # whose stages run in the event loop, which compiling must not block
            await trio.to_thread.run_sync(plan.warm_up, abandon_on_cancel=True)
        log = None
        if settings.two_pass:
            tally = _Tally(None, 2, lambda *_: trio.from_thread.check_cancelled())
            log = await trio.to_thread.run_sync(_first_pass, source, frames, plan, tally, True)
        encoding = plan.build(first_pass=log, sound=sound, fill=frames.capture is None)
        if frames.capture and isinstance(frames.items, Iterable):
            yield RunningEncoder(OnDemand(drive(frames.items, encoding.stages)), encoding.description, plan.controls)
            return
        async with open_pipeline(
            frames.items, encoding.stages, plan.workers, live=settings.live, waits=frames.waits
        ) as packets:
            yield RunningEncoder(packets, encoding.description, plan.controls)


def _tuned_live(options: dict[str, Any]) -> dict[str, Any]:
    return {**options, "tune": options.get("tune") or "live"}


def _open(source: Location, settings: Settings) -> FrameSource:
    return open_frames(source, threads=settings.threads, size=settings.size, rate=settings.fps, frames=settings.frames)


class _Tally:
    def __init__(
        self, expected: int | None, passes: int, progress: Progress | None, meter: LatencyMeter | None = None
    ) -> None:
        self._meter = meter
        self.pictures = self.size = 0
        self._done = 0
        self._total = expected and expected * passes
        self._progress = progress

    def add(self, packet: Packet) -> None:
        self.size += len(packet.data)
        if self._meter is not None:
            self._meter.record(packet)
        if packet.type is not None:
            self.pictures += 1
            self._done += 1
            if self._progress is not None:
                self._progress(self.pictures, min(1, self._done / self._total) if self._total else None)

    def next_pass(self) -> None:
        self.pictures = self.size = 0


def _first_pass(
    source: Location, opened: FrameSource, plan: EncodingPlan, tally: _Tally, in_loop: bool = False
) -> "coding.PassLog":
    if opened.waits:
        raise SettingError(f"--two-pass must read {opened.name} twice; save it to a file first")
    log = coding.PassLog()
    with without_warnings(), _open(source, plan.settings) as frames:
        stages = plan.build(first_pass=log).stages
        run(frames, stages, plan.workers, tally.add, in_loop=in_loop)
    tally.next_pass()
    return log


def _container(destination: Location, format: str | None) -> Container:
    if format is not None:
        return cast(Container, one_of("format", format, CONTAINERS))
    if destination in (STANDARD, NULL) or str(destination).startswith("/dev/"):
        return SUFFIXES.get(suffix_of(destination), "ts")
    if suffix_of(destination) not in SUFFIXES:
        raise SettingError(
            f"cannot tell what to write to {destination}; end it in {', '.join(SUFFIXES)}, or use --format"
        )
    return SUFFIXES[suffix_of(destination)]


def _for_mjpeg(
    destination: Location, format: Container | None, options: dict[str, Any]
) -> tuple[Container, dict[str, Any]]:
    if options.get("codec") not in (None, "mjpeg"):
        raise SettingError(f"{destination} names a Motion JPEG stream; choose another name, or drop --codec")
    if is_socket(destination) and not str(destination).lower().startswith("tcp://"):
        raise SettingError("Motion JPEG is sent only over tcp:// or by `halfpel serve`")
    is_named = not (is_socket(destination) or destination in (STANDARD, NULL) or str(destination).startswith("/dev/"))
    if format is None and is_named and suffix_of(destination) not in MJPEG_SUFFIXES:
        raise SettingError(f"Motion JPEG is a bare stream; end {destination} in .mjpeg, or use --format es")
    return format or "es", {**options, "codec": "mjpeg"}


def _with_codec(destination: Location, format: str | None, options: dict[str, Any]) -> dict[str, Any]:
    suffix = "" if is_socket(destination) else suffix_of(destination)
    if suffix not in ELEMENTARY_CODECS:
        return with_implied_codec(format or SUFFIXES.get(suffix), options)
    (name, codecs), codec = ELEMENTARY_CODECS[suffix], options.get("codec")
    if codec in CODECS and codec not in codecs:
        fitting = next(other for other, (_, held) in ELEMENTARY_CODECS.items() if codec in held)
        raise SettingError(f"{destination} names an {name} stream; end it in {fitting}, or drop --codec")
    return {**options, "codec": codec or codecs[0]}
