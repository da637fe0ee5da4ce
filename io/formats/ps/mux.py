"""Writes an MPEG-1 system stream (ISO 11172-1) or a program stream (H.222.0 2.5)."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

from halfpel.io.formats import pes
from halfpel.io.formats.ps import codes as ps
from halfpel.io.formats.schedule import LONGEST_FILLED_GAP, SOUND_LEAD, Schedule
from halfpel.io.formats.sound import SoundTrack, unbroken
from halfpel.stages.video.packet import CLOCK, Packet, StreamDescription

PACK_PAYLOAD = 1990
"""With every header that may come before it, a pack stays within the 2,048 bytes that players expect."""
SCR_INTERVAL = CLOCK * 6 // 10
"""The standards allow 0.7 s."""

_RATE_UNIT = 50
_HIGHEST_RATE = (1 << 22) - 1
_LARGEST_BUFFER = (1 << 13) - 1
_SOUND_BUFFER = 16384
_HEADERS_PER_PACK, _HEADERS_PER_PICTURE = 23, 40
_VIDEO, _SOUND = pes.VIDEO_STREAMS[0], pes.AUDIO_STREAMS[0]


class _Payload(NamedTuple):
    stream: int
    data: bytes
    pts: int | None = None
    dts: int | None = None


class ProgramMuxer:
    """Every picture starts a pack. A pack's `mux_rate` is the rate at which it is really scheduled."""

    name = "mux"

    def __init__(
        self, description: StreamDescription, schedule: Schedule, sound: SoundTrack | None, *, is_mpeg1: bool
    ) -> None:
        self._schedule = schedule
        self._sound = sound
        self._is_mpeg1 = is_mpeg1
        self._pes_header = pes.mpeg1_header if self._is_mpeg1 else pes.mpeg2_header
        self._usual_rate = min(ceil(schedule.bytes_per_second / _RATE_UNIT), _HIGHEST_RATE)
        # Pictures of any size, or sent at once, have no bounds but those of the fields.
        bounded = description.buffer_is_obeyed and not schedule.live
        held = max(description.buffer_bits / 8, schedule.bytes_per_second * schedule.lead / CLOCK)
        kilobytes = min(ceil(held / 1024), _LARGEST_BUFFER) if bounded else _LARGEST_BUFFER
        self._buffers = {_VIDEO: 1 << 13 | kilobytes}  # buffer_scale 1 counts in 1,024 bytes, and 0 in 128
        if sound:
            self._buffers[_SOUND] = _SOUND_BUFFER // 128
        self._system_header = self._describe(min(2 * self._usual_rate, _HIGHEST_RATE) if bounded else _HIGHEST_RATE)
        self._unannounced = set(self._buffers)
        self._clock: int | None = None
        """When the last pack has been sent."""

    def push(self, packet: Packet, /) -> list[Packet]:
        start = self._schedule.admit(packet)
        opening = self._system_header if packet.keyframe or self._clock is None else b""
        before = self._fill(start)
        payloads = self._cut(_Payload(_VIDEO, packet.data, *self._schedule.stamps(packet)))
        payloads += self._sound_payloads(start + self._schedule.lead if self._schedule.live else start + 3 * SOUND_LEAD)
        size = sum(len(payload.data) + _HEADERS_PER_PACK for payload in payloads) + _HEADERS_PER_PICTURE
        slot = self._schedule.book(start, size)
        self._clock = start if self._clock is None else max(start, self._clock)
        ticks = max(slot.end - self._clock - len(payloads), 1)  # each SCR is rounded up to a tick
        rate = min(max(ceil(size * CLOCK / ticks / _RATE_UNIT), self._usual_rate), _HIGHEST_RATE)
        return [replace(packet, data=before + self._packs(payloads, rate, opening))]

    def flush(self) -> list[Packet]:
        if self._clock is None:
            return []
        end = self._schedule.shown_until
        data = self._fill(end - 3 * SOUND_LEAD) if self._sound else b""
        data += self._packs(self._sound_payloads(end), self._usual_rate)
        return [Packet(data + pes.START_CODE + bytes((ps.END,)))]

    def _fill(self, until: int) -> bytes:
        """Keep the clock, and the sound, running through a pause between pictures."""
        if self._clock is None or until - self._clock > LONGEST_FILLED_GAP:
            return b""
        packs = []
        step = SOUND_LEAD if self._sound else SCR_INTERVAL
        while until - self._clock > step + SOUND_LEAD // 2:
            self._clock += step
            payloads = self._sound_payloads(self._clock + 3 * SOUND_LEAD)
            packs.append(self._packs(payloads or [_Payload(ps.PADDING, b"\xff")], self._usual_rate))
        return b"".join(packs)

    def _sound_payloads(self, until: int) -> list[_Payload]:
        frames = self._sound.take(until) if self._sound else []
        if not (self._sound and frames):
            return []
        step = max(PACK_PAYLOAD // max(len(frame.data) for frame in frames), 1)
        return [
            _Payload(_SOUND, b"".join(frame.data for frame in group), self._schedule.stamp(group[0].pts or 0))
            for group in unbroken(frames, self._sound.format, step)
        ]

    @staticmethod
    def _cut(whole: _Payload) -> list[_Payload]:
        data = whole.data
        rest = (
            _Payload(whole.stream, data[at : at + PACK_PAYLOAD]) for at in range(PACK_PAYLOAD, len(data), PACK_PAYLOAD)
        )
        return [whole._replace(data=data[:PACK_PAYLOAD]), *rest]

    def _packs(self, payloads: list[_Payload], rate: int, opening: bytes = b"") -> bytes:
        assert self._clock is not None
        packs = []
        for payload in payloads:
            pack = self._pack_header(self._clock, rate) + opening + self._header(payload) + payload.data
            packs.append(pack)
            self._clock += ceil(len(pack) * CLOCK / (rate * _RATE_UNIT))
            opening = b""
        return b"".join(packs)

    def _header(self, payload: _Payload) -> bytes:
        if payload.stream == ps.PADDING:
            return pes.START_CODE + bytes((ps.PADDING,)) + (len(payload.data) + 1).to_bytes(2) + b"\x0f"
        buffer = b""
        if payload.stream in self._unannounced:  # a stream's first packet must state its buffer
            self._unannounced.remove(payload.stream)
            buffer = (0x4000 | self._buffers[payload.stream]).to_bytes(2)
        return self._pes_header(payload.stream, len(payload.data), payload.pts, payload.dts, buffer)

    def _pack_header(self, time: int, rate: int) -> bytes:
        start = pes.START_CODE + bytes((ps.PACK,))
        scr = pes.pack_timestamp(0b0010, self._schedule.stamp(time))
        if self._is_mpeg1:
            return start + scr + (0x800001 | rate << 1).to_bytes(3)
        marked = int.from_bytes(scr) & (1 << 36) - 1
        return start + (1 << 46 | marked << 10 | 1).to_bytes(6) + (rate << 2 | 3).to_bytes(3) + b"\xf8"

    def _describe(self, rate_bound: int) -> bytes:
        sound_streams, one_locked_video_stream = len(self._buffers) - 1, 0x61
        body = (0x800001 | rate_bound << 1).to_bytes(3)
        body += bytes((sound_streams << 2, one_locked_video_stream, 0xFF if self._is_mpeg1 else 0x7F))
        body += b"".join((stream << 16 | 0xC000 | buffer).to_bytes(3) for stream, buffer in self._buffers.items())
        return pes.START_CODE + bytes((ps.SYSTEM_HEADER,)) + len(body).to_bytes(2) + body
