"""The decoder's entropy stage: bytes in pieces of any size become coded pictures."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from halfpel.stages.bits.reader import PADDING, Reader
from halfpel.stages.bits.start_codes import PREFIX, find_start_code
from halfpel.stages.dsp.jit import kernel
from halfpel.stages.dsp.structs import U8
from halfpel.stages.dsp.workers import Workers
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.mpeg import headers
from halfpel.stages.mpeg.headers import FIRST_SLICE, LAST_SLICE
from halfpel.stages.mpeg.picture import CodedPicture, Picture, allocate_macroblocks
from halfpel.stages.mpeg.predictors import Predictors
from halfpel.stages.mpeg.read_slices import (
    Slice,
    Slices,
    index_slices,
    read_macroblocks,
    read_slice_header,
    read_slices,
)
from halfpel.stages.mpeg.sequence import Group, Sequence
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import MAX_PIXELS
from halfpel.stages.video.packet import Packet

LONGEST_HEADER = 4 + 4 * 65
"""A quant matrix extension. What follows so many bytes is stuffing or user data."""
MOST_BYTES_PER_MACROBLOCK = 2048
"""Eight blocks of escape codes take 1536. A picture beyond this is ended where it stands, to bound memory."""


@dataclass
class _Tail:
    """The slice that is still arriving, read as far as it goes."""

    start: int
    state: Slice | None = None
    done_bytes: int = 0


class Parser:
    """Gives each picture as soon as its last macroblock has arrived, without waiting for the next start code."""

    name = "entropy"

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._buffer = bytearray()
        """From the start code of the current unit on. A picture's run of slices counts as one unit."""
        self._in_unit = False
        self._searched = 0
        self._offset = 0
        """Of the buffer in the stream."""
        self._picture_offset = 0
        self._stamps: deque[tuple[int, int | None, int | None]] = deque(maxlen=64)
        self._trace = Trace()
        self._tail: _Tail | None = None

        self._sequence: Sequence | None = None
        self._next_sequence: Sequence | None = None
        self._matrices = b""
        self._group: Group | None = None
        self._coded: CodedPicture | None = None
        self._lacks_extension = False
        self._found_any = False

    def push(self, packet: Packet) -> Iterator[CodedPicture]:
        self._stamps.append((self._offset + len(self._buffer), packet.pts, packet.dts))
        self._trace = packet.trace
        self._buffer += packet.data
        while (end := self._find_end_of_unit()) < len(self._buffer):
            yield from self._take_unit(end)
            self._in_unit, self._searched = True, 4
        self._searched = max(self._searched, len(self._buffer) - 3)
        if not self._in_unit:
            self._discard(self._searched)
        elif self._in_slices() and self._coded is not None:
            yield from self._finish_early(self._coded)
        elif len(self._buffer) > LONGEST_HEADER:
            yield from self._take_unit(self._searched)

    def flush(self) -> Iterator[CodedPicture]:
        yield from self._take_unit(len(self._buffer))
        if self._offset and not self._found_any:
            raise StreamError("no MPEG-1 or MPEG-2 picture was found in the stream")

    def _in_slices(self) -> bool:
        return self._in_unit and FIRST_SLICE <= self._buffer[3] <= LAST_SLICE

    def _find_end_of_unit(self) -> int:
        return _find_unit(np.frombuffer(self._buffer, np.uint8), self._searched, len(self._buffer), self._in_slices())

    def _discard(self, count: int) -> None:
        del self._buffer[:count]
        self._offset += count
        self._in_unit, self._searched, self._tail = False, 0, None

    def _take_unit(self, end: int) -> Iterator[CodedPicture]:
        if self._in_slices():
            yield from self._take_slices(end, end)
            return
        if self._in_unit:
            try:
                self._read_header(self._buffer[3], bytes(self._buffer[4 : min(end, LONGEST_HEADER)]))
            except UnsupportedError:
                raise
            except StreamError:
                self._coded = None  # the next picture or sequence header is a fresh start
        self._discard(end)

    def _read_header(self, code: int, data: bytes) -> None:
        if code == headers.SEQUENCE_HEADER:
            self._coded = self._next_sequence = None
            self._next_sequence = headers.read_sequence_header(data)
        elif code == headers.GROUP:
            self._coded, self._group = None, headers.read_group(data)
        elif code == headers.PICTURE:
            self._start_picture(data)
        elif code == headers.EXTENSION and data:
            if self._next_sequence is not None:
                self._next_sequence = headers.read_sequence_extension(data, self._next_sequence)
            elif self._coded is not None and self._coded.sequence.mpeg2:
                self._read_picture_extension(data, self._coded)

    def _start_picture(self, data: bytes) -> None:
        sequence, self._next_sequence, self._coded = self._next_sequence, None, None
        pts = dts = None
        while self._stamps and self._stamps[0][0] <= self._offset:
            _, *stamp = self._stamps.popleft()
            pts, dts = stamp if stamp[0] is not None else (pts, dts)
        if sequence is not None and sequence.width and sequence.height:
            if sequence.width * sequence.height > MAX_PIXELS:
                size = f"{sequence.width}x{sequence.height}"
                raise UnsupportedError(f"the stream's pictures are {size}, past the limit of {MAX_PIXELS:,} pixels")
            self._sequence = self._sequence if sequence == self._sequence else sequence
            self._matrices = sequence.matrices
        if self._sequence is not None:
            picture = headers.read_picture_header(data, self._sequence)
            self._coded = CodedPicture(self._sequence, picture, self._group, sequence is not None, pts, dts)
            self._lacks_extension = self._sequence.mpeg2
        self._group = None

    def _read_picture_extension(self, data: bytes, coded: CodedPicture) -> None:
        if data[0] >> 4 == headers.CODING_EXTENSION:
            headers.read_coding_extension(data, coded.picture, coded.sequence)
            self._lacks_extension = False
        elif data[0] >> 4 == headers.MATRIX_EXTENSION:
            self._matrices = headers.read_matrix_extension(data, self._matrices)

    def _finish_early(self, coded: CodedPicture) -> Iterator[CodedPicture]:
        """Give the picture now if the slice that is arriving holds its last macroblock."""
        picture, buffer = coded.picture, self._buffer
        if len(buffer) > MOST_BYTES_PER_MACROBLOCK * (picture.rows * picture.columns + 512):
            yield from self._take_slices(self._searched, self._searched)
            return
        tail = self._tail or _Tail(0)
        if (start := buffer.rfind(PREFIX, tail.start + tail.done_bytes, len(buffer) - 1)) > tail.start:
            tail = _Tail(start)
        self._tail = tail
        if picture.mpeg2 and not picture.tall and buffer[tail.start + 3] != picture.rows:
            tail.done_bytes = self._searched - tail.start
        elif not self._lacks_extension and self._read_tail(tail, picture):
            yield from self._take_slices(tail.start, self._searched)

    def _read_tail(self, tail: _Tail, picture: Picture) -> bool:
        if not hasattr(picture, "macroblocks"):
            allocate_macroblocks(picture)
        state = tail.state or Slice(reader=Reader(), predictors=Predictors())
        data = self._buffer[tail.start + tail.done_bytes :]
        state.reader.data, state.end = _padded(data), 8 * len(data)
        if tail.state is None and not read_slice_header(state, picture):
            return False
        tail.state = state
        read_macroblocks(state, picture)
        tail.done_bytes += state.reader.position >> 3
        state.reader.position &= 7
        return state.address == picture.rows * picture.columns - 1

    def _take_slices(self, unread: int, end: int) -> Iterator[CodedPicture]:
        """Read the slices before `unread`, and give the picture, which ends at `end`."""
        coded, self._coded = self._coded, None
        data, size = _padded(self._buffer[:unread]), self._offset + end - self._picture_offset
        self._discard(end)
        if coded is None or self._lacks_extension:
            return
        picture = coded.picture
        if not hasattr(picture, "macroblocks"):
            allocate_macroblocks(picture)
        most = min(2 * picture.rows * picture.columns, unread // 4)
        slices = Slices(data=data, starts=np.empty(most + 1, np.int32), next=np.zeros(1, np.int64))
        index_slices(slices, unread, most, picture)
        if slices.in_separate_rows:
            self._workers.share(lambda: read_slices(slices, picture))
        else:
            read_slices(slices, picture)
        picture.matrices = np.frombuffer(self._matrices, np.uint8)
        coded.size, coded.trace = size, Trace(self._trace.stamps.copy())
        self._picture_offset, self._found_any = self._offset, True
        yield coded


def _padded(data: bytearray) -> U8:
    data += bytes(PADDING)
    return np.frombuffer(data, np.uint8)


@kernel
def _find_unit(data: U8, start: int, end: int, past_slices: bool) -> int:
    at = find_start_code(data, start, end)
    while past_slices and at < end and FIRST_SLICE <= data[at + 3] <= LAST_SLICE:
        at = find_start_code(data, at + 4, end)
    return at
