"""A live stream for browsers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from halfpel.io import files
from halfpel.io.net.address import Address
from halfpel.io.net.hub import MOST_RECEIVERS
from halfpel.io.net.multipart import MultipartViewer
from halfpel.io.net.viewer import Viewer
from halfpel.pipeline.filters import Filter
from halfpel.pipeline.job import Progress, Summary
from halfpel.pipeline.latency import LatencyMeter
from halfpel.pipeline.live import LiveJob, transmit
from halfpel.pipeline.settings import Settings, whole
from halfpel.pipeline.wiring import wanted_format
from halfpel.stages.errors import SettingError, notices
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat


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
    settings = Settings.from_options(**{"codec": "mpeg1", "tune": "live", "bframes": 0, **given})
    is_mjpeg = settings.codec == "mjpeg"
    if not is_mjpeg and (settings.codec != "mpeg1" or settings.bframes):
        raise SettingError(
            "the browser's player takes Motion JPEG, or MPEG-1 without B pictures; drop --codec and --bframes"
        )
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
        fit=_fit_to_jsmpeg,
    )
    most = whole("max-viewers", max_viewers, 1)
    kind = MultipartViewer if is_mjpeg else Viewer
    with kind(address, job.controls.request_keyframe, origins=origins, jsmpeg=player, most=most) as viewer:
        notices.info("serving %s/", viewer.address)
        return transmit(job, viewer, "es" if is_mjpeg else "ts")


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
