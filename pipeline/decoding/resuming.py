"""`decode --reconnect`: one stream's timestamps for one sender after another, with the gaps between them."""

from collections.abc import Sequence
from time import perf_counter

from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.demux import Demuxer
from halfpel.io.formats.sound import MOST_QUEUED, SoundPacket, SoundReceiver
from halfpel.io.formats.steadiness import LONGEST_GAP
from halfpel.io.ingest.resumed import Break
from halfpel.io.ingest.timeline import Timeline
from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.stages.errors import StreamError
from halfpel.stages.video.packet import CLOCK, Packet

SHORTEST_GAP = 0.04
"""Seconds."""


class ResumingDetector(Detector):
    def demuxer(self, program: int | None = None, sound: SoundReceiver | None = None) -> Demuxer:
        return _Resuming(list(self.codecs), program, sound)


class _Resuming(Demuxer):
    """Starts afresh at each `Break`."""

    def __init__(self, carriages: Sequence[Carriage], program: int | None, sound: SoundReceiver | None) -> None:
        self._heard: list[SoundPacket] = []
        self._receiver, self._timeline = sound, Timeline(SHORTEST_GAP, LONGEST_GAP, is_live=True, is_prompt=False)
        self._begin_with(carriages, program)

    def push(self, piece: Packet, /) -> list[Packet]:
        if not isinstance(piece, Break):
            self._has_bytes = True
            return self._restamped(super().push(piece))
        try:
            pieces = self.flush()
        except StreamError:  # the sender left before it had said what it sends
            pieces = []
        self._begin_with(self._carriages, self._program)
        return [*pieces, Packet(b"", ends_picture=True)]

    def flush(self) -> list[Packet]:
        return self._restamped(super().flush()) if self._has_bytes else []

    def _begin_with(self, carriages: Sequence[Carriage], program: int | None) -> None:
        super().__init__(carriages, program, sound=self._receiver and self._heard.append)
        self._has_bytes, self._jumps = False, 0
        self._heard.clear()
        self._timeline.restart()

    def _restamped(self, pieces: list[Packet]) -> list[Packet]:
        timeline, now = self._timeline, perf_counter()
        if self.jumps != self._jumps:  # a sender of datagrams may start again without an end
            self._jumps = self.jumps
            timeline.restart()
        for piece in pieces:
            if piece.pts is not None:
                pts = round(timeline.picture(piece.pts / CLOCK, now, is_reordered=True) * CLOCK)
                piece.pts, piece.dts = pts, None if piece.dts is None else piece.dts + pts - piece.pts
        if timeline.is_anchored and self._receiver:
            for sound in self._heard:
                time = None if sound.pts is None else round(timeline.sound(sound.pts / CLOCK, now) * CLOCK)
                self._receiver(sound._replace(pts=time))
            self._heard.clear()
        del self._heard[:-MOST_QUEUED]
        return pieces
