"""How the runner's tasks take turns, and how much passes between them at a time."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any

from halfpel.io.source import Captured
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.image import Image
from halfpel.stages.video.packet import Packet

LEAST_ITEM_BYTES = 128 << 10
"""What even the smallest item counts as, so that a batch holds some dozens at the most."""


@dataclass(frozen=True, slots=True)
class Pace:
    in_step: bool
    """A task that has sent a batch waits until all later tasks are done with it. Threads share each stage's rows."""
    batch_bytes: int
    longest_direct: float
    """Seconds. Work that takes longer goes to a worker thread, and the rest is called in the event loop."""
    most_items: int = sys.maxsize
    is_traced: bool = True
    """Pictures collect the times that they spend in each stage."""

    def untraced(self) -> "Pace":
        """For a job whose pictures nobody sees."""
        return replace(self, is_traced=False)


LIVE = Pace(in_step=True, batch_bytes=0, longest_direct=0.02)
"""Each picture goes all the way before the next is taken, so none grows stale in a channel.

A trip to a worker thread costs 0.2 ms. Only a stage that would hold up the sockets' other tasks for long makes it.
"""
IN_STEP = Pace(in_step=True, batch_bytes=12 << 20, longest_direct=math.inf)
"""A batch is large enough to share the cost of passing it on, and small enough to stay in the processor's cache."""
AHEAD = Pace(in_step=True, batch_bytes=8 << 20, longest_direct=math.inf, most_items=20)
"""For stages that post their kernels. A turn must end before the other threads have worked those off."""
SIDE_BY_SIDE = Pace(in_step=False, batch_bytes=16 << 20, longest_direct=0.0003)
"""Stages work at once on different batches, each large enough to be worth the trip to a thread."""


def pace_for(threads: int) -> Pace:
    return IN_STEP if threads == 1 else SIDE_BY_SIDE


def size_of(item: Any) -> int:
    """About how many bytes an item holds."""
    if isinstance(item, Packet):
        size = len(item.data)
    elif isinstance(item, Image):
        size = item.pixels.nbytes
    elif isinstance(item, Captured):
        size = item.frame.width * item.frame.height * 3 // 2
    elif isinstance(format := getattr(item, "format", None), VideoFormat):
        size = format.width * format.height * 3 // 2
    else:
        size = getattr(item, "nbytes", 0)
    return max(size, LEAST_ITEM_BYTES)
