"""Hands on the first sound stream of a program stream."""

from halfpel.io.formats import pes
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.sound import tell_codec_is_foreign, tell_tracks_are_left_out
from halfpel.io.formats.sound_frames import AC3_SYNC, aac_framing
from halfpel.io.formats.ts.sound_types import BY_TYPE, FOREIGN
from halfpel.stages.errors import StreamError

_SUBSTREAMS = {
    **dict.fromkeys(range(0x80, 0x88), ("ac3", 4)),
    **dict.fromkeys((*range(0x88, 0x90), *range(0x98, 0xA0)), ("dts", 4)),
    **dict.fromkeys(range(0x90, 0x98), (FOREIGN, 0)),  # SDDS
    **dict.fromkeys(range(0xA0, 0xB0), ("pcm_dvd", 4)),
    **dict.fromkeys(range(0xB0, 0xC0), ("truehd", 5)),
    **dict.fromkeys(range(0xC0, 0xD0), ("eac3", 4)),
}
"""Of a DVD's or HD DVD's private stream, by a payload's first byte: the codec, and the bytes before its data."""
_BARE_AC3 = AC3_SYNC[0]
"""Some recorders write AC-3 with no substream's header."""
_PROGRAM_INFO = 8
"""Where the length of the program's descriptors lies in a stream map."""


class FirstSound:
    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self._mapped: dict[int, str] = {}
        """The codecs that a stream map has named, by stream id."""
        self._chosen: tuple[int, int] | None = None
        self._codec = ""
        self._has_told = False

    def read_map(self, packet: bytes) -> None:
        """H.222.0 2.5.4.1. Cameras have one, since their sound is seldom MPEG's."""
        start = _PROGRAM_INFO + 2 + int.from_bytes(packet[_PROGRAM_INFO : _PROGRAM_INFO + 2])
        entries = packet[start + 2 : start + 2 + int.from_bytes(packet[start : start + 2])]
        while len(entries) >= 4:
            self._mapped[entries[1]] = BY_TYPE.get(entries[0], FOREIGN)
            entries = entries[4 + int.from_bytes(entries[2:4]) :]

    def read(self, packet: bytes) -> None:
        """A PES packet of an audio stream, or of the first private stream."""
        try:
            header = pes.parse_header(packet)
        except StreamError:
            return
        if header is None or header.scrambled or header.size == len(packet):
            return
        stream, payload = packet[3], packet[header.size :]
        if stream != pes.PRIVATE_STREAM:
            self._take((stream, 0), self._mapped.get(stream) or aac_framing(payload) or "mp2", payload, header.pts)
        elif payload.startswith(AC3_SYNC) or self._chosen == (stream, _BARE_AC3):
            self._take((stream, _BARE_AC3), "ac3", payload, header.pts)
        elif payload[0] in _SUBSTREAMS:
            codec, skipped = _SUBSTREAMS[payload[0]]
            self._take((stream, payload[0]), codec, payload[skipped:], header.pts)

    def _take(self, stream: tuple[int, int], codec: str, data: bytes, pts: int | None) -> None:
        if self._chosen is None and codec != FOREIGN:
            self._chosen, self._codec = stream, codec
        if stream == self._chosen:
            self._pieces.sound(data, pts, self._codec)
        elif not self._has_told:
            self._has_told = True
            (tell_tracks_are_left_out if self._chosen else tell_codec_is_foreign)()
