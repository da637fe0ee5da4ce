"""What the decoder predicts of a frame, before it adds the residual.

The decoder's own kernels give inter prediction when they are denied the coefficients. Intra prediction reads the frame
as it was before the loop filter, so that is reconstructed too.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from halfpel.stages.h264.decoder.canvas import Canvas
from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.decoder.variants import pixel_variant
from halfpel.stages.h264.deep.intra import predict_block, predict_whole
from halfpel.stages.h264.deep.samples import corner_in, depth_of, plane_of, size_in
from halfpel.stages.h264.intra import (
    CHOICES,
    CHROMA_MODES,
    EDGE,
    block_neighbours,
    gather_edge,
    predict_4x4,
    predict_8x8,
    predict_16x16,
    predict_chroma_at,
    prepare_4x4,
    prepare_8x8,
)
from halfpel.stages.h264.picture import (
    CODING_ORDER,
    INTRA_16X16,
    INTRA_NXN,
    Macroblock,
    Picture,
    Slice,
    block_x,
    block_y,
)
from halfpel.stages.h264.reconstruct import put_4x4, put_8x4
from halfpel.stages.h264.residual import STRIP
from halfpel.stages.h264.store import FrameStore, field_of
from halfpel.stages.h264.syntax.slice_header import NO_FILTER
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.variant import Variant
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.planes import Planes, view_field

_NO_RESIDUAL = np.zeros(STRIP, np.int16)


def predicted(coded: ParsedPicture, store: FrameStore, decoded: Planes, workers: Workers) -> Planes:
    """`store` holds the references of the frame that has been `decoded`. What was made up counts as predicted."""
    planes = store.new_planes()
    planes.y[:], planes.cb[:], planes.cr[:] = decoded.y, decoded.cb, decoded.cr
    for picture in coded.pictures:
        header = picture.header
        out, own = (field_of(each, header.parity) if header.is_field else each for each in (planes, decoded))
        _predict_picture(picture, store, out, own, workers)
        store.slots.keep(coded.slot, decoded)  # a second field may predict from the first
    return planes


def _predict_picture(coded: ParsedPicture, store: FrameStore, out: Planes, decoded: Planes, workers: Workers) -> None:
    unfiltered = store.new_planes()
    if coded.header.is_field:
        unfiltered = field_of(unfiltered, coded.header.parity)
    Canvas(store, unfiltered).reconstruct(_unfiltered(coded, has_residual=True), workers)
    Canvas(store, out).reconstruct(_unfiltered(coded, has_residual=False), workers)
    _intra_predictor(store.layout.is_deep, coded.header.is_mbaff)(coded.picture, unfiltered, out)
    if (lost := coded.lost) is not None:
        for plane, made_up in (out.y, decoded.y), (out.cb, decoded.cb), (out.cr, decoded.cr):
            where = lost.repeat(len(plane) // len(lost), axis=0).repeat(plane.shape[1] // lost.shape[1], axis=1)
            np.copyto(plane, made_up, where=where)


def _unfiltered(coded: ParsedPicture, has_residual: bool) -> ParsedPicture:
    picture = copy(coded.picture)
    picture.slices = _with_fields(picture.slices, filter_mode=NO_FILTER)
    if not has_residual:
        picture.macroblocks = _with_fields(picture.macroblocks, count=0, coded=0)
    return replace(coded, picture=picture)


def _with_fields(records: Any, **values: int) -> Any:
    changed = np.frombuffer(bytearray(records.view(np.uint8)), records.dtype)
    for name, value in values.items():
        changed[name] = value
    return changed


@cache
def _intra_predictor(is_deep: bool, is_mbaff: bool) -> Callable[[Picture, Planes, Planes], None]:
    return (pixel_variant(False, is_mbaff) | Variant({_predict: _predict_deep} if is_deep else {})).of(predict_intra)


@kernel
def predict_intra(picture: Picture, unfiltered: Planes, out: Planes) -> None:
    """Other macroblocks are left as they are, and so are those of PCM."""
    field, out_field = new(Planes), new(Planes)
    for row in range(picture.rows):
        view_field(field, unfiltered, row & 1)
        view_field(out_field, out, row & 1)
        for column in range(picture.columns):
            macroblock = picture.macroblocks[row * picture.columns + column]
            if macroblock.kind == INTRA_NXN or macroblock.kind == INTRA_16X16:
                source, target = (field, out_field) if macroblock.is_field else (unfiltered, out)
                place = column, row >> macroblock.is_field
                _predict(macroblock, picture.slices[macroblock.slice], source, place, target)


@inline
def _predict(macroblock: Macroblock, slice: Slice, frame: Planes, place: tuple[int, int], out: Planes) -> None:
    (column, row), edge, neighbours = place, scratch(np.uint8, EDGE), macroblock.neighbours
    at, stride = 16 * (row * frame.stride + column), frame.stride
    if macroblock.kind == INTRA_16X16:
        gather_edge(frame.y, at, stride, 16, neighbours, edge)
        predict_16x16(edge, neighbours, macroblock.luma_mode, out.y[at:], stride)
    else:
        _predict_blocks(macroblock, frame.y, at, stride, out.y)
    at, stride, mode = 8 * (row * frame.chroma_stride + column), frame.chroma_stride, macroblock.chroma_mode
    for plane in range(2):
        source, target = (frame.cr, out.cr) if plane else (frame.cb, out.cb)
        predict_chroma_at(source, at, stride, neighbours, CHROMA_MODES[mode], target[at:])


@inline
def _predict_blocks(macroblock: Macroblock, pixels: U8, corner: int, stride: int, out: U8) -> None:
    choices, is_8x8 = scratch(np.uint8, CHOICES), macroblock.transform_8x8
    for i in range(0, 16, 4 if is_8x8 else 1):
        block = CODING_ORDER[i]
        at, mode = corner + block_y(block) * stride + block_x(block), macroblock.modes[block]
        neighbours = block_neighbours(macroblock.neighbours, block, is_8x8)
        if is_8x8:
            prepare_8x8(pixels, at, stride, neighbours, choices)
            for half in range(2):
                put_8x4(out[at + 4 * half * stride :], stride, predict_8x8(choices, mode, half), _NO_RESIDUAL)
        else:
            prepare_4x4(pixels, at, stride, neighbours, choices)
            put_4x4(out[at:], stride, predict_4x4(choices, mode), _NO_RESIDUAL)


@inline
def _predict_deep(macroblock: Macroblock, slice: Slice, frame: Planes, place: tuple[int, int], out: Planes) -> None:
    is_8x8 = macroblock.transform_8x8
    for plane in range(3):
        (pixels, stride), corner, depth = plane_of(frame, plane), corner_in(frame, plane, place), depth_of(slice, plane)
        target, _ = plane_of(out, plane)
        if plane or macroblock.kind == INTRA_16X16:
            mode = CHROMA_MODES[macroblock.chroma_mode] if plane else macroblock.luma_mode
            predict_whole((pixels, corner, stride), size_in(frame, plane), macroblock.neighbours, mode, depth, target)
            continue
        for i in range(0, 16, 4 if is_8x8 else 1):
            block = CODING_ORDER[i]
            at = corner + block_y(block) * stride + block_x(block)
            neighbours = block_neighbours(macroblock.neighbours, block, is_8x8)
            predict_block((pixels, at, stride), 8 if is_8x8 else 4, neighbours, macroblock.modes[block], depth, target)
