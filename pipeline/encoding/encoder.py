"""An encoder and a decoder for the caller's own loop. They need no trio, and give the same bytes as the runner."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from halfpel.io.source import Captured, Picture
from halfpel.pipeline.encoding.filters import Filter
from halfpel.pipeline.encoding.plan import EncodingPlan, decoding_stages
from halfpel.pipeline.encoding.steering import MotionSearch
from halfpel.pipeline.running.loop import Chain
from halfpel.pipeline.settings.options import (
    CONTAINERS,
    Container,
    Playback,
    Settings,
    one_of,
    parse_bits,
    whole,
    with_implied_codec,
)
from halfpel.stages.errors import HalfpelError, SettingError
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.image import FROM_RGB, Image, Layout
from halfpel.stages.video.packet import Packet

if TYPE_CHECKING:
    import av


class Encoder:
    """Encodes images of `width` by `height`, each one `1 / fps` after the last.

    `layout` says how to read arrays of three channels, and `format` names the container. The other options are those
    of `halfpel encode`.
    """

    def __init__(
        self,
        width: int,
        height: int,
        fps: object = 30,
        *,
        layout: Layout = "rgb",
        format: Container = "es",
        filters: Sequence[Filter] = (),
        **options: Any,
    ) -> None:
        self._settings = Settings.from_options(fps=fps, **with_implied_codec(format, options))
        if self._settings.two_pass or self._settings.frames:
            raise SettingError("an Encoder codes each image once, as it is pushed; two_pass and frames need encode()")
        if self._settings.fps is None:
            raise SettingError("an Encoder needs fps, the number of images in a second")
        one_of("layout", layout, ("rgb", "bgr", "grey"))
        one_of("format", format, CONTAINERS)
        self._layout, self._container, self._filters = layout, format, tuple(filters)
        self._source = VideoFormat(
            whole("width", width, 1), whole("height", height, 1), self._settings.fps, colour=FROM_RGB
        )
        self._plan = EncodingPlan(self._source, self._settings, format, filters=self._filters)
        self._chain = Chain(self._plan.build(pushed=True).stages)
        self._planned, self._count = self._source, 0
        self._flushed = False

    def push(
        self,
        image: "NDArray[np.uint8] | av.VideoFrame | Frame",
        *,
        q_map: ArrayLike | None = None,
        importance: ArrayLike | None = None,
        motion: ArrayLike | MotionSearch | None = None,
        keyframe: bool = False,
    ) -> list[Packet]:
        """The packets that are ready. The image and the arrays are copied, so their memory may be used again at once.

        `q_map` holds an exact quantiser for each macroblock. `importance` is a mask from 0 to 1 at any resolution.
        `motion` holds candidate vectors at any resolution, as x and y in pixels from this image to the one before; or
        it is a function of a frame and a reference that gives such vectors, and replaces the motion search.
        `keyframe` makes this a picture at which a receiver can start.
        """
        if self._flushed:
            raise HalfpelError("this Encoder has been flushed; make a new one")
        picture, format = self._picture(image, float(self._count / self._source.rate))
        if self._count == 0 and format != self._planned:  # only the first image tells the colour tags and the like
            self._planned = format
            self._plan = EncodingPlan(format, self._settings, self._container, self._plan.controls, self._filters)
            self._chain = Chain(self._plan.build(pushed=True).stages)
        if q_map is not None or importance is not None or motion is not None or keyframe is not False:
            asked = {"q_map": q_map, "importance": importance, "motion": motion, "keyframe": keyframe}
            self._plan.steerer.next = self._plan.steerer.read(asked, image=self._source)
        self._count += 1
        return list(self._chain.push(picture))

    def flush(self) -> list[Packet]:
        """End the stream, and give the packets that were still held."""
        flushed, self._flushed = self._flushed, True
        return [] if flushed else list(self._chain.flush())

    def request_keyframe(self) -> None:
        """Ask for a picture at which a new receiver can start. Any thread may call this."""
        self._plan.controls.request_keyframe()

    @property
    def bitrate(self) -> int | None:
        """Set it to change the rate of an encoder that was made with a `bitrate`."""
        return self._plan.controls.bitrate or self._settings.bitrate

    @bitrate.setter
    def bitrate(self, value: int | str) -> None:
        if self._settings.bitrate is None:
            raise SettingError("only an Encoder that was made with a bitrate can change it")
        self._plan.controls.bitrate = parse_bits("bitrate", value)

    def _picture(self, image: Any, time: float) -> tuple[Picture, VideoFormat]:
        if isinstance(image, Frame):
            _check_planes(image)
            self._check_size(image.width, image.height)
            frame = Frame(image.y, image.cb, image.cr, image.format, time)
            return frame, replace(image.format, rate=self._source.rate)
        if "av" in sys.modules and isinstance(image, sys.modules["av"].VideoFrame):
            from halfpel.io.frames.avframes import colour_of

            self._check_size(image.width, image.height)
            return Captured(image, time), replace(self._source, colour=colour_of(image))
        pixels = np.asarray(image)
        if pixels.ndim == 3 and pixels.shape[2] == 1:
            pixels = pixels[..., 0]
        channels = () if pixels.ndim == 2 or self._layout == "grey" else (3,)
        if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] != channels:
            raise SettingError(
                "an image must be a Frame, an av.VideoFrame, or a uint8 array of (height, width, 3) or, if grey, "
                f"(height, width); this {type(image).__name__} holds {pixels.dtype} of {pixels.shape}"
            )
        self._check_size(pixels.shape[1], pixels.shape[0])
        return Image(pixels, self._layout if channels else "grey", time), self._source

    def _check_size(self, width: int, height: int) -> None:
        if (width, height) != (self._source.width, self._source.height):
            expected = f"{self._source.width}x{self._source.height}"
            raise SettingError(f"the image is {width}x{height}, but this Encoder was made for {expected}")


def _check_planes(frame: Frame) -> None:
    luma = frame.height, frame.width
    shapes = luma, *2 * [frame.format.chroma_shape(*luma)]
    for name, plane, shape in zip(("y", "cb", "cr"), (frame.y, frame.cb, frame.cr), shapes, strict=True):
        if plane.shape != shape or plane.dtype != np.uint8:
            raise SettingError(f"this frame's {name} must be uint8 of {shape}, not {plane.dtype} of {plane.shape}")


class Decoder:
    """Decodes an elementary, program or transport stream that comes in chunks of any size."""

    def __init__(self, *, strict: bool = False, program: int | None = None, threads: int | None = None) -> None:
        playback = Playback.from_options(strict=strict, program=program, threads=threads)
        self._chain = Chain(
            decoding_stages(Workers(playback.threads), program=playback.program, strict=playback.strict)
        )
        self._flushed = False

    def push(self, chunk: bytes | bytearray | memoryview | Packet) -> list[Frame]:
        """The frames that are due, in display order. They are read-only, since later ones are predicted from them."""
        if self._flushed:
            raise HalfpelError("this Decoder has been flushed; make a new one")
        data = chunk.data if isinstance(chunk, Packet) else chunk
        return list(self._chain.push(Packet(data if isinstance(data, bytes) else memoryview(data).tobytes())))

    def flush(self) -> list[Frame]:
        """The stream has ended: give the frames that were still held."""
        flushed, self._flushed = self._flushed, True
        return [] if flushed else list(self._chain.flush())
