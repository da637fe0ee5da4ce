"""The pixels that pictures predict from: the local decoder's frames, and their half pixels for the motion search."""

from halfpel.stages.h264.encoder.decision.halves import HalvesStore
from halfpel.stages.h264.picture import UNUSED, field_slots
from halfpel.stages.h264.store import FrameStore
from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.jit.workers import Workers


class ReferencePixels:
    def __init__(self, sequence: Sequence, workers: Workers) -> None:
        self.store = FrameStore(sequence.columns, sequence.rows, not sequence.frame_mbs_only)
        self.halves = [HalvesStore(self.store.frames, (16 * sequence.rows) >> is_field, workers) for is_field in (0, 1)]
        """Of frames, and of fields."""
        self.frame = self.store.new_planes()
        """The one that is being coded."""

    def begin_frame(self, slot: int) -> None:
        if slot != UNUSED:
            self.store.slots.keep(slot, self.frame)
            self.halves[False].forget([slot])
            self.halves[True].forget(field_slots(slot))

    def end_frame(self) -> None:
        self.frame = self.store.new_planes()
