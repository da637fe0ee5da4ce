"""Between PyAV's frames and ours."""

import sys
from fractions import Fraction

import av
import numpy as np
from av.filter.context import FilterContext
from av.video.plane import VideoPlane
from numpy.typing import DTypeLike

from halfpel.io.source import Captured, Window
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import DEPTHS, UNSPECIFIED, Colour, FieldOrder, Frame, Samples, VideoFormat
from halfpel.stages.video.image import FROM_RGB, Image

LIMITED_RANGE, FULL_RANGE = 1, 2
PIXEL_FORMATS = {"420": "yuv420p", "422": "yuv422p", "rgb": "rgb24", "bgr": "bgr24", "grey": "gray"}
TIME_BASE = Fraction(1, 1000)
_SCALING = "flags=bicubic+accurate_rnd+full_chroma_int"
_TURNS = {0: [], 90: ["transpose=cclock"], 180: ["hflip", "vflip"], -90: ["transpose=clock"]}


def is_rgb(frame: av.VideoFrame) -> bool:
    return frame.format.is_rgb or frame.format.has_palette


def pixel_format_of(format: VideoFormat) -> str:
    return PIXEL_FORMATS[format.chroma] + (f"{format.bit_depth}{sys.byteorder[0]}e" if format.bit_depth > 8 else "")


def depth_of(frame: av.VideoFrame) -> int:
    """The bits that its samples will have as a `Frame`, if none is to be lost. RGB becomes an `Image`, which has 8."""
    bits = 8 if is_rgb(frame) else max((part.bits for part in frame.format.components), default=8)
    return next((depth for depth in DEPTHS if depth >= bits), DEPTHS[-1])


def colour_of(frame: av.VideoFrame) -> Colour:
    """The tags that the frame will have as YCbCr."""
    return FROM_RGB if is_rgb(frame) else tags_of(frame)


def tags_of(tagged: av.VideoFrame | av.VideoCodecContext) -> Colour:
    """Zero and three are reserved, or mean RGB."""
    tags = tagged.color_primaries, tagged.color_trc, tagged.colorspace
    primaries, transfer, matrix = (UNSPECIFIED if tag in (0, 3) else int(tag) for tag in tags)
    return Colour(primaries, transfer, matrix)


def samples(plane: VideoPlane, channels: int = 1, dtype: DTypeLike = np.uint8) -> Samples:
    """A view that keeps the frame alive."""
    memory = np.frombuffer(plane, np.uint8)  # type: ignore[call-overload]
    if channels == 1:
        return np.ndarray(
            (plane.height, plane.width), dtype, memory, strides=(plane.line_size, np.dtype(dtype).itemsize)
        )
    return np.ndarray((plane.height, plane.width, channels), np.uint8, memory, strides=(plane.line_size, channels, 1))


def view_frame(frame: av.VideoFrame, format: VideoFormat, time: float, trace: Trace) -> Frame:
    y, cb, cr = (samples(plane, dtype=format.dtype) for plane in frame.planes)
    return Frame(y, cb, cr, format, time, trace)


def view_image(frame: av.VideoFrame, time: float, trace: Trace) -> Image:
    return Image(samples(frame.planes[0], 3), "bgr" if frame.format.name == "bgr24" else "rgb", time, trace)


def to_av(picture: Frame | Image) -> av.VideoFrame:
    """A copy."""
    if isinstance(picture, Image):
        return av.VideoFrame.from_ndarray(np.array(picture.pixels), PIXEL_FORMATS[picture.layout])
    pixel_format, planes = pixel_format_of(picture.format), [picture.y, picture.cb, picture.cr]
    if picture.alpha is not None and picture.bit_depth == 8:
        pixel_format, planes = pixel_format.replace("yuv", "yuva"), [*planes, picture.alpha]
    frame = av.VideoFrame(picture.width, picture.height, pixel_format)
    for plane, source in zip(frame.planes, planes, strict=True):
        samples(plane, dtype=picture.format.dtype)[:] = source
    colour = picture.format.colour
    frame.color_primaries, frame.color_trc, frame.colorspace = colour.primaries, colour.transfer, colour.matrix
    frame.color_range = FULL_RANGE if colour.full_range else LIMITED_RANGE
    return frame


def captured(picture: Frame | Image) -> Captured:
    """A copy."""
    if isinstance(picture, Image):
        return Captured(to_av(picture), picture.time, trace=picture.trace)
    orientation, order = (picture.rotation, picture.mirrored), picture.field_order or picture.format.field_order
    return Captured(to_av(picture), picture.time, orientation, order, picture.trace)


def copy_of(frame: av.VideoFrame) -> av.VideoFrame:
    graph = chain(frame, ["copy"])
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
    """Turns, crops, scales and resamples frames like `model` to YCbCr, or to RGB if that is what they are."""

    def __init__(
        self, model: av.VideoFrame, orientation: tuple[int, bool], window: Window | None, target: VideoFormat
    ) -> None:
        rotation, mirrored = orientation
        size = (model.height, model.width) if rotation % 180 else (model.width, model.height)
        window = window and window.within(*size)
        # Each field of an interlaced picture needs whole rows of chroma.
        is_interlaced, height = target.field_order != "progressive", window.height if window else size[1]
        by_field = is_interlaced and height % 4 == target.height % 4 == 0
        scale = f"scale={target.width}:{target.height}:{_SCALING}:interl={by_field:d}"
        filters = [
            "setparams=color_primaries=unknown:color_trc=unknown",  # the scaler refuses some, and needs neither
            *_TURNS[rotation],
            *["hflip"] * mirrored,
            *(_cropping(window, is_interlaced, model) if window else []),
            scale if is_rgb(model) else scale + ":out_range=" + ("full" if target.colour.full_range else "limited"),
            "format=" + (PIXEL_FORMATS["rgb"] if is_rgb(model) else pixel_format_of(target)),
        ]
        if rotation or model.planes[0].line_size < 0:
            filters.append("copy")  # a flipped picture is stored bottom up until it is copied
        self._graph = chain(model, filters)

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        self._graph.vpush(frame)
        return self._graph.vpull()


def _cropping(window: Window, is_interlaced: bool, model: av.VideoFrame) -> list[str]:
    """A corner that lies between chroma samples needs them at every pixel."""
    crop = f"crop={window.width}:{window.height}:{window.x}:{window.y}:exact=1"
    if is_rgb(model) or not (window.x % 2 or window.y % (4 if is_interlaced else 2)):
        return [crop]
    full = "yuv444p" if depth_of(model) == 8 else f"yuv444p{depth_of(model)}"
    return [f"scale={_SCALING}:interl={is_interlaced:d}", f"format={full}", crop]


def field_order_of(frame: av.VideoFrame) -> FieldOrder:
    """Of an interlaced frame. PyAV reads and sets it only through filters."""
    graph = chain(frame, ["select=eq(interlace_type,BOTTOMFIRST)"])
    graph.vpush(frame)
    try:
        graph.vpull()
    except BlockingIOError:
        return "top"
    return "bottom"


def with_field_order(frame: av.VideoFrame, order: FieldOrder) -> av.VideoFrame:
    graph = chain(frame, ["setfield=" + {"top": "tff", "bottom": "bff", "progressive": "prog"}[order]])
    graph.vpush(frame)
    return graph.vpull()


def new_graph(model: av.VideoFrame, threads: int = 1) -> tuple[av.filter.Graph, FilterContext]:
    """With its entrance for frames like `model`."""
    graph = av.filter.Graph()
    graph.threads = threads
    entrance = graph.add(
        "buffer",
        f"video_size={model.width}x{model.height}:pix_fmt={model.format.name}:time_base={TIME_BASE}"
        f":pixel_aspect=1:colorspace={model.colorspace:d}:range={model.color_range:d}",
    )
    return graph, entrance


def chain(model: av.VideoFrame, filters: list[str]) -> av.filter.Graph:
    graph, entrance = new_graph(model)
    nodes = [graph.add(name, arguments or None) for name, _, arguments in (f.partition("=") for f in filters)]
    graph.link_nodes(entrance, *nodes, graph.add("buffersink")).configure()
    return graph
