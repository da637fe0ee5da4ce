"""The public API, and how stages are wired and run. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from halfpel.stages.errors import HalfpelError, SettingError, StreamError, UnsupportedError

if TYPE_CHECKING:
    from halfpel.pipeline.blocking import Decoder, Encoder
    from halfpel.pipeline.decoding import decode
    from halfpel.pipeline.encoding import encode, open_encoder
    from halfpel.pipeline.inspecting import inspect_stream
    from halfpel.pipeline.latency import LatencyMeter
    from halfpel.pipeline.serving import serve
    from halfpel.pipeline.stills import decode_image, decode_pages, encode_image
    from halfpel.stages.video.frame import Frame
    from halfpel.stages.video.inspection import InspectedPicture, Mode
    from halfpel.stages.video.packet import Packet

__all__ = [
    "Decoder",
    "Encoder",
    "Frame",
    "HalfpelError",
    "InspectedPicture",
    "LatencyMeter",
    "Mode",
    "Packet",
    "SettingError",
    "StreamError",
    "UnsupportedError",
    "decode",
    "decode_image",
    "decode_pages",
    "encode",
    "encode_image",
    "inspect_stream",
    "open_encoder",
    "serve",
]

_HOMES = {
    "Decoder": "halfpel.pipeline.blocking",
    "Encoder": "halfpel.pipeline.blocking",
    "Frame": "halfpel.stages.video.frame",
    "InspectedPicture": "halfpel.stages.video.inspection",
    "LatencyMeter": "halfpel.pipeline.latency",
    "Mode": "halfpel.stages.video.inspection",
    "Packet": "halfpel.stages.video.packet",
    "decode": "halfpel.pipeline.decoding",
    "decode_image": "halfpel.pipeline.stills",
    "decode_pages": "halfpel.pipeline.stills",
    "encode": "halfpel.pipeline.encoding",
    "encode_image": "halfpel.pipeline.stills",
    "inspect_stream": "halfpel.pipeline.inspecting",
    "open_encoder": "halfpel.pipeline.encoding",
    "serve": "halfpel.pipeline.serving",
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that `halfpel --help` waits for neither numpy nor numba."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
