"""Reads transport streams.

Nearly every packet just continues the one before it. Such runs are found first, and then read as one.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from halfpel.io.formats import pes
from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.ts import packet as ts
from halfpel.io.formats.ts.sound import ProgramSound, SoundStream
from halfpel.io.formats.ts.survey import Choice, Survey
from halfpel.io.formats.ts.tables import PAT_PID
from halfpel.stages.errors import StreamError, UnsupportedError, notices

_BATCH = 2048
"""Packets examined at once. It bounds the work that a lost sync byte throws away."""
_RESYNC_PACKETS = 3
_WORD = struct.Struct(">I")
_FEW = 128
"""A live picture finds the processor's caches cold, and then numpy's fixed cost exceeds the work on so many packets."""
_COUNTERS = bytes(ts.HAS_PAYLOAD | count for count in range(ts.COUNTER + 1))
"""The last header byte of the packets in a run, round and round."""
_INHERITED = ts.SYNC_FIELD | ts.PID_FIELD | ts.PRIORITY
"""What a packet shares with its plain sequel: the sync byte, the PID and the priority."""

_Run = tuple[int, int, bytes, int]
"""A packet's index and header; then the payloads of the plain packets that continue it, and the last one's header."""


def _runs_among_few(data: bytes, starts: range, followed: bytearray) -> Iterator[_Run]:
    first = first_word = last_word = -1
    index, sequel = 0, b""
    while index < len(starts):
        (word,) = _WORD.unpack_from(data, starts[index])
        if first >= 0 and word == last_word & _INHERITED | ts.HAS_PAYLOAD | last_word + 1 & ts.COUNTER:
            stretch = starts[index : index + _plain_sequels(data, starts[index:], last_word)]
            index, sequel = index + len(stretch), sequel + _payloads(data, stretch)
            (last_word,) = _WORD.unpack_from(data, stretch[-1])
            continue
        if followed[word >> ts.PID_SHIFT & ts.NULL_PID]:
            if first >= 0:
                yield first, first_word, sequel, last_word
            first, first_word, last_word, sequel = index, word, word, b""
        index += 1
    if first >= 0:
        yield first, first_word, sequel, last_word


def _plain_sequels(data: bytes, starts: range, word: int) -> int:
    """How many of these packets continue the one with that header. Each byte of all headers is compared at once."""
    count, counter, wrong = len(starts), word + 1 & ts.COUNTER, 0
    counters = (_COUNTERS * (count // len(_COUNTERS) + 2))[counter : counter + count]
    _, high, low, _ = (word & _INHERITED).to_bytes(ts.HEADER)
    for place, wanted in enumerate((bytes((high,)) * count, bytes((low,)) * count, counters), 1):
        wrong |= int.from_bytes(data[starts.start + place : starts.stop : starts.step]) ^ int.from_bytes(wanted)
    return count - (wrong.bit_length() + 7) // 8


def _payloads(data: bytes, starts: range) -> bytes:
    if starts.step != ts.PACKET:
        return b"".join([data[at + ts.HEADER : at + ts.PACKET] for at in starts])
    packets = bytearray(data[starts.start : starts.stop])
    for size in range(ts.PACKET, ts.PAYLOAD, -1):
        del packets[::size]
    return bytes(packets)


def _runs_among_many(data: bytes, starts: range, followed: bytearray) -> Iterator[_Run]:
    words = np.ndarray(len(starts), ">u4", data, starts.start, (starts.step,)).astype(np.int64)
    kept = np.frombuffer(followed, np.bool_)[words >> ts.PID_SHIFT & ts.NULL_PID].nonzero()[0]
    if not len(kept):
        return
    words = words[kept]
    expected = words & _INHERITED | ts.HAS_PAYLOAD | words + 1 & ts.COUNTER
    firsts = ((words[1:] != expected[:-1]).nonzero()[0] + 1).tolist()
    payloads = np.ndarray((len(starts), ts.PAYLOAD), np.uint8, data, starts.start + ts.HEADER, (starts.step, 1))
    for first, end in pairwise([0, *firsts, len(kept)]):
        sequel = payloads[kept[first + 1 : end]].tobytes() if end > first + 1 else b""
        yield int(kept[first]), int(words[first]), sequel, int(words[end - 1])


class _Stream:
    """The PES packets of one PID."""

    def __init__(self, pieces: Pieces, sound: SoundStream | None = None, *, is_timed: bool = True) -> None:
        """The stamps of a second stream of video do not count. It runs on in the pieces of the first."""
        self._pieces, self._is_timed = pieces, is_timed
        self._sound = sound
        self._counter: int | None = None
        self._last_payload = b""
        self._header: bytes | None = None
        """The start of a PES header that is not yet whole."""
        self._skipping = False

    def packet(self, word: int, packet: bytes) -> None:
        if word & ts.ERROR or not word & ts.HAS_PAYLOAD:
            return  # the counter of the next packet tells whether anything is missing
        counter, payload = word & ts.COUNTER, ts.payload_of(packet)
        if self._counter is not None and counter != self._counter + 1 & ts.COUNTER:
            if counter == self._counter and payload == self._last_payload:
                return  # a packet may be sent twice
            if not (word & ts.HAS_ADAPTATION and packet[4] and packet[5] & ts.DISCONTINUITY):
                self._lose()
        self._counter, self._last_payload = counter, payload
        if word & ts.SCRAMBLED:
            if not self._sound:
                self._pieces.skip_scrambled()
            return
        if word & ts.UNIT_START:
            self._header, self._skipping = b"", False
        self._take(payload)

    def run(self, payloads: bytes, last_word: int) -> None:
        """Full packets that follow the last one without a gap."""
        self._counter, self._last_payload = last_word & ts.COUNTER, payloads[-ts.PAYLOAD :]
        self._take(payloads)

    def _lose(self) -> None:
        self._header = None
        (self._sound or self._pieces).lose()

    def _take(self, payload: bytes) -> None:
        if self._header is not None:
            payload = self._after_header(self._header + payload)
        if self._skipping or not payload:
            return
        if self._sound:
            self._sound.add(payload)
        else:
            self._pieces.video(payload)

    def _after_header(self, data: bytes) -> bytes:
        try:
            header = pes.parse_header(data)
        except StreamError:
            self._lose()
            return data[pes.FIXED_HEADER :]
        if header is None:
            self._header = data
            return b""
        self._header, self._skipping = None, header.scrambled
        if self._sound:
            self._sound.start(header)
        elif header.scrambled:
            self._pieces.skip_scrambled()
        elif self._is_timed:
            self._pieces.start(header.pts, header.dts)
        return data[header.size :]


class TransportDemuxer:
    """`stride` is the distance between sync bytes: 188, 192 with a recorder's timestamps, or 204 with parity."""

    def __init__(self, pieces: Pieces, carriages: Sequence[Carriage], stride: int, program: int | None) -> None:
        self._ours = {carriage.stream_type: carriage for carriage in carriages if carriage.stream_type}
        self._pieces = pieces
        self._stride = stride
        self._program = program
        self._sync = re.compile(rb"G(?=(?:.{%d}G){%d})" % (stride - 1, _RESYNC_PACKETS - 1), re.DOTALL)
        self._held = b""
        self._skip = 0
        self._in_sync = True
        self._survey = Survey(self._ours, program)
        self._choice: Choice | None = None
        self._carriage: Carriage | None = None
        self._streams: dict[int, _Stream] = {}
        self._sound = ProgramSound(pieces, ())
        self._followed = bytearray(ts.NULL_PID + 1)

    @property
    def program(self) -> int | None:
        return self._choice.program if self._choice else None

    def push(self, data: bytes) -> None:
        data, at = self._held + data, self._skip
        while len(data) - at >= ts.PACKET:
            if self._in_sync and data[at] == ts.SYNC:
                at += self._stride * (self._follow(data, at, self._stride) if self._choice else self._look(data, at))
            elif found := self._sync.search(data, at):
                at, self._in_sync = found.start(), True
            else:
                at, self._in_sync = max(at, len(data) - (_RESYNC_PACKETS - 1) * self._stride), False
                break
        self._held, self._skip = data[at:], max(at - len(data), 0)

    def flush(self) -> None:
        if not self._choice and not self._pieces.has_video:
            self._adopt(self._survey.conclude())
        self._sound.flush()
        self._pieces.finish()

    def _look(self, data: bytes, at: int) -> int:
        if choice := self._survey.push(data[at : at + ts.PACKET]):
            self._adopt(choice)
        return 1

    def _adopt(self, choice: Choice) -> None:
        """Follow these streams, starting with the packets that came before the tables."""
        tables = self._survey.tables
        if self._program is None and choice.program is not None and len(tables.pmt_pids) > 1:
            numbers = ", ".join(map(str, tables.pmt_pids))
            notices.info(f"reading program {choice.program}; --program chooses among {numbers}")
        old, new = self._carriage, self._ours.get(choice.video.type)
        if old and new and old.signature is not new.signature:  # codecs of one signature share a decoder
            raise UnsupportedError(
                f"the video changes between {old.title} and {new.title}; cut it there, and decode each part"
            )
        self._choice, self._carriage = choice, new
        self._streams = {choice.video.pid: _Stream(self._pieces)}
        for entry in choice.entries:
            if entry.is_second_stream:
                self._streams.setdefault(entry.pid, _Stream(self._pieces, is_timed=False))
        self._sound.flush()
        self._sound = ProgramSound(self._pieces, choice.entries if self._pieces.wants_sound else ())
        for pid, sound in self._sound.streams.items():
            self._streams.setdefault(pid, _Stream(self._pieces, sound))
        self._followed = bytearray(ts.NULL_PID + 1)
        for pid in self._streams:
            self._followed[pid] = True
        held, at = b"".join(self._survey.held), 0
        self._survey.held.clear()
        while at < len(held):
            at += ts.PACKET * self._follow(held, at, ts.PACKET)
        if choice.program is not None:
            self._followed[PAT_PID] = self._followed[tables.pmt_pids[choice.program]] = True

    def _follow(self, data: bytes, at: int, stride: int) -> int:
        """Read packets until the sync or the program is lost, and say how many."""
        count = min((len(data) - at - ts.PACKET) // stride + 1, _BATCH)
        count -= len(data[at : at + count * stride : stride].lstrip(b"G"))
        find_runs = _runs_among_few if count <= _FEW else _runs_among_many
        for index, word, sequel, last_word in find_runs(data, range(at, at + count * stride, stride), self._followed):
            packet = data[at + index * stride : at + index * stride + ts.PACKET]
            if stream := self._streams.get(word >> ts.PID_SHIFT & ts.NULL_PID):
                stream.packet(word, packet)
                if sequel:
                    stream.run(sequel, last_word)
            elif not self._program_holds(word, ts.payload_of(packet) + sequel):
                self._resurvey()
                return index
        return count

    def _program_holds(self, word: int, payload: bytes) -> bool:
        """Read a table. Joined recordings, and broadcasts, may move the video to another PID."""
        assert self._choice is not None and self._choice.program is not None
        tables, program = self._survey.tables, self._choice.program
        pmt_pid = tables.pmt_pids[program]
        tables.push(word >> ts.PID_SHIFT & ts.NULL_PID, payload, bool(word & ts.UNIT_START))
        return tables.pmt_pids.get(program) == pmt_pid and self._choice.video in tables.programs[program]

    def _resurvey(self) -> None:
        known = self._survey.tables.pmt_pids
        self._choice, self._survey = None, Survey(self._ours, self._program)
        self._survey.tables.pmt_pids = known
