"""What is agreed with a viewer."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from secrets import randbits, token_hex
from typing import NamedTuple

from halfpel.stages.errors import HalfpelError

TRANSPORT_NUMBER = "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01"
SEND_TIME = "http://www.webrtc.org/experiments/rtp-hdrext/abs-send-time"
PLAYOUT_DELAY = "http://www.webrtc.org/experiments/rtp-hdrext/playout-delay"
"""The names of the header extensions: for per-packet feedback, for REMB, and for how long a picture is buffered."""
INSTALL = "pip install '.[webrtc]' in halfpel's folder"


def is_installed() -> bool:
    return find_spec("aiortc") is not None


class Malformed(HalfpelError):
    """What the viewer has sent is not the SDP that it should be."""


class Unacceptable(HalfpelError):
    """It asks for what cannot be given."""


class Caller(NamedTuple):
    """Who has sent an offer."""

    host: str
    is_page: bool = False
    """halfpel's own."""
    has_script: bool = False


def _new_source() -> int:
    return randbits(31) + 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    video_type: int
    repair_type: int | None = None
    """Of retransmissions in a stream of their own (RFC 4588)."""
    sound_type: int | None = None
    extensions: dict[str, int] = field(default_factory=dict)
    """The video's, by name."""
    asks_for_keyframes: bool = False
    name: str = field(default_factory=lambda: token_hex(12))
    video_source: int = field(default_factory=_new_source)
    repair_source: int = field(default_factory=_new_source)
    sound_source: int = field(default_factory=_new_source)
