"""A decoded stream's sound, on its way from the demuxer to a video file."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import av
from av.container import OutputContainer

from halfpel.io.audio.coder import LONGEST_STEP, RATES, Aligner
from halfpel.io.formats.sound import SoundPacket, tell_sound_is_lost
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import CLOCK

MOST_PIECES = 20_000
"""Minutes of sound. The demuxer is never that far ahead of the pictures that are written."""
BITRATE_PER_CHANNEL = 96_000
PATIENCE = 3.0
"""Seconds of pictures within which the sound must begin."""

_END = SoundPacket(b"", None, "")


class Soundtrack:
    """`put` is for the demuxer, which may be in another thread. The writer muxes its pictures through `write`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._pieces: deque[SoundPacket] = deque(maxlen=MOST_PIECES)
        self._frames = self._decoded()
        self._next: tuple[av.AudioFrame, float] | None = None
        self._output: tuple[av.AudioStream, Aligner] | None = None
        self._held: list[av.Packet[av.VideoStream]] | None = []
        """A file's streams are fixed by its first packet, so pictures wait here until the sound has shown itself."""
        self._start: float | None = None
        self._offset: float | None = None
        """From a picture's `time` to the stream's clock."""
        self._end = 0.0
        self._written = 0

    def put(self, piece: SoundPacket) -> None:
        self._pieces.append(piece)

    def write(self, container: OutputContainer, pictures: list[av.Packet[av.VideoStream]], frame: Frame) -> None:
        """`pictures` came out of the encoder when `frame` went in."""
        self._start = frame.time if self._start is None else self._start
        self._end = frame.time + 1 / float(frame.format.rate)
        if frame.pts is not None:
            offset = frame.pts / CLOCK - frame.time
            if self._offset is None or abs(offset - self._offset) > 1 / frame.format.rate:
                self._offset = offset
        self._mux(container, pictures, patient=frame.time - self._start < PATIENCE)

    def finish(self, container: OutputContainer, pictures: list[av.Packet[av.VideoStream]]) -> None:
        self._pieces.append(_END)
        self._mux(container, pictures, patient=False)
        if self._output:
            container.mux([*self._coded(self._output[1].finish()), *self._output[0].encode(None)])

    def _mux(self, container: OutputContainer, pictures: list[av.Packet[av.VideoStream]], patient: bool) -> None:
        if self._held is not None:
            self._held += pictures
            if self._peek():
                self._add_stream(container)
            elif patient:
                return
            pictures, self._held = self._held, None
        container.mux(pictures)
        if self._output is None:
            self._pieces.clear()
        elif self._offset is not None:
            for frame, time in self._due(self._offset + self._end):
                container.mux(list(self._coded(self._output[1].write(frame, time - self._offset))))

    def _add_stream(self, container: OutputContainer) -> None:
        assert self._next is not None
        frame = self._next[0]
        try:
            codec = av.Codec(container.default_audio_codec, "w")
        except ValueError:
            tell_sound_is_lost(self._name)
            return
        rate = frame.sample_rate if frame.sample_rate in (codec.audio_rates or RATES) else RATES[0]
        layout = "mono" if frame.layout.nb_channels == 1 else "stereo"
        stream = container.add_stream(codec.name, rate, layout=layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = BITRATE_PER_CHANNEL * stream.layout.nb_channels
        self._output = stream, Aligner(rate, layout)

    def _due(self, until: float) -> Iterator[tuple[av.AudioFrame, float]]:
        while self._peek() and self._next is not None and not until <= self._next[1] < until + 2 * LONGEST_STEP:
            (frame, time), self._next = self._next, None
            if time < until:  # a time far ahead of the pictures is damage
                yield frame, time

    def _coded(self, frames: Iterator[av.AudioFrame]) -> Iterator[av.Packet[av.AudioStream]]:
        assert self._output is not None
        for frame in frames:
            frame.pts = self._written
            self._written += frame.samples
            yield from self._output[0].encode(frame)

    def _peek(self) -> bool:
        self._next = self._next or next(self._frames)
        return self._next is not None

    def _decoded(self) -> Iterator[tuple[av.AudioFrame, float] | None]:
        """Frames with their times, and None whenever the demuxer has brought no more."""
        decoder: _Decoder | None = None
        while True:
            while not self._pieces:
                yield None
            piece = self._pieces.popleft()
            if piece is not _END and (decoder is None or decoder.codec != piece.codec):
                decoder = _Decoder(piece.codec, piece.configuration)
            if decoder and (piece.data or piece is _END):
                yield from decoder.push(piece)


class _Decoder:
    def __init__(self, codec: str, configuration: bytes) -> None:
        self.codec = codec
        self._is_framed = codec == "pcm_dvd" or bool(configuration)
        context = av.CodecContext.create(codec, "r")
        assert isinstance(context, av.AudioCodecContext)
        context.extradata = configuration or None
        with suppress(av.FFmpegError):  # then no frame decodes either
            context.open()
        self._context = context
        self._stamps: deque[tuple[int, int]] = deque()
        """Each PTS, and how many bytes came before it."""
        self._pushed = self._parsed = 0
        self._time: float | None = None

    def push(self, piece: SoundPacket) -> Iterator[tuple[av.AudioFrame, float]]:
        if piece.pts is not None:
            self._stamps.append((piece.pts, self._pushed))
        self._pushed += len(piece.data)
        for packet in [av.Packet(piece.data)] if self._is_framed else self._context.parse(piece.data or None):
            while self._stamps and self._stamps[0][1] <= self._parsed:
                self._time = self._stamps.popleft()[0] / CLOCK
            self._parsed += packet.size
            with suppress(av.FFmpegError):  # silence takes the place of a damaged frame
                for frame in self._context.decode(packet):
                    if self._time is not None:
                        time, self._time = self._time, self._time + frame.samples / frame.sample_rate
                        yield frame, time
