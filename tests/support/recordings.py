"""Live streams on a fake clock, and what FFmpeg finds in their recordings."""

import itertools
import re
from collections import deque
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import NamedTuple

import av
import judge
import numpy as np
import x264

from halfpel.io.formats.sound import SoundFormat, SoundPacket
from halfpel.io.live.hub import SOUND_AHEAD
from halfpel.io.live.record.outlet import open_recorder
from halfpel.io.live.record.recording import Rules
from halfpel.io.live.stream import LiveStream, SharedSound
from halfpel.pipeline.codecs import registry
from halfpel.stages.video.packet import CLOCK

NOON = 1_800_000_000.0
LOOP = 97
"""Frames after which the sound repeats."""
_LABEL = re.compile(rb"halfpel-test-pts(\d{15})")


@cache
def sound_frames(rate):
    """Each differs from the others. Noise substitution is off, since a decoder's noise depends on where it began."""
    coder = av.CodecContext.create("aac", "w")
    coder.sample_rate, coder.layout, coder.format, coder.bit_rate = rate, "mono", "fltp", 24_000
    coder.options = {"aac_pns": "0"}
    time = np.arange((LOOP + 2) * 1024) / rate
    frame = av.AudioFrame.from_ndarray(0.5 * np.sin(3000 * time * (1 + time), dtype=np.float32)[None], "fltp", "mono")
    frame.sample_rate = rate
    return [bytes(packet) for packet in coder.encode(frame)][1 : LOOP + 1]


class Sound:
    """Frame n starts at sample 1024 n, and the first is -1. There are none in the `gaps`, which are pairs of ticks."""

    def __init__(self, rate=48000, gaps=(), late=0):
        self.format, self._frames = SoundFormat("aac", rate, 1), sound_frames(rate)
        self._next, self._gaps, self._late = -1, deque(gaps), late

    def take(self, until):
        taken, rate = [], self.format.rate
        while (pts := self._next * 1024 * CLOCK // rate) < until - self._late:
            if self._gaps and pts >= self._gaps[0][0]:
                self._next = self._gaps.popleft()[1] * rate // CLOCK // 1024
            else:
                taken.append(SoundPacket(self._frames[self._next % LOOP], pts))
                self._next += 1
        return taken


def labelled(packet, pts, dts=None):
    """A picture at another time, which it also says in an SEI message."""
    label = b"\0\0\0\1\x06\x05\x1fhalfpel-test-pts%015d\x80" % pts
    return replace(packet, data=label + packet.data, pts=pts, dts=pts if dts is None else dts)


def shifted(packets, ticks):
    return [labelled(packet, packet.pts + ticks, packet.dts + ticks) for packet in packets]


def tiny(rate=25):
    """A description, and one GOP of 12 pictures."""
    description, packets = x264.coded(12, x264.LIVE, 16, 16, qp=40)
    return replace(description, format=replace(description.format, rate=Fraction(rate))), packets


def at_times(*stretches):
    """Tiny pictures. Each stretch of timestamps starts with a keyframe, as after a camera's reboot."""
    for times in stretches:
        yield from map(labelled, itertools.cycle(tiny()[1]), times)


def ticks(start, end, rate=25):
    return range(round(start * CLOCK), round(end * CLOCK), CLOCK // rate)


class Camera:
    """A stream that no keyframe can be asked of, whose clock is that of its pictures."""

    def __init__(self, description=None, sound=None, epoch=NOON):
        carriage, shared = registry.codec_named("h264").carriage, sound and SharedSound(sound)
        self.stream = LiveStream(carriage=carriage, description=description or tiny()[0], headers=b"", sound=shared)
        self.epoch, self.pts = epoch, 0

    def clock(self):
        return self.epoch + self.pts / CLOCK

    def recorder(self, pattern, **rules):
        container = Path(pattern).suffix[1:].replace("264", "es")
        return open_recorder(Rules(pattern=str(pattern), **{"container": container, "clock": self.clock, **rules}))

    async def send(self, packets, *outlets):
        """As a hub does."""
        for packet in packets:
            self.pts = packet.pts
            if self.stream.sound:
                self.stream.sound.advance(packet.pts + round(CLOCK / self.stream.description.format.rate) + SOUND_AHEAD)
            for outlet in outlets:
                await outlet.send(packet)

    async def record(self, packets, pattern, **rules):
        async with self.recorder(pattern, **rules) as recorder:
            await recorder.begin(self.stream)
            await self.send(packets, recorder)
            await recorder.finish()


def files_in(folder):
    return sorted(path for path in Path(folder).rglob("*") if path.is_file() and ".halfpel" not in str(path))


def bytes_in(folder):
    return sum(path.stat().st_size for path in files_in(folder))


class Contents(NamedTuple):
    pictures: list[int]
    """The timestamps in their labels, in the order in which they are shown."""
    origin: int
    """What the stream's clock showed at the file's time zero."""
    sound: list[int]
    """The numbers of the frames that are heard, without those of silence."""


def contents(source, format=None, *, tolerance=0):
    """Fails unless every picture and every frame of sound has its true time."""
    pictures, heard = [], []
    with judge.open_stream(source, format) as container:
        rate = container.streams.audio[0].rate if container.streams.audio else None
        scales = {stream.index: float(stream.time_base * CLOCK) for stream in container.streams}
        is_framed = container.format.name == "mpegts"
        for packet in container.demux():
            if not packet.size or packet.is_discard:
                continue
            time, data = packet.pts * scales[packet.stream_index], bytes(packet)
            if packet.stream_index == 0:
                pictures.append((time, int(_LABEL.search(data)[1])))
            elif is_framed or time > -1:
                heard.append((time, data[7:] if is_framed else data))
    pictures.sort()
    origin = pictures[0][1] - pictures[0][0]
    assert max(abs(label - time - origin) for time, label in pictures) <= tolerance
    return Contents([label for _, label in pictures], round(origin), _numbers(heard, origin, rate, tolerance))


def _numbers(heard, origin, rate, tolerance):
    numbers = []
    for time, data in heard:
        position = (time + origin) * rate / CLOCK
        number = round(position / 1024)
        assert abs(position - 1024 * number) <= 2 + tolerance
        if len(data) > 7:
            assert data == sound_frames(rate)[number % LOOP]
            numbers.append(number)
    return numbers


def samples(path):
    with judge.complaints() as found, judge.open_stream(path) as container:
        decoded = np.concatenate([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    assert not found, found
    return decoded


def stream_samples(rate, count):
    """From time zero on, decoded without a break."""
    decoder = av.CodecContext.create("aac", "r")
    frames = (SoundFormat("aac", rate, 1).framed(sound_frames(rate)[n % LOOP]) for n in range(-1, count // 1024))
    return np.concatenate([each.to_ndarray()[0] for frame in frames for each in decoder.decode(av.Packet(frame))])[
        1024:
    ]


def boxes_of(path):
    """The names of an MP4 file's outermost boxes."""
    data, names = Path(path).read_bytes(), []
    while data:
        names.append(data[4:8].decode())
        data = data[int.from_bytes(data[8:16] if data[:4] == b"\0\0\0\1" else data[:4]) or len(data) :]
    return names
