"""Keeps the decoder's buffer sound across the joins of chunks, none of which knows what its neighbours have spent.

Each starts as if the buffer held a share that is agreed beforehand, and leaves at least that for the next. At a
constant rate it leaves exactly that.
"""

from halfpel.stages.video.chunk import Chunk
from halfpel.stages.video.packet import CLOCK
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.buffer import SLACK, Buffer

SHARE_AT_A_JOIN = 0.8
"""Most of it, since a chunk starts with an I picture."""
MARGIN = 0.15
"""Plans aim at so much more, for their errors."""
LEFT_FOR_EACH = 0.2
"""Of a frame period's bits: what an I or P picture must leave for each picture after it."""
MOST_THRIFT = 1.3
"""On the latest P picture's step. The last B pictures have few bits to give, and would be ruined for them."""


class Handover:
    def __init__(self, chunk: Chunk, delay: int, buffer: Buffer, picture_rate: float) -> None:
        """It sets the buffer's fullness. `delay` is the count of frames that decoders hold back."""
        self._buffer, self._picture_rate, self.pictures_left = buffer, picture_rate, chunk.count
        self._end = chunk.end and chunk.end.decode_time(delay)
        self._origin = buffer.fullness + delay * buffer.inflow
        if chunk.start:
            buffer.fullness = self._fullness_at(chunk.start.decode_time(delay))

    def _fullness_at(self, time: float) -> float:
        """At a constant rate it is such that whole bytes have been taken out, so that no rounding adds up."""
        buffer, agreed = self._buffer, SHARE_AT_A_JOIN * self._buffer.size
        arrived = self._origin + time * self._picture_rate * buffer.inflow
        return agreed + (arrived - agreed) % 8 if buffer.constant else agreed

    @property
    def final_depth(self) -> float | None:
        """The share of the buffer that plans may leave empty at the end. None if no chunk follows."""
        return None if self._end is None else 1 - SHARE_AT_A_JOIN - MARGIN

    def _owed(self, plan: Plan, end: float) -> float:
        """What the buffer would have to keep after this picture, if it were the last."""
        periods = (end - plan.dts / CLOCK) * self._picture_rate
        is_whole = abs(periods - round(periods)) * CLOCK <= self._picture_rate  # a dts is rounded to a tick
        return self._fullness_at(end) - (round(periods) if is_whole else periods) * self._buffer.inflow

    def reserve(self, plan: Plan, bits_each: float) -> float:
        """The bits that must stay in the buffer after a picture, for the chunk to end well if the rest take so many."""
        if self._end is None:
            return 0
        return self._owed(plan, self._end) + (self.pictures_left - 1) * bits_each + SLACK

    def final_stuffing(self, plan: Plan, bits: int) -> int | None:
        """In bytes, if this is the last picture before a join at a constant rate."""
        if self._end is None or self.pictures_left != 1 or not self._buffer.constant:
            return None
        return max(round((self._buffer.fullness - bits - self._owed(plan, self._end)) / 8), 0)
