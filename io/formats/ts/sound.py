"""Hands on one of a program's sound streams."""

from collections.abc import Sequence

from halfpel.io.formats import pes
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.sound import tell_codec_is_foreign, tell_tracks_are_left_out
from halfpel.io.formats.sound_frames import FRAMED, aac_framing, codec_of, frames_of
from halfpel.io.formats.ts.sound_types import BY_CONTENT, FOREIGN
from halfpel.io.formats.ts.tables import Entry

LONGEST_PACKET = 1 << 18
"""Bytes of a PES packet that does not give its length."""
_MOST_TRIES = 32
"""PES packets in which a stream must show its codec. Not all of them start with a frame that tells."""


class ProgramSound:
    """The first stream that the PMT lists as sound. If there is none, the first private stream that proves to be."""

    def __init__(self, pieces: Pieces, entries: Sequence[Entry]) -> None:
        known = [entry for entry in entries if entry.sound.codec not in (None, FOREIGN)]
        certain = [entry for entry in known if entry.sound.is_certain]
        self.streams = {entry.pid: SoundStream(self, entry) for entry in certain[:1] or known}
        self._pieces, self._failures = pieces, 0
        self._chosen: SoundStream | None = None
        has_foreign = any(entry.sound.codec == FOREIGN for entry in entries)
        if len(certain) + has_foreign > 1:
            tell_tracks_are_left_out()
        elif has_foreign and not known:
            tell_codec_is_foreign()

    def take(self, stream: "SoundStream", payload: bytes, pts: int | None) -> None:
        if stream.codec == BY_CONTENT:
            self._failures += 1
            if self._failures == _MOST_TRIES and self._chosen is None:
                tell_codec_is_foreign()
            return
        self._chosen = self._chosen or stream
        if stream is self._chosen:
            for data, configuration in frames_of(stream.codec, payload, stream.configuration):
                self._pieces.sound(data, pts, stream.codec, configuration)
                pts = None

    def flush(self) -> None:
        for stream in self.streams.values():
            stream.end()
        if self._chosen is None and 0 < self._failures < _MOST_TRIES:
            tell_codec_is_foreign()


class SoundStream:
    """Collects the payload of each PES packet of one PID."""

    def __init__(self, program: ProgramSound, entry: Entry) -> None:
        self.codec, self.configuration = entry.sound.codec or BY_CONTENT, entry.sound.configuration
        self._program = program
        self._header: pes.Header | None = None
        self._payload = bytearray()
        self._is_first = True

    def start(self, header: pes.Header) -> None:
        self.end()
        self._header = None if header.scrambled else header

    def add(self, data: bytes) -> None:
        if self._header is not None:
            size = self._header.payload_size or LONGEST_PACKET
            self._payload += data[: size - len(self._payload)]
            if len(self._payload) == size:
                self.end()

    def lose(self) -> None:
        """A parser finds the next frame by itself. Without one, the rest of the packet would be noise."""
        if self.codec in FRAMED:
            self.end()

    def end(self) -> None:
        header, payload, self._header = self._header, bytes(self._payload), None
        self._payload.clear()
        if header is None or not payload:
            return
        if self.codec == BY_CONTENT:
            self.codec = codec_of(payload) or BY_CONTENT
        elif self._is_first and self.codec in ("mp2", "aac", "aac_latm"):  # senders confuse these
            self.codec = aac_framing(payload) or self.codec
        self._is_first = False
        self._program.take(self, payload, header.pts)
