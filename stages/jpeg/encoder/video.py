"""The stages that encode Motion JPEG: each frame becomes a JPEG file of its own, and they follow one another."""

from collections.abc import Iterable

from halfpel.stages.errors import SettingError
from halfpel.stages.jpeg.encoder.coded import CodedPicture
from halfpel.stages.jpeg.encoder.entropy import write_file
from halfpel.stages.jpeg.encoder.from_frame import from_frame
from halfpel.stages.jpeg.encoder.methods import Method
from halfpel.stages.jpeg.encoder.rate import LinkFit, RateControl
from halfpel.stages.jpeg.encoder.transform import dct_layout, transform
from halfpel.stages.jpeg.syntax import metadata
from halfpel.stages.video.blocks.own_quantiser import Quantise
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet


class Transform:
    """Frames in, coded pictures out: the DCT and the quantiser.

    `scale` is that of the quantisation tables, in percent, or else the rate control that chooses it. Rate control
    needs each picture's true size at once, so then the bytes are written here and travel with the picture. So does
    a `link`, while it has a budget.
    """

    name = "transform"

    def __init__(
        self,
        format: VideoFormat,
        method: Method,
        scale: float | RateControl,
        quantiser: Quantise | None = None,
        link: LinkFit | None = None,
    ) -> None:
        self._layout = dct_layout(format.width, format.height, format.chroma)
        self._method, self._scale, self._quantiser, self._link = method, scale, quantiser, link
        self._writer = Entropy(format, method)

    def push(self, frame: Frame, /) -> Iterable[CodedPicture]:
        steering = frame.steering
        if steering is not None and (steering.q_map is not None or steering.importance is not None):
            raise SettingError("JPEG has one quantiser for a whole picture, so it takes no q_map or importance")
        samples = from_frame(frame, self._layout)

        def quantised(scale: float) -> CodedPicture:
            return transform(samples, self._layout, self._method, scale, self._quantiser)

        def written(scale: float) -> CodedPicture:
            coded = quantised(scale)
            coded.data = self._writer.write(coded)
            return coded

        fitted = self._link.fitted(written) if self._link else None
        if isinstance(self._scale, RateControl):
            coded = self._scale.code(fitted or written, self._link)
        else:
            coded = (fitted or quantised)(self._scale)
        coded.pts, coded.trace = round(frame.time * CLOCK), frame.trace
        return (coded,)

    def flush(self) -> Iterable[CodedPicture]:
        return ()


class Entropy:
    """Coded pictures in, packets out: each is a whole JPEG file."""

    name = "entropy"

    def __init__(self, format: VideoFormat, method: Method) -> None:
        pixel_shape = format.sample_aspect.limit_denominator(1000).as_integer_ratio()
        self._description = metadata.jfif_segment(pixel_shape, per_inch=False) + metadata.rate_segment(format.rate)
        self._fitted = method.fitted_codes

    def push(self, coded: CodedPicture, /) -> Iterable[Packet]:
        data = coded.data or self.write(coded)
        return (Packet(data, coded.pts, coded.pts, coded.type, keyframe=True, trace=coded.trace),)

    def flush(self) -> Iterable[Packet]:
        return ()

    def write(self, coded: CodedPicture) -> bytes:
        return write_file(coded, self._description, fitted=self._fitted)
