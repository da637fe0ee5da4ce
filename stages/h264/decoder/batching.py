"""Lets threads work on several pictures of a file at once, while Python goes on with the headers of the next."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from halfpel.stages.errors import HalfpelError
from halfpel.stages.h264.decoder.assembly import Assembly
from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.decoder.parser import SKIPPED_IN_A_BYTE, Parser, Unit
from halfpel.stages.h264.picture import as_records
from halfpel.stages.h264.references import most_frames
from halfpel.stages.h264.syntax.read.slices import DAMAGED
from halfpel.stages.h264.syntax.read.stream import PADDING, Stream
from halfpel.stages.h264.syntax.slice_header import B_SLICE, P_SLICE, SliceHeader
from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet

_HELD_MACROBLOCKS, _MOST_HELD = 1 << 16, 32
"""No more are held than either. That is 8 pictures of 1080p, which have enough P pictures among them to share."""
_LONGEST_AWAITED = 4 << 20
"""Bytes. A longer slice is read as it arrives."""


@dataclass(slots=True, eq=False)
class _Unread:
    """A picture of a single slice."""

    coded: ParsedPicture
    assembly: Assembly
    stream: Stream
    data: bytearray
    end: int
    """Of the slice in the stream."""
    stand_in: int
    """The slot from which what it has lost is made up."""

    call: int = NO_CALL

    def read_again(self) -> None:
        """After a posted call has met damage here or in the colocated picture. This does as the parser would."""
        assembly, coded = self.assembly, self.coded
        stream = Stream(position=coded.header.length)
        if coded.header.is_mbaff:
            stream.slices = self.stream.slices
        assembly.missing.fill(True)
        outcome = assembly.read(stream, self.data[:-PADDING], is_whole=True)
        if outcome == DAMAGED and (stream.address < len(assembly.missing) or assembly.last_slice.cabac):
            assembly.break_off(stream)
        if not assembly.is_complete:
            assembly.make_up_lost(self.stand_in)
            coded.picture.slices = as_records(coded.slices)


class BatchParser(Parser):
    """Gives the pictures that `Parser` does; but later, once it is told that it `batches`.

    It then puts off reading a frame's first slice. If no other follows, it goes on as though the slice were intact,
    since damage within it changes nothing about later headers.
    """

    def __init__(self, workers: Workers) -> None:
        super().__init__()
        self.batches, self._workers = False, workers
        self._open: _Unread | None = None
        """The picture to which another slice may yet belong."""
        self._unread: deque[_Unread] = deque()
        """Those that are posted."""
        self._held: deque[ParsedPicture] = deque()
        """Those from the first that is posted."""
        self._follows_loss = False

    def push(self, packet: Packet) -> Iterator[ParsedPicture]:
        return self._batched(super().push(packet))

    def flush(self) -> Iterator[ParsedPicture]:
        yield from self._batched(super().flush())
        yield from self._release(0)

    def _batched(self, pictures: Iterator[ParsedPicture]) -> Iterator[ParsedPicture]:
        try:
            for coded in pictures:
                self._held.append(coded)
                room = min(_HELD_MACROBLOCKS // (coded.picture.rows * coded.picture.columns), _MOST_HELD)
                if not self._unread or len(self._held) > room:
                    yield from self._release(room // 2 if self._unread else 0)
        except HalfpelError:
            self._held += self._finish_picture() if self._open else []
            yield from self._release(0)
            raise

    def _release(self, most_held: int) -> list[ParsedPicture]:
        held, unread = self._held, self._unread
        due = [held.popleft() for _ in range(len(held) - most_held)]
        for coded in due:
            if unread and unread[0].coded is coded:
                self._settle(unread.popleft())
            coded.follows_loss |= self._follows_loss
            self._follows_loss = _is_damaged_frame(coded)
        return due

    def _post(self, unread: _Unread) -> None:
        read, job = unread.assembly.reading(unread.stream, unread.data, is_whole=True)
        after, slice = NO_CALL, job.slice
        if slice.type == B_SLICE:
            motion = slice.colocated
            for other in self._unread:
                if other.coded.picture.macroblocks is motion:
                    after, job.has_colocated, job.colocated = other.call, True, other.stream
        unread.call = self._workers.queue.post(read, job, after=after)
        self._unread.append(unread)

    def _settle(self, unread: _Unread) -> None:
        self._workers.queue.finish(unread.call)
        if not unread.stream.is_intact:
            unread.read_again()

    def _settle_all(self) -> None:
        while self._unread:
            self._settle(self._unread.popleft())

    def _take_slice(self, unit: Unit, is_whole: bool) -> Iterator[ParsedPicture]:
        if self.batches and not is_whole and len(unit.data) < _LONGEST_AWAITED:
            return iter(())
        if self._open and unit.data[1:2] < b"\x80":  # first_mb_in_slice is not 0
            self._read_open(self._open)
        return super()._take_slice(unit, is_whole)

    def _continues(self, coded: ParsedPicture, header: SliceHeader) -> bool:
        if self._open and header.identity == coded.header.identity:
            self._read_open(self._open)
        return super()._continues(coded, header)

    def _start_picture(self, header: SliceHeader, unit: Unit) -> None:
        if header.is_field and not self._pairing.first_field:  # how fields are paired depends on an earlier loss
            self._settle_all()
            self._has_loss |= _is_damaged_frame(self._held[-1]) if self._held else self._follows_loss
        super()._start_picture(header, unit)

    def _puts_off(self, unit: Unit, is_whole: bool) -> bool:
        coded, stream, assembly = self._coded, unit.stream, self._assembly
        assert coded is not None and stream is not None
        is_first = is_whole and not stream.address and not unit.spare and assembly.last_slice is coded.slices[0]
        if self.batches and is_first and _can_wait(coded, len(unit.data)):
            self._open = _Unread(coded, assembly, stream, unit.data, self._offset, self._references.latest.slot)
            return True
        if assembly.last_slice.type == B_SLICE:
            self._settle_all()
        return False

    def _read_open(self, unread: _Unread) -> None:
        if unread.coded.header.type == B_SLICE:
            self._settle_all()
        self._open = None
        unread.assembly.missing[0] = True
        if unread.assembly.read(unread.stream, unread.data, is_whole=True) == DAMAGED:
            self._break_off(unread.stream)

    def _finish_picture(self, has_unit: bool = False) -> list[ParsedPicture]:
        if self._open:
            self._open.assembly.missing.fill(False)
            self._post(self._open)
        finished, self._open = super()._finish_picture(has_unit), None
        return finished

    def _end_of_picture(self, has_unit: bool) -> int:
        return self._open.end if self._open else super()._end_of_picture(has_unit)


def _is_damaged_frame(coded: ParsedPicture) -> bool:
    return coded.lost is not None and not coded.header.is_field


def _can_wait(coded: ParsedPicture, size: int) -> bool:
    """Not if the parser looks at its macroblocks: for a repeated frame, or for references that it has let go."""
    header, sequence = coded.header, coded.sequence
    may_repeat = header.type == P_SLICE and SKIPPED_IN_A_BYTE * size <= sequence.rows * sequence.columns
    is_plain = not (header.is_field or coded.picture.has_groups)
    return is_plain and not may_repeat and sequence.max_num_ref_frames <= most_frames(sequence)
