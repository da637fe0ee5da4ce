"""Which sources are tried again when they are lost, and for how long."""

import math
import re
from typing import NamedTuple

from halfpel.io.files import Location
from halfpel.stages.errors import HalfpelError, notices

USUAL_SECONDS = 60.0
SILENCE = 10.0
"""Seconds without a picture after which a live source counts as lost."""
RETRY = 0.25
"""Seconds between attempts."""
SHORTEST_ATTEMPT = 2.0
"""Seconds that an attempt gets, however little patience is left."""

_WATCHED = re.compile(r"(rtsps?|https?)://", re.IGNORECASE)


class Patience(NamedTuple):
    seconds: float = USUAL_SECONDS
    """For which a lost source is tried again. It may be infinite."""
    is_asked_for: bool = False
    """The user expects the source to come and go. So it is awaited at the start too, and an end code is no end."""

    def tell_of(self, loss: HalfpelError) -> None:
        if self.seconds:
            notices.warning("%s; trying again%s", loss, f" for {self.seconds:g} s" if self.seconds < math.inf else "")

    def exhausted(self, reason: HalfpelError) -> HalfpelError:
        advice = f"gave up after {self.seconds:g} s, which --reconnect sets" if self.seconds else "--reconnect is 0"
        return HalfpelError(f"{reason}; {advice}")


def is_watched(source: Location) -> bool:
    """Whether it is tried again without being asked, if it turns out to be live."""
    return isinstance(source, str) and _WATCHED.match(source) is not None


def is_rtsp(source: Location) -> bool:
    return is_watched(source) and str(source).lower().startswith("rtsp")
