"""Requests that reach a running encoder from outside."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

KEYFRAME_INTERVAL = 0.1
"""Seconds of video between requested keyframes at the least, so that a crowd of new viewers shares one."""
MOST_LOSSES = 4096
"""Reports that wait for the next picture. A codec that predicts nothing never takes them."""
_ROUNDING = 1e-6


class Budget(NamedTuple):
    """What a link can take of a picture that is coded now."""

    rate: float
    """Bits a second to aim at. It is below the link's own rate while a queue has to drain."""
    room: float
    """The most bits that still arrive in time. With none, a live source skips the picture."""


class Route:
    """The way to one receiver. This one tells nothing, like a file or a peer that sends no feedback.

    The stages read it between pictures, perhaps from another thread than the one that keeps it up to date.
    """

    @property
    def asks_for_keyframes(self) -> bool:
        """The receiver says when it needs one, so it has no use for those that a GOP repeats."""
        return False

    def budget(self) -> Budget | None:
        """None while the link sets no limit."""
        return None

    def note_followed(self) -> None:
        """The stream has been fitted to its budget."""


class Controls:
    """Written from any thread, and read by the stages between pictures."""

    def __init__(self) -> None:
        self.bitrate: int | None = None
        """A new bitrate, from the next picture on."""
        self.routes: Callable[[], Iterable[Route]] = tuple
        """Gives those of all who get the stream at the moment."""
        self.chooses_gop = False
        """The user has left the keyframes to the job."""
        self._lock = threading.Lock()
        self._losses: deque[int] = deque(maxlen=MOST_LOSSES)
        self._keyframe_wanted = False
        self._last_keyframe = -math.inf
        self._keyframe_due = math.inf

    def budget(self) -> Budget | None:
        """That of the best link, so that no receiver's picture is spoilt by another's link."""
        best: tuple[Budget, Route] | None = None
        for route in self.routes():
            if (budget := route.budget()) is None:
                return None
            if best is None or (budget.room > 0, budget.rate) > (best[0].room > 0, best[0].rate):
                best = budget, route
        if best is None:
            return None
        best[1].note_followed()
        return best[0]

    @property
    def keyframes_can_wait(self) -> bool:
        """Whether to go past the end of a GOP, since all who get the stream ask when they need a keyframe."""
        return self.chooses_gop and {route.asks_for_keyframes for route in self.routes()} == {True}

    def report_loss(self, pts: int) -> None:
        """A receiver will never have all of the picture with that timestamp. It has all others before it, but for
        those that have been reported. To report a picture again, or one that is known to be spoilt, does no harm."""
        self._losses.append(pts)

    def take_losses(self) -> list[int]:
        """The timestamps that have been reported since the last call."""
        return [self._losses.popleft() for _ in range(len(self._losses))]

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
