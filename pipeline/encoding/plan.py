"""Which stages make an encoder and a decoder. The blocking API and the trio runner drive the same lists."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from halfpel.io.formats import Demuxer, muxer
from halfpel.io.formats.sound import SoundReceiver, SoundTrack
from halfpel.io.frames import testcard
from halfpel.io.frames.scale import Scale
from halfpel.pipeline.codecs import registry as coding
from halfpel.pipeline.encoding.filters import Filter, FilterStage
from halfpel.pipeline.encoding.steering import Steerer
from halfpel.pipeline.running.job import without_warnings
from halfpel.pipeline.running.loop import AnyStage, Take, drive
from halfpel.pipeline.settings.options import Container, Settings
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.convert import Convert
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import Packet, StreamDescription
from halfpel.stages.video.retime import Retime

WARM_UP_FRAMES = 4
TINY_STREAM = bytes.fromhex(
    "000001b301001013ffffe000000001b5148a00010080000001b80008004000000100000ffff8000001b58ffff34180000001"
    "012394a52220000001000057fffb80000001b5811ff34180000001012270"
)
"""An I and a P picture of one grey macroblock."""
TINY_H264 = bytes.fromhex(
    "000000016742c00ab69ec05a80808320000003002000000791e386540000000168ce3c8000000001658880813fffff0f5fc0"
    "00000001419a083f50"
)
"""The same in H.264."""
SQUARE_ENOUGH = 0.01
"""A new size that misses the picture's shape by less is only rounded: 854x480 for 16:9."""


@dataclass(frozen=True, slots=True)
class Encoding:
    """Pictures from a source in, packets of the container out."""

    description: StreamDescription
    stages: list[AnyStage]


class EncodingPlan:
    """Works out what will be coded, once, and then builds the stages for each pass."""

    def __init__(
        self,
        source: VideoFormat,
        settings: Settings,
        container: Container,
        controls: Controls | None = None,
        filters: Sequence[Filter] = (),
    ) -> None:
        self.settings = settings
        self.workers = Workers(settings.threads)
        self.controls = controls or Controls()
        self._container = container
        self._source = source
        self._wanted = wanted_format(source, settings)
        self.format = coding.coded_format(self._wanted, settings)
        self.steerer = Steerer(self.format, settings)
        self._filters = [FilterStage(function, self.steerer) for function in filters]

    def pictures(self, source_frames: int | None) -> int | None:
        """About how many pictures there will be."""
        counts = [] if source_frames is None else [source_frames / self._source.rate]
        counts += [] if self.settings.frames is None else [self.settings.frames / self._wanted.rate]
        return round(min(counts) * self.format.rate) if counts else None

    def build(
        self,
        *,
        first_pass: "coding.PassLog | None" = None,
        pushed: bool = False,
        sound: SoundTrack | None = None,
        fill: bool = True,
        realtime: bool = False,
    ) -> Encoding:
        """`pushed` is for a caller who brings each picture, may steer it, and will use its memory again.

        Without `fill`, no frame is ever repeated. `realtime` says that the stream is played as it is made, whatever
        its tune.
        """
        settings, format = self.settings, self.format
        stages: list[AnyStage] = [
            Scale(format),
            Convert(format, centred=settings.codec in ("mpeg1", "mjpeg"), copy=pushed or bool(self._filters)),
            *([self.steerer] if pushed or settings.roi is not None else []),
            *self._filters,
            Retime(self._source.rate, self._wanted.rate, fill=fill),
        ]
        if settings.frames is not None:
            stages.append(Take[Frame](settings.frames))
        if format.rate != self._wanted.rate:
            stages.append(Retime(self._wanted.rate, format.rate, fill=fill))
        description, codec = coding.encoding_stages(
            format, settings, self.workers, self.controls, first_pass=first_pass
        )
        return Encoding(
            description,
            [*stages, *codec, muxer(self._container, description, live=settings.live or realtime, sound=sound)],
        )

    def warm_up(self) -> bytes:
        """Load or compile the kernels before a live source starts, on an encoder that is then thrown away.

        Gives its first packet, which has the same headers as the real one will.
        """
        with without_warnings():
            stages = [stage for stage in self.build().stages if stage not in self._filters]
            first, *_ = drive(testcard.frames_of(self.format, WARM_UP_FRAMES), stages)
        assert isinstance(first, Packet)
        return first.data


def wanted_format(source: VideoFormat, settings: Settings) -> VideoFormat:
    """The source's format as the options change it. A new size keeps the picture's shape on the screen."""
    width, height = settings.size or (source.width, source.height)
    aspect = source.sample_aspect * Fraction(source.width * height, source.height * width)
    if settings.size and abs(aspect - 1) < SQUARE_ENOUGH:
        aspect = Fraction(1)
    order = source.field_order
    if settings.interlaced is False or settings.codec == "mpeg1":
        order = "progressive"
    elif settings.interlaced and order == "progressive":
        order = "top"
    rate = settings.fps or source.rate
    return replace(
        source, width=width, height=height, rate=rate, sample_aspect=aspect, chroma=settings.chroma, field_order=order
    )


def decoding_stages(
    workers: Workers, *, sound: SoundReceiver | None = None, program: int | None = None, strict: bool = False
) -> list[AnyStage]:
    """Pieces of any container in, frames out."""
    return [Demuxer(program, sound=sound), *coding.decoding_stages(workers, strict=strict)]


def warm_up_decoder(workers: Workers, codec: str = "mpeg2") -> None:
    """Load or compile the kernels before a live stream starts, so that its first pictures do not pile up."""
    for _ in drive([Packet(TINY_H264 if codec == "h264" else TINY_STREAM)], decoding_stages(workers)):
        pass
    coding.load_decoder_kernels(codec)
