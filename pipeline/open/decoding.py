"""The stages of `Pipeline.decoder`, and the borders between them."""

from collections.abc import Callable
from typing import Any

from halfpel.pipeline.codecs.shared.by_content import DECODER_STAGES, Detector
from halfpel.pipeline.decoding.decoder import as_piece
from halfpel.pipeline.open.frames import DecodedFrames
from halfpel.pipeline.open.items import CodedPicture
from halfpel.pipeline.running.borders import Border, Packets, Sealed, Unmakeable
from halfpel.pipeline.running.loop import AnyStage
from halfpel.pipeline.running.pace import IN_STEP
from halfpel.pipeline.running.pipeline import Wiring
from halfpel.pipeline.settings.playback import Playback
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.lending import lent


class DecoderWiring(Wiring):
    names = "demux", *DECODER_STAGES
    source_name = "source"
    pace = IN_STEP

    def __init__(self, playback: Playback) -> None:
        self._playback, self.workers = playback, Workers(playback.threads)
        self._detector = Detector(self.workers)

    def intake(self, item: Any, *, copy: bool) -> Any:
        return as_piece(item)

    def stages(self) -> list[AnyStage]:
        return [self._detector.demuxer(self._playback.program), *self._detector.decoder(strict=self._playback.strict)]

    def view(self, after: str | None) -> Callable[[Any], Any]:
        if after == "entropy":
            return self._coded
        if after == "reconstruct":  # `reorder` gives the frame its time, so the user gets one that stays as it is
            return lambda decoded: lent(getattr(decoded, "frame", decoded))
        return lambda item: item

    def is_private(self, after: str) -> bool:
        return after in ("entropy", "reconstruct")

    def border(self, before: str | None, after: str) -> Border:
        show = self.view(before)
        if not self.is_private(after):
            return Packets(show) if after == "demux" else DecodedFrames(show)
        if before != after:
            return Unmakeable(show, after, self.names[self.names.index(after) + 1])
        return Sealed(show, "coded picture" if after == "entropy" else "frame")

    def _coded(self, coded: Any) -> CodedPicture:
        codec = self._detector.codec
        assert codec is not None
        return CodedPicture(coded, codec.maps, codec.title)
