"""Chooses an encoder's codec, and holds the options to what that codec takes."""

from collections.abc import Mapping
from typing import Any

from halfpel.io.formats.carriage import Container, listed
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.record import OPTIONS, Codec
from halfpel.pipeline.settings.options import Settings
from halfpel.pipeline.settings.values import real, whole
from halfpel.stages.errors import SettingError

LAYERED_GOP = "10s"
"""Every receiver needs the keyframes. At the usual distance, they alone would fill a slow one's link."""
_FEATURES = {
    "alpha": "shaped objects",
    "interlaced": "interlace",
    "chroma": "4:2:2",
    "quantiser": "8x8 quantiser to replace",
}
_USUAL_SUFFIXES = {".mp4": "mp4", ".ts": "ts", ".mpg": "ps"}
_CONTAINER_TITLES = {"ps": "a program stream", "ts": "a transport stream", "mp4": "MP4", "fmp4": "MP4"}


def chosen_codec(options: Mapping[str, Any], use: str) -> Codec:
    """The one that the options name, or else the usual one for a container or for `serve`."""
    name = options.get("codec")
    return registry.default_codec(use) if name is None else registry.codec_named(name)


def tuned_live(options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, "tune": options.get("tune") or "live"}


def settings_for(codec: Codec, options: Mapping[str, Any], *, is_joined: bool = False) -> Settings:
    """None means the default. A stream `is_joined` if receivers may come while it runs; the live tune implies that."""
    given = {name: value for name, value in options.items() if value is not None and name != "codec"}
    for name in sorted(given.keys() & (OPTIONS - codec.options)):
        if _asks_for_something(name, given[name]):
            raise _refusal(codec, name)
    for name, parse in (("q", whole), ("crf", real)):
        if name in given:
            given[name] = parse(name, given[name], *codec.quantisers)
    defaults = {**codec.defaults, **({"gop": LAYERED_GOP} if given.get("layers") else {})}
    settings = Settings.from_options(**defaults | given)
    # Intra refresh and Test Model 5 take the GOP as their period, and do not work over a long one.
    if is_joined or settings.live or settings.intra_refresh or settings.rate_control:
        return settings
    for more in codec.file_defaults:
        defaults |= more(settings)
        settings = Settings.from_options(**defaults | given)
    return settings


def check_pairing(container: Container, codec: Codec) -> None:
    fitting = codec.carriage.containers
    if container in fitting:
        return
    if fitting == ("es",):
        advice = "".join(f"end the name in {suffix}, or " for suffix in codec.suffixes[:1])
        raise SettingError(f"{codec.title} goes in no program or transport stream or MP4; {advice}use --format es")
    suffixes = listed([suffix for suffix, other in _USUAL_SUFFIXES.items() if other in fitting])
    usual_first = sorted(registry.codecs(), key=lambda other: container not in other.default_for)
    names = listed([other.name for other in usual_first if container in other.carriage.containers])
    raise SettingError(
        f"halfpel puts no {codec.title} in {_CONTAINER_TITLES[container]}; write {suffixes}, or use --codec {names}"
    )


def _asks_for_something(name: str, value: object) -> bool:
    if name == "chroma":
        return str(value) == "422"
    return not (isinstance(value, int | str) and value in (0, "0"))


def _refusal(codec: Codec, name: str) -> SettingError:
    flag = name if name == "quantiser" else f"--{name.replace('_', '-')}"
    lack = _FEATURES.get(name, f"use for {flag}")
    others = listed([other.name for other in registry.codecs() if name in other.options])
    return SettingError(f"halfpel's {codec.title} has no {lack}; drop {flag}, or use --codec {others}")
