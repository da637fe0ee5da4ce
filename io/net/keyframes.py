"""When a receiver may ask for a keyframe, which all the others pay for."""

import math
from collections.abc import Callable

KEYFRAME_PATIENCE, LONGEST_PATIENCE = 1.0, 4.0
"""Seconds since the stream's last keyframe. The wait doubles each time that a receiver falls behind again."""
PARDON = 10.0
"""Seconds after which a receiver that has kept up starts afresh."""


class KeyframePatience:
    """All receivers count from the same keyframes, so any number of slow ones cost no more than one."""

    def __init__(self, request_keyframe: Callable[[], None]) -> None:
        self._request_keyframe = request_keyframe
        self._patience = 0.0
        """A newcomer needs none."""
        self._keyframe_time = self._asked_at = self._fell_behind_at = -math.inf

    def note_keyframe(self, now: float) -> None:
        """Also of one that this receiver does not get."""
        self._keyframe_time = now

    def note_skip(self, now: float) -> None:
        is_again = now - self._fell_behind_at < PARDON
        self._patience = min(2 * self._patience, LONGEST_PATIENCE) if is_again else KEYFRAME_PATIENCE
        self._fell_behind_at = now

    def ask(self, now: float) -> None:
        """Call it for as long as one is needed."""
        if now - self._asked_at >= KEYFRAME_PATIENCE and now - self._keyframe_time >= self._patience:
            self._asked_at = now
            self._request_keyframe()
