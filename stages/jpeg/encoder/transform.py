"""From the samples of a whole picture to its levels: the DCT, and one of three quantisers."""

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.dsp.dct import GAIN
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jpeg.encoder.coded import CodedPicture, blocks_of
from halfpel.stages.jpeg.encoder.entropy import fitted_tables, sequential_scan, tokens_of
from halfpel.stages.jpeg.encoder.methods import Method
from halfpel.stages.jpeg.encoder.quantise import (
    LARGEST_LEVEL,
    grey_lines,
    new_quantiser,
    quantise_plane,
    transform_plane,
)
from halfpel.stages.jpeg.encoder.steps import Steps, quantisation_tables
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.jpeg.syntax.headers import LONGEST_CODE, SOF0, SOF2, Component, FrameHeader, slot
from halfpel.stages.jpeg.syntax.write_codes import codes_of
from halfpel.stages.video.blocks.own_quantiser import Quantise, own_levels

SAMPLING = {"420": (2, 2), "422": (2, 1), "444": (1, 1)}
"""How many luma blocks lie across and down an MCU."""
TRELLIS_PASSES = 2
"""Each takes its bit costs from Huffman codes that fit the pass before. A third gains nothing."""


def dct_layout(width: int, height: int, chroma: str | None, *, progressive: bool = False) -> Layout:
    """The layout of a baseline or progressive picture. Without `chroma` it is grey."""
    colour = () if chroma is None else (Component(2, table=1), Component(3, table=1))
    components = Component(1, *SAMPLING[chroma or "444"]), *colour
    return Layout(FrameHeader(SOF2 if progressive else SOF0, 8, height, width, components))


def transform(samples: U8, layout: Layout, method: Method, scale: float, own: Quantise | None = None) -> CodedPicture:
    """Quantise with the tables at `scale` percent. The caller's `own` quantiser takes the place of the method's."""
    tables = quantisation_tables(scale, method.shape, layout.horizontal * layout.vertical)
    steps = [tables[component.table] for component in layout.frame.components]
    levels = pooled_bytes(2 * layout.size).view(np.int16)
    if own is None:
        _quantise(samples, layout, steps, method.lambda_, levels)
    else:
        _quantise_with(own, samples, layout, steps, levels)
    return CodedPicture(layout, tables, levels)


def _quantise(samples: U8, layout: Layout, steps: list[Steps], lambda_: float, levels: I16) -> None:
    """Round to the nearest levels. With a `lambda_`, that pass only shows the trellis what each symbol will cost."""
    quantisers = [new_quantiser(table, plane.stride) for table, plane in zip(steps, layout.planes, strict=True)]

    def quantise_planes() -> None:
        for quantiser, plane in zip(quantisers, layout.planes, strict=True):
            quantise_plane(quantiser, plane.view(samples), plane.stride, plane.lines, plane.view(levels))

    quantise_planes()
    for _ in range(TRELLIS_PASSES if lambda_ else 0):
        fitted = fitted_tables(tokens_of(layout, sequential_scan(layout.frame), levels))
        for quantiser, component in zip(quantisers, layout.frame.components, strict=True):
            lengths = codes_of(fitted[slot(component.table, ac=True)]) & LENGTH
            quantiser.lengths[:] = np.where(lengths, lengths, LONGEST_CODE)  # an unused symbol would get a long code
            quantiser.lambda_ = lambda_
        quantise_planes()


def _quantise_with(own: Quantise, samples: U8, layout: Layout, steps: list[Steps], levels: I16) -> None:
    """Hand over the blocks of Y, then Cb, then Cr, each row by row. `levels` holds their coefficients meanwhile."""
    for plane in layout.planes:
        transform_plane(plane.view(samples), grey_lines(plane.stride), plane.stride, plane.lines, plane.view(levels))
    planes = [blocks_of(levels, plane) for plane in layout.planes]
    counts = [blocks.size // 64 for blocks in planes]
    coefficients = np.concatenate([blocks.reshape(-1, 8, 8) for blocks in planes], dtype=np.float32)
    coefficients /= GAIN
    all_steps = np.array(steps, np.float32).reshape(-1, 8, 8).repeat(counts, axis=0)
    chosen = own_levels(own, coefficients, all_steps, -LARGEST_LEVEL, LARGEST_LEVEL)
    for blocks, part in zip(planes, np.split(chosen, np.cumsum(counts[:-1])), strict=True):
        blocks[:] = part.reshape(blocks.shape)
