"""The decoder's entropy stage: bytes in pieces of any size become coded pictures."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.h264.decoder.assembly import Assembly
from halfpel.stages.h264.decoder.pairing import Pairing
from halfpel.stages.h264.decoder.parsed import ParameterSets, ParsedPicture
from halfpel.stages.h264.picture import (
    SLOTS,
    TYPE_NAMES,
    UNWEIGHTED,
    as_records,
)
from halfpel.stages.h264.references import References, most_frames
from halfpel.stages.h264.syntax import nal
from halfpel.stages.h264.syntax.levels import EXTENDED
from halfpel.stages.h264.syntax.parameter_sets import (
    PictureSet,
    Sequence,
    picture_set_ids,
    read_picture_set,
    read_sequence,
    refusal,
    sequence_id,
)
from halfpel.stages.h264.syntax.read.slices import DAMAGED, WAITING
from halfpel.stages.h264.syntax.read.stream import Stream
from halfpel.stages.h264.syntax.sei import Messages, read_buffer_delay, read_pic_struct
from halfpel.stages.h264.syntax.slice_header import (
    I_SLICE,
    LONGEST_HEADER,
    P_SLICE,
    SliceHeader,
    read_slice_header,
)
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.arriving import FEWEST_MACROBLOCKS, Arriving
from halfpel.stages.video.playback.ledger import Ledger
from halfpel.stages.video.playback.start import Start

MOST_BYTES_PER_MACROBLOCK = 1024
"""The standard allows 400, or 656 in 10-bit 4:2:2. A slice beyond this is ended where it stands, to bound memory."""
LONGEST_OTHER_UNIT = 1 << 16
"""What is read of a unit that is no slice. It holds the largest metadata, and the largest map of slice groups."""
SKIPPED_IN_A_BYTE = 16
"""A picture with fewer macroblocks than this to a byte is not worth a look whether all of them are skipped."""
_PROFILE_IDC = 0
"""Its place among the bytes of a sequence parameter set."""
_sequence_of = lru_cache(maxsize=4)(read_sequence)


@lru_cache(maxsize=16)
def _picture_set_of(data: bytes, sequence: bytes) -> PictureSet:
    return read_picture_set(data, _sequence_of(sequence))


class _FaultError(StreamError):
    """Damage that strict decoding has found. Unlike an error in a header, it cannot mean that more bytes are needed."""


@dataclass(slots=True)
class Unit:
    """The NAL unit that is arriving."""

    offset: int
    """Of its start code in the stream."""
    data: bytearray = field(default_factory=bytearray)
    """Without emulation prevention."""
    last_bytes: bytes = b""
    """The last two that were added, as they came, since an emulation prevention byte may be the next."""
    stream: Stream | None = None
    spare: Assembly | None = None
    """Where it is read, if it is a redundant slice."""
    is_done: bool = False
    """The rest of it is of no use."""
    is_skipped: bool = False
    """It is a slice from before the picture at which decoding starts."""

    def add(self, piece: bytes) -> None:
        escaped = self.last_bytes + piece
        self.data += nal.unescaped(escaped)[len(self.last_bytes) :]
        self.last_bytes = escaped[-2:]


class Parser:
    """Gives each frame as soon as its last macroblock has arrived, without waiting for the next start code.

    With `strict`, the first fault is an error. Otherwise what is missing is marked in `ParsedPicture.lost`.
    A parser that `skims` reads no macroblocks, and gives each picture when the next one starts. One that `waits` leaves
    out the pictures before the first I picture or recovery point. A lone field comes with the picture after it.
    """

    name = "entropy"

    def __init__(self, *, strict: bool = False, skims: bool = False, waits: bool = True) -> None:
        self._start = Start(waits=waits)
        self._strict, self._skims = strict, skims
        self._last_bytes = b""
        self._offset = self._picture_offset = 0
        self._unit: Unit | None = None
        self._ledger = Ledger(strict, _FaultError)
        self._rate: Fraction | None = None

        self.sets = ParameterSets()
        self._doubted = b""
        """A sequence parameter set that could not be read, and may be a damaged copy of the one before."""
        self._sequence: Sequence | None = None
        self._references: References
        self._has_headers = self._has_loss = False
        """Whether a sequence parameter set or a fault has come since the last picture began."""
        self._messages = Messages()
        self._coded: ParsedPicture | None = None
        self._assembly: Assembly
        """Of that picture, which is open."""
        self._finished: SliceHeader | None = None
        self._pairing = Pairing()
        self._rows_told = 0

    def push(self, packet: Packet) -> Iterator[ParsedPicture]:
        if packet.after_loss:
            yield from self._end_unit()
            self._messages.metadata = None
            self._fault("bytes were lost on the way")
        self._ledger.note_piece(packet, self._offset)
        self._rate = packet.rate or self._rate
        data, start = self._last_bytes + packet.data, len(self._last_bytes)
        origin, self._last_bytes = self._offset - start, data[-3:]
        end = data.find(PREFIX, max(start - 2, 0))
        while end >= 0:
            self._offset = origin + end - (end > 0 and data[end - 1] == 0)  # a zero_byte belongs to the next unit
            yield from self._take(data[start:end], is_whole=True)
            self._unit, start = Unit(origin + end), end + len(PREFIX)
            end = data.find(PREFIX, start)
        self._offset = origin + len(data)
        yield from self._take(data[start:], is_whole=False)
        if packet.ends_picture:
            yield from self._end_unit()
            yield from self._finish_picture()

    def prepare(self) -> None:
        if self._coded is None and self._finished is not None:
            self._references.prepare(self._finished.is_field)

    def arriving(self) -> Iterator[Arriving[ParsedPicture]]:
        """Only of progressive pictures in raster order."""
        if (coded := self._coded) is None or not coded.sequence.frame_mbs_only or coded.picture.has_groups:
            return
        missing, columns, unit = self._assembly.missing, coded.picture.columns, self._unit
        read = int(missing.argmax())
        if unit and unit.stream and not (unit.is_done or unit.spare) and coded.slices[-1].first == read:
            read = min(unit.stream.address, len(missing) - 1)
        if (read // columns - self._rows_told) * columns >= FEWEST_MACROBLOCKS and not self._pairing.first_field:
            self._rows_told, coded.picture.slices = read // columns, as_records(coded.slices)
            yield Arriving(coded, self._rows_told)

    def end_frame(self) -> list[ParsedPicture]:
        """Give a first field that is held, since its second will not come."""
        if self._pairing.first_field:
            self._references.end_frame()
        return self._pairing.flush()

    def flush(self) -> Iterator[ParsedPicture]:
        yield from self._take(b"", is_whole=True)
        yield from self._finish_picture(has_unit=True)
        yield from self.end_frame()
        self._start.require_a_keyframe()
        self._ledger.require_a_picture("H.264", self._offset)

    def _end_unit(self) -> Iterator[ParsedPicture]:
        """The current unit ends here without a start code. What follows is of no use until the next start code."""
        yield from self._take(b"", is_whole=True)
        self._unit, self._last_bytes = Unit(self._offset, is_done=True), b""

    def _take(self, piece: bytes, is_whole: bool) -> Iterator[ParsedPicture]:
        """Go on with the current unit."""
        unit = self._unit
        if unit is not None and unit.is_skipped:
            self._picture_offset = self._offset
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
                if self._start.is_waiting and type in (nal.SLICE, nal.IDR_SLICE):
                    self._skip(unit)

    def _fault(self, what: str) -> None:
        self._has_loss = True
        if self._unit:
            self._ledger.fault(what, self._unit.offset, self._coded is not None)

    def _read_other(self, type: int, data: bytes) -> None:
        if type == nal.SEQUENCE_SET:
            self._read_sequence_set(data)
        elif type == nal.PICTURE_SET:
            own, sequence = picture_set_ids(data)
            self.sets = replace(self.sets, pictures={**self.sets.pictures, own: (data, sequence)})
        elif type == nal.SEI:
            self._messages.read(data)
        elif type == nal.PREFIX_UNIT:
            self._messages.read_prefix(data)
        elif type == nal.PARTITION_A and any(each[_PROFILE_IDC] == EXTENDED for each in self.sets.sequences.values()):
            raise refusal("data partitioning")  # no other profile has it, so elsewhere such a unit is damage

    def _read_sequence_set(self, data: bytes) -> None:
        """Damage can make a set ask for anything. So one that would end a running decode counts when it comes again."""
        number, self._has_headers = sequence_id(data), True
        if self._ledger.pictures and number in self.sets.sequences and data != self._doubted and not self._strict:
            try:
                _sequence_of(data)
            except StreamError:
                self._doubted = data
                return
        self.sets = replace(self.sets, sequences={**self.sets.sequences, number: data})

    def _picture_set(self, number: int) -> PictureSet:
        data, sequence = self.sets.pictures.get(number, (b"", -1))
        if sequence not in self.sets.sequences:
            raise StreamError("a slice refers to a parameter set that has not come")
        return _picture_set_of(data, self.sets.sequences[sequence])

    def _take_slice(self, unit: Unit, is_whole: bool) -> Iterator[ParsedPicture]:
        if unit.stream is None and self._coded is not None and self._coded.sets is self.sets:
            unit.stream = self._assembly.begin_sequel(unit.data)
        if unit.stream is None:
            yield from self._begin_slice(unit)
        if (stream := unit.stream) is None:
            return
        assembly = self._assembly
        if self._puts_off(unit, is_whole):
            unit.is_done, assembly.missing[stream.address] = True, False
            return
        is_whole |= len(unit.data) > MOST_BYTES_PER_MACROBLOCK * (assembly.macroblocks + 8)
        if (outcome := (unit.spare or assembly).read(stream, unit.data, is_whole)) == WAITING:
            return
        unit.is_done = True
        if unit.spare:
            assembly.adopt(unit.spare, stream)
        elif outcome == DAMAGED:
            self._break_off(stream)
        if assembly.is_complete:
            yield from self._finish_picture(has_unit=True)

    def _puts_off(self, unit: Unit, is_whole: bool) -> bool:
        """Whether the slice's macroblocks are left unread. `BatchParser` reads them later."""
        return self._skims

    def _begin_slice(self, unit: Unit) -> Iterator[ParsedPicture]:
        """Read its header, and give it a stream unless it is of no use."""
        header = read_slice_header(unit.data, self._picture_set)
        if self._start.is_waiting:
            if not self._can_start(header):
                self._skip(unit)
                return
            self._start.begin(is_intra=header.type == I_SLICE)
        if self._coded is not None and not self._continues(self._coded, header):
            yield from self._finish_picture()
        if self._coded is None:
            if self._is_left_over(header):
                unit.is_done = True
                return
            self._start_picture(header, unit)
        elif header.is_redundant:
            if self._skims or not self._assembly.has_room:
                unit.is_done = True
                return
            unit.spare = self._assembly.spare_for(header, unit.data)
        unit.stream = (unit.spare or self._assembly).begin_slice(header)

    def _can_start(self, header: SliceHeader) -> bool:
        if header.is_idr or self._messages.recovers:
            return True
        is_refresh = header.type == P_SLICE and self._start.is_refresh(self._has_headers)
        return header.first_macroblock == 0 and (header.type == I_SLICE or is_refresh)

    def _skip(self, unit: Unit) -> None:
        unit.is_done = unit.is_skipped = True
        if unit.data[1:2] >= b"\x80":  # first_mb_in_slice is 0, which shows even without the parameter sets
            self._start.skip(self._has_headers)
        self._ledger.drop_stamps(-1, unit.offset + 1)
        self._picture_offset, self._messages, self._has_headers = self._offset, Messages(), False

    def _continues(self, coded: ParsedPicture, header: SliceHeader) -> bool:
        return bool(
            header.identity == coded.header.identity
            and header.parameters.sequence == self._sequence
            and (header.is_redundant or (self._assembly.lacks(header.first_macroblock) and self._assembly.has_room))
        )

    def _is_left_over(self, header: SliceHeader) -> bool:
        """Whether a slice belongs to the picture that has been given already."""
        is_later = header.first_macroblock or header.is_redundant
        return bool(is_later and self._finished and header.identity == self._finished.identity)

    def _start_picture(self, header: SliceHeader, unit: Unit) -> None:
        sequence, messages = header.parameters.sequence, self._messages
        is_new = sequence is not self._sequence and sequence != self._sequence
        if is_new:
            self._references = References(sequence, most_frames(sequence))
        self._sequence, begun = sequence, self._references.begin(header)
        coded = ParsedPicture(header, begun.picture, begun.order, begun.slot, sets=self.sets, rate=self._rate)
        if self._references.frames_missed and not sequence.allows_gaps:
            self._fault("reference pictures are missing")
        coded.orders, coded.is_second_field = begun.orders, begun.is_second_field
        coded.restarts_order, coded.keyframe = begun.restarts_order or is_new, begun.keyframe or messages.recovers
        coded.has_headers, coded.span, coded.metadata = self._has_headers, (unit.offset, unit.offset), messages.metadata
        coded.follows_loss, coded.layer = self._has_loss and self._ledger.pictures > 0, messages.layer
        if messages.timing:
            coded.pic_struct, coded.is_progressive_source = read_pic_struct(messages.timing, sequence)
        if messages.buffering:
            coded.buffer_delay = read_buffer_delay(messages.buffering, sequence)
        _, coded.pts, coded.dts, coded.is_hidden = self._ledger.start_picture(unit.offset)
        self._coded, self._assembly = coded, Assembly(coded, self._references, unit.data)
        self._messages, self._rows_told, self._has_headers, self._has_loss = Messages(), 0, False, False

    def _break_off(self, stream: Stream) -> None:
        slice = self._assembly.last_slice
        if stream.address == len(self._assembly.missing) and not slice.cabac and not self._strict:
            return  # had the bytes been cut after the last macroblock, nothing would have shown what follows it
        row, column = self._assembly.break_off(stream)
        self._fault(f"the {TYPE_NAMES[slice.type]} slice breaks off at macroblock row {row}, column {column}")

    def _finish_picture(self, has_unit: bool = False) -> list[ParsedPicture]:
        """`has_unit` says that the current NAL unit is a part of it."""
        coded = self._coded
        if coded is None:
            return []
        if not (self._skims or self._assembly.is_complete):
            self._fault("macroblocks are missing")
            self._assembly.make_up_lost(self._references.stand_in(coded.header).slot)
        coded.picture.slices = as_records(coded.slices)
        coded.span = coded.span[0], (end := self._end_of_picture(has_unit))
        if not self._skims:
            self._references.require_pixels(coded)
            coded.repeats = _repeated_slot(coded)
        self._references.finish(coded, is_uniform=coded.repeats is not None)
        coded.size, coded.trace = end - self._picture_offset, self._ledger.trace()
        self._coded, self._finished, self._picture_offset = None, coded.header, end
        del self._assembly
        frames = self._pairing.push(coded)
        return frames + self.end_frame() if coded.has_lost_a_field else frames  # or it would take the next one's first

    def _end_of_picture(self, has_unit: bool) -> int:
        return self._unit.offset if self._unit and not has_unit else self._offset


def _repeated_slot(coded: ParsedPicture) -> int | None:
    """A few bytes can skip, or lose, any number of macroblocks. Such a picture needs no memory of its own."""
    macroblocks, (start, end) = np.asarray(coded.picture.macroblocks), coded.span
    if SKIPPED_IN_A_BYTE * (end - start) > len(macroblocks) or coded.header.is_field:
        return None
    if any(each.type != P_SLICE or each.weighting != UNWEIGHTED for each in coded.slices):
        return None
    # Skipped macroblocks take their vectors from their neighbours, so all are zero, and no edge is filtered.
    slots = macroblocks["slots"][:, 0]
    return int(slots[0]) if macroblocks["skipped"].all() and (slots == slots[0]).all() and slots[0] < SLOTS else None
