"""Between PyAV's frames and ours."""

from fractions import Fraction

import av
import numpy as np
from av.video.plane import VideoPlane

from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import UNSPECIFIED, Colour, FieldOrder, Frame, Plane, VideoFormat
from halfpel.stages.video.image import FROM_RGB, Image

LIMITED_RANGE, FULL_RANGE = 1, 2
PIXEL_FORMATS = {"420": "yuv420p", "422": "yuv422p", "rgb": "rgb24", "bgr": "bgr24", "grey": "gray"}


def is_rgb(frame: av.VideoFrame) -> bool:
    return frame.format.is_rgb or frame.format.has_palette


def colour_of(frame: av.VideoFrame) -> Colour:
    """The tags that the frame will have as YCbCr. Zero and three are reserved, or mean RGB."""
    if is_rgb(frame):
        return FROM_RGB
    tags = frame.color_primaries, frame.color_trc, frame.colorspace
    return Colour(*(UNSPECIFIED if tag in (0, 3) else int(tag) for tag in tags))


def samples(plane: VideoPlane, channels: int = 1) -> Plane:
    """A view that keeps the frame alive."""
    memory = np.frombuffer(plane, np.uint8)  # type: ignore[call-overload]
    if channels == 1:
        return np.ndarray((plane.height, plane.width), np.uint8, memory, strides=(plane.line_size, 1))
    return np.ndarray((plane.height, plane.width, channels), np.uint8, memory, strides=(plane.line_size, channels, 1))


def view_frame(frame: av.VideoFrame, format: VideoFormat, time: float, trace: Trace) -> Frame:
    y, cb, cr = map(samples, frame.planes)
    return Frame(y, cb, cr, format, time, trace)


def view_image(frame: av.VideoFrame, time: float, trace: Trace) -> Image:
    return Image(samples(frame.planes[0], 3), "bgr" if frame.format.name == "bgr24" else "rgb", time, trace)


def to_av(picture: Frame | Image) -> av.VideoFrame:
    """A copy."""
    if isinstance(picture, Image):
        return av.VideoFrame.from_ndarray(np.array(picture.pixels), PIXEL_FORMATS[picture.layout])
    frame = av.VideoFrame(picture.width, picture.height, PIXEL_FORMATS[picture.format.chroma])
    for plane, source in zip(frame.planes, (picture.y, picture.cb, picture.cr), strict=True):
        samples(plane)[:] = source
    colour = picture.format.colour
    frame.color_primaries, frame.color_trc, frame.colorspace = colour.primaries, colour.transfer, colour.matrix
    frame.color_range = LIMITED_RANGE
    return frame


def copy_of(frame: av.VideoFrame) -> av.VideoFrame:
    graph = _chain(frame, ["copy"])
    graph.vpush(frame)
    return graph.vpull()


def from_raw(data: bytes, format: VideoFormat, pixel_format: str, full_range: bool) -> av.VideoFrame:
    decoder = av.CodecContext.create("rawvideo", "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.width, decoder.height, decoder.pix_fmt = format.width, format.height, pixel_format
    (frame,) = decoder.decode(av.Packet(data))
    frame.color_range = FULL_RANGE if full_range else LIMITED_RANGE
    return frame


class Rescaler:
    """Turns, scales and resamples frames like `model` to limited-range YCbCr, or to RGB if that is what they are."""

    def __init__(self, model: av.VideoFrame, upright: tuple[str, ...], target: VideoFormat) -> None:
        # Each field of an interlaced picture needs whole rows of chroma.
        by_field = target.field_order != "progressive" and model.height % 4 == target.height % 4 == 0
        scale = f"scale={target.width}:{target.height}:flags=bicubic+accurate_rnd+full_chroma_int:interl={by_field:d}"
        filters = [
            "setparams=color_primaries=unknown:color_trc=unknown",  # the scaler refuses some, and needs neither
            *upright,
            scale if is_rgb(model) else scale + ":out_range=limited",
            "format=" + PIXEL_FORMATS["rgb" if is_rgb(model) else target.chroma],
        ]
        if upright or model.planes[0].line_size < 0:
            filters.append("copy")  # a flipped picture is stored bottom up until it is copied
        self._graph = _chain(model, filters)

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        self._graph.vpush(frame)
        return self._graph.vpull()


def is_bottom_field_first(frame: av.VideoFrame) -> bool:
    """PyAV reads and sets a frame's field order only through filters."""
    graph = _chain(frame, ["select=eq(interlace_type,BOTTOMFIRST)"])
    graph.vpush(frame)
    try:
        graph.vpull()
    except BlockingIOError:
        return False
    return True


def with_field_order(frame: av.VideoFrame, order: FieldOrder) -> av.VideoFrame:
    graph = _chain(frame, ["setfield=" + {"top": "tff", "bottom": "bff", "progressive": "prog"}[order]])
    graph.vpush(frame)
    return graph.vpull()


def _chain(model: av.VideoFrame, filters: list[str]) -> av.filter.Graph:
    graph = av.filter.Graph()
    graph.threads = 1
    entrance = graph.add(
        "buffer",
        f"video_size={model.width}x{model.height}:pix_fmt={model.format.name}:time_base={Fraction(1, 1000)}"
        f":pixel_aspect=1:colorspace={model.colorspace:d}:range={model.color_range:d}",
    )
    nodes = [graph.add(name, arguments or None) for name, _, arguments in (f.partition("=") for f in filters)]
    graph.link_nodes(entrance, *nodes, graph.add("buffersink")).configure()
    return graph
