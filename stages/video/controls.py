"""Requests that reach a running encoder from outside."""

import math
import threading

KEYFRAME_INTERVAL = 0.1
"""Seconds of video between requested keyframes at the least, so that a crowd of new viewers shares one."""
_ROUNDING = 1e-6


class Controls:
    """Written from any thread, and read by the stages between pictures."""

    def __init__(self) -> None:
        self.bitrate: int | None = None
        """A new bitrate, from the next picture on."""
        self._lock = threading.Lock()
        self._keyframe_wanted = False
        self._last_keyframe = -math.inf
        self._keyframe_due = math.inf

    def request_keyframe(self) -> None:
        """Ask for an I picture with headers that needs no earlier picture."""
        with self._lock:
            self._keyframe_wanted = True

    def schedule_keyframe(self, time: float) -> None:
        """Ask for one at the first picture from that time on, in place of any that was scheduled before."""
        with self._lock:
            self._keyframe_due = time

    def take_keyframe_request(self, time: float) -> bool:
        """Whether the picture at `time` should be a keyframe. A request that comes too soon waits; none is lost."""
        with self._lock:
            if time >= self._keyframe_due:
                self._keyframe_due = math.inf
            elif not self._keyframe_wanted or time - self._last_keyframe < KEYFRAME_INTERVAL - _ROUNDING:
                return False
            self._keyframe_wanted, self._last_keyframe = False, time
            return True
