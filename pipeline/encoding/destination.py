"""What a destination's name says about the codec and the container."""

from collections.abc import Mapping
from typing import Any, cast

from halfpel.io.files import STANDARD, Location
from halfpel.io.formats.carriage import Container
from halfpel.io.net.address import Address
from halfpel.io.sinks import NULL, suffix_of
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.record import Codec
from halfpel.pipeline.codecs.shared.choice import chosen_codec
from halfpel.pipeline.settings.options import CONTAINERS
from halfpel.pipeline.settings.values import one_of
from halfpel.stages.errors import SettingError

SUFFIXES: dict[str, Container] = {".mp4": "mp4", ".m4v": "mp4", ".ts": "ts", ".mpg": "ps", ".mpeg": "ps"}


def parse_container(format: object) -> Container:
    return cast(Container, one_of("format", format, CONTAINERS))


def for_socket(address: Address, format: Container | None, options: Mapping[str, Any]) -> tuple[Codec, Container]:
    from halfpel.io.net.senders import container_for

    codec = chosen_codec(options, container_for(address, format))
    return codec, container_for(address, format, codec.carriage)


def for_file(destination: Location, format: Container | None, options: Mapping[str, Any]) -> tuple[Codec, Container]:
    suffix, container = suffix_of(destination), None if format is None else parse_container(format)
    bare = {suffix: codec for codec in registry.codecs() for suffix in codec.suffixes}
    codec = None if options.get("codec") is None else registry.codec_named(options["codec"])
    if codec is not None and suffix in (*codec.suffixes, *codec.borrowed_suffixes):
        return codec, container or "es"
    if suffix in bare and suffix not in SUFFIXES:
        if codec is not None:
            advice = f"end it in {codec.suffixes[0]}" if codec.suffixes else "choose another name"
            raise SettingError(f"{destination} names a stream of {bare[suffix].title}; {advice}, or drop --codec")
        return bare[suffix], container or "es"
    container = container or SUFFIXES.get(suffix)
    if container is None:
        if destination not in (STANDARD, NULL) and not str(destination).startswith("/dev/"):
            endings = ", ".join({**SUFFIXES, **bare})
            raise SettingError(f"cannot tell what to write to {destination}; end it in {endings}, or use --format")
        container = "ts" if codec is None or "ts" in codec.carriage.containers else "es"
    return codec or registry.default_codec(container), container
