"""Reference lists (8.2.4), and the `Slice` in which kernels find them."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import chain, zip_longest
from operator import attrgetter
from typing import TypeVar

from halfpel.stages.h264.picture import EXPLICIT, IMPLICIT, Slice
from halfpel.stages.h264.references.entries import Entry, Field, Reference
from halfpel.stages.h264.residual import level_scales
from halfpel.stages.h264.syntax import slice_header as syntax
from halfpel.stages.h264.syntax.slice_header import B_SLICE, FRAME, LIST, SliceHeader
from halfpel.stages.h264.syntax.tables import MOST_DEEP_QP, MOST_QP

Listed = TypeVar("Listed", Reference, Field)

_ORDER = attrgetter("order")
_OLDEST = 0x7FFF
"""Ages are clipped to this. The standard allows no more between pictures whose counts it compares (8.2.1)."""


def frame_lists(short: list[Reference], long: list[Reference], type: int, order: int) -> list[list[Reference]]:
    """The lists before a slice header modifies them (8.2.4.2). `short` has the latest first."""
    return _set_apart([each + long for each in _short_term_orders(short, type, order)])


def field_lists(short: list[Reference], long: list[Reference], type: int, order: int, parity: int) -> list[list[Field]]:
    """The same for a field, whose own frame is among `short` if it is the second."""
    orders = _short_term_orders(short, type, order)
    return _set_apart([_alternated(each, parity) + _alternated(long, parity) for each in orders])


def _short_term_orders(short: list[Reference], type: int, order: int) -> list[list[Reference]]:
    if type != B_SLICE:
        return [short]
    ordered = sorted(short, key=_ORDER)
    split = bisect_right(ordered, order, key=_ORDER)
    before, after = ordered[:split][::-1], ordered[split:]
    return [before + after, after + before]


def _alternated(frames: list[Reference], parity: int) -> list[Field]:
    """Fields of that parity and of the other in turn, while there are both (8.2.4.2.5)."""
    same, other = ([Field(frame, each) for frame in frames if frame.has(each)] for each in (parity, 1 - parity))
    return [field for field in chain.from_iterable(zip_longest(same, other)) if field]


def _set_apart(lists: list[list[Listed]]) -> list[list[Listed]]:
    if len(lists) == 2 and len(second := lists[1]) > 1 and second == lists[0]:
        second[:2] = second[1], second[0]
    return lists


def named(header: SliceHeader, number: int) -> tuple[int, int]:
    """The frame_num or long-term index in a picture number, and the fields of that frame that it means (8.2.4.1).

    In a field, odd numbers are for the fields of its own parity.
    """
    if header.structure == FRAME:
        return number, FRAME
    return number >> 1, header.structure if number & 1 else FRAME - header.structure


def own_number(header: SliceHeader) -> tuple[int, int]:
    """CurrPicNum and MaxPicNum."""
    span = 1 << header.parameters.sequence.frame_num_bits
    return (header.frame_num, span) if header.structure == FRAME else (2 * header.frame_num + 1, 2 * span)


def modified(
    initial: Sequence[Entry], header: SliceHeader, ref_list: int, short: list[Reference], long: Mapping[int, Reference]
) -> list[Entry | None]:
    """One list as the slice header reorders it (8.2.4.3), at the length that the header gives. None is missing."""
    count = header.reference_counts[ref_list]
    entries: list[Entry | None] = list(initial[:count])
    if steps := header.modifications[ref_list]:
        number, span = own_number(header)
        for index, (idc, value) in enumerate(steps):
            if idc == syntax.LONG_TERM:
                key, fields = named(header, value)
                frame = long.get(key)
            else:
                number = (number + (value + 1 if idc == syntax.LATER else -value - 1)) % span
                key, fields = named(header, number)
                frame = next((each for each in short if each.frame_num == key), None)
            found = (
                None
                if frame is None or fields & ~frame.fields
                else frame
                if fields == FRAME
                else Field(frame, fields >> 1)
            )
            entries[index:] = [found, *[entry for entry in entries[index:] if entry != found]]
    return (entries + [None] * count)[:count]


def new_slice(header: SliceHeader, parity: int | None) -> Slice:
    """Without its lists. `parity` is that of its field, or of the field macroblocks that it is for."""
    parameters, sequence = header.parameters, header.parameters.sequence
    slice = Slice(
        type=header.type,
        first=header.first_macroblock,
        qp=header.qp,
        cabac=parameters.cabac,
        transform_8x8=parameters.transform_8x8,
        constrained_intra_pred=parameters.constrained_intra_pred,
        spatial_direct=header.spatial_direct,
        direct_8x8_inference=sequence.direct_8x8_inference,
        chroma_format=sequence.chroma_format,
        cabac_init_idc=header.cabac_init_idc,
        filter_mode=header.filter_mode,
        scales=level_scales(parameters.matrices, parity is not None, MOST_DEEP_QP if sequence.is_deep else MOST_QP),
    )
    slice.luma_depth, slice.chroma_depth = sequence.depths
    slice.alpha_offset, slice.beta_offset = header.filter_offsets
    slice.cb_qp_offset, slice.cr_qp_offset = parameters.chroma_qp_offsets
    if parity is not None:
        slice.is_field, slice.parity = True, parity
    if (weights := header.weights) is not None:
        if parity is not None and header.structure == FRAME:  # both fields of a frame have its weights (8.4.2.3)
            weights = weights.reshape(2, LIST, -1)[:, : LIST // 2].repeat(2, axis=1).ravel()
        slice.weighting, slice.weights = EXPLICIT, weights
    elif header.type == B_SLICE and parameters.weighted_bipred_idc == IMPLICIT:
        slice.weighting = IMPLICIT
    return slice


def fill_lists(slice: Slice, lists: Sequence[Sequence[Entry]], order: int) -> None:
    counts, slots, ages, long_term = slice.reference_counts, slice.slots, slice.ages, slice.long_term
    for ref_list, entries in enumerate(lists):
        counts[ref_list] = len(entries)
        for index, entry in enumerate(entries, LIST * ref_list):
            slots[index], long_term[index] = entry.slot, entry.long_term_index is not None
            age = order - entry.order
            ages[index] = age if -_OLDEST < age < _OLDEST else _OLDEST if age > 0 else -_OLDEST


def note_missed(slice: Slice, lists: Sequence[Sequence[Entry]]) -> None:
    for ref_list, entries in enumerate(lists):
        for index, entry in enumerate(entries, LIST * ref_list):
            slice.missed[index] = min((entry.frame if isinstance(entry, Field) else entry).missed, 0xFF)
