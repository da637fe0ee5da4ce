"""Frames and macroblocks as kernels see them."""

from halfpel.stages.dsp.interpolate import load_chroma
from halfpel.stages.dsp.sad import two_rows
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import prefetch
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.jit.vector import high_half, load, low_half, store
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
    for pair in range(8):  # as wide as they will be loaded, or the loads would have to wait for the stores
        store(tile, 32 * pair, two_rows(pixels, 2 * pair * stride, stride))


@inline
def load_tile(tile: U8, view: Planes) -> None:
    load_luma(tile, view.y, view.stride)
    cb, cr, stride = view.cb, view.cr, view.chroma_stride
    for part in range(view.chroma_lines >> 3):
        for line in range(8):
            store(tile, TILE_CHROMA + 128 * part + 16 * line, load_chroma(cb, cr, (8 * part + line) * stride))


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


@inline
def fetch_luma_ahead(planes: Planes, column: int, row: int, down: int) -> None:
    """Ask the cache for a quarter of the four macroblocks that lie eight further on, and `down` lines lower.

    Sixteen lines at once are more streams than the processor foresees by itself.
    """
    at = (16 * row + down + 4 * (column & 3)) * planes.stride + 16 * (column + 8)
    for line in range(4):
        prefetch(planes.y, at + line * planes.stride)


@inline
def fetch_ahead(planes: Planes, column: int, row: int, down: int) -> None:
    fetch_luma_ahead(planes, column, row, down)
    at = (planes.chroma_lines * row + (down >> 1) + (column & 7)) * planes.chroma_stride + 8 * (column + 16)
    prefetch(planes.cb, at)
    prefetch(planes.cr, at)
