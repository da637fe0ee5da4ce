"""Writes a transport stream (H.222.0 2.4) of one program."""

from dataclasses import replace

import numpy as np

from halfpel.io.formats import pes
from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.schedule import LONGEST_FILLED_GAP, SOUND_LEAD, Schedule, Slot
from halfpel.io.formats.sound import SoundTrack, unbroken
from halfpel.io.formats.ts import packet as ts
from halfpel.io.formats.ts import tables
from halfpel.stages.video.packet import CLOCK, Packet

PROGRAM = 1
PMT_PID, VIDEO_PID, SOUND_PID, SECOND_STREAM_PID = 0x1000, 0x100, 0x101, 0x102
PCR_INTERVAL = CLOCK * 40 // 1000
TABLE_INTERVAL = CLOCK * 400 // 1000
"""Checked at every PCR, so tables are less than half a second apart."""
FEWEST_PACKETS = 16
"""Players recognise a transport stream by a run of sync bytes, so a shorter one is padded."""

_NULL_PACKET = (ts.SYNC_FIELD | ts.PID_FIELD | ts.HAS_PAYLOAD).to_bytes(4).ljust(ts.PACKET, b"\xff")
_EMPTY_PES = pes.mpeg2_header(pes.VIDEO_STREAMS[0], 0, None, None)
_SOUND_FRAMES_PER_PES = 4
_PRIVATE_PES_BYTES = 65_000
"""Only a PES packet of video may be too long to state its length."""
_SOUND_TYPES = {"mp2": tables.MPEG1_AUDIO, "aac": 0x0F}


class _Pid:
    """Cuts the payloads of one PID into packets, and counts them."""

    def __init__(self, pid: int) -> None:
        self._word = ts.SYNC_FIELD | pid << ts.PID_SHIFT
        self._counter = ts.COUNTER
        self._headers = np.empty(0, ">u4")

    def packets(self, unit: bytes, adaptation: bytes = b"") -> bytes:
        """`adaptation` goes in the first packet."""
        first = ts.PAYLOAD - (1 + len(adaptation) if adaptation else 0)
        head = self._packet(unit[:first], adaptation, ts.UNIT_START)
        return head if len(unit) <= first else head + self.sequel(unit, first)

    def sequel(self, unit: bytes, start: int = 0) -> bytes:
        """Packets that continue a unit."""
        count, left = divmod(len(unit) - start, ts.PAYLOAD)
        return self._full_packets(unit, start, count) + (self._packet(unit[-left:]) if left else b"")

    def without_payload(self, adaptation: bytes) -> bytes:
        header = (self._word | ts.HAS_ADAPTATION | self._counter).to_bytes(4)
        return (header + bytes((ts.PAYLOAD - 1,)) + adaptation).ljust(ts.PACKET, b"\xff")

    def _packet(self, payload: bytes, adaptation: bytes = b"", flags: int = 0) -> bytes:
        self._counter = self._counter + 1 & ts.COUNTER
        word = self._word | flags | ts.HAS_PAYLOAD | self._counter
        room = ts.PAYLOAD - len(payload) - 1
        if room < 0:
            return word.to_bytes(4) + payload
        field = (adaptation or b"\0").ljust(room, b"\xff")[:room]
        return ((word | ts.HAS_ADAPTATION) << 8 | room).to_bytes(5) + field + payload

    def _full_packets(self, unit: bytes, start: int, count: int) -> bytes:
        if not count:
            return b""
        first = self._counter + 1
        if len(self._headers) < first + count:
            counters = np.arange(2 * (first + count)) & ts.COUNTER
            self._headers = (counters | self._word | ts.HAS_PAYLOAD).astype(">u4")
        words = np.empty((count, ts.PACKET // 4), ">u4")
        words[:, 0] = self._headers[first : first + count]
        words[:, 1:] = np.ndarray((count, ts.PAYLOAD // 4), ">u4", unit, start)
        self._counter = self._counter + count & ts.COUNTER
        return words.tobytes()


class TransportMuxer:
    """One picture per PES packet, with its length where that fits, so that no reader waits for the next picture.

    The length of a picture that comes in parts is not known in time. An empty PES packet follows, which ends it.
    """

    name = "mux"

    def __init__(
        self, carriage: Carriage, schedule: Schedule, sound: SoundTrack | None, *, has_second_stream: bool = False
    ) -> None:
        self._schedule = schedule
        self._sound = sound
        self._video_pid, self._sound_pid = _Pid(VIDEO_PID), _Pid(SOUND_PID)
        self._delimited = carriage.delimited
        assert carriage.stream_type is not None
        entries = [tables.Entry(carriage.stream_type, VIDEO_PID)]
        if sound:
            entries.append(tables.Entry(_SOUND_TYPES[sound.format.codec], SOUND_PID))
        self._second_pid = _Pid(SECOND_STREAM_PID) if has_second_stream else None
        if has_second_stream:
            entries.append(tables.Entry(tables.PRIVATE_DATA, SECOND_STREAM_PID, is_second_stream=True))
        self._tables = [
            (_Pid(tables.PAT_PID), tables.pat_section(PROGRAM, PMT_PID)),
            (_Pid(PMT_PID), tables.pmt_section(PROGRAM, VIDEO_PID, entries)),
        ]
        self._longest_slot = PCR_INTERVAL if carriage.clock_between_pictures or schedule.live else None
        self._last_pcr: int | None = None
        self._last_tables = 0
        self._size = self._start = self._picture_size = 0
        self._held = b""
        """The end of the last part, which did not fill a packet."""

    def push(self, packet: Packet, /) -> list[Packet]:
        if packet.layer and self._second_pid:
            return [self._of_second_stream(self._second_pid, packet)]
        if packet.offset:
            before, picture = b"", self._later_part(packet)
        else:
            before, adaptation = self._begin(packet)
            picture = self._picture(packet, adaptation)
        self._picture_size += len(picture)
        if not packet.is_unfinished:
            picture = self._with_clock(
                picture, self._schedule.book(self._start, self._picture_size, self._longest_slot)
            )
        muxed = Packet(before + picture, packet.pts, packet.dts, packet.type, packet.keyframe, packet.trace)
        muxed.offset, muxed.is_unfinished, muxed.layer = packet.offset, packet.is_unfinished, packet.layer
        self._size += len(muxed.data)
        return [muxed]

    def _of_second_stream(self, pid: _Pid, packet: Packet) -> Packet:
        """It is decoded with the picture before it, and has that one's time."""
        stamp, data = self._schedule.stamp(self._schedule.due), packet.data
        parts = (data[at : at + _PRIVATE_PES_BYTES] for at in range(0, len(data), _PRIVATE_PES_BYTES))
        data = b"".join(
            pid.packets(pes.mpeg2_header(pes.PRIVATE_STREAM, len(each), stamp, None) + each) for each in parts
        )
        self._size += len(data)
        return replace(packet, data=data, keyframe=False)

    def _begin(self, packet: Packet) -> tuple[bytes, bytes]:
        """What goes before a picture, and the adaptation field of its first packet."""
        previous_due = self._schedule.due
        start = self._schedule.admit(packet)
        flags = ts.RANDOM_ACCESS if packet.keyframe else 0
        before = b""
        if self._last_pcr is not None:
            start = max(start, self._last_pcr + 1)
            if start - self._last_pcr > LONGEST_FILLED_GAP:
                flags |= ts.DISCONTINUITY
            else:
                before = self._fill(start, previous_due)
        before += self._tables_if_due(start, forced=packet.keyframe or self._last_pcr is None)
        self._start, self._picture_size = start, 0
        return before, self._pcr(start, flags)

    def idle(self, ticks: int) -> Packet:
        """What to send when no live picture has come for `ticks` since the last: the clock, tables and sound."""
        now = self._schedule.due - self._schedule.lead + ticks
        if self._last_pcr is None or now <= self._last_pcr:
            return Packet(b"")
        return Packet(self._fill(now, self._schedule.due) + self._beat(now))

    def cut(self, until: int) -> bytes:
        """The clock and the sound up to a timestamp. What follows starts with the tables, so it can stand alone."""
        data = self._fill(until - self._schedule.lead, self._schedule.due) + self._sound_packets(until)
        self._last_pcr = None
        return data

    def flush(self) -> list[Packet]:
        if self._last_pcr is None:
            return []
        data = b""
        if self._sound:
            end = self._schedule.shown_until
            data = self._fill(end - SOUND_LEAD, self._schedule.due) + self._sound_packets(end)
        data += _NULL_PACKET * (FEWEST_PACKETS - (self._size + len(data)) // ts.PACKET)
        return [Packet(data)] if data else []

    def _picture(self, packet: Packet, adaptation: bytes) -> bytes:
        data = self._delimited(packet.data) if packet.pts is not None else packet.data
        length = pes.UNBOUNDED if packet.is_unfinished else len(data)
        header = pes.mpeg2_header(pes.VIDEO_STREAMS[0], length, *self._schedule.stamps(packet))
        if packet.is_unfinished:
            return self._video_pid.packets(self._whole_packets(header + data, 1 + len(adaptation)), adaptation)
        size = len(header) + len(data)
        if size - pes.FIXED_HEADER > pes.LONGEST and (1 + len(adaptation) + size) % ts.PAYLOAD == 0:
            adaptation += b"\xff"  # without a length, only a padded last packet tells JSMpeg that the picture is whole
        return self._video_pid.packets(header + data, adaptation)

    def _later_part(self, packet: Packet) -> bytes:
        data, self._held = self._held + packet.data, b""
        if packet.is_unfinished:
            return self._video_pid.sequel(self._whole_packets(data, 0))
        return self._video_pid.sequel(data) + self._video_pid.packets(_EMPTY_PES)

    def _whole_packets(self, data: bytes, taken: int) -> bytes:
        """Hold back what would need padding, if any is left. So many bytes of the first packet are `taken` already."""
        end = len(data) - (taken + len(data)) % ts.PAYLOAD if taken + len(data) > ts.PAYLOAD else len(data)
        self._held = data[end:]
        return data[:end]

    def _with_clock(self, picture: bytes, slot: Slot) -> bytes:
        """Put PCRs, and the sound that falls due, into a picture that takes long to send."""
        count, ticks = len(picture) // ts.PACKET, slot.end - slot.start
        parts, done = [], 0
        for elapsed in range(PCR_INTERVAL, ticks, PCR_INTERVAL):
            cut = max(count * elapsed // ticks, 1) * ts.PACKET
            beat = bytearray(self._beat(slot.start + elapsed))
            beat[3] = ts.HAS_ADAPTATION | picture[cut - ts.PACKET + 3] & ts.COUNTER  # the counter of the packet before
            parts += [picture[done:cut], bytes(beat)]
            done = cut
        return b"".join((*parts, picture[done:], self._sound_due(slot.end)))

    def _fill(self, until: int, previous_due: int) -> bytes:
        """Keep the clock running through a pause. One PCR must show that the last picture came before it was due."""
        assert self._last_pcr is not None
        beats: list[bytes] = []
        while True:
            time = self._last_pcr + PCR_INTERVAL
            if self._last_pcr < previous_due < time:
                time = previous_due
            if time >= until:
                return b"".join(beats)
            beats.append(self._beat(time))

    def _beat(self, time: int) -> bytes:
        return self._video_pid.without_payload(self._pcr(time)) + self._tables_if_due(time) + self._sound_due(time)

    def _pcr(self, time: int, flags: int = 0) -> bytes:
        self._last_pcr = time
        base = self._schedule.stamp(time) % pes.TIMESTAMP_WRAP
        return ((flags | ts.HAS_PCR) << 48 | base << 15 | 0x7E00).to_bytes(7)

    def _tables_if_due(self, time: int, *, forced: bool = False) -> bytes:
        if not forced and time - self._last_tables < TABLE_INTERVAL:
            return b""
        self._last_tables = time
        return b"".join(pid.packets((b"\0" + section).ljust(ts.PAYLOAD, b"\xff")) for pid, section in self._tables)

    def _sound_due(self, time: int) -> bytes:
        return self._sound_packets(time + (self._schedule.lead + PCR_INTERVAL if self._schedule.live else SOUND_LEAD))

    def _sound_packets(self, until: int) -> bytes:
        if not self._sound:
            return b""
        format, packets = self._sound.format, []
        for group in unbroken(self._sound.take(until), format, _SOUND_FRAMES_PER_PES):
            data = b"".join(format.framed(frame.data) for frame in group)
            pts = self._schedule.stamp(group[0].pts or 0)
            packets.append(self._sound_pid.packets(pes.mpeg2_header(pes.AUDIO_STREAMS[0], len(data), pts, None) + data))
        return b"".join(packets)
