"""Live encoding: from a camera, or to a socket."""

import math
from collections.abc import AsyncIterable, Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from time import perf_counter

from halfpel.io.devices.capture import as_they_come, paced, steady
from halfpel.io.files import Location, OutputFile
from halfpel.io.formats.ts.mux import PCR_INTERVAL, TransportMuxer
from halfpel.io.net.address import Address
from halfpel.io.net.links import DatagramLink, Link, RtpLink
from halfpel.io.net.senders import open_link
from halfpel.io.portal import Portal
from halfpel.io.sinks import Sink
from halfpel.io.source import Capture, FrameSource, Picture
from halfpel.pipeline.encoding.capture import open_edited
from halfpel.pipeline.encoding.plan import Choices, EncodingPlan, wanted_format
from halfpel.pipeline.encoding.sound import open_sound
from halfpel.pipeline.running.bridge import Run
from halfpel.pipeline.running.job import Progress, Summary
from halfpel.pipeline.running.loop import AnyStage
from halfpel.pipeline.running.pace import LIVE
from halfpel.pipeline.running.runner import Sender
from halfpel.pipeline.running.timing import LatencyMeter
from halfpel.pipeline.settings.options import Settings
from halfpel.stages.errors import SettingError, notices
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet

JOIN_INTERVAL = Fraction(1, 2)
"""Seconds between keyframes at the most, where a receiver cannot ask for one."""
BEAT = 0.035
"""Seconds between clock references while no picture comes, which leaves 5 ms for a task to wake."""

Stages = Sequence[AnyStage | Sender]


@dataclass(frozen=True, slots=True, kw_only=True)
class LiveJob:
    """All that a live encode needs but its sink."""

    source: Location
    choices: Choices
    controls: Controls = field(default_factory=Controls)
    audio: Location | None = None
    no_audio: bool = False
    meter: LatencyMeter | None = None
    progress: Progress | None = None
    repeats_keyframes: bool = False
    """Keep within `JOIN_INTERVAL`, whatever the rate."""
    like_a_camera: bool = False
    """Drop the frames of a file that the encoder is too late for."""
    fit: Callable[[VideoFormat, Settings], Settings] = lambda _, settings: settings
    """Adapts the settings once the source's format is known."""
    rewire: Callable[[Stages], Stages] = lambda stages: stages

    def __post_init__(self) -> None:
        if self.choices.settings.two_pass:
            raise SettingError("a live stream cannot be coded twice; drop --two-pass")


def send(
    job: LiveJob, address: Address, *, chooses_gop: bool, sdp: Location | None = None, overwrite: bool = False
) -> Summary:
    """Unless the user has given a GOP, a job that `chooses_gop` sends datagrams with frequent keyframes."""
    job = replace(job, repeats_keyframes=chooses_gop and address.scheme != "tcp")
    opening = open_link(address, job.choices.container, job.choices.codec.carriage.rtp, job.controls.request_keyframe)
    with Portal() as portal, portal.enter(opening) as link:
        if not isinstance(link, RtpLink) or sdp is None:
            return transmit(job, link, portal)
        describe = link.session_description
        return transmit(job, link, portal, lambda first: _write_session(describe(first), sdp, overwrite, job.source))


def transmit(
    job: LiveJob,
    sink: Sink[Packet] | Link,
    portal: Portal | None = None,
    announce: Callable[[bytes], None] = lambda _: None,
) -> Summary:
    """Encode until the source ends. A link gets a file at its own pace, and its `portal` runs the stages too.

    Before the first frame is taken, `announce` is called with a packet that has the stream's headers.
    """
    container = job.choices.container
    with open_edited(job.source, job.choices.settings, is_live=True) as frames:
        capture = frames.capture or Capture()
        plan = EncodingPlan(frames.format, replace(job.choices, settings=_settings(job, frames.format)), job.controls)
        with open_sound(frames, container, capture, audio=job.audio, no_audio=job.no_audio) as sound:
            announce(plan.warm_up())
            # A file without timestamps can keep its length only by repeating frames.
            fill = container == "es" and not isinstance(sink, Link)
            stages = plan.build(sound=sound, realtime=True, fill=fill).stages
            if isinstance(sink, Link) and portal is not None:
                stages[-1] = _LinkMuxer(stages[-1], plan, frames, sends_datagrams=isinstance(sink, DatagramLink))
                if not frames.waits:
                    portal.call(sink.wait_for_receiver)
            source = replace(frames, items=_pictures(frames, capture, job.like_a_camera))
            with (
                closing(_Tally(job, plan, capture)) as tally,
                Run[Packet](
                    source,
                    job.rewire([*stages, sink]),
                    plan.workers,
                    LIVE,
                    lends_thread=True,
                    finishing=2,
                    portal=portal,
                ) as packets,
            ):
                for packet in packets:
                    tally.add(packet)
    return tally.summary()


def _settings(job: LiveJob, source: VideoFormat) -> Settings:
    settings = job.fit(source, job.choices.settings)
    if not job.repeats_keyframes:
        return settings
    rate = wanted_format(source, settings).rate
    return replace(settings, gop=max(min(settings.gop_frames(rate), int(rate * JOIN_INTERVAL)), 1))


def _pictures(frames: FrameSource, capture: Capture, like_a_camera: bool) -> Iterable[Picture] | AsyncIterable[Picture]:
    assert isinstance(frames.items, Iterable)
    if frames.capture:
        return frames.items
    if frames.waits:
        return as_they_come(frames.items, capture)
    period = float(1 / frames.format.rate)
    return paced(steady(frames.items, period), capture, period if like_a_camera else None)


def _write_session(text: str, path: Location, overwrite: bool, source: Location) -> None:
    with suppress(OSError), open(path, "rb") as old:  # the same command may be run again
        if old.seekable() and old.read(len(text) + 1) == text.encode():
            return
    with closing(OutputFile(path, overwrite=overwrite, source=source)) as file:
        file.write(text.encode())


class _LinkMuxer:
    """A muxer as a link needs it. It keeps a transport stream's clock, tables and sound going between pictures.

    Only a camera's pictures carry the true time, so only for a camera may that clock run past the moment at which the
    next picture should have come.
    """

    name = "mux"

    def __init__(self, muxer: AnyStage, plan: EncodingPlan, frames: FrameSource, *, sends_datagrams: bool) -> None:
        self._muxer, carriage = muxer, plan.codec.carriage
        self._end_code = carriage.end_code if sends_datagrams and carriage.adds_end_code else b""
        frame_time = float(1 / min(frames.format.rate, plan.settings.fps or frames.format.rate))
        self._first_beat = BEAT if frame_time > PCR_INTERVAL / CLOCK else 1.5 * frame_time + BEAT / 2
        self._longest_wait = math.inf if frames.capture else frame_time
        self._picture_time: float | None = None
        self.deadline = math.inf

    def push(self, packet: Packet) -> Iterable[Packet]:
        self._picture_time = perf_counter()
        self._beat_after(self._first_beat)
        return self._muxer.push(packet)

    def idle(self) -> Iterable[Packet]:
        assert self._picture_time is not None and isinstance(self._muxer, TransportMuxer)
        waited = perf_counter() - self._picture_time
        self._beat_after(waited + BEAT)
        return (self._muxer.idle(round(waited * CLOCK)),) if waited < self._longest_wait else ()

    def flush(self) -> Iterable[Packet]:
        if self._end_code and self._picture_time is not None:  # or a receiver would wait to see whether more comes
            yield from self._muxer.push(Packet(self._end_code))
        yield from self._muxer.flush()

    def _beat_after(self, seconds: float) -> None:
        beats = seconds < self._longest_wait and isinstance(self._muxer, TransportMuxer)
        self.deadline = self._picture_time + seconds if beats and self._picture_time else math.inf


class _Tally:
    """Counts what has left."""

    def __init__(self, job: LiveJob, plan: EncodingPlan, capture: Capture) -> None:
        self._job, self._capture, self._settings = job, capture, plan.settings
        self._frame_ticks = CLOCK / plan.format.rate
        self._pictures = self._size = self._last_pts = self._keyframe_pts = 0

    def add(self, packet: Packet) -> None:
        self._size += len(packet.data)
        if packet.type is None or packet.pts is None:
            return
        job, settings, step = self._job, self._settings, packet.pts - self._last_pts
        self._pictures += 1
        self._last_pts = max(self._last_pts, packet.pts)
        if packet.keyframe:
            self._keyframe_pts = packet.pts
        # A camera in dim light sends fewer frames than it promised, so counting them is not enough.
        is_overdue = packet.pts + 2 * step - self._keyframe_pts > JOIN_INTERVAL * CLOCK
        if job.repeats_keyframes and is_overdue and not (settings.bframes or settings.intra_refresh):
            job.controls.request_keyframe()
        if job.meter:
            job.meter.dropped = self._capture.dropped
            job.meter.record(packet)
        if job.progress:
            job.progress(self._pictures, settings.frames and min(self._pictures / settings.frames, 1))

    def close(self) -> None:
        if dropped := self._capture.dropped:
            total = dropped + self._pictures
            notices.warning("dropped %d of %d frames to stay live; try a smaller --size or --fps", dropped, total)

    def summary(self) -> Summary:
        duration = float(self._last_pts + self._frame_ticks) / CLOCK if self._pictures else 0.0
        return Summary(self._pictures, duration, self._size, self._capture.dropped)
