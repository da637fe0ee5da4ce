"""How many frames a stream has."""

from contextlib import closing

from halfpel.io.files import STANDARD, Location, check_location
from halfpel.io.sources import is_network
from halfpel.pipeline.codecs.record import Codec, Stages
from halfpel.pipeline.codecs.shared.by_content import DECODER_STAGES, Detector
from halfpel.pipeline.codecs.shared.enhancement import open_layers
from halfpel.pipeline.running.job import results_of, without_warnings
from halfpel.pipeline.running.pace import IN_STEP, LIVE
from halfpel.pipeline.settings.playback import Playback
from halfpel.stages.errors import StreamError
from halfpel.stages.jit.workers import Workers


def count_frames(source: Location, *, enhancement: Location | None = None, program: int | None = None) -> int:
    """How many frames `decode` gives of a stream.

    Only headers are read, unless they leave it open whether frames were lost, or the stream can be read only once.
    """
    check_location("source", source, "save the stream to a file")
    program = Playback.from_options(program=program).program
    if (count := _count(source, enhancement, program, may_skim=True)) is None:
        with without_warnings():
            count = _count(source, enhancement, program, may_skim=False)
    assert count is not None
    return count


def _count(source: Location, enhancement: Location | None, program: int | None, may_skim: bool) -> int | None:
    """None if the headers are not enough."""
    detector, count = _CountingDetector(Workers()), 0
    with open_layers(source, enhancement, detector) as stream:
        is_file = stream.length is not None and source != STANDARD
        stages = [detector.demuxer(program), *detector.counter(may_skim and is_file)]
        with closing(results_of(stream, stages, detector.workers, LIVE if is_network(source) else IN_STEP)) as frames:
            for frame in frames:
                if frame is False:
                    return None
                count += 1
    if not count:
        raise StreamError(f"{stream.name} holds no picture")
    return count


class _CountingDetector(Detector):
    def counter(self, skims: bool) -> Stages:
        """Pieces of a bare stream in, and an item out for each frame, by the cheapest stages that the codec has."""

        def make(codec: Codec) -> Stages:
            stages = (codec.counter if skims else None) or codec.inspector
            return stages(self.workers) if stages else codec.decoder(self.workers, False)

        return self._stages(DECODER_STAGES, make)
