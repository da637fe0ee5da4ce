"""Which pictures are references: picture order (8.2.1), reference lists (8.2.4) and marking (8.2.5).

No pixels are kept here, only the slots that hold them. The encoder uses this too, so its lists are those that a decoder
builds.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from halfpel.stages.errors import UnsupportedError
from halfpel.stages.h264.picture import (
    EXPLICIT,
    IMPLICIT,
    INTRA_NXN,
    SLOTS,
    UNUSED,
    CodedPicture,
    Macroblock,
    Picture,
    Slice,
    new_picture,
)
from halfpel.stages.h264.residual import level_scales
from halfpel.stages.h264.syntax import slice_header as syntax
from halfpel.stages.h264.syntax.levels import LEVELS
from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.h264.syntax.slice_header import B_SLICE, LIST, SliceHeader
from halfpel.stages.jit.structs import Records

_OLDEST = 0x7FFF
"""Ages are clipped to this. The standard allows no more between pictures whose counts it compares (8.2.1)."""
_NO_FRAME = SLOTS - 1
"""The slot of a reference that never came, or whose pixels have been let go."""


def most_frames(sequence: Sequence) -> int:
    """How many frames of its size a decoder keeps at the most: as many as the highest level allows."""
    return LEVELS[-1].frames_stored(sequence.columns * sequence.rows)


@dataclass(slots=True, eq=False)
class Reference:
    slot: int
    frame_num: int
    order: int
    macroblocks: Records[Macroblock] | None
    """None if it stands in for a frame that is not in the stream. A single record stands for all."""
    long_term_index: int | None = None
    is_spoilt: bool = False
    """The encoder knows that a receiver lacks it, or has it wrong."""


class References:
    """For each picture call `begin`, then `new_slice` for each of its slices, and then `finish`."""

    def __init__(self, sequence: Sequence, most_frames: int = SLOTS) -> None:
        """The pixels of no more than `most_frames` are kept, however many references the sequence asks for."""
        self._sequence, self._most_frames, self._has_let_go = sequence, most_frames, False
        self._frame_nums = 1 << sequence.frame_num_bits
        self.short: list[Reference] = []
        """The short-term references, the latest first."""
        self._long: dict[int, Reference] = {}
        self.latest = Reference(_NO_FRAME, 0, 0, None)
        """The reference that was marked last. It stands in for any that is missing."""
        self._is_started = False
        self._last_frame_num = self._frame_num_offset = 0
        self._last_order = 0
        """TopFieldOrderCnt of the latest reference. `_top_order` is that of the current picture."""
        self._top_order = 0
        self._blank: Picture | None = None
        self.frames_missed = 0
        """How many references the gap in frame_num before the current picture has left out."""

    def prepare(self) -> Picture:
        """Make room for the next picture ahead of time."""
        self._blank = self._blank or new_picture(self._sequence.columns, self._sequence.rows)
        return self._blank

    def begin(self, header: SliceHeader) -> CodedPicture:
        """The picture that starts with this slice."""
        self.frames_missed = 0
        if header.is_idr:
            self.short, self._long = [], {}
            self._last_frame_num = self._frame_num_offset = self._last_order = 0
        elif self._is_started:
            self._fill_gap(header.frame_num)
        self._is_started = True
        order = self._count_order(header)
        slot = UNUSED
        if header.importance:
            taken = {reference.slot for reference in (*self.short, *self._long.values())}
            slot = next(slot for slot in range(SLOTS) if slot not in taken)
        picture, self._blank = self.prepare(), None
        return CodedPicture(header, picture, order, slot, restarts_order=header.is_idr, keyframe=header.is_idr)

    def _fill_gap(self, frame_num: int) -> None:
        """Let the latest reference stand in for each frame_num that was left out (8.2.5.2)."""
        step = (frame_num - self.latest.frame_num) % self._frame_nums
        self.frames_missed = max(step - 1, 0)
        for back in range(min(self.frames_missed, self._sequence.max_num_ref_frames), 0, -1):
            missing = (frame_num - back) % self._frame_nums
            self._keep(replace(self.latest, frame_num=missing, macroblocks=None, long_term_index=None))

    def _count_order(self, header: SliceHeader) -> int:
        """The picture order count, by whichever of the three ways the sequence uses (8.2.1.1 to 8.2.1.3)."""
        sequence = self._sequence
        self._frame_num_offset += self._frame_nums * (header.frame_num < self._last_frame_num)
        self._last_frame_num = header.frame_num
        number, (delta, to_bottom) = self._frame_num_offset + header.frame_num, header.order_deltas
        if sequence.order_type == 0:
            span = 1 << sequence.order_bits  # the count is the nearest to the last that ends in `order_lsb`
            top = self._last_order + span // 2 - (self._last_order - header.order_lsb + span // 2) % span
        elif sequence.order_type == 1:
            offsets, top = sequence.offsets_for_ref_frames, delta
            if offsets and (counted := number - (not header.importance)) > 0:
                cycles, within = divmod(counted - 1, len(offsets))
                top += cycles * sum(offsets) + sum(offsets[: within + 1])
            top += 0 if header.importance else sequence.offset_for_non_ref_pic
            to_bottom += sequence.offset_for_bottom_field
        else:
            top = 2 * number - (not header.importance)
        self._top_order = top
        return top + min(to_bottom, 0)

    def initial_lists(self, type: int, order: int) -> list[list[Reference]]:
        """The lists before a slice header modifies them (8.2.4.2)."""
        long = [self._long[index] for index in sorted(self._long)]
        if type != B_SLICE:
            return [self.short + long]
        ordered = sorted(self.short, key=lambda reference: reference.order)
        before = [reference for reference in reversed(ordered) if reference.order <= order]
        after = ordered[len(before) :]
        first, second = before + after + long, after + before + long
        if len(second) > 1 and second == first:
            second[:2] = second[1], second[0]
        return [first, second]

    def _modified(self, entries: list[Reference], header: SliceHeader, ref_list: int) -> list[Reference]:
        """One list as the slice header reorders it (8.2.4.3), at the length that the header gives."""
        count, number = header.reference_counts[ref_list], header.frame_num
        entries = entries[:count]
        for index, (idc, value) in enumerate(header.modifications[ref_list]):
            if idc == syntax.LONG_TERM:
                found = self._long.get(value)
            else:
                number = (number + (value + 1 if idc == syntax.LATER else -value - 1)) % self._frame_nums
                found = self._short_numbered(number)
            entries[index:] = [found or self.latest, *[entry for entry in entries[index:] if entry is not found]]
        return (entries + [self.latest] * count)[:count]

    def _short_numbered(self, frame_num: int) -> Reference | None:
        return next((reference for reference in self.short if reference.frame_num == frame_num), None)

    def new_slice(self, header: SliceHeader, coded: CodedPicture) -> Slice:
        parameters = header.parameters
        slice = Slice(
            type=header.type,
            first=header.first_macroblock,
            qp=header.qp,
            cabac=parameters.cabac,
            transform_8x8=parameters.transform_8x8,
            constrained_intra_pred=parameters.constrained_intra_pred,
            spatial_direct=header.spatial_direct,
            direct_8x8_inference=parameters.sequence.direct_8x8_inference,
            cabac_init_idc=header.cabac_init_idc,
            filter_mode=header.filter_mode,
            scales=level_scales(parameters.matrices),
        )
        slice.alpha_offset, slice.beta_offset = header.filter_offsets
        slice.cb_qp_offset, slice.cr_qp_offset = parameters.chroma_qp_offsets
        if header.weights is not None:
            slice.weighting, slice.weights = EXPLICIT, header.weights
        elif header.type == B_SLICE and parameters.weighted_bipred_idc == IMPLICIT:
            slice.weighting = IMPLICIT
        if header.reference_counts:
            self._fill_lists(slice, header, coded.order)
        return slice

    def _fill_lists(self, slice: Slice, header: SliceHeader, order: int) -> None:
        counts, slots, ages, long_term = slice.reference_counts, slice.slots, slice.ages, slice.long_term
        for ref_list, initial in enumerate(self.initial_lists(header.type, order)):
            entries = self._modified(initial, header, ref_list)
            counts[ref_list] = len(entries)
            for index, entry in enumerate(entries, LIST * ref_list):
                slots[index], long_term[index] = entry.slot, entry.long_term_index is not None
                ages[index] = min(max(order - entry.order, -_OLDEST), _OLDEST)
            if ref_list:
                slice.colocated = self._colocated(entries[0])

    def _colocated(self, reference: Reference) -> Records[Macroblock]:
        if reference.macroblocks is None:
            if self._has_let_go and reference.slot == _NO_FRAME:
                raise self._too_many()
            return self._no_motion
        count = self._sequence.columns * self._sequence.rows
        if len(records := np.asarray(reference.macroblocks)) < count:
            reference.macroblocks = cast(Records[Macroblock], records.repeat(count))
        return reference.macroblocks

    @cached_property
    def _no_motion(self) -> Records[Macroblock]:
        return Macroblock.zeros(self._sequence.columns * self._sequence.rows)

    def require_pixels(self, coded: CodedPicture) -> None:
        """Refuse a picture that is predicted from a frame whose pixels have been let go."""
        if self._has_let_go:
            macroblocks = coded.picture.macroblocks
            if (macroblocks["slots"][macroblocks["kind"] < INTRA_NXN] == _NO_FRAME).any():
                raise self._too_many()

    def _too_many(self) -> UnsupportedError:
        format = self._sequence.format
        return UnsupportedError(
            f"the H.264 stream uses more than {self._most_frames} reference frames of {format.width}x{format.height}, "
            "which is past every level, and past halfpel's limit on memory"
        )

    def finish(self, coded: CodedPicture, *, is_uniform: bool = False) -> None:
        """Mark references as the picture's header says. `is_uniform` says that all its macroblocks move alike."""
        header = coded.header
        if not header.importance:
            return
        motion = coded.picture.macroblocks
        if is_uniform:
            motion = cast(Records[Macroblock], np.asarray(motion)[:1].copy())
        current = Reference(coded.slot, header.frame_num, coded.order, motion)
        self._last_order = self._top_order
        for code, *operands in header.operations or ():
            if code == syntax.UNMARK_ALL:
                self.short, self._long = [], {}
                self._last_order -= coded.order
                current.frame_num = current.order = coded.order = self._last_frame_num = self._frame_num_offset = 0
                coded.restarts_order = True
            elif code == syntax.CURRENT_IS_LONG:
                current.long_term_index = operands[0]
            else:
                self._apply(code, operands, header.frame_num)
        self._keep(current)
        if self._sequence.max_num_ref_frames > self._most_frames:
            self._let_go()

    def _let_go(self) -> None:
        """Free the slots of the oldest references that are too many. They keep their places in the lists."""
        references = self.latest, *self._long.values(), *self.short
        slots = list(dict.fromkeys(reference.slot for reference in references if reference.slot != _NO_FRAME))
        for reference in references:
            if reference.slot in slots[self._most_frames :]:
                reference.slot, reference.macroblocks, self._has_let_go = _NO_FRAME, None, True

    def _apply(self, code: int, operands: list[int], frame_num: int) -> None:
        """Carry out a memory management operation on the earlier references (8.2.5.4)."""
        if code == syntax.UNMARK_LONG:
            self._long.pop(operands[0], None)
        elif code == syntax.LIMIT_LONG:
            self._long = {index: reference for index, reference in self._long.items() if index < operands[0]}
        elif found := self._short_numbered((frame_num - operands[0] - 1) % self._frame_nums):
            self.short.remove(found)
            if code == syntax.MAKE_LONG:
                found.long_term_index = operands[1]
                self._long[operands[1]] = found

    def _keep(self, reference: Reference) -> None:
        """Add a reference, and drop the oldest if there are too many (8.2.5.3).

        That also bounds the store when a damaged stream unmarks nothing.
        """
        if reference.long_term_index is not None:
            self._long.pop(reference.long_term_index, None)
        while len(self.short) + len(self._long) >= max(self._sequence.max_num_ref_frames, 1):
            _ = self.short.pop() if self.short else self._long.popitem()
        if reference.long_term_index is None:
            self.short.insert(0, reference)
        else:
            self._long[reference.long_term_index] = reference
        self.latest = reference
