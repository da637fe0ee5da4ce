"""A video frame as the full-range components of a JPEG picture, grown to whole MCUs."""

import numpy as np

from halfpel.stages.dsp.colour import ONE
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import convert, load, saturate, scale, store
from halfpel.stages.jpeg.frames import RANGES
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.video.frame import Frame, extend_edges


def from_frame(frame: Frame, layout: Layout) -> U8:
    assert frame.padded is not None
    samples = pooled_bytes(layout.size)
    for source, plane, (origin, new_origin, span) in zip(frame.padded, layout.planes, RANGES, strict=True):
        out, gain = plane.view(samples), round(ONE * (255 / span - 1))
        _expand(source, source.strides[0], out, plane.stride, plane.width, plane.height, origin, new_origin, gain)
        extend_edges(out, plane.height, plane.width)
    return samples


@kernel
def _expand(
    source: U8, stride: int, out: U8, out_stride: int, width: int, height: int, origin: int, new_origin: int, gain: int
) -> None:
    """Multiply each sample's distance from the origin by `1 + gain / ONE`, since `scale` takes only factors below 1."""
    for y in range(height):
        for x in range(0, width, 8):
            value = convert(load(source, y * stride + x, 8), np.int16) - origin
            store(out, y * out_stride + x, saturate(value + scale(value, gain) + new_origin, np.uint8))
