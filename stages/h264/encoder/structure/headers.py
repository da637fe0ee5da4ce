"""Gives each planned picture its slice header: its numbers, and the references that it may use."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from halfpel.stages.h264.encoder.structure.direct import LAG, DirectChoice
from halfpel.stages.h264.encoder.structure.fields import align_colocated
from halfpel.stages.h264.picture import TYPE_NAMES, CodedPicture, Slice
from halfpel.stages.h264.references import Entry, Field, Reference, References
from halfpel.stages.h264.references.lists import own_number
from halfpel.stages.h264.syntax.nal import MOST_IMPORTANT
from halfpel.stages.h264.syntax.parameter_sets import PictureSet
from halfpel.stages.h264.syntax.slice_header import (
    B_SLICE,
    BOTTOM_FIELD,
    EARLIER,
    FRAME,
    I_SLICE,
    LATER,
    P_SLICE,
    TOP_FIELD,
    UNMARK_SHORT,
    SliceHeader,
)
from halfpel.stages.jit.structs import I64
from halfpel.stages.video.plan import Plan

_IMPORTANCE = {"I": MOST_IMPORTANT, "P": 2, "B": 1}
"""nal_ref_idc of a reference picture."""
_FIELDS = {"top": (TOP_FIELD, BOTTOM_FIELD), "bottom": (BOTTOM_FIELD, TOP_FIELD)}
_TO_BOTTOM = {"progressive": 0, "top": 1, "bottom": -1}
"""From the order of a frame's top field to that of its bottom field."""
PYRAMID_REFERENCES = 4
"""The sliding window must hold the two pictures around a run, and the middle ones of that run and the last."""


class Direct(NamedTuple):
    """What a B picture needs to compare the two kinds of direct prediction."""

    choice: DirectChoice
    rival: Slice
    """Its slice as it would be with the other kind."""
    shared_slots: int
    leads: I64
    """These two are as in `Job`."""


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

    Only where the window is too small for a pyramid does a B picture drop an earlier one that is no longer needed.
    """

    def __init__(self, parameters: PictureSet, *, chooses_direct: bool) -> None:
        self.parameters, self._chooses_direct, sequence = parameters, chooses_direct, parameters.sequence
        references = parameters.reference_counts[0] - (not sequence.frame_mbs_only)
        self._most = {P_SLICE: references, B_SLICE: 1}
        self.references = References(sequence)
        self._idr_number = self._next_frame_num = 0
        self._entry = 0
        """The picture order count of the latest I picture or healing one. Those shown after it refer to none before."""
        self._drops_middles = sequence.reordered_frames > 2 or sequence.max_num_ref_frames < PYRAMID_REFERENCES
        self._b_slots: set[int] = set()
        self._used: dict[tuple[int, int], _Used] = {}
        """By the slot of the frame, and the structure."""
        self._choices: dict[tuple[bool, int, int], DirectChoice] = {}
        """By whether the B picture is a reference, by the type of its colocated picture, and by its structure."""
        self._unlearnt: deque[list[Direct]] = deque([[]] * LAG)
        """Of each of the latest frames."""

    def begin(self, plan: Plan, *, as_fields: bool) -> list[Begun]:
        """The frame, or its two fields. They count as references at once."""
        sequence, is_idr = self.parameters.sequence, plan.type == "I" and plan.closed
        if is_idr:
            self._idr_number, self._next_frame_num = plan.number, 0
        order = 2 * (plan.number - self._idr_number)
        if plan.type == "I":
            self._entry = order
        self._mark_spoilt(plan)
        for direct in self._unlearnt.popleft():
            direct.choice.learn(direct.leads)
        structures = _FIELDS[sequence.format.field_order] if as_fields else (FRAME,)
        pictures = [self._begin(plan, order + index, structure) for index, structure in enumerate(structures)]
        self._unlearnt.append([each.direct for each in pictures if each.direct])
        if plan.heals:
            self._entry = order
        self._next_frame_num = (self._next_frame_num + plan.is_reference) % (1 << sequence.frame_num_bits)
        first = pictures[0].coded
        first.keyframe = plan.type == "I" or plan.starts_refresh
        first.pts, first.dts, first.trace = plan.pts, plan.dts, plan.frame.trace
        first.layer = plan.temporal_layer
        return pictures

    def _begin(self, plan: Plan, order: int, structure: int) -> Begun:
        """A second field has an odd order. That of an I frame is predicted from the first."""
        sequence, is_first = self.parameters.sequence, order % 2 == 0
        type = TYPE_NAMES.index("P" if plan.type == "I" and not is_first else plan.type)
        is_idr, importance = type == I_SLICE and plan.closed, _IMPORTANCE[plan.type] * plan.is_reference
        header = SliceHeader(self.parameters, type, importance, is_idr, frame_num=self._next_frame_num)
        header.idr_pic_id = ~self._idr_number & 1  # only neighbours must differ, also at the join of two chunks
        header.structure = structure
        to_bottom = _TO_BOTTOM[sequence.format.field_order] * (structure == FRAME)
        header.order_lsb, header.order_deltas = (order + (to_bottom < 0)) % (1 << sequence.order_bits), (0, to_bottom)
        if type == B_SLICE and importance and is_first and self._drops_middles:
            self._make_room(header, plan)
        begun = Begun(self.references.begin(header))
        used = [] if type == I_SLICE else self._choose_lists(begun, 1 if plan.heals else self._most[type])
        coded = begun.coded
        if importance:
            (self._b_slots.add if type == B_SLICE else self._b_slots.discard)(coded.slot)
            self._used[coded.slot, structure] = _Used(type, tuple(known.order for known in used))
        coded.slices = [self.references.new_slice(coded.header, coded)]
        if type == B_SLICE and coded.slices[0].colocated_is_field != header.is_field:
            align_colocated(coded.slices[0], coded.picture)
        self.references.finish(coded)
        return begun

    def _make_room(self, header: SliceHeader, plan: Plan) -> None:
        """If the window is full, drop the earliest B picture that lies before this one's past reference."""
        assert plan.past is not None
        short, past = self.references.short, 2 * (plan.past.number - self._idr_number)
        stale = [known for known in short if known.order < past and known.slot in self._b_slots]
        if stale and len(short) == self.parameters.sequence.max_num_ref_frames:
            (own, span), known = own_number(header), min(stale, key=lambda known: known.order)
            entries = [Field(known, 0), Field(known, 1)] if header.is_field else [known]
            header.operations = [(UNMARK_SHORT, (own - _number(header, entry)) % span - 1) for entry in entries]

    def _mark_spoilt(self, plan: Plan) -> None:
        """Those that a P picture passes over, as lost or of a higher layer.

        They stay in the window, since a command to drop them might be lost.
        """
        if plan.type == "P" and plan.past is not None:
            newest = max(2 * (plan.past.number - self._idr_number), self._entry)
            for known in self.references.short:
                known.is_spoilt |= known.order > newest

    def _choose_lists(self, begun: Begun, most: int) -> list[Entry]:
        """List 0 gets the nearest frames of the past, and list 1 the nearest of the future. Return all that they hold.

        A field gets one more entry in each, since fields of both parities are worth a search.
        """
        header, order = begun.coded.header, begun.coded.order
        usual, *later = self._initial_lists(header, order)
        allowed = [known for known in usual if self._is_allowed(_frame_of(known), order)]
        wanted = _nearest_first([known for known in allowed if known.order < order], header)[: most + header.is_field]
        _set_lists(header, usual, wanted)
        if not later:
            return wanted
        future = later[0][: 1 + header.is_field]
        if self._chooses_direct and (len(_frame_of(future[0]).motion) == 2) == header.is_field:  # coded alike
            used = self._used[_frame_of(future[0]).slot, header.structure]
            shared = [known for known in allowed if known.order in used.orders]
            temporal, longer = replace(header, spatial_direct=False), list(dict.fromkeys(wanted + shared))
            _set_lists(temporal, usual, longer)
            picture, kind = begun.coded.picture, (header.importance > 0, used.type, header.structure)
            choice = self._choices[kind] = self._choices.get(kind) or DirectChoice(picture.columns, picture.rows)
            rival = temporal
            if not choice.is_spatial:
                begun.coded.header, rival, wanted = temporal, header, longer
            slots = sum(1 << known.slot for known in shared)
            leads = np.zeros(picture.rows, np.int64)
            begun.direct = Direct(choice, self.references.new_slice(rival, begun.coded), slots, leads)
        return wanted + future

    def _initial_lists(self, header: SliceHeader, order: int) -> list[list[Entry]]:
        if header.is_field:
            return [[*each] for each in self.references.initial_field_lists(header.type, order, header.parity)]
        return [[*each] for each in self.references.initial_lists(header.type, order)]

    def _is_allowed(self, frame: Reference, order: int) -> bool:
        return not frame.is_spoilt and (frame.order >= self._entry or order < self._entry)


def _frame_of(entry: Entry) -> Reference:
    return entry.frame if isinstance(entry, Field) else entry


def _nearest_first(past: list[Entry], header: SliceHeader) -> list[Entry]:
    """Fields of the picture's own parity take turns with the others, and come first: they suit what stands still."""
    past = sorted(past, key=lambda known: -known.order)
    others = [known for known in past if isinstance(known, Field) and known.parity != header.parity]
    turns = zip_longest((known for known in past if known not in others), others)
    return [known for turn in turns for known in turn if known]


def _number(header: SliceHeader, entry: Entry) -> int:
    """PicNum, but for its wrapping (8.2.4.1)."""
    return 2 * entry.frame.frame_num + (entry.parity == header.parity) if isinstance(entry, Field) else entry.frame_num


def _set_lists(header: SliceHeader, usual: list[Entry], wanted: list[Entry]) -> None:
    header.reference_counts = (len(wanted), 1 + header.is_field)[: 1 + header.type]
    steps = [] if wanted == usual[: len(wanted)] else _steps(header, wanted)
    header.modifications = [steps, []][: 1 + header.type]


def _steps(header: SliceHeader, wanted: list[Entry]) -> list[tuple[int, int]]:
    """The modifications that put `wanted` at the front of a list. Each counts from the one before (8.2.4.3.1)."""
    steps, (number, span) = [], own_number(header)
    for entry in wanted:
        back, number = (number - _number(header, entry)) % span, _number(header, entry)
        steps.append((EARLIER, back - 1) if 2 * back <= span else (LATER, span - back - 1))
    return steps
