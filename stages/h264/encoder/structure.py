"""Gives each planned picture its slice header: its numbers, and the references that it may use."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from halfpel.stages.h264.encoder.direct import DirectChoice
from halfpel.stages.h264.picture import TYPE_NAMES, CodedPicture, Slice
from halfpel.stages.h264.references import Reference, References
from halfpel.stages.h264.syntax.nal import MOST_IMPORTANT
from halfpel.stages.h264.syntax.parameter_sets import PictureSet
from halfpel.stages.h264.syntax.slice_header import B_SLICE, EARLIER, LATER, P_SLICE, UNMARK_SHORT, SliceHeader
from halfpel.stages.video.plan import Plan

_IMPORTANCE = {"I": MOST_IMPORTANT, "P": 2, "B": 1}
"""nal_ref_idc of a reference picture."""
PYRAMID_REFERENCES = 4
"""The sliding window must hold the two pictures around a run, and the middle ones of that run and the last."""


class Direct(NamedTuple):
    """What a B picture needs to compare the two kinds of direct prediction."""

    choice: DirectChoice
    rival: Slice
    """Its slice as it would be with the other kind."""
    shared_slots: int
    """As in `Job`."""


@dataclass(slots=True)
class Begun:
    """A picture that is ready to be coded. Its one slice is in `coded.slices`."""

    coded: CodedPicture
    direct: Direct | None = None


class _Used(NamedTuple):
    """Of a reference picture."""

    type: int
    orders: tuple[int, ...]
    """Of its own references."""


class Structure:
    """References leave by the sliding window, so a decoder that starts at any keyframe misses no command.

    Only where a pyramid must do with fewer than `PYRAMID_REFERENCES` does the middle of each run drop the last one's.
    """

    def __init__(self, parameters: PictureSet, b_references: int, *, chooses_direct: bool) -> None:
        self.parameters, self._chooses_direct = parameters, chooses_direct
        self._most = {P_SLICE: parameters.reference_counts[0], B_SLICE: b_references}
        self.references = References(parameters.sequence)
        self._idr_number = self._idr_count = self._next_frame_num = 0
        self._entry = 0
        """The picture order count of the latest I picture or healing one. Those shown after it refer to none before."""
        self._middle: int | None = None
        """The order of the latest B picture that is a reference."""
        self._used: dict[int, _Used] = {}
        """By slot."""
        size = parameters.sequence.columns, parameters.sequence.rows
        self._choices: defaultdict[tuple[bool, int], DirectChoice] = defaultdict(lambda: DirectChoice(*size))
        """By whether the B picture is a reference, and by the type of its colocated picture."""

    def begin(self, plan: Plan) -> Begun:
        coded = self.references.begin(header := self._numbered(plan))
        begun, used = Begun(coded), []
        if plan.type == "I":
            self._entry = coded.order
        else:
            self._mark_spoilt(plan)
            used = self._choose_lists(begun, 1 if plan.heals else self._most[header.type])
        if plan.heals:
            self._entry = coded.order
        if plan.is_reference:
            self._used[coded.slot] = _Used(header.type, tuple(known.order for known in used))
        if plan.type == "B" and plan.is_reference and self.parameters.sequence.max_num_ref_frames < PYRAMID_REFERENCES:
            self._drop_last_middle(coded.header, coded.order)
        coded.keyframe = plan.type == "I" or plan.starts_refresh
        coded.pts, coded.dts, coded.trace = plan.pts, plan.dts, plan.frame.trace
        coded.slices = [self.references.new_slice(coded.header, coded)]
        return begun

    def _numbered(self, plan: Plan) -> SliceHeader:
        sequence, is_idr = self.parameters.sequence, plan.type == "I" and plan.closed
        if is_idr:
            self._idr_number, self._idr_count, self._next_frame_num = plan.number, self._idr_count + 1, 0
            self._middle = None
        order, type = 2 * (plan.number - self._idr_number), TYPE_NAMES.index(plan.type)
        importance = _IMPORTANCE[plan.type] * plan.is_reference
        header = SliceHeader(self.parameters, type, importance, is_idr, frame_num=self._next_frame_num)
        header.idr_pic_id, header.order_lsb = self._idr_count & 1, order % (1 << sequence.order_bits)
        self._next_frame_num = (self._next_frame_num + plan.is_reference) % (1 << sequence.frame_num_bits)
        return header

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

    def _choose_lists(self, begun: Begun, most: int) -> list[Reference]:
        """List 0 gets the nearest pictures of the past, and list 1 keeps its first entry. Return all that they hold."""
        header, order = begun.coded.header, begun.coded.order
        usual, *later = self.references.initial_lists(header.type, order)
        allowed = [
            known for known in usual if not known.is_spoilt and (known.order >= self._entry or order < self._entry)
        ]
        wanted = sorted((known for known in allowed if known.order < order), key=lambda known: -known.order)[:most]
        self._set_list(header, usual, wanted)
        if not later:
            return wanted
        colocated = later[0][0]
        if self._chooses_direct:
            used = self._used[colocated.slot]
            shared = [known for known in allowed if known.order in used.orders]
            temporal, longer = replace(header, spatial_direct=False), list(dict.fromkeys(wanted + shared))
            self._set_list(temporal, usual, longer)
            choice, rival = self._choices[header.importance > 0, used.type], temporal
            if not choice.is_spatial:
                begun.coded.header, rival, wanted = temporal, header, longer
            slots = sum(1 << known.slot for known in shared)
            begun.direct = Direct(choice, self.references.new_slice(rival, begun.coded), slots)
        return [*wanted, colocated]

    def _set_list(self, header: SliceHeader, usual: list[Reference], wanted: list[Reference]) -> None:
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
