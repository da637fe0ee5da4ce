"""Which sources are tried again when they are lost, and for how long."""

import re
from typing import NamedTuple

from halfpel.io.files import Location

USUAL_SECONDS = 60.0

_WATCHED = re.compile(r"(rtsps?|https?)://", re.IGNORECASE)


class Patience(NamedTuple):
    seconds: float = USUAL_SECONDS
    """For which a lost source is tried again. It may be infinite."""
    is_asked_for: bool = False
    """The user expects the source to come and go. So it is awaited at the start too, and an end code is no end."""


def is_watched(source: Location) -> bool:
    """Whether it is tried again without being asked, if it turns out to be live."""
    return isinstance(source, str) and _WATCHED.match(source) is not None


def is_rtsp(source: Location) -> bool:
    return is_watched(source) and str(source).lower().startswith("rtsp")
