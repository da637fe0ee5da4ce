"""Frames and macroblocks as kernels see them."""

from halfpel.stages.dsp.interpolate import load_chroma
from halfpel.stages.dsp.jit import inline
from halfpel.stages.dsp.structs import U8, Struct
from halfpel.stages.dsp.vector import high_half, load, low_half, store
from halfpel.stages.video.frame import Frame

TILE = 512
"""A tile is one macroblock in rows of 16 bytes: 16 of luma, then 8 or 16 with Cb and Cr side by side."""
TILE_CHROMA = 256


class Planes(Struct):
    """A padded frame, or a part of one."""

    y: U8
    cb: U8
    cr: U8
    stride: int
    chroma_stride: int
    chroma_lines: int
    """Of a macroblock: 8 in 4:2:0, and 16 in 4:2:2."""


def planes_of(frame: Frame) -> Planes:
    assert frame.padded is not None
    y, cb, cr = frame.padded
    assert cb.strides == cr.strides
    return Planes(
        y=y, cb=cb, cr=cr, stride=y.strides[0], chroma_stride=cb.strides[0], chroma_lines=16 * len(cb) // len(y)
    )


@inline
def view_macroblock(view: Planes, planes: Planes, column: int, row: int) -> None:
    """Point `view` at one macroblock."""
    chroma = row * planes.chroma_lines * planes.chroma_stride + 8 * column
    view.y, view.cb, view.cr = planes.y[16 * (row * planes.stride + column) :], planes.cb[chroma:], planes.cr[chroma:]
    view.stride, view.chroma_stride, view.chroma_lines = planes.stride, planes.chroma_stride, planes.chroma_lines


@inline
def view_field(view: Planes, planes: Planes, parity: int) -> None:
    """Point `view` at the even (0) or odd (1) lines."""
    chroma = parity * planes.chroma_stride
    view.y, view.cb, view.cr = planes.y[parity * planes.stride :], planes.cb[chroma:], planes.cr[chroma:]
    view.stride, view.chroma_stride, view.chroma_lines = (
        2 * planes.stride,
        2 * planes.chroma_stride,
        planes.chroma_lines,
    )


@inline
def view_tile(view: Planes, tile: U8, chroma_lines: int) -> None:
    view.y, view.cb, view.cr = tile, tile[TILE_CHROMA:], tile[TILE_CHROMA + 8 :]
    view.stride, view.chroma_stride, view.chroma_lines = 16, 16, chroma_lines


@inline
def load_luma(tile: U8, pixels: U8, stride: int) -> None:
    for line in range(16):
        store(tile, 16 * line, load(pixels, line * stride, 16))


@inline
def load_tile(tile: U8, view: Planes) -> None:
    load_luma(tile, view.y, view.stride)
    cb, cr, stride = view.cb, view.cr, view.chroma_stride
    for line in range(view.chroma_lines):
        store(tile, TILE_CHROMA + 16 * line, load_chroma(cb, cr, line * stride))


@inline
def store_tile(view: Planes, tile: U8) -> None:
    y, stride = view.y, view.stride
    for line in range(16):
        store(y, line * stride, load(tile, 16 * line, 16))
    cb, cr, stride = view.cb, view.cr, view.chroma_stride
    for line in range(view.chroma_lines):
        both = load(tile, TILE_CHROMA + 16 * line, 16)
        store(cb, line * stride, low_half(both))
        store(cr, line * stride, high_half(both))
