"""The sending process. `perf_counter` is one clock for a whole machine, so the two processes' stamps line up."""

import json
import subprocess
import sys
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from halfpel.io.net.address import Address
from halfpel.io.net.senders import container_for, open_sender
from halfpel.pipeline.encoding.live import LiveJob, transmit
from halfpel.pipeline.running.loop import AnyStage
from halfpel.pipeline.running.timing import LatencyMeter, Stamps, Traced
from halfpel.pipeline.settings.options import Settings
from halfpel.scripts.loopback import receiver
from halfpel.stages.errors import HalfpelError, SettingError
from halfpel.stages.stage import Trace
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet

RECEIVER_PATIENCE = 60.0
SAME_TIME = 0.0004
"""Seconds within which a frame that came out is one that went in: under half a frame at the highest rate."""


@dataclass(slots=True)
class _Journey:
    trace: Trace


class _Departures(LatencyMeter):
    def __init__(self) -> None:
        super().__init__()
        self.pictures: list[tuple[float, Stamps]] = []

    def record(self, item: Traced) -> None:
        assert isinstance(item, Packet) and item.pts is not None
        self.pictures.append((item.pts / CLOCK, tuple(item.trace.stamps)))


def measure(source: str, *, via: str, seconds: float, delays: dict[str, float], **options: Any) -> dict[str, Any]:
    """A `LatencyMeter`'s report of the way from capture to decoded frame, and what else a link is judged by."""
    settings = Settings.from_options(**options | {"tune": options.get("tune") or "live"})
    if settings.codec == "mjpeg":
        raise SettingError("Motion JPEG has no timestamps to measure its delay by; choose another --codec")
    departures = _Departures()
    video: dict[str, Any] = {}

    def fit(format: VideoFormat, settings: Settings) -> Settings:
        (width, height), rate = settings.size or (format.width, format.height), settings.fps or format.rate
        video.update(width=width, height=height, fps=float(rate))
        return replace(settings, frames=settings.frames or max(round(seconds * rate), 1))

    def wrap(stage: AnyStage) -> AnyStage:
        return receiver.delayed(stage, delays)

    job = LiveJob(
        source=source,
        settings=settings,
        controls=Controls(),
        no_audio=True,
        meter=departures,
        repeats_keyframes=via != "tcp" and options.get("gop") is None,
        like_a_camera=True,
        fit=fit,
        wrap=wrap,
    )
    with _receiving(via, settings, delays) as (url, process):
        with open_sender(url) as link:
            sent = transmit(job, link, container_for(Address.parse(url), None))
        arrivals = _arrivals(process)
    journeys = list(_journeys(sorted(departures.pictures), arrivals))
    if not journeys:
        raise HalfpelError("no picture arrived")
    meter = LatencyMeter(len(journeys))
    meter.dropped = sent.dropped
    for journey in journeys:
        meter.record(journey)
    report = meter.report()
    for name in delays.keys() - report["stages"].keys():
        raise SettingError(f"--inject names no stage {name}; the stages are {', '.join(report['stages'])}")
    return {
        "source": source,
        "via": via,
        "codec": settings.codec,
        **video,
        "bframes": settings.bframes,
        "bitrate": round(8 * sent.size / sent.duration),
        "sent": sent.frames,
        "lost": sent.frames - len(journeys),
        "first_picture": 1000 * (journeys[0].trace.stamps[-1][1] - departures.pictures[0][1][0][1]),
        **report,
        "each_frame": meter.frames(),
    }


@contextmanager
def _receiving(via: str, settings: Settings, delays: dict[str, float]) -> Iterator[tuple[str, "subprocess.Popen[str]"]]:
    arguments = json.dumps(
        [f"{via}://127.0.0.1:0" + "?listen" * (via == "tcp"), settings.threads, delays, settings.codec]
    )
    command, pipe = [sys.executable, "-m", receiver.__name__, arguments], subprocess.PIPE
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            assert process.stdout is not None
            url = process.stdout.readline().strip()
            if not url:
                _arrivals(process)
            yield url, process
        finally:
            process.kill()


def _arrivals(process: "subprocess.Popen[str]") -> list[tuple[float, Stamps]]:
    try:
        output, errors = process.communicate(timeout=RECEIVER_PATIENCE)
    except subprocess.TimeoutExpired:
        raise HalfpelError("the receiver has not finished; it cannot keep up with this stream") from None
    if process.returncode:
        raise HalfpelError(f"the receiver failed: {errors.strip().rpartition(chr(10))[2]}")
    arrivals: list[tuple[float, Stamps]] = json.loads(output)
    return arrivals


def _journeys(departures: list[tuple[float, Stamps]], arrivals: list[tuple[float, Stamps]]) -> Iterator[_Journey]:
    times = [time for time, _ in departures]
    for time, after in arrivals:
        index = bisect_left(times, time - SAME_TIME)
        if index < len(times) and times[index] < time + SAME_TIME:
            events, moments = zip(*departures[index][1], *after, strict=True)
            # The receiver often has the bytes before the sender's system call has returned.
            ordered = list(accumulate(reversed(moments), min))[::-1]
            yield _Journey(Trace(list(zip(events, ordered, strict=True))))
