"""Decoded sound with its times: from a container that PyAV reads, or from the pieces of our own demuxers."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import av
from av.container import InputContainer

from halfpel.io import tracks
from halfpel.io.formats.sound import SoundPacket
from halfpel.io.formats.steadiness import LONGEST_GAP
from halfpel.io.pyav import open_for_reading
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.packet import CLOCK

TimedSound = tuple[av.AudioFrame, float]

LONGEST_STEP_BACK = 0.5
LEAD = 2.0
"""Seconds before a start at which decoding begins, since a frame of sound overlaps those before it."""
_BARE_SAMPLES = "pcm_mulaw", "pcm_alaw", "pcm_s16be"
"""They have no header, so their configuration is the rate in four bytes, and the number of channels."""


class SoundDecoder:
    """For a container's sound stream. `origin` is the stamp of the first picture, and times count from `start` on."""

    def __init__(self, stream: av.AudioStream, origin: float | None, start: float, name: str) -> None:
        self._stream, self._origin, self._start, self._name = stream, origin, start, name
        self._may_jump = isinstance(stream.container, InputContainer) and tracks.may_jump(stream.container)
        self._end: float | None = None
        self._told = False

    def frames(self, packet: av.Packet[av.AudioStream]) -> Iterator[TimedSound]:
        try:
            frames = self._stream.decode(packet)
        except av.FFmpegError:
            if self._end is not None and packet.size and not self._told:  # a cut file starts in mid-frame
                self._told = True
                notices.warning("the sound of %s is damaged; silence takes the place of what is lost", self._name)
            return
        for frame in frames:
            yield frame, self._time(frame) - self._start

    def _time(self, frame: av.AudioFrame) -> float:
        """Where the clock jumps, the sound runs on, as the pictures do."""
        time = expected = self._end or 0.0
        if frame.pts is not None:
            stamp = float(frame.pts * (frame.time_base or self._stream.time_base or 0))
            time = 0.0 if self._origin is None else stamp - self._origin
            step = time - expected
            is_jump = step < -LONGEST_STEP_BACK or (self._may_jump and step > LONGEST_GAP)
            time = expected if is_jump and self._end is not None else time
            self._origin = stamp - time
        self._end = time + frame.samples / frame.sample_rate
        return time


class SoundFile:
    """Without an `origin`, the sound's own beginning goes with the first picture."""

    def __init__(self, path: str, origin: float | None, start: float) -> None:
        self._path, self._origin, self._start = path, origin, start
        self._container, self._stream = self._open()
        self.model = self._stream.codec_context

    def frames(self) -> Iterator[TimedSound]:
        """They may begin before a time of zero."""
        if self._start > 2 * LEAD:
            self._seek()
        with self._container as container, suppress(av.FFmpegError):  # of a truncated file, the pictures' reader tells
            for other in container.streams:
                if other is not self._stream:
                    other.discard = av.stream.Discard.all
            decoder = SoundDecoder(self._stream, self._origin, self._start, self._path)
            for packet in tracks.packets_of(self._stream):
                yield from decoder.frames(packet)

    def _open(self) -> tuple[InputContainer, av.AudioStream]:
        try:
            container = open_for_reading(f"file:{self._path}")
        except av.FFmpegError as error:
            raise HalfpelError(f"cannot read sound from {self._path}: {error.strerror}") from error
        stream = tracks.sound_stream(container, self._path)
        if stream is None:
            container.close()
            raise HalfpelError(f"{self._path} holds no sound that PyAV can decode")
        return container, stream

    def _seek(self) -> None:
        stream, origin = self._stream, self._origin
        if origin is None:
            origin = float((stream.start_time or 0) * (stream.time_base or 0))
        with suppress(av.FFmpegError):
            if tracks.runs_steadily(stream):
                videos = self._container.streams.video  # an index may list only their keyframes
                is_indexed = videos and self._container.format.name.startswith(("matroska", "flv", "avi"))
                tracks.seek(videos[0] if is_indexed else stream, origin + self._start - LEAD)
                self._origin = origin
                return
        self._container.close()
        self._container, self._stream = self._open()


class PieceDecoder:
    """For one codec's pieces from a demuxer. Times are those of the stream's clock."""

    def __init__(self, codec: str, configuration: bytes) -> None:
        self.codec = codec
        self._is_framed = codec == "pcm_dvd" or bool(configuration)
        context = av.CodecContext.create(codec, "r")
        assert isinstance(context, av.AudioCodecContext)
        if codec in _BARE_SAMPLES and configuration:
            context.sample_rate, context.layout = int.from_bytes(configuration[:4]), f"{configuration[4]}c"
        else:
            context.extradata = configuration or None
        with suppress(av.FFmpegError):  # then no frame decodes either
            context.open()
        self._context = context
        self._stamps: deque[tuple[int, int]] = deque()
        """Each PTS, and how many bytes came before it."""
        self._pushed = self._parsed = 0
        self._time: float | None = None

    def push(self, piece: SoundPacket) -> Iterator[TimedSound]:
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
