"""Live encoding: from a camera, or to a socket.

One thread takes each picture through every stage and onto the wire, since a hop between threads costs more than most
stages do. Only what must wait for the outside world has a thread of its own: a camera, a microphone, a listener.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from halfpel.io.devices.capture import Capture, as_they_come, paced, steady
from halfpel.io.files import Location, OutputFile
from halfpel.io.formats import annex_b
from halfpel.io.formats.mux import check_pairing
from halfpel.io.formats.ts.mux import TransportMuxer
from halfpel.io.frames import testcard
from halfpel.io.net.address import Address
from halfpel.io.net.heartbeat import Heartbeat
from halfpel.io.net.links import DatagramLink, Link
from halfpel.io.net.senders import container_for, open_sender
from halfpel.io.sinks import Sink
from halfpel.io.source import FrameSource, Picture
from halfpel.io.sources import open_frames
from halfpel.pipeline.encoding.filters import Filter
from halfpel.pipeline.encoding.plan import EncodingPlan
from halfpel.pipeline.encoding.sound import open_sound
from halfpel.pipeline.running.job import Progress, Summary
from halfpel.pipeline.running.loop import AnyStage, Chain, drive
from halfpel.pipeline.running.timing import LatencyMeter
from halfpel.pipeline.settings.options import Container, Settings
from halfpel.stages.errors import HalfpelError, SettingError, notices
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet

JOIN_INTERVAL = Fraction(1, 2)
"""Seconds between keyframes at the most, where a receiver cannot ask for one."""


@dataclass(frozen=True, slots=True, kw_only=True)
class LiveJob:
    """All that a live encode needs but its sink."""

    source: Location
    settings: Settings
    controls: Controls
    audio: Location | None = None
    no_audio: bool = False
    filters: Sequence[Filter] = ()
    meter: LatencyMeter | None = None
    progress: Progress | None = None
    repeats_keyframes: bool = False
    """Keep within `JOIN_INTERVAL`, whatever the rate."""
    like_a_camera: bool = False
    """Drop the frames of a file that the encoder is too late for."""
    fit: Callable[[VideoFormat, Settings], Settings] = lambda _, settings: settings
    """Adapts the settings once the source's format is known."""
    wrap: Callable[[AnyStage], AnyStage] = lambda stage: stage


def send(job: LiveJob, url: str, format: Container | None, sdp: Location | None, overwrite: bool) -> Summary:
    address = Address.parse(url)
    container = container_for(address, format)
    with open_sender(url, format=container, request_keyframe=job.controls.request_keyframe) as link:
        if isinstance(link, DatagramLink) and sdp is not None:
            describe = link.session_description
            return transmit(
                job, link, container, lambda first: _write_session(describe(first), sdp, overwrite, job.source)
            )
        if address.scheme == "rtp":
            notices.info("--sdp FILE writes the description that a player opens")
        return transmit(job, link, container)


def transmit(
    job: LiveJob, sink: Sink[Packet], container: Container, announce: Callable[[bytes], None] = lambda _: None
) -> Summary:
    """Encode until the source ends. A link's receivers get a file at its own pace.

    Before the first frame is taken, `announce` is called with a packet that has the stream's headers.
    """
    check_pairing(container, job.settings.codec)
    if job.settings.two_pass:
        raise SettingError("a live stream cannot be coded twice; drop --two-pass")
    with ExitStack() as stack:
        frames = stack.enter_context(_open(job.source, job.settings))
        capture = frames.capture or Capture()
        plan = EncodingPlan(frames.format, _settings(job, frames.format), container, job.controls, job.filters)
        sound = stack.enter_context(open_sound(frames, container, capture, audio=job.audio, no_audio=job.no_audio))
        announce(plan.warm_up())
        # A file without timestamps can keep its length only by repeating frames.
        fill = container == "es" and not isinstance(sink, Link)
        *stages, muxer = plan.build(sound=sound, realtime=True, fill=fill).stages
        guard: AbstractContextManager[None] = nullcontext()
        if isinstance(sink, Link) and isinstance(muxer, TransportMuxer):
            frame_time = float(1 / min(frames.format.rate, plan.settings.fps or frames.format.rate))
            guard = Heartbeat(muxer, sink.send, frame_time, endless=frames.capture is not None)
            stack.callback(guard.stop)
        if isinstance(sink, Link) and not frames.waits:
            sink.wait_for_receiver()
        output = _Output(job, Chain([job.wrap(muxer), job.wrap(sink)]), plan, capture, guard)
        with closing(output):
            for packet in drive(_pictures(frames, capture, job.like_a_camera), [job.wrap(stage) for stage in stages]):
                output.push(packet)
            if isinstance(sink, DatagramLink) and plan.settings.codec == "h264":
                output.push(Packet(annex_b.END_CODE))  # or a receiver would wait to see whether more comes
            output.flush()
    return output.summary()


def _open(source: Location, settings: Settings) -> FrameSource:
    if source == "testcard":  # which, live, has no end of its own
        return testcard.open_testcard(settings.size, settings.fps, None)
    return open_frames(source, threads=settings.threads, size=settings.size, rate=settings.fps)


def _settings(job: LiveJob, source: VideoFormat) -> Settings:
    settings = job.fit(source, job.settings)
    if not job.repeats_keyframes:
        return settings
    pictures = int((settings.fps or source.rate) * JOIN_INTERVAL)
    return replace(settings, gop=max(min(settings.gop, pictures), 1))


def _pictures(frames: FrameSource, capture: Capture, like_a_camera: bool) -> Iterable[Picture]:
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


class _Output:
    """The muxer and the sink, and the count of what went through them."""

    def __init__(
        self, job: LiveJob, stages: Chain, plan: EncodingPlan, capture: Capture, guard: AbstractContextManager[None]
    ) -> None:
        self._job = job
        self._stages = stages
        self._frame_ticks = CLOCK / plan.format.rate
        self._capture = capture
        self._guard = guard
        self._pictures = self._size = self._last_pts = self._keyframe_pts = 0
        self._flushed = False

    def push(self, packet: Packet) -> None:
        with self._guard:
            sent = list(self._stages.push(packet))
        for each in sent:
            self._note(each)

    def flush(self) -> None:
        self._flushed = True
        with self._guard:
            self._size += sum(len(packet.data) for packet in self._stages.flush())

    def close(self) -> None:
        if not self._flushed:  # another failure, or Ctrl-C, is on its way
            with suppress(HalfpelError):
                self.flush()
        if dropped := self._capture.dropped:
            total = dropped + self._pictures
            notices.warning("dropped %d of %d frames to stay live; try a smaller --size or --fps", dropped, total)

    def summary(self) -> Summary:
        duration = float(self._last_pts + self._frame_ticks) / CLOCK if self._pictures else 0.0
        return Summary(self._pictures, duration, self._size, self._capture.dropped)

    def _note(self, packet: Packet) -> None:
        self._size += len(packet.data)
        if packet.type is None or packet.pts is None:
            return
        job, step = self._job, packet.pts - self._last_pts
        self._pictures += 1
        self._last_pts = max(self._last_pts, packet.pts)
        if packet.keyframe:
            self._keyframe_pts = packet.pts
        # A camera in dim light sends fewer frames than it promised, so counting them is not enough.
        is_overdue = packet.pts + 2 * step - self._keyframe_pts > JOIN_INTERVAL * CLOCK
        if job.repeats_keyframes and is_overdue and not (job.settings.bframes or job.settings.intra_refresh):
            job.controls.request_keyframe()
        if job.meter:
            job.meter.dropped = self._capture.dropped
            job.meter.record(packet)
        if job.progress:
            job.progress(self._pictures, job.settings.frames and min(self._pictures / job.settings.frames, 1))
