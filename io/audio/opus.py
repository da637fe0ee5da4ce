"""A live stream's sound as Opus, which is all that WebRTC takes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import av

from halfpel.io.formats.sound import SoundFormat, SoundPacket
from halfpel.stages.video.packet import CLOCK

RATE, FRAME = 48_000, 960
"""Samples in a second, and in the usual frame of 20 ms."""
BITRATES = 64_000, 96_000
"""For one channel and for two. Opus is nearly transparent at these."""
DELAY = 120
"""Samples by which the coder delays the sound, in its mode for low delay."""


class OpusFrame(NamedTuple):
    data: bytes
    position: int
    """In samples, from the first picture on."""


class OpusTranscoder:
    """After a gap it starts afresh, so that each frame keeps its time."""

    def __init__(self, format: SoundFormat) -> None:
        self._format = format
        self._expected: float | None = None
        self._position = 0

    def push(self, packet: SoundPacket) -> Iterator[OpusFrame]:
        pts, duration = packet.pts or 0, self._format.frame * CLOCK / self._format.rate
        if self._expected is None or abs(pts - self._expected) > duration:
            self._restart()
            self._expected, self._position = pts, pts * RATE // CLOCK - DELAY
        try:
            frames = self._decoder.decode(av.Packet(self._format.framed(packet.data)))
        except av.FFmpegError:  # a camera's damaged frame leaves a gap
            self._expected = None
            return
        self._expected += duration
        for frame in frames:
            frame.pts = None
            with suppress(av.FFmpegError, ValueError):  # or it names other channels
                for coded in self._coder.encode(frame):
                    yield OpusFrame(bytes(coded), self._position)
                    self._position += FRAME

    def _restart(self) -> None:
        decoder, coder = av.CodecContext.create(self._format.codec, "r"), av.CodecContext.create("libopus", "w")
        assert isinstance(decoder, av.AudioCodecContext) and isinstance(coder, av.AudioCodecContext)
        channels = self._format.channels
        coder.sample_rate, coder.bit_rate = RATE, BITRATES[channels - 1]
        coder.layout, coder.format = "mono" if channels == 1 else "stereo", "flt"
        coder.options = {"application": "lowdelay", "frame_duration": str(1000 * FRAME // RATE)}
        self._decoder: av.AudioCodecContext = decoder
        self._coder: av.AudioCodecContext = coder
