"""The stage that takes any container apart."""

from dataclasses import replace

from halfpel.io.formats.mux import Container
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.ps.demux import ProgramDemuxer
from halfpel.io.formats.recognise import (
    H264_SETS,
    LONGEST_SIGNATURE,
    SEQUENCE_HEADER,
    Layout,
    Recogniser,
    refuse_other_codecs,
)
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.formats.ts.demux import TransportDemuxer
from halfpel.stages.errors import SettingError
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet


class Demuxer:
    """Pieces of any size of an elementary, program or transport stream in; pieces of its video out, at once.

    A piece has a `pts` where a PES packet with one starts. Timestamps keep the stream's origin, and run on across
    wraps and jumps. Where video is known to be missing, a `sequence_error_code` stands in its place. `sound` is called
    with the pieces of the program's first sound stream.
    """

    name = "demux"

    def __init__(self, program: int | None = None, *, sound: SoundReceiver | None = None) -> None:
        self.container: Container | None = None
        """Known once enough has been pushed."""
        self._program = program
        self._pieces = Pieces(sound)
        self._recogniser = Recogniser()
        self._reader: TransportDemuxer | ProgramDemuxer | None = None
        self._first = Packet(b"")
        self._unidentified: bytes | None = b""
        """The end of the video so far, until a sequence header has shown it to be ours."""

    @property
    def losses(self) -> int:
        """Places where video was found to be missing."""
        return self._pieces.losses

    @property
    def jumps(self) -> int:
        """Places where the timestamps were made to run on."""
        return self._pieces.timeline.jumps

    @property
    def program(self) -> int | None:
        """The number of the program being read, in a transport stream with tables."""
        return self._reader.program if isinstance(self._reader, TransportDemuxer) else None

    def push(self, piece: Packet, /) -> list[Packet]:
        if self.container == "es":
            return [piece]
        if self._reader:
            self._reader.push(piece.data)
            return self._take(piece.trace)
        if not self._recogniser.held:
            self._first = piece
        layout = self._recogniser.push(piece.data)
        return self._begin(layout, piece.trace) if layout else []

    def flush(self) -> list[Packet]:
        pieces = [] if self.container else self._begin(self._recogniser.conclude(), Trace())
        if self._reader:
            self._reader.flush()
            pieces += self._take(Trace())
        return pieces

    def _begin(self, layout: Layout, trace: Trace) -> list[Packet]:
        if self._program is not None and layout.container != "ts":
            raise SettingError("only a transport stream has programs to choose from; leave out --program")
        self.container = layout.container
        data = bytes(self._recogniser.held[layout.start :])
        self._recogniser.held.clear()
        if layout.container == "es":
            return [replace(self._first, data=data, trace=trace)]
        if layout.container == "ts":
            self._reader = TransportDemuxer(self._pieces, layout.stride, self._program)
        else:
            self._reader = ProgramDemuxer(self._pieces)
        self._reader.push(data)
        return self._take(trace)

    def _take(self, trace: Trace) -> list[Packet]:
        pieces = self._pieces.take(trace)
        if self._unidentified is not None:
            video = self._unidentified + b"".join(piece.data for piece in pieces)
            header = SEQUENCE_HEADER.search(video) or H264_SETS.search(video)
            refuse_other_codecs(video[: header.start()] if header else video)
            self._unidentified = None if header else video[-LONGEST_SIGNATURE:]
        return pieces
