"""One file of a recording, whose clock starts at its first picture."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from halfpel.io.formats.carriage import Carriage, Container
from halfpel.io.formats.mp4.segment import SegmentMuxer
from halfpel.io.formats.mux import muxer
from halfpel.io.formats.schedule import LONGEST_FILLED_GAP
from halfpel.io.formats.sound import SoundFormat, SoundPacket
from halfpel.io.formats.ts.mux import TransportMuxer
from halfpel.io.live.record.cutter import Cut
from halfpel.io.live.record.file import RecordedFile
from halfpel.io.sinks import stream_sink
from halfpel.stages.video.packet import CLOCK, LONGEST_PAUSE, Packet

LONGEST_REORDERING = 2 * CLOCK
"""A file's first picture is decoded no earlier, though its decoding time may lie before a long pause."""
LONGEST_STEP = round(2 * LONGEST_PAUSE * CLOCK)
"""A longer pause starts a new file, unless it ends with a picture that needs those before. Then it is cut short."""


class _Sound:
    """The frames that a file has been given. Its muxer takes the last of them however far they reach."""

    def __init__(self, format: SoundFormat) -> None:
        self.format = format
        self.frames: list[SoundPacket] = []
        self.is_complete = False

    def take(self, until: int, /) -> Sequence[SoundPacket]:
        later = (place for place, frame in enumerate(self.frames) if (frame.pts or 0) >= until)
        count = len(self.frames) if self.is_complete else next(later, len(self.frames))
        taken, self.frames = self.frames[:count], self.frames[count:]
        return taken


class Segment:
    """It is given times on the stream's clock. Its sound starts at `sound_start`, with a whole frame."""

    def __init__(
        self,
        file: RecordedFile,
        container: Container,
        carriage: Carriage,
        cut: Cut,
        sound: SoundFormat | None,
        sound_start: float,
    ) -> None:
        self.file, self._start = file, cut.start
        self.has_edit_list = container in ("mp4", "fmp4")
        self._sink, self._is_indexed = stream_sink(file, container), container == "mp4"
        self._sound = _Sound(sound) if sound else None
        self._muxer = (
            SegmentMuxer(cut.description, carriage.mp4, self._sound, sound_start - cut.start)
            if self.has_edit_list and carriage.mp4
            else muxer(container, carriage, cut.description, live=True, sound=self._sound)
        )
        self._pictures: list[Packet] = []
        self._dts: int | None = None
        self._muxed_until = 0

    def add_picture(self, packet: Packet) -> None:
        assert packet.pts is not None
        if self._dts is not None and (step := packet.pts - self._start - self._dts) > LONGEST_STEP:
            self._start += step - CLOCK
        pts, dts = packet.pts - self._start, (packet.pts if packet.dts is None else packet.dts) - self._start
        self._dts = max(dts, -LONGEST_REORDERING if self._dts is None else self._dts + 1)
        self._pictures.append(replace(packet, pts=max(pts, self._dts), dts=self._dts))

    def add_sound(self, frame: SoundPacket) -> None:
        if self._sound:
            self._sound.frames.append(frame._replace(pts=(frame.pts or 0) - self._start))

    def write(self, next_dts: int | None = None) -> None:
        """All that it has been given. `next_dts` is that of the picture which follows, if it is known."""
        pieces = self._muxed_pictures()
        if isinstance(self._muxer, SegmentMuxer):
            until = None if next_dts is None else next_dts - self._start
            is_near = until is not None and until - self._muxed_until <= LONGEST_STEP
            pieces.append(self._muxer.fragment(until if is_near else None))
        self._store(pieces)

    def end(self, time: int) -> None:
        pieces = self._muxed_pictures()
        if self._sound:
            self._sound.is_complete = True
        if isinstance(self._muxer, SegmentMuxer):
            self._store([self._muxer.end(time - self._start)])
        else:
            self._store([*pieces, *self._muxer.flush()])

    def close(self) -> None:
        """It takes long for MP4, since the file is copied."""
        self._sink.close()

    def _muxed_pictures(self) -> list[Packet]:
        pictures, self._pictures = self._pictures, []
        return [piece for picture in pictures for piece in self._muxed(picture)]

    def _muxed(self, picture: Packet) -> Iterable[Packet]:
        pause, self._muxed_until = (picture.dts or 0) - self._muxed_until, picture.dts or 0
        if isinstance(self._muxer, TransportMuxer) and pause > LONGEST_FILLED_GAP:
            yield self._muxer.idle(pause - CLOCK)  # players would close a gap in the clock
        yield from self._muxer.push(picture)

    def _store(self, pieces: list[Packet]) -> None:
        if not isinstance(self._muxer, SegmentMuxer):
            pieces = [Packet(b"".join(piece.data for piece in pieces))]
        elif self._is_indexed:
            self.file.index_size = self._muxer.index_size
        for piece in pieces:
            self._sink.push(piece)
