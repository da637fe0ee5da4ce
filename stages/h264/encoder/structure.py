"""Gives each planned picture its slice header: its numbers, and the references that it may use."""

from halfpel.stages.h264.picture import TYPE_NAMES, CodedPicture
from halfpel.stages.h264.references import Reference, References
from halfpel.stages.h264.syntax.nal import MOST_IMPORTANT
from halfpel.stages.h264.syntax.parameter_sets import PictureSet
from halfpel.stages.h264.syntax.slice_header import B_SLICE, EARLIER, LATER, P_SLICE, UNMARK_SHORT, SliceHeader
from halfpel.stages.video.plan import Plan

_IMPORTANCE = {"I": MOST_IMPORTANT, "P": 2, "B": 1}
"""nal_ref_idc of a reference picture."""
PYRAMID_REFERENCES = 4
"""The sliding window must hold the two pictures around a run, and the middle ones of that run and the last."""


class Structure:
    """References leave by the sliding window, so a decoder that starts at any keyframe misses no command.

    Only where a pyramid must do with fewer than `PYRAMID_REFERENCES` does the middle of each run drop the last one's.
    """

    def __init__(self, parameters: PictureSet, references: int, b_references: int) -> None:
        self.parameters, self._most = parameters, {P_SLICE: references, B_SLICE: b_references}
        self.references = References(parameters.sequence)
        self._idr_number = self._idr_count = self._next_frame_num = 0
        self._entry = 0
        """The picture order count of the latest I picture or healing one. Those shown after it refer to none before."""
        self._middle: int | None = None
        """The order of the latest B picture that is a reference."""

    def begin(self, plan: Plan) -> CodedPicture:
        sequence, is_idr = self.parameters.sequence, plan.type == "I" and plan.closed
        if is_idr:
            self._idr_number, self._idr_count, self._next_frame_num = plan.number, self._idr_count + 1, 0
            self._middle = None
        order, type = 2 * (plan.number - self._idr_number), TYPE_NAMES.index(plan.type)
        importance = _IMPORTANCE[plan.type] * plan.is_reference
        header = SliceHeader(self.parameters, type, importance, is_idr, frame_num=self._next_frame_num)
        header.idr_pic_id, header.order_lsb = self._idr_count & 1, order % (1 << sequence.order_bits)
        self._next_frame_num = (self._next_frame_num + plan.is_reference) % (1 << sequence.frame_num_bits)
        coded = self.references.begin(header)
        if plan.type == "I":
            self._entry = coded.order
        else:
            self._mark_spoilt(plan)
            self._choose_lists(header, coded.order, 1 if plan.heals else self._most[type])
        if plan.heals:
            self._entry = coded.order
        if plan.type == "B" and plan.is_reference and sequence.max_num_ref_frames < PYRAMID_REFERENCES:
            self._drop_last_middle(header, coded.order)
        coded.keyframe = plan.type == "I" or plan.starts_refresh
        coded.pts, coded.dts, coded.trace = plan.pts, plan.dts, plan.frame.trace
        return coded

    def _drop_last_middle(self, header: SliceHeader, order: int) -> None:
        span = 1 << self.parameters.sequence.frame_num_bits
        for known in self.references.short:
            if known.order == self._middle:
                header.operations = [(UNMARK_SHORT, (header.frame_num - known.frame_num) % span - 1)]
        self._middle = order

    def _mark_spoilt(self, plan: Plan) -> None:
        """Those that a P picture passes over. They stay in the window, since a command to drop them might be lost."""
        if plan.type == "P" and plan.past is not None:
            newest = max(2 * (plan.past.number - self._idr_number), self._entry)
            for known in self.references.short:
                known.is_spoilt |= known.order > newest

    def _choose_lists(self, header: SliceHeader, order: int, most: int) -> None:
        """List 0 gets the nearest pictures of the past, the nearest first. List 1 keeps its first entry."""
        usual = self.references.initial_lists(header.type, order)[0]
        past = [known for known in usual if known.order < order and (known.order >= self._entry or order < self._entry)]
        wanted = sorted((known for known in past if not known.is_spoilt), key=lambda known: -known.order)[:most]
        header.reference_counts = (len(wanted), 1)[: 1 + header.type]
        steps = [] if wanted == usual[: len(wanted)] else self._steps(header.frame_num, wanted)
        header.modifications = [steps, []][: 1 + header.type]

    def _steps(self, frame_num: int, wanted: list[Reference]) -> list[tuple[int, int]]:
        """The modifications that put `wanted` at the front of a list. Each counts from the one before (8.2.4.3.1)."""
        steps, span = [], 1 << self.parameters.sequence.frame_num_bits
        for reference in wanted:
            back = (frame_num - reference.frame_num) % span
            steps.append((EARLIER, back - 1) if 2 * back <= span else (LATER, span - back - 1))
            frame_num = reference.frame_num
        return steps
