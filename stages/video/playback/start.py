"""Where decoding starts in a stream that was cut, or joined, in mid-GOP."""

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import StreamError, notices

MOST_SKIPPED = 600
"""Pictures. A stream with no keyframe for so long may never have one, so it is decoded from there all the same."""


class Start:
    """Pictures are left out until one comes that needs none before it, or at which an intra refresh begins."""

    def __init__(self, *, waits: bool = True) -> None:
        self.is_waiting = waits
        self._skipped = 0
        self._last_had_headers = True

    def skip(self, has_headers: bool = False) -> None:
        self._skipped, self._last_had_headers = self._skipped + 1, has_headers

    def is_refresh(self, has_headers: bool) -> bool:
        """Whether a P picture is to be taken for the start of an intra refresh, though nothing says so.

        Only such a stream has a reason to repeat its headers before some P pictures and not before others.
        """
        return (has_headers and not self._last_had_headers) or self._skipped >= MOST_SKIPPED

    def begin(self, is_intra: bool, restored: int = 0) -> None:
        """`restored` says how many of the skipped pictures are decoded after all."""
        self.is_waiting, skipped = False, self._skipped - restored
        if not is_intra:
            notices.warning(
                "the stream starts without a keyframe, so the picture fills in gradually"
                + (f", after skipping {_pictures(skipped)}" if skipped else "")
            )
        elif skipped:
            notices.warning(f"the stream starts in mid-GOP: skipped {_pictures(skipped)} before its first keyframe")

    def require_a_keyframe(self) -> None:
        """At the end of the stream."""
        if self.is_waiting and self._skipped:
            raise StreamError(
                f"the stream has {_pictures(self._skipped)}, but no keyframe with headers at which decoding can start"
            )


def _pictures(count: int) -> str:
    return f"{count:,} picture{'s' * (count != 1)}"


class Refresh:
    """After a start without a keyframe, the macroblocks that have not been intra yet are made up."""

    def __init__(self, rows: int, columns: int) -> None:
        self.stale = np.ones((rows, columns), np.bool_)

    def note(self, intra: NDArray[np.bool_]) -> None:
        """Of a reference picture."""
        self.stale = self.stale & ~intra

    def concealed(self, lost: NDArray[np.bool_] | None) -> NDArray[np.bool_] | None:
        """What `Frame.concealed` says of a frame that has also `lost` macroblocks."""
        if not self.stale.any():
            return lost
        return self.stale.copy() if lost is None else self.stale | lost
