"""Gathers the slices of one picture, and knows which of its macroblocks are still missing."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.jobs import Reading
from halfpel.stages.h264.decoder.sequels import Sequels
from halfpel.stages.h264.decoder.variants import slice_reader
from halfpel.stages.h264.picture import INTER, UNUSED, CodedPicture, Macroblock, Slice, as_records, new_picture
from halfpel.stages.h264.references import References
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_420
from halfpel.stages.h264.syntax.read.slices import WAITING
from halfpel.stages.h264.syntax.read.stream import PADDING, Stream
from halfpel.stages.h264.syntax.slice_groups import decoding_order
from halfpel.stages.h264.syntax.slice_header import NO_FILTER, SliceHeader

_ZEROS = bytes(PADDING)
_NO_DATA = np.zeros(0, np.uint8)


class Assembly:
    """It counts macroblocks, or in an MBAFF frame pairs, in the order in which slices take them."""

    def __init__(self, coded: CodedPicture, references: References, unit: bytearray) -> None:
        """`unit` is the start of the picture's first slice."""
        self.coded, self._references, header, picture = coded, references, coded.header, coded.picture
        sequence, self._is_mbaff = header.parameters.sequence, header.is_mbaff
        self.macroblocks = picture.columns * picture.rows
        self.missing = np.empty(self.macroblocks >> self._is_mbaff, np.bool_)
        self.missing.fill(True)
        self._start, self._entries = unit[: header.length // 8 + 1], 3 if self._is_mbaff else 1
        if groups := header.parameters.groups:
            picture.has_groups = True
            picture.order, picture.places = decoding_order(groups, header.change_cycle, picture.rows >> self._is_mbaff)
        self._is_general = bool(groups) or sequence.is_deep or sequence.chroma_format != CHROMA_420
        self._spare: Assembly | None = None

    @cached_property
    def _sequels(self) -> Sequels:
        return Sequels(self.coded.header, self._start)

    @property
    def is_complete(self) -> bool:
        return not (self.missing[-1] or np.count_nonzero(self.missing))  # which is quicker than `any` on small arrays

    @property
    def has_room(self) -> bool:
        """For another slice. No picture has more than one to a macroblock."""
        return len(self.coded.slices) < self._entries * len(self.missing)

    @property
    def last_slice(self) -> Slice:
        return self.coded.slices[-self._entries]

    def lacks(self, first_macroblock: int) -> bool:
        return first_macroblock < len(self.missing) and bool(self.missing[self._place_of(first_macroblock)])

    def _place_of(self, first_macroblock: int) -> int:
        picture = self.coded.picture
        return int(picture.places[first_macroblock]) if picture.has_groups else first_macroblock

    def begin_slice(self, header: SliceHeader) -> Stream:
        slices = [self._references.new_slice(header, self.coded)]
        if self._is_mbaff:
            slices += self._references.field_slices(header, self.coded)
        return self._add(slices, header.first_macroblock, header.length)

    def begin_sequel(self, unit: bytearray) -> Stream | None:
        """A short cut for a slice that continues the picture, with the header of its first."""
        if unit[1:2] >= b"\x80" and not self.lacks(0):  # first_mb_in_slice is 0, so it starts the next picture
            return None
        found = self._sequels.match(unit)
        if found is None or self.coded.header.is_redundant or not (self.lacks(found[0]) and self.has_room):
            return None
        return self._add([copy(each) for each in self.coded.slices[: self._entries]], *found)

    def _add(self, slices: list[Slice], first_macroblock: int, position: int) -> Stream:
        stream = Stream(position=position, address=self._place_of(first_macroblock))
        for slice in slices:
            slice.first = stream.address
        if self._is_mbaff:
            stream.slices = as_records(slices)
        self.coded.slices += slices
        return stream

    def read(self, stream: Stream, data: bytearray, is_whole: bool) -> int:
        """Go on with the last slice, of which `data` has arrived. Return what `read_slice` does."""
        size, (read, job) = len(data), self.reading(stream, data, is_whole)
        read(job)
        stream.data = _NO_DATA  # which lets the bytearray change its size
        del data[size:]
        if job.outcome != WAITING:
            self.missing[job.slice.first : stream.address] = False
        return job.outcome

    def reading(self, stream: Stream, data: bytearray, is_whole: bool) -> tuple[Callable[[Reading], None], Reading]:
        """The kernel and the job for that. `data` is padded, and cannot change its size while the stream has it."""
        slice, coded = self.last_slice, self.coded
        stream.end = _stop_bit(data)
        data += _ZEROS
        stream.data = np.frombuffer(data, np.uint8)
        job = Reading(
            stream=stream,
            picture=coded.picture,
            slice=slice,
            index=len(coded.slices) - self._entries,
            is_whole=is_whole,
        )
        return slice_reader(self._is_general or slice.is_field or slice.colocated_is_field, self._is_mbaff), job

    def break_off(self, stream: Stream) -> tuple[int, int]:
        """After a slice was DAMAGED. Return the row and column of the macroblock at which that showed."""
        place = min(stream.address, len(self.missing) - 1)
        self.missing[place] = True
        return divmod(int(self._addresses(np.array([place]))[0]), self.coded.picture.columns)

    def _addresses(self, places: NDArray[np.intp]) -> NDArray[np.intp]:
        """Of the macroblocks at those places."""
        picture = self.coded.picture
        found = picture.order[places].astype(np.intp) if picture.has_groups else places
        if not self._is_mbaff:
            return found
        tops = found + found // picture.columns * picture.columns
        return np.append(tops, tops + picture.columns)

    def spare_for(self, header: SliceHeader, unit: bytearray) -> "Assembly":
        """Where a redundant slice is read. It may cover macroblocks that have come, and those must stay as they are."""
        spare, coded = self._spare, self.coded
        if spare is None or _groups_of(spare.coded.header) != _groups_of(header):
            picture = new_picture(coded.picture.columns, coded.picture.rows, self._references.samples)
            spare = Assembly(
                CodedPicture(header, picture, coded.order, UNUSED, orders=coded.orders), self._references, unit
            )
        spare.coded.slices.clear()
        self._spare = spare
        return spare

    def adopt(self, spare: "Assembly", stream: Stream) -> None:
        """Take the macroblocks that are missing here from the slice that `spare` has just read."""
        picture, halves = self.coded.picture, 1 + self._is_mbaff
        addresses = spare._addresses(np.arange(spare.last_slice.first, stream.address))
        rows, columns = np.divmod(addresses, picture.columns)
        places = rows // halves * picture.columns + columns
        places = picture.places[places] if picture.has_groups else places
        wanted = self.missing[places]
        if not wanted.any():
            return
        records = np.asarray(spare.coded.picture.macroblocks)[addresses[wanted]]
        starts = self._references.samples * (halves * places + rows % halves)[wanted]
        for start, first, count in zip(starts, records["first"], records["count"], strict=True):
            picture.coefficients[start : start + count] = spare.coded.picture.coefficients[first : first + count]
        records["first"], records["slice"] = starts, records["slice"] + len(self.coded.slices)
        np.asarray(picture.macroblocks)[addresses[wanted]] = records
        self.coded.slices += spare.coded.slices
        self.missing[places[wanted]] = False

    def make_up_lost(self, slot: int) -> None:
        """As unfiltered copies from the reference in a slot, in a slice of their own."""
        coded, header = self.coded, self.coded.header
        lost = np.zeros(self.macroblocks, np.bool_)
        lost[self._addresses(np.flatnonzero(self.missing))] = True
        copy = Macroblock(kind=INTER, skipped=True, qp=header.qp, slice=len(coded.slices))
        copy.references[:], copy.slots[:] = UNUSED, UNUSED
        copy.references[:4], copy.slots[:4] = 0, slot  # the quadrants, from list 0
        np.asarray(coded.picture.macroblocks)[lost] = np.frombuffer(bytes(copy), Macroblock.dtype)[0]
        slice, sequence = Slice(type=header.type, first=-1, filter_mode=NO_FILTER), header.parameters.sequence
        slice.is_field, slice.parity, slice.chroma_format = header.is_field, header.parity, sequence.chroma_format
        slice.luma_depth, slice.chroma_depth = sequence.depths
        coded.slices.append(slice)
        coded.lost = lost.reshape(coded.picture.rows, -1)


def _groups_of(header: SliceHeader) -> tuple[object, int]:
    return header.parameters.groups, header.change_cycle


def _stop_bit(data: bytearray) -> int:
    """The position of the last bit that is 1. In a whole unit, that is rbsp_stop_one_bit."""
    last = len(data) - 1 if data[-1] else _last_nonzero(data)
    lowest_one = data[last] & -data[last]
    return 8 * (last + 1) - lowest_one.bit_length()


def _last_nonzero(data: bytearray) -> int:
    """Looks at the end first, since stripping copies."""
    tail = data[-16:].rstrip(b"\0")
    return len(data) - len(data[-16:]) + len(tail) - 1 if tail else len(data.rstrip(b"\0")) - 1
