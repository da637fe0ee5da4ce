"""Fills what lies outside a reference's shape from its edge, so that a vector may point there (7.6.1)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import bitmask, load
from halfpel.stages.video.frame import Plane

GREY = 128
_OUTSIDE, _BOUNDARY, _INSIDE = range(3)


class Padding(Struct):
    pixels: U8
    stride: int
    mask: U8
    mask_stride: int
    width: int
    height: int
    """Of a macroblock."""
    columns: int
    rows: int
    kinds: U8
    """Room for one to a macroblock."""


def pad(plane: Plane, mask: Plane, side: int, is_interlaced: bool = False) -> None:
    """In place. A macroblock has `side` pixels each way. The fields of an interlaced plane are padded apart."""
    fields, rows, columns = 1 + is_interlaced, plane.shape[0] // side, plane.shape[1] // side
    job = Padding(
        width=side, height=side // fields, columns=columns, rows=rows, kinds=np.empty(rows * columns, np.uint8)
    )
    job.stride, job.mask_stride = fields * plane.strides[0], fields * mask.strides[0]
    for field in range(fields):
        job.pixels, job.mask = plane[field::fields], mask[field::fields]
        pad_plane(job)


@kernel
def pad_plane(job: Padding) -> None:
    for row in range(job.rows):
        for column in range(job.columns):
            mask = job.mask[row * job.height * job.mask_stride + column * job.width :]
            kind = job.kinds[row * job.columns + column] = _kind(job, mask)
            if kind == _BOUNDARY:
                _pad_boundary(job, job.pixels[row * job.height * job.stride + column * job.width :], mask)
    for row in range(job.rows):
        for column in range(job.columns):
            if job.kinds[row * job.columns + column] == _OUTSIDE:
                _pad_outside(job, column, row)


@inline
def _kind(job: Padding, mask: U8) -> int:
    anywhere, everywhere = 0, 0xFF
    for line in range(job.height):
        for at in range(0, job.width, 8):
            opaque = bitmask(load(mask, line * job.mask_stride + at, 8) != 0)
            anywhere, everywhere = anywhere | opaque, everywhere & opaque
    return _INSIDE if everywhere == 0xFF else _BOUNDARY if anywhere else _OUTSIDE


@inline
def _bridge(pixels: U8, step: int, before: int, after: int, count: int) -> None:
    """Fill the gap between two known places with their mean. One may lie beyond the `count` that there are."""
    first, second = before if before >= 0 else after, after if after < count else before
    value = (pixels[first * step] + pixels[second * step] + 1) >> 1
    for i in range(before + 1, after):
        pixels[i * step] = value


@inline
def _pad_boundary(job: Padding, pixels: U8, mask: U8) -> None:
    """Along each line first, and then down the columns for the lines that are wholly transparent."""
    known_line = -1
    for line in range(job.height + 1):
        known = -1
        for x in range(job.width + 1 if line < job.height else 0):
            if mask[line * job.mask_stride + x] != 0 if x < job.width else known >= 0:
                if x > known + 1:
                    _bridge(pixels[line * job.stride :], 1, known, x, job.width)
                known = x
        if known >= 0 or line == job.height:
            for x in range(job.width if line > known_line + 1 else 0):
                _bridge(pixels[x:], job.stride, known_line, line, job.height)
            known_line = line


@inline
def _pad_outside(job: Padding, column: int, row: int) -> None:
    """With the edge of the first neighbour that is not outside too: to the left, above, to the right, or below."""
    address, kinds, pixels, stride = row * job.columns + column, job.kinds, job.pixels, job.stride
    at, source, across, down = row * job.height * stride + column * job.width, -1, 0, 0
    if column > 0 and kinds[address - 1] != _OUTSIDE:
        source, down = at - 1, stride
    elif row > 0 and kinds[address - job.columns] != _OUTSIDE:
        source, across = at - stride, 1
    elif column + 1 < job.columns and kinds[address + 1] != _OUTSIDE:
        source, down = at + job.width, stride
    elif row + 1 < job.rows and kinds[address + job.columns] != _OUTSIDE:
        source, across = at + job.height * stride, 1
    for y in range(job.height):
        for x in range(job.width):
            pixels[at + y * stride + x] = GREY if source < 0 else pixels[source + y * down + x * across]
