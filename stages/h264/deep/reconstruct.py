"""A macroblock's deep samples: prediction plus residual."""

import numpy as np

from halfpel.stages.h264.deep.inter import predict_inter
from halfpel.stages.h264.deep.intra import predict_block, predict_whole
from halfpel.stages.h264.deep.residual import INDICES, decode_residual
from halfpel.stages.h264.deep.samples import corner_in, depth_of, plane_of, size_in
from halfpel.stages.h264.inter import Frames
from halfpel.stages.h264.intra import CHROMA_MODES, block_neighbours
from halfpel.stages.h264.picture import (
    CODING_ORDER,
    INTRA_NXN,
    PCM,
    Macroblock,
    Picture,
    Slice,
    block_x,
    block_y,
    level_of,
)
from halfpel.stages.h264.residual import CORNERS
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16, I32
from halfpel.stages.jit.vector import convert, load, maximum, minimum, store
from halfpel.stages.video.planes import TILE_CHROMA, Planes


@outline
def reconstruct_macroblock(
    picture: Picture, frames: Frames, frame: Planes, macroblock: Macroblock, place: tuple[int, int]
) -> None:
    slice, coefficients = picture.slices[macroblock.slice], picture.coefficients[macroblock.first :]
    if macroblock.kind == PCM:
        _put_samples(coefficients, frame, place)
        return
    if macroblock.kind < INTRA_NXN:
        predict_inter(frames, slice, macroblock, place, frame)
        if not macroblock.count:
            return
    residual = scratch(np.int32, INDICES)
    strips = decode_residual(macroblock, slice, coefficients, residual)
    for plane in range(3):
        (pixels, stride), at, depth = plane_of(frame, plane), corner_in(frame, plane, place), depth_of(slice, plane)
        if plane == 0 and macroblock.kind == INTRA_NXN:
            _reconstruct_blocks(macroblock, slice, residual, (pixels, at, stride))
            continue
        width, height = size_in(frame, plane)
        if macroblock.kind >= INTRA_NXN:
            mode = CHROMA_MODES[macroblock.chroma_mode] if plane else macroblock.luma_mode
            predict_whole((pixels, at, stride), (width, height), macroblock.neighbours, mode, depth, pixels)
        start = TILE_CHROMA + 8 * (plane - 1) if plane else 0
        for y in range(0, height, 4):
            if (strips >> ((start >> 6) + (y >> 2))) & 1:
                _add(pixels[at + y * stride :], stride, residual[start + 16 * y :], (width, 4), depth)


@inline
def _add(pixels: I16, stride: int, residual: I32, size: tuple[int, int], depth: int) -> None:
    """`residual` is in rows of 16."""
    for y in range(size[1]):
        for x in range(0, size[0], 4):
            sums = convert(load(pixels, y * stride + x, 4), np.int32) + load(residual, 16 * y + x, 4)
            store(pixels, y * stride + x, convert(minimum(maximum(sums, 0), (1 << depth) - 1), np.int16))


@inline
def _reconstruct_blocks(macroblock: Macroblock, slice: Slice, residual: I32, luma: tuple[I16, int, int]) -> None:
    (pixels, corner, stride), is_8x8 = luma, macroblock.transform_8x8
    size = 8 if is_8x8 else 4
    for i in range(0, 16, 4 if is_8x8 else 1):
        block = CODING_ORDER[i]
        at = corner + block_y(block) * stride + block_x(block)
        neighbours = block_neighbours(macroblock.neighbours, block, is_8x8)
        predict_block((pixels, at, stride), size, neighbours, macroblock.modes[block], slice.luma_depth, pixels)
        _add(pixels[at:], stride, residual[CORNERS[block] :], (size, size), slice.luma_depth)


@inline
def _put_samples(samples: I32, frame: Planes, place: tuple[int, int]) -> None:
    """Those of an I_PCM macroblock, which come plane by plane."""
    done = 0
    for plane in range(3):
        (pixels, stride), at, (width, height) = (
            plane_of(frame, plane),
            corner_in(frame, plane, place),
            size_in(frame, plane),
        )
        for y in range(height):
            for x in range(width):
                pixels[at + y * stride + x] = level_of(samples[done + y * width + x])
        done += width * height
