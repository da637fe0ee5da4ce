"""The codecs: the `CODEC` of each other file in this folder, and any that are registered.

Listing their names imports none, so that `--help` answers at once.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from halfpel.pipeline.settings.values import one_of

if TYPE_CHECKING:
    from halfpel.io.formats.carriage import Carriage
    from halfpel.pipeline.codecs.record import Codec

_registered: "dict[str, Codec]" = {}


@cache
def _files() -> list[str]:
    modules = iter_modules([str(Path(__file__).parent)])
    return [module.name for module in modules if not module.ispkg and module.name not in ("record", "registry")]


def register(codec: "Codec") -> Callable[[], object]:
    """Add a codec that has no file here. Returns a function that takes it away again."""
    if codec.name in names():
        raise ValueError(f"there is a codec named {codec.name} already")
    _registered[codec.name] = codec
    return lambda: _registered.pop(codec.name)


def names() -> list[str]:
    return [*_files(), *_registered]


def codec_named(name: object) -> "Codec":
    name = one_of("codec", name, names())
    return _registered.get(name) or import_module(f"{__package__}.{name}").CODEC


def codecs() -> "list[Codec]":
    return [codec_named(name) for name in names()]


def carriages() -> "list[Carriage]":
    return [codec.carriage for codec in codecs()]


def default_codec(use: str) -> "Codec":
    """`use` is a container, or `serve`."""
    return next(codec for codec in codecs() if use in codec.default_for)
