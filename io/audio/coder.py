"""Sound for the muxers: any source's, as MP2 or AAC frames that run without a gap from the first picture on."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Self

import av

from halfpel.io.formats.sound import SoundCodec, SoundFormat, SoundPacket
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.packet import CLOCK

RATES = (48000, 44100, 32000)
"""Those of MPEG-1 audio, which every player of these streams takes."""

TOLERANCE = 0.02
"""Seconds by which sound may stray from its timestamps before silence is put in or samples are cut out."""
MOST_DRIFT = 0.005
"""A microphone's sound is stretched by up to this share, which is inaudible and fifty times a usual crystal's error."""
LONGEST_STEP = 10.0
LONGEST_STEP_BACK = 0.5
MOST_QUEUED = 2000
"""Frames, or about 48 s."""


class Aligner:
    """Brings sound of any format to one of 16 bits, and makes each sample's position equal its time."""

    def __init__(self, rate: int, layout: str, *, drifts: bool = False) -> None:
        self.rate, self.layout = rate, layout
        self._kind: object = None
        self._resampler: av.AudioResampler | None = None
        self._end = 0.0
        stretch = round(MOST_DRIFT * rate) if drifts else 1
        tolerance = 2 * TOLERANCE if drifts else TOLERANCE
        self._graph = av.filter.Graph()
        self._graph.link_nodes(
            self._graph.add_abuffer(sample_rate=rate, format="s16", layout=layout, time_base=Fraction(1, rate)),
            self._graph.add("aresample", f"async={stretch}:min_hard_comp={tolerance}:first_pts=0"),
            self._graph.add("aformat", f"sample_fmts=s16:sample_rates={rate}:channel_layouts={layout}"),
            self._graph.add("abuffersink"),
        ).configure()

    def write(self, frame: av.AudioFrame, time: float) -> Iterator[av.AudioFrame]:
        if time + frame.samples / frame.sample_rate <= 0:
            return
        while time - self._end > 2:  # a second at a time, so that a long silence takes no memory
            yield from self._place(self._silence(), self._end)
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if kind != self._kind or self._resampler is None:
            self._kind, self._resampler = kind, av.AudioResampler("s16", self.layout, self.rate)
        frame.pts = None
        for converted in self._resampler.resample(frame):
            yield from self._place(converted, time)
            time = self._end

    def fill_if_empty(self) -> Iterator[av.AudioFrame]:
        return iter(()) if self._end else self._place(self._silence(), 0)

    def finish(self) -> Iterator[av.AudioFrame]:
        self._graph.push(None)
        return self._pull()

    def _silence(self) -> av.AudioFrame:
        frame = av.AudioFrame("s16", self.layout, self.rate)
        frame.planes[0].update(bytes(frame.planes[0].buffer_size))
        frame.sample_rate = self.rate
        return frame

    def _place(self, frame: av.AudioFrame, time: float) -> Iterator[av.AudioFrame]:
        frame.pts, frame.time_base = round(time * self.rate), Fraction(1, self.rate)
        self._end = time + frame.samples / self.rate
        self._graph.push(frame)
        return self._pull()

    def _pull(self) -> Iterator[av.AudioFrame]:
        with suppress(av.BlockingIOError, av.EOFError):
            while isinstance(frame := self._graph.pull(), av.AudioFrame):
                frame.pts = None
                yield frame


class SoundCoder:
    def __init__(self, stream: av.AudioStream, codec: SoundCodec, *, drifts: bool = False) -> None:
        """It keeps the rate and the channels of `stream`, as far as it can."""
        rate, channels = stream.codec_context.sample_rate, stream.codec_context.layout.nb_channels
        self.format = format = SoundFormat(codec, rate if rate in RATES else RATES[0], 1 if channels == 1 else 2)
        layout = "mono" if channels == 1 else "stereo"
        self._aligner = Aligner(format.rate, layout, drifts=drifts)
        coder = av.CodecContext.create(codec, "w")
        assert isinstance(coder, av.AudioCodecContext)
        coder.sample_rate, coder.layout, coder.bit_rate = format.rate, layout, format.bitrate
        coder.format = "s16" if codec == "mp2" else "fltp"
        if codec == "aac":
            coder.options = {"aac_coder": "fast"}  # a live picture waits for it
        self._coder = coder
        self._position = -format.delay

    def write(self, frame: av.AudioFrame, time: float) -> Iterator[SoundPacket]:
        """`time` counts from the first picture."""
        return self._code(self._aligner.write(frame, time))

    def finish(self) -> Iterator[SoundPacket]:
        """The track has been announced, and players complain of one with no frames."""
        frames = list(self._aligner.fill_if_empty())
        return self._code([*frames, *self._aligner.finish(), None])

    def _code(self, frames: Iterable[av.AudioFrame | None]) -> Iterator[SoundPacket]:
        for frame in frames:
            for packet in self._coder.encode(frame):
                yield SoundPacket(bytes(packet), self._position * CLOCK // self._aligner.rate)
                self._position += self.format.frame


class StreamCoder:
    """Codes the packets of a container's sound stream. `origin` is the time there of the first picture."""

    def __init__(self, stream: av.AudioStream, origin: float | None, name: str, codec: SoundCodec) -> None:
        self._stream = stream
        self._origin = origin
        self._name = name
        self._coder = SoundCoder(stream, codec)
        self.format = self._coder.format
        self._may_jump = av.format.Flags.ts_discont in av.format.Flags(stream.container.format.flags)
        self._end: float | None = None
        self._told = False

    def write(self, packet: av.Packet[av.AudioStream]) -> Iterator[SoundPacket]:
        try:
            for frame in self._stream.decode(packet):
                yield from self._coder.write(frame, self._time(frame))
        except av.FFmpegError:
            if self._end is not None and packet.size and not self._told:  # a cut file starts in mid-frame
                self._told = True
                notices.warning("the sound of %s is damaged; silence takes the place of what is lost", self._name)

    def finish(self) -> Iterator[SoundPacket]:
        return self._coder.finish()

    def _time(self, frame: av.AudioFrame) -> float:
        """Where the clock jumps, the sound runs on, as the pictures do."""
        time = expected = self._end or 0.0
        if frame.pts is not None:
            stamp = float(frame.pts * (frame.time_base or self._stream.time_base or 0))
            time = 0.0 if self._origin is None else stamp - self._origin
            step = time - expected
            if self._end is not None and (step < -LONGEST_STEP_BACK or (self._may_jump and step > LONGEST_STEP)):
                time = expected
            self._origin = stamp - time
        self._end = time + frame.samples / frame.sample_rate
        return time


class QueuedTrack:
    """Sound that comes by itself, from any thread. The muxer takes what there is, and never waits."""

    def __init__(self) -> None:
        self.format = SoundFormat()
        self._packets: deque[SoundPacket] = deque()

    def add(self, packets: Iterable[SoundPacket]) -> None:
        for packet in packets:
            if len(self._packets) < MOST_QUEUED:
                self._packets.append(packet)

    def take(self, until: int, /) -> Sequence[SoundPacket]:
        taken = []
        while self._packets and (self._packets[0].pts or 0) < until:
            taken.append(self._packets.popleft())
        return taken

    def close(self) -> None:
        pass


class FileTrack(QueuedTrack):
    """Reads a file as far as the muxer asks, so that the stream's bytes depend on no timing."""

    def __init__(self, path: str, origin: float | None, codec: SoundCodec) -> None:
        """`origin` is for the file that the pictures come from; any other starts with the first picture."""
        super().__init__()
        try:
            container = av.open(f"file:{path}", metadata_errors="ignore")
        except av.FFmpegError as error:
            raise HalfpelError(f"cannot read sound from {path}: {error.strerror}") from error
        stream = sound_stream(container)
        if stream is None:
            container.close()
            raise HalfpelError(f"{path} holds no sound that PyAV can decode")
        coder = StreamCoder(stream, origin, path, codec)
        self.format = coder.format
        self._unread = self._read(container, stream, coder)

    def take(self, until: int, /) -> Sequence[SoundPacket]:
        while not (self._packets and (self._packets[-1].pts or 0) >= until) and (packet := next(self._unread, None)):
            self._packets.append(packet)
        return super().take(until)

    def close(self) -> None:
        self._unread = iter(())

    @staticmethod
    def _read(
        container: av.container.InputContainer, stream: av.AudioStream, coder: StreamCoder
    ) -> Iterator[SoundPacket]:
        with container, suppress(av.FFmpegError):  # of a truncated file, the pictures' reader tells
            for other in container.streams:
                if other is not stream:
                    other.discard = av.stream.Discard.all
            for packet in container.demux(stream):
                yield from coder.write(packet)
        yield from coder.finish()


class TappedTrack(QueuedTrack):
    """The sound of a pipe or a URL, which cannot be opened twice: the pictures' reader hands over its packets."""

    def __init__(self, stream: av.AudioStream, name: str) -> None:
        super().__init__()
        self.stream = stream
        self._name = name
        self._early: deque[av.Packet[av.AudioStream]] = deque(maxlen=MOST_QUEUED // 10)
        self._coder: StreamCoder | None = None

    def start(self, origin: float | None, codec: SoundCodec) -> Self:
        self._coder = StreamCoder(self.stream, origin, self._name, codec)
        self.format = self._coder.format
        return self

    def write(self, packet: av.Packet[av.AudioStream]) -> None:
        self._early.append(packet)
        while self._coder and self._early:
            self.add(self._coder.write(self._early.popleft()))

    def finish(self) -> None:
        if self._coder:
            self.add(self._coder.finish())


def sound_stream(container: av.container.InputContainer) -> av.AudioStream | None:
    """The best sound that can be decoded, from the same program as the best video."""
    streams = [each for each in container.streams.audio if each.codec_context and each.codec_context.sample_rate]
    best = container.streams.best("audio", container.streams.best("video"))
    return next((stream for stream in streams if stream is best), streams[0] if streams else None)
