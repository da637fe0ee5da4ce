"""Picture order counts (8.2.1)."""

from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.h264.syntax.slice_header import BOTTOM_FIELD, FRAME, SliceHeader


class OrderCounter:
    def __init__(self, sequence: Sequence) -> None:
        self._sequence = sequence
        self.restart(0)

    def restart(self, order: int) -> None:
        """At an IDR picture, or after one that unmarks all references. `order` is what its count has become."""
        self._last_frame_num = self._frame_num_offset = 0
        self._last_order = order
        """The count of the latest reference, or of its top field if it is a frame."""

    def count(self, header: SliceHeader) -> tuple[int, int]:
        """`CodedPicture.orders` of the next picture, by whichever of the three ways the sequence uses."""
        sequence = self._sequence
        self._frame_num_offset += (header.frame_num < self._last_frame_num) << sequence.frame_num_bits
        self._last_frame_num = header.frame_num
        number, (delta, to_bottom) = self._frame_num_offset + header.frame_num, header.order_deltas
        if sequence.order_type == 0:
            span = 1 << sequence.order_bits  # the count is the nearest to the last that ends in `order_lsb`
            top = self._last_order + span // 2 - (self._last_order - header.order_lsb + span // 2) % span
        elif sequence.order_type == 1:
            top = self._expected(number, header.importance > 0) + delta
            to_bottom += sequence.offset_for_bottom_field
        else:
            top = 2 * number - (not header.importance)
        if header.importance:
            self._last_order = top
        bottom = top + to_bottom
        return (
            (top, bottom)
            if header.structure == FRAME
            else (bottom, bottom)
            if header.structure == BOTTOM_FIELD
            else (top, top)
        )

    def _expected(self, number: int, is_reference: bool) -> int:
        """expectedPicOrderCnt (8.2.1.2)."""
        sequence = self._sequence
        offsets, order = sequence.offsets_for_ref_frames, 0 if is_reference else sequence.offset_for_non_ref_pic
        if offsets and (counted := number - (not is_reference)) > 0:
            cycles, within = divmod(counted - 1, len(offsets))
            order += cycles * sum(offsets) + sum(offsets[: within + 1])
        return order
