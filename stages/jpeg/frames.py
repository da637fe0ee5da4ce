"""Between video frames, which are limited range, and the full-range components of a JPEG picture."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from halfpel.stages.dsp.colour import ONE
from halfpel.stages.dsp.matrices import BLACK, CHROMA_RANGE, LUMA_RANGE, NEUTRAL
from halfpel.stages.errors import UnsupportedError
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jit.vector import convert, load, saturate, scale, store
from halfpel.stages.jpeg.decoder.still import Picture
from halfpel.stages.jpeg.decoder.to_pixels import to_pixels
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.video.convert import Convert
from halfpel.stages.video.frame import BT470BG, MAX_PIXELS, Chroma, Colour, Frame, VideoFormat, extend_edges
from halfpel.stages.video.image import Image
from halfpel.stages.video.still import in_eight_bits

COLOUR = Colour(matrix=BT470BG)
_RANGES = (BLACK, 0, LUMA_RANGE), (NEUTRAL, NEUTRAL, CHROMA_RANGE), (NEUTRAL, NEUTRAL, CHROMA_RANGE)
"""For each component: a level in a frame, the same level in JPEG, and the frame's span."""
_CHROMAS: dict[tuple[float, float], Chroma] = {(2, 2): "420", (2, 1): "422"}


def from_frame(frame: Frame, layout: Layout) -> U8:
    assert frame.padded is not None
    samples = pooled_bytes(layout.size)
    for source, plane, (level, new_level, span) in zip(frame.padded, layout.planes, _RANGES, strict=True):
        out, gain = plane.view(samples), round(ONE * (255 / span - 1))
        _expand(source, source.strides[0], out, plane.stride, plane.width, plane.height, level, new_level, gain)
        extend_edges(out, plane.height, plane.width)
    return samples


def to_frame(picture: Picture, rate: Fraction) -> Frame:
    """4:2:0 and 4:2:2 keep their samples. Anything else goes through RGB."""
    layout, header = picture.layout, picture.layout.frame
    if header.width * header.height > MAX_PIXELS:
        raise UnsupportedError(f"{header.width}x{header.height} is too large for video; use `halfpel image decode`")
    format = VideoFormat(header.width, header.height, rate, picture.metadata.sample_aspect, COLOUR)
    sampling = {(layout.horizontal / c.horizontal, layout.vertical / c.vertical) for c in header.components[1:]}
    luma = header.components[0]
    is_plain = picture.metadata.colour_space(header) == "ycbcr" and header.precision == 8 and not header.lossless
    is_plain &= len(sampling) == 1 and (luma.horizontal, luma.vertical) == (layout.horizontal, layout.vertical)
    chroma = _CHROMAS.get(sampling.pop()) if is_plain else None
    if chroma is None:
        pixels = in_eight_bits(to_pixels(picture))
        format = replace(format, chroma="420" if pixels.ndim == 2 else "422")
        (frame,) = Convert(format).push(Image(pixels, "grey" if pixels.ndim == 2 else "rgb", 0.0))
        return frame
    frame = Frame.allocate(replace(format, chroma=chroma))
    assert frame.padded is not None
    for out, plane, (level, old_level, span) in zip(frame.padded, layout.planes, _RANGES, strict=True):
        source, gain = plane.view(picture.samples), round(ONE * span / 255)
        _compress(source, plane.stride, out, out.shape[1], plane.width, plane.height, old_level - 128, level, gain)
    return frame


@kernel
def _expand(
    source: U8, stride: int, out: U8, out_stride: int, width: int, height: int, level: int, new_level: int, gain: int
) -> None:
    """`gain` is what is added, as a fraction."""
    for y in range(height):
        for x in range(0, width, 8):
            value = convert(load(source, y * stride + x, 8), np.int16) - level
            store(out, y * out_stride + x, saturate(value + scale(value, gain) + new_level, np.uint8))


@kernel
def _compress(
    source: I16, stride: int, out: U8, out_stride: int, width: int, height: int, level: int, new_level: int, gain: int
) -> None:
    for y in range(height):
        for x in range(0, width, 8):
            value = load(source, y * stride + x, 8) - level
            store(out, y * out_stride + x, saturate(scale(value, gain) + new_level, np.uint8))
