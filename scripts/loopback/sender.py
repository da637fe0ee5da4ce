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
from halfpel.pipeline.codecs.shared.choice import chosen_codec, settings_for, tuned_live
from halfpel.pipeline.encoding.destination import for_socket
from halfpel.pipeline.encoding.live import LiveJob, Stages, send
from halfpel.pipeline.encoding.plan import Choices, wanted_format
from halfpel.pipeline.running.runner import Sender
from halfpel.pipeline.running.timing import FORMER_NAMES, LatencyMeter, Stamps, Traced, current
from halfpel.pipeline.settings.options import Settings
from halfpel.scripts.loopback import receiver
from halfpel.scripts.loopback.injection import Capture, slowed, slowed_sender
from halfpel.stages.errors import HalfpelError, SettingError, without_passwords
from halfpel.stages.stage import Trace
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
    codec = chosen_codec(options, "ts")
    if "ts" not in codec.carriage.containers:
        raise SettingError(f"{codec.title} has no timestamps to measure its delay by; choose another --codec")
    settings = settings_for(codec, tuned_live(options), is_joined=True)
    _, container = for_socket(Address(via, "", 0), None, options)
    delays = {FORMER_NAMES.get(name, name): seconds for name, seconds in delays.items()}
    departures = _Departures()
    video: dict[str, Any] = {}

    def fit(format: VideoFormat, settings: Settings) -> Settings:
        wanted = wanted_format(format, settings)
        video.update(width=wanted.width, height=wanted.height, fps=float(wanted.rate))
        return replace(settings, frames=settings.frames or max(round(seconds * wanted.rate), 1))

    def rewire(stages: Stages) -> Stages:
        wired = [slowed_sender(each, delays) if isinstance(each, Sender) else slowed(each, delays) for each in stages]
        return [slowed(Capture(), delays), *wired] if "capture" in delays else wired

    choices = Choices(codec, settings, container)
    job = LiveJob(
        source=source, choices=choices, no_audio=True, meter=departures, like_a_camera=True, fit=fit, rewire=rewire
    )
    with _receiving(via, settings.threads, delays, codec.name) as (url, process):
        sent = send(job, Address.parse(url), chooses_gop=options.get("gop") is None)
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
        raise SettingError(f"--inject names no stage {name}; the stages are {', '.join(current(report['stages']))}")
    return {
        "source": without_passwords(source),
        "via": via,
        "codec": codec.name,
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
def _receiving(
    via: str, threads: int, delays: dict[str, float], codec: str
) -> Iterator[tuple[str, "subprocess.Popen[str]"]]:
    arguments = json.dumps([f"{via}://127.0.0.1:0" + "?listen" * (via == "tcp"), threads, delays, codec])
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
