"""Requests that reach a running encoder from outside."""

import threading
import time

KEYFRAME_INTERVAL = 0.1
"""Seconds between requested keyframes at the least, so that a crowd of new viewers shares one."""


class Controls:
    """Written from any thread, and read by the stages between pictures."""

    def __init__(self) -> None:
        self.bitrate: int | None = None
        """A new bitrate, from the next picture on."""
        self._lock = threading.Lock()
        self._keyframe_wanted = False
        self._last_keyframe = -KEYFRAME_INTERVAL

    def request_keyframe(self) -> None:
        """Ask for an I picture with headers that needs no earlier picture."""
        with self._lock:
            self._keyframe_wanted = True

    def take_keyframe_request(self) -> bool:
        """Whether this picture should be a keyframe. A request that comes too soon waits; none is lost."""
        with self._lock:
            now = time.monotonic()
            if not self._keyframe_wanted or now - self._last_keyframe < KEYFRAME_INTERVAL:
                return False
            self._keyframe_wanted, self._last_keyframe = False, now
            return True
