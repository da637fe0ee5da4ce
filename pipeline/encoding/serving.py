"""A live stream for browsers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from halfpel.io import files
from halfpel.io.formats.carriage import Container, listed
from halfpel.io.net.address import Address
from halfpel.io.net.fanout import MOST_RECEIVERS
from halfpel.io.portal import Portal
from halfpel.io.web.feeds import Feed, JsmpegFeed, Mp4Feed, MultipartFeed
from halfpel.io.web.server import open_server
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.record import Codec
from halfpel.pipeline.codecs.shared.choice import chosen_codec, settings_for
from halfpel.pipeline.encoding.filters import Filter
from halfpel.pipeline.encoding.live import LiveJob, transmit
from halfpel.pipeline.encoding.plan import Choices, wanted_format
from halfpel.pipeline.running.job import Progress, Summary
from halfpel.pipeline.running.timing import LatencyMeter
from halfpel.pipeline.settings.options import Settings
from halfpel.pipeline.settings.values import whole
from halfpel.stages.errors import SettingError, notices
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
    codec = chosen_codec(given, "serve")
    settings = settings_for(codec, {"tune": "live", "bframes": 0, **given}, is_joined=True)
    feed, container = _feed(codec, settings, jsmpeg)
    choices = Choices(codec, settings, container, filters)
    job = LiveJob(source=source, choices=choices, audio=audio, no_audio=no_audio, meter=meter, progress=progress)
    if not isinstance(feed, Mp4Feed):
        job = replace(job, fit=_fit_to_square_pixels)
    opening = open_server(
        Address("http", host, whole("port", port, 0, 65535)),
        feed,
        job.controls.request_keyframe,
        origins=[allow_origin] if isinstance(allow_origin, str) else allow_origin,
        most=whole("max-viewers", max_viewers, 1),
    )
    with Portal() as portal, portal.enter(opening) as link:
        notices.info("serving %s/", link.address)
        return transmit(job, link, portal)


def _feed(codec: Codec, settings: Settings, jsmpeg: files.Location | None) -> tuple[Feed, Container]:
    if codec.player is None:
        others = listed([other.name for other in registry.codecs() if other.player])
        raise SettingError(f"no browser plays {codec.title}; use --codec {others}")
    if codec.player != "jsmpeg":
        if jsmpeg is not None:
            raise SettingError("--jsmpeg is the player of MPEG-1; add --codec mpeg1, or drop it")
        return (Mp4Feed(), "fmp4") if codec.player == "mp4" else (MultipartFeed(), "es")
    if settings.bframes:
        raise SettingError("JSMpeg plays no B pictures; drop --bframes, or drop --codec")
    if jsmpeg is None:
        return JsmpegFeed(), "ts"
    with files.open_input(jsmpeg) as file, files.explained("read", jsmpeg):
        return JsmpegFeed(file.readall()), "ts"


def _fit_to_square_pixels(source: VideoFormat, settings: Settings) -> Settings:
    """A canvas and an image have square pixels, and JSMpeg draws only an even number of them across."""
    wanted = wanted_format(source, settings)
    width = max(2 * round(wanted.width * wanted.sample_aspect / 2), 2)
    if width == wanted.width:
        return settings
    notices.info(
        "scaling to %dx%d, since the browser's player needs square pixels and an even width", width, wanted.height
    )
    return replace(settings, size=(width, wanted.height))
