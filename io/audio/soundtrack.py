"""A decoded stream's sound, on its way to a video file."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import av

from halfpel.io.audio.decoder import PieceDecoder, SoundFile, TimedSound
from halfpel.io.formats.sound import SoundPacket
from halfpel.stages.errors import notices
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import CLOCK

MOST_PIECES = 20_000
"""Minutes of sound. The demuxer is never that far ahead of the pictures that are written."""
PATIENCE = 3.0
"""Seconds of pictures that wait for their sound. A file's tracks are fixed by its first packet."""
SOUND_LEAD = 0.5
"""Seconds. No muxer asks for sound that lies further ahead of its picture."""
FARTHEST_AHEAD = 20.0
"""Seconds by which a multiplex may send sound ahead of the pictures. A time beyond that is damage."""

_END = SoundPacket(b"", None, "")


class Soundtrack:
    """The demuxer `put`s the sound, unless it is `read` from a file. Its times come out as those of the new video.

    `put` and `note` may be called from other threads than the rest.
    """

    def __init__(self) -> None:
        self._path: str | None = None
        self._pieces: deque[SoundPacket] = deque(maxlen=MOST_PIECES)
        self._frames = self._all_frames()
        self._next: TimedSound | None = None
        self._offsets: deque[tuple[float, float]] = deque()
        """From which time in the new video on the stream's clock is how far ahead of it."""
        self._offset: float | None = None
        self._start: float | None = None
        """The time in the source of the first picture."""
        self._shown = 0.0
        self._heard = -math.inf
        """The latest stamp that the demuxer has brought, in seconds."""
        self.has_ended = self._is_unwanted = False

    def put(self, piece: SoundPacket) -> None:
        self._pieces.append(piece)
        self._heard = self._heard if piece.pts is None else piece.pts / CLOCK

    def read(self, path: str) -> None:
        self._path = path

    def note(self, frame: Frame, time: float) -> None:
        """A frame of the source gets a `time` in the new video."""
        self._start, self._shown = frame.time if self._start is None else self._start, time
        if frame.pts is not None:
            offset = frame.pts / CLOCK - time
            if self._offset is None or abs(offset - self._offset) > 1 / frame.format.rate:
                self._offset = offset
                self._offsets.append((time, offset))

    def finish(self) -> None:
        """The demuxer has brought all."""
        if self._is_unwanted and self._pieces:
            notices.warning(
                "the sound begins over %g s after the picture, and is left out; `encode` keeps it", PATIENCE
            )
        self._pieces.append(_END)

    def give_up(self) -> None:
        """The file has been begun without sound."""
        self._is_unwanted = True

    def has_reached(self, time: float) -> bool:
        return self._path is not None or (self._offset is not None and self._heard - self._offset >= time)

    def is_behind(self, waited: float) -> bool:
        return waited < PATIENCE and self._heard > -math.inf and not self.has_reached(self._shown + SOUND_LEAD)

    def first(self) -> av.AudioFrame | None:
        """The next frame, which stays the next."""
        self._next = self._next or next(self._frames, None)
        return self._next[0] if self._next else None

    def due(self, until: float) -> Iterator[TimedSound]:
        while self.first() and self._next and self._next[1] < until:
            timed, self._next = self._next, None
            yield timed

    def frames(self) -> Iterator[TimedSound | None]:
        """With None whenever the demuxer has brought no more."""
        while not self.has_ended:
            yield from self.due(math.inf)
            yield from [None] * (not self.has_ended)

    def _all_frames(self) -> Iterator[TimedSound | None]:
        start = self._start or 0.0
        if self._path is not None:
            origin = self._offsets[0][1] - start if self._offsets else None
            yield from SoundFile(self._path, origin, start).frames()
        else:
            yield from self._placed(self._decoded())
        self.has_ended = True

    def _placed(self, frames: Iterator[TimedSound | None]) -> Iterator[TimedSound | None]:
        offsets = self._offsets
        for timed in frames:
            if timed is None:
                yield None
            elif offsets:
                while len(offsets) > 1 and timed[1] - offsets[1][1] >= offsets[1][0]:
                    offsets.popleft()
                if (time := timed[1] - offsets[0][1]) < self._shown + FARTHEST_AHEAD:
                    yield timed[0], time

    def _decoded(self) -> Iterator[TimedSound | None]:
        decoder: PieceDecoder | None = None
        piece = None
        while piece is not _END:
            while not self._pieces:
                yield None
            piece = self._pieces.popleft()
            if piece is not _END and (decoder is None or decoder.codec != piece.codec):
                decoder = PieceDecoder(piece.codec, piece.configuration)
            if decoder and (piece.data or piece is _END):
                yield from decoder.push(piece)
