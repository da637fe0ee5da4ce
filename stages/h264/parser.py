"""The decoder's entropy stage: bytes in pieces of any size become coded pictures."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.h264 import nal
from halfpel.stages.h264.levels import EXTENDED
from halfpel.stages.h264.parameter_sets import (
    PictureSet,
    Sequence,
    picture_set_ids,
    read_picture_set,
    read_sequence,
    refusal,
    sequence_id,
)
from halfpel.stages.h264.picture import (
    INTER,
    NO_FILTER,
    TYPE_NAMES,
    UNUSED,
    CodedPicture,
    Macroblock,
    Slice,
    as_records,
)
from halfpel.stages.h264.read_slices import DAMAGED, WAITING, read_slice
from halfpel.stages.h264.references import References
from halfpel.stages.h264.sei import has_recovery_point
from halfpel.stages.h264.slice_header import LONGEST_HEADER, SliceHeader, read_slice_header
from halfpel.stages.h264.stream import PADDING, Stream
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

MOST_BYTES_PER_MACROBLOCK = 1024
"""The standard allows 400. A slice beyond this is ended where it stands, to bound memory."""
LONGEST_OTHER_UNIT = 4096
"""What is read of a unit that is no slice."""
_ZEROS = bytes(PADDING)
_sequence_of = lru_cache(maxsize=4)(read_sequence)


@lru_cache(maxsize=16)
def _picture_set_of(data: bytes, sequence: bytes) -> PictureSet:
    return read_picture_set(data, _sequence_of(sequence))


@dataclass(slots=True)
class _Unit:
    """The NAL unit that is arriving."""

    offset: int
    """Of its start code in the stream."""
    data: bytearray = field(default_factory=bytearray)
    """Without emulation prevention."""
    last_bytes: bytes = b""
    """Of what has been added, with it."""
    stream: Stream | None = None
    is_done: bool = False
    """The rest of it is of no use."""

    def add(self, piece: bytes) -> None:
        escaped = self.last_bytes + piece
        self.data += nal.unescaped(escaped)[len(self.last_bytes) :]
        self.last_bytes = escaped[-2:]


class Parser:
    """Gives each picture as soon as its last macroblock has arrived, without waiting for the next start code.

    With `strict`, the first fault is an error. Otherwise what is missing is marked in `CodedPicture.lost`.
    """

    name = "entropy"

    def __init__(self, *, strict: bool = False) -> None:
        self._strict = strict
        self._last_bytes = b""
        self._offset = self._picture_offset = 0
        self._unit: _Unit | None = None
        self._stamps: deque[tuple[int, int | None, int | None]] = deque(maxlen=64)
        self._trace = Trace()

        self.sequences: dict[int, bytes] = {}
        self.picture_sets: dict[int, tuple[bytes, int]] = {}
        """With the id of the sequence parameter set."""
        self._sequence: Sequence | None = None
        self._references: References
        self._recovers = False
        self._coded: CodedPicture | None = None
        self._missing = np.ones(0, np.bool_)
        self._finished: SliceHeader | None = None
        self._count = 0

    def push(self, packet: Packet) -> Iterator[CodedPicture]:
        if packet.pts is not None:
            self._stamps.append((self._offset, packet.pts, packet.dts))
        self._trace = packet.trace
        data, start = self._last_bytes + packet.data, len(self._last_bytes)
        origin, self._last_bytes = self._offset - start, data[-2:]
        end = data.find(PREFIX)
        while end >= 0:
            self._offset = origin + end
            yield from self._take(data[start:end], is_whole=True)
            self._unit, start = _Unit(origin + end), end + len(PREFIX)
            end = data.find(PREFIX, start)
        self._offset = origin + len(data)
        yield from self._take(data[start:], is_whole=False)

    def flush(self) -> Iterator[CodedPicture]:
        yield from self._take(b"", is_whole=True)
        yield from self._finish_picture()
        if self._offset and not self._count:
            raise StreamError("no H.264 picture was found in the stream")

    def _take(self, piece: bytes, is_whole: bool) -> Iterator[CodedPicture]:
        """Go on with the current unit."""
        unit = self._unit
        if unit is None or unit.is_done:
            return
        unit.add(piece)
        if not unit.data:
            return
        type = unit.data[0] & nal.TYPE_MASK
        try:
            if type in (nal.SLICE, nal.IDR_SLICE):
                yield from self._take_slice(unit, is_whole)
            elif type in (nal.DELIMITER, nal.END_OF_SEQUENCE):
                unit.is_done = True
                yield from self._finish_picture()
            elif is_whole or len(unit.data) > LONGEST_OTHER_UNIT:
                unit.is_done = True
                self._read_other(type, bytes(unit.data[1:LONGEST_OTHER_UNIT].rstrip(b"\0")))
        except (UnsupportedError, _FaultError):
            raise
        except StreamError as error:
            if is_whole or len(unit.data) > LONGEST_HEADER:  # or else the header may only be incomplete
                unit.is_done = True
                self._fault(str(error))

    def _fault(self, what: str) -> None:
        """What precedes the first picture is no fault: a recording may start anywhere."""
        if self._strict and self._count and self._unit:
            place = f"picture {self._count}" if self._coded else f"after picture {self._count}"
            raise _FaultError(f"damage at byte {self._unit.offset} of the video, {place}: {what}")

    def _read_other(self, type: int, data: bytes) -> None:
        if type == nal.SEQUENCE_SET:
            self.sequences[sequence_id(data)] = data
        elif type == nal.PICTURE_SET:
            own, sequence = picture_set_ids(data)
            self.picture_sets[own] = data, sequence
        elif type == nal.SEI:
            self._recovers |= has_recovery_point(data)
        elif type == nal.PARTITION_A and any(sequence[0] == EXTENDED for sequence in self.sequences.values()):
            raise refusal("data partitioning")

    def _picture_set(self, number: int) -> PictureSet:
        data, sequence = self.picture_sets.get(number, (b"", -1))
        if sequence not in self.sequences:
            raise StreamError("a slice refers to a parameter set that has not come")
        return _picture_set_of(data, self.sequences[sequence])

    def _take_slice(self, unit: _Unit, is_whole: bool) -> Iterator[CodedPicture]:
        if unit.stream is None:
            header = read_slice_header(unit.data, self._picture_set)
            if self._coded is not None and not self._continues(self._coded, header):
                yield from self._finish_picture()
            if header.is_redundant or (self._coded is None and self._is_left_over(header)):
                unit.is_done = True
                return
            coded = self._coded or self._start_picture(header, unit)
            coded.slices.append(self._references.new_slice(header, coded))
            unit.stream = Stream(position=header.length, address=header.first_macroblock)
        assert self._coded is not None
        is_whole |= len(unit.data) > MOST_BYTES_PER_MACROBLOCK * (len(self._missing) + 8)
        if self._read_slice(unit, unit.stream, self._coded, is_whole) and not self._missing.any():
            yield from self._finish_picture()

    def _continues(self, coded: CodedPicture, header: SliceHeader) -> bool:
        return bool(
            header.identity == coded.header.identity
            and header.parameters.sequence == self._sequence
            and (header.is_redundant or self._missing[header.first_macroblock])
            and len(coded.slices) < len(self._missing)
        )

    def _is_left_over(self, header: SliceHeader) -> bool:
        """Whether a slice belongs to the picture that has been given already."""
        return bool(header.first_macroblock and self._finished and header.identity == self._finished.identity)

    def _start_picture(self, header: SliceHeader, unit: _Unit) -> CodedPicture:
        sequence = header.parameters.sequence
        is_new = sequence is not self._sequence and sequence != self._sequence
        if is_new:
            self._references = References(sequence)
        self._sequence, self._missing = sequence, np.ones(sequence.columns * sequence.rows, np.bool_)
        coded = self._references.begin(header)
        if self._references.frames_missed and not sequence.allows_gaps:
            self._fault("reference pictures are missing")
        coded.restarts_order |= is_new
        coded.keyframe |= self._recovers
        while self._stamps and self._stamps[0][0] <= unit.offset:
            _, coded.pts, coded.dts = self._stamps.popleft()
        self._coded, self._recovers, self._count = coded, False, self._count + 1
        return coded

    def _read_slice(self, unit: _Unit, stream: Stream, coded: CodedPicture, is_whole: bool) -> bool:
        """Return whether the slice is over."""
        data, slice, size = unit.data, coded.slices[-1], len(unit.data)
        last = size - 1 if data[-1] else _last_nonzero(data)
        stream.end = 8 * last + 8 - (data[last] & -data[last]).bit_length()
        data += _ZEROS
        stream.data = np.frombuffer(data, np.uint8)
        outcome = read_slice(stream, coded.picture, slice, len(coded.slices) - 1, is_whole)
        stream.data = _NO_DATA  # which lets the bytearray change its size
        del data[size:]
        if outcome == WAITING:
            return False
        unit.is_done = True
        self._missing[slice.first : stream.address] = False
        if outcome == DAMAGED:
            row, column = divmod(stream.address, coded.picture.columns)
            self._fault(f"the {TYPE_NAMES[slice.type]} slice breaks off at macroblock row {row}, column {column}")
            self._missing[min(stream.address, len(self._missing) - 1)] = True
        return True

    def _finish_picture(self) -> Iterator[CodedPicture]:
        coded = self._coded
        if coded is None:
            return
        if self._missing.any():
            self._fault("macroblocks are missing")
            self._make_up_lost(coded)
        coded.picture.slices = as_records(coded.slices)
        self._references.finish(coded)
        coded.size, coded.trace = self._offset - self._picture_offset, Trace(self._trace.stamps.copy())
        self._coded, self._finished, self._picture_offset = None, coded.header, self._offset
        yield coded

    def _make_up_lost(self, coded: CodedPicture) -> None:
        """As unfiltered copies from the latest reference, in a slice of their own."""
        copy = Macroblock(kind=INTER, skipped=True, qp=coded.header.qp, slice=len(coded.slices))
        copy.references[:], copy.slots[:] = UNUSED, UNUSED
        copy.references[:4], copy.slots[:4] = 0, self._references.latest.slot
        np.asarray(coded.picture.macroblocks)[self._missing] = np.frombuffer(bytes(copy), Macroblock.dtype)[0]
        coded.slices.append(Slice(type=coded.slices[0].type, filter_mode=NO_FILTER))
        coded.lost = self._missing.reshape(coded.picture.rows, -1)


class _FaultError(StreamError):
    """Damage that strict decoding has found."""


_NO_DATA = np.zeros(0, np.uint8)


def _last_nonzero(data: bytearray) -> int:
    tail = data[-16:].rstrip(b"\0")
    return len(data) - len(data[-16:]) + len(tail) - 1 if tail else len(data.rstrip(b"\0")) - 1
