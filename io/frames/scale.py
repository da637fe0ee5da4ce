"""The stage that brings any picture to the size and chroma format that is to be coded."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from halfpel.io.source import Captured, Picture, check_size
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.image import Image


class Scale:
    """Pictures that fit pass untouched, and only the others need PyAV. Without a `target`, the first frame is it."""

    name = "scale"

    def __init__(self, target: VideoFormat | None = None) -> None:
        self._target = target
        self._first_size: tuple[int, int] | None = None
        self._told = False
        self._kind: object = None
        self._fit: Callable[[Captured], Frame | Image] | None = None

    def push(self, picture: Picture) -> Iterable[Frame | Image]:
        if self._target is None:
            assert isinstance(picture, Frame)
            self._target = picture.format
        size = _size(picture)
        self._watch(size, self._target)
        if isinstance(picture, Captured):
            return (self._fitted(picture, self._target),)
        if size == (self._target.width, self._target.height) and (
            isinstance(picture, Image) or picture.format.chroma == self._target.chroma
        ):
            return (picture,)
        from halfpel.io.frames.avframes import to_av

        return (self._fitted(Captured(to_av(picture), picture.time, trace=picture.trace), self._target),)

    def flush(self) -> Iterable[Frame | Image]:
        return ()

    def _watch(self, size: tuple[int, int], target: VideoFormat) -> None:
        self._first_size = self._first_size or size
        if size != self._first_size and not self._told:
            self._told = True
            notices.warning("the picture size changes to %dx%d; scaling to %dx%d", *size, target.width, target.height)

    def _fitted(self, picture: Captured, target: VideoFormat) -> Frame | Image:
        frame = picture.frame
        kind = frame.width, frame.height, frame.format.name, frame.colorspace, frame.color_range, picture.upright
        if kind != self._kind or self._fit is None:
            self._kind, self._fit = kind, _fitter(picture, target)
        return self._fit(picture)


def _size(picture: Picture) -> tuple[int, int]:
    if isinstance(picture, Image):
        return picture.pixels.shape[1], picture.pixels.shape[0]
    frame = picture.frame if isinstance(picture, Captured) else picture
    return frame.width, frame.height


def _fitter(model: Captured, target: VideoFormat) -> Callable[[Captured], Frame | Image]:
    """The cheapest way for all pictures like `model`."""
    import av

    from halfpel.io.frames import avframes

    first = model.frame
    check_size("a frame", first.width, first.height)
    is_rgb = avframes.is_rgb(first)
    format = replace(target, colour=avframes.colour_of(first))
    usable = ("rgb24", "bgr24") if is_rgb else (avframes.PIXEL_FORMATS[target.chroma],)
    fits = (
        (first.width, first.height) == (target.width, target.height)
        and first.format.name in usable
        and (is_rgb or first.color_range != avframes.FULL_RANGE)
        and first.planes[0].line_size > 0
        and not model.upright
    )
    try:
        rescale = None if fits else avframes.Rescaler(first, model.upright, target)
    except av.FFmpegError as error:
        raise HalfpelError(f"cannot convert {first.format.name} frames: {error.strerror}") from error

    def fit(picture: Captured) -> Frame | Image:
        frame = rescale(picture.frame) if rescale else picture.frame
        if is_rgb:
            return avframes.view_image(frame, picture.time, picture.trace)
        return avframes.view_frame(frame, format, picture.time, picture.trace)

    return fit
