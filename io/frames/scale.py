"""The stage that turns and crops any picture, and gives it the size, chroma format, depth and range that are wanted."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

from halfpel.io.source import Captured, Picture, Window, check_size
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.image import Image

_PLANAR = re.compile(r"yuvj?(4\d\d)p(\d*)")


class Scale:
    """Pictures that fit pass untouched, and only the others need PyAV.

    They are turned upright, unless the `target` keeps their tag.
    """

    name = "scale"

    def __init__(self, target: VideoFormat, window: Window | None = None) -> None:
        self._target, self._window = target, window
        self._first_size: tuple[int, int] | None = None
        self._told = False
        self._samplings: set[tuple[str, int]] = set()
        self._kind: object = None
        self._fit: Callable[[Captured], Frame | Image] | None = None

    def push(self, picture: Picture) -> Iterable[Frame | Image]:
        size, target = _size(picture), self._target
        self._watch(size, target)
        if isinstance(picture, Captured):
            return (self._fitted(picture, target),)
        if isinstance(picture, Frame):
            self._watch_sampling(picture.format.chroma, picture.bit_depth)
        fits = self._window is None and size == (target.width, target.height)
        if fits and (isinstance(picture, Image) or _layout(picture.format) == _layout(target)):
            return (picture if isinstance(picture, Image) else picture.at_depth(target.bit_depth),)
        from halfpel.io.frames.avframes import captured

        return (self._fitted(captured(picture), target),)

    def flush(self) -> Iterable[Frame | Image]:
        return ()

    def _watch(self, size: tuple[int, int], target: VideoFormat) -> None:
        self._first_size = self._first_size or size
        if size != self._first_size and not self._told:
            self._told = True
            notices.warning("the picture size changes to %dx%d; scaling to %dx%d", *size, target.width, target.height)

    def _watch_sampling(self, chroma: str, depth: int) -> None:
        if (chroma, depth) not in self._samplings:
            own, wanted = _sampling(chroma, depth), _sampling(self._target.chroma, self._target.bit_depth)
            if self._samplings and own != wanted:
                notices.warning("the samples change to %s; converting to %s", own, wanted)
            self._samplings.add((chroma, depth))

    def _fitted(self, picture: Captured, target: VideoFormat) -> Frame | Image:
        frame = picture.frame
        kind = frame.width, frame.height, frame.format.name, frame.colorspace, frame.color_range, picture.orientation
        if kind != self._kind or self._fit is None:
            self._kind, self._fit = kind, _fitter(picture, self._window, target)
            if found := _PLANAR.match(frame.format.name):
                self._watch_sampling(found[1], int(found[2] or 8))
        return self._fit(picture)


def _layout(format: VideoFormat) -> object:
    return format.chroma, format.colour.full_range, format.rotation, format.mirrored


def _sampling(chroma: str, depth: int) -> str:
    return f"{depth}-bit {':'.join(chroma)}"


def _size(picture: Picture) -> tuple[int, int]:
    if isinstance(picture, Image):
        return picture.pixels.shape[1], picture.pixels.shape[0]
    frame = picture.frame if isinstance(picture, Captured) else picture
    return frame.width, frame.height


def _fitter(model: Captured, window: Window | None, target: VideoFormat) -> Callable[[Captured], Frame | Image]:
    """The cheapest way for all pictures like `model`."""
    import av

    from halfpel.io.frames import avframes

    first = model.frame
    check_size("a frame", first.width, first.height)
    is_rgb = avframes.is_rgb(first)
    colour = replace(avframes.colour_of(first), full_range=target.colour.full_range)
    # The scaler works at the greater depth, since it would dither where we round.
    format = replace(target, colour=colour, bit_depth=max(target.bit_depth, avframes.depth_of(first)))
    orientation = (0, False) if target.rotation or target.mirrored else model.orientation
    usable = ("rgb24", "bgr24") if is_rgb else (avframes.pixel_format_of(format),)
    fits = (
        (first.width, first.height) == (target.width, target.height)
        and first.format.name in usable
        and (is_rgb or (first.color_range == avframes.FULL_RANGE) == target.colour.full_range)
        and first.planes[0].line_size > 0
        and not (any(orientation) or window)
    )
    if (name := first.format.name).startswith("yaf32") or (first.format.is_bayer and first.height < 2):
        raise HalfpelError(f"cannot convert {name} frames of {first.width}x{first.height}")  # FFmpeg would abort
    try:
        rescale = None if fits else avframes.Rescaler(first, orientation, window, format)
    except av.FFmpegError as error:
        raise HalfpelError(f"cannot convert {first.format.name} frames: {error.strerror}") from error

    def fit(picture: Captured) -> Frame | Image:
        frame = rescale(picture.frame) if rescale else picture.frame
        if is_rgb:
            return avframes.view_image(frame, picture.time, picture.trace)
        return avframes.view_frame(frame, format, picture.time, picture.trace).at_depth(target.bit_depth)

    return fit
