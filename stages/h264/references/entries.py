"""What a reference list holds: frames, or their fields."""

from dataclasses import dataclass, field
from typing import NamedTuple

from halfpel.stages.h264.picture import Macroblock, field_slots
from halfpel.stages.h264.syntax.slice_header import FRAME
from halfpel.stages.jit.structs import Records

Motion = Records[Macroblock] | None
"""A picture's macroblocks, or None if the stream did not have it. A single record stands for all."""


@dataclass(slots=True, eq=False)
class Reference:
    """A frame, or those of its fields that are marked alike.

    While one field is a short-term reference and the other a long-term one, there are two. They share their lists.
    """

    slot: int
    frame_num: int
    orders: list[int] = field(default_factory=lambda: [0, 0])
    """Of the top and the bottom field. Until both have come, they are the same."""
    motion: list[Motion] = field(default_factory=lambda: [None])
    """Of the frame; or if it was coded as fields, of both."""
    fields: int = FRAME
    long_term_index: int | None = None
    is_spoilt: bool = False
    """The encoder knows that a receiver lacks it, or has it wrong."""
    missed: int = 0
    """If its frame did not come, how many references after the one in its slot that was."""

    @property
    def order(self) -> int:
        top, bottom = self.orders
        return top if top < bottom else bottom

    def has(self, parity: int) -> bool:
        return bool((self.fields >> parity) & 1)


class Field(NamedTuple):
    frame: Reference
    parity: int

    @property
    def slot(self) -> int:
        return field_slots(self.frame.slot)[self.parity]

    @property
    def order(self) -> int:
        return self.frame.orders[self.parity]

    @property
    def long_term_index(self) -> int | None:
        return self.frame.long_term_index


Entry = Reference | Field
