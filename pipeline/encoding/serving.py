"""A live stream for browsers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from halfpel.io import files
from halfpel.io.net.address import Address
from halfpel.io.net.hub import MOST_RECEIVERS
from halfpel.io.web.mp4_viewer import Mp4Viewer
from halfpel.io.web.multipart import MultipartViewer
from halfpel.io.web.viewer import Viewer
from halfpel.pipeline.encoding.filters import Filter
from halfpel.pipeline.encoding.live import LiveJob, transmit
from halfpel.pipeline.encoding.plan import wanted_format
from halfpel.pipeline.running.job import Progress, Summary
from halfpel.pipeline.running.timing import LatencyMeter
from halfpel.pipeline.settings.options import Container, Settings, whole
from halfpel.stages.errors import SettingError, notices
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat

VIEWERS: dict[str, tuple[type[Viewer], Container]] = {
    "h264": (Mp4Viewer, "fmp4"),
    "mpeg1": (Viewer, "ts"),
    "mjpeg": (MultipartViewer, "es"),
}


def serve(
    source: files.Location,
    *,
    host: str = "127.0.0.1",
    port: int = 8080,
    allow_origin: Collection[str] = (),
    jsmpeg: files.Location | None = None,
    max_viewers: int = MOST_RECEIVERS,
    audio: files.Location | None = None,
    no_audio: bool = False,
    filters: Sequence[Filter] = (),
    meter: LatencyMeter | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Summary:
    """Show a source in browsers until it ends. The options are those of `halfpel serve`, with `_` for `-`."""
    given = {name: value for name, value in options.items() if value is not None}
    settings = Settings.from_options(**{"codec": "h264", "tune": "live", "bframes": 0, **given})
    if settings.codec not in VIEWERS:
        raise SettingError("no browser plays MPEG-2; drop --codec for H.264, or use mpeg1 or mjpeg")
    if settings.codec == "mpeg1" and settings.bframes:
        raise SettingError("JSMpeg plays no B pictures; drop --bframes, or use --codec h264")
    if jsmpeg is not None and settings.codec != "mpeg1":
        raise SettingError("--jsmpeg is the player of MPEG-1; add --codec mpeg1, or drop it")
    address = Address("http", host, whole("port", port, 0, 65535))
    origins = [allow_origin] if isinstance(allow_origin, str) else allow_origin
    player = None
    if jsmpeg is not None:
        with files.open_input(jsmpeg) as file, files.explained("read", jsmpeg):
            player = file.readall()
    job = LiveJob(
        source=source,
        settings=settings,
        controls=Controls(),
        audio=audio,
        no_audio=no_audio,
        filters=filters,
        meter=meter,
        progress=progress,
    )
    if settings.codec != "h264":
        job = replace(job, fit=_fit_to_jsmpeg)
    most = whole("max-viewers", max_viewers, 1)
    kind, container = VIEWERS[settings.codec]
    with kind(address, job.controls.request_keyframe, origins=origins, jsmpeg=player, most=most) as viewer:
        notices.info("serving %s/", viewer.address)
        return transmit(job, viewer, container)


def _fit_to_jsmpeg(source: VideoFormat, settings: Settings) -> Settings:
    """It draws square pixels, and only an even number of them across."""
    wanted = wanted_format(source, settings)
    width = max(2 * round(wanted.width * wanted.sample_aspect / 2), 2)
    if width == wanted.width:
        return settings
    notices.info(
        "scaling to %dx%d, since the browser's player needs square pixels and an even width", width, wanted.height
    )
    return replace(settings, size=(width, wanted.height))
