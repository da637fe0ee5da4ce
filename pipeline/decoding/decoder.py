"""A decoder for the caller's own loop. It needs no trio, and gives the same frames as the runner."""

from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.pipeline.running.borders import stamp_fault
from halfpel.pipeline.running.loop import Chain
from halfpel.pipeline.running.pushing import Pushed
from halfpel.pipeline.settings.playback import Playback
from halfpel.pipeline.settings.values import parse_rate
from halfpel.stages.errors import HalfpelError, SettingError
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet

Chunk = bytes | bytearray | memoryview | Packet


class Decoder:
    """Decodes a bare, program or transport stream, or fragmented MP4, that comes in chunks of any size."""

    def __init__(self, *, strict: bool = False, program: int | None = None, threads: int | None = None) -> None:
        playback = Playback.from_options(strict=strict, program=program, threads=threads)
        detector = Detector(Workers(playback.threads))
        chain = Chain([detector.demuxer(playback.program), *detector.decoder(strict=playback.strict)])
        self._stages = Pushed("Decoder", chain, survive=lambda failure, _: isinstance(failure, HalfpelError))

    def push(self, chunk: Chunk) -> list[Frame]:
        """The frames that are due, in display order. They are read-only, since later ones are predicted from them.

        The `pts` of a packet of bare video comes back with the first picture that starts in it. Where a layer is
        a stream of its own, push its pictures whole, as packets with their `layer`, in the order of decoding.
        """
        return self._stages.push(lambda: as_piece(chunk))

    def flush(self) -> list[Frame]:
        """The stream has ended: give the frames that were still held."""
        return self._stages.flush()


def as_piece(chunk: Chunk) -> Packet:
    """A packet of our own, with a trace of its own."""
    data = chunk.data if isinstance(chunk, Packet) else chunk
    piece = Packet(data if isinstance(data, bytes) else memoryview(data).tobytes())
    if isinstance(chunk, Packet):
        if fault := stamp_fault(chunk):
            raise SettingError(f"a packet's {fault}")
        piece.pts, piece.dts = (None if stamp is None else int(stamp) for stamp in (chunk.pts, chunk.dts))
        piece.rate, piece.is_hidden = None if chunk.rate is None else parse_rate(chunk.rate), bool(chunk.is_hidden)
        piece.after_loss, piece.ends_picture = bool(chunk.after_loss), bool(chunk.ends_picture)
        piece.layer = int(bool(chunk.layer))
    return piece
