"""Black bars, for a codec that has only some sizes and cannot state the shape of a pixel."""

from collections.abc import Iterable
from dataclasses import replace

from halfpel.stages.video.frame import Frame, VideoFormat

_BLACK, _NO_COLOUR = 16, 128
_NEAR_ENOUGH = 0.1
"""A shape that is out by less is stretched. So square pixels of CIF's size fill it, though its own are 12:11."""


def inner_format(source: VideoFormat, frame: VideoFormat) -> VideoFormat:
    """The largest part of the `frame` that has the source's shape on the screen."""
    wider = float(
        (source.sample_aspect * source.width / source.height) / (frame.sample_aspect * frame.width / frame.height)
    )
    if abs(wider - 1) < _NEAR_ENOUGH or (source.width, source.height) == (frame.width, frame.height):
        return frame
    width, height = (
        max(4 * round(side / 4), 4) for side in (frame.width * min(wider, 1), frame.height / max(wider, 1))
    )
    return replace(frame, width=width, height=height)


class Letterbox:
    """Puts each frame of an `inner_format` in the middle of a black one."""

    name = "letterbox"

    def __init__(self, format: VideoFormat) -> None:
        self._format = format

    def push(self, inner: Frame) -> Iterable[Frame]:
        frame = Frame.allocate(self._format, inner.time)
        frame.trace = inner.trace
        for plane, own, blank in (
            (frame.y, inner.y, _BLACK),
            (frame.cb, inner.cb, _NO_COLOUR),
            (frame.cr, inner.cr, _NO_COLOUR),
        ):
            top, left = ((outer - side) // 2 for outer, side in zip(plane.shape, own.shape, strict=True))
            plane[:] = blank
            plane[top : top + own.shape[0], left : left + own.shape[1]] = own
        frame.extend_edges()
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()
