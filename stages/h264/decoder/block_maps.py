"""Kernels that lay a picture's vectors, references, partitions and intra modes out as plain arrays.

A block map has the 4x4 blocks of the whole picture in raster order. `picture` must have no macroblock that is not set.
"""

import numpy as np

from halfpel.stages.h264.picture import (
    INTRA_16X16,
    INTRA_NXN,
    QUADRANTS,
    QUARTERS,
    UNUSED,
    Macroblock,
    Picture,
    reference_of,
    slot_of,
    vector_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.syntax.slice_header import LIST
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import F32, I8, I32, U8
from halfpel.stages.jit.vector import convert, interleave, load, reinterpret, splat, store
from halfpel.stages.video.playback.inspection import NO_REFERENCE

_NAN = float("nan")
_SIZES = np.array([16, 16, 16, 8, 8, 16, 8, 8], np.uint8)
"""The width and height of the parts of each partition. Those of a quadrant have half."""


def _blanks() -> F32:
    unused = (np.arange(16)[:, None, None] >> np.array([[0, 2], [0, 2], [1, 3], [1, 3]])) & 1
    return np.where(unused, np.nan, 0).astype(np.float32).repeat(2).ravel()


_BLANKS = _blanks()
"""What is added to the 16 numbers of a macroblock's row of blocks: NaN where a list is unused, and else 0.

There is an entry for each set of four bits, which say where that is: left and right in list 0, and then in list 1.
"""


@kernel
def used_slots(picture: Picture) -> int:
    """A bit for each slot that the picture is predicted from."""
    used = 0
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        if macroblock.kind < INTRA_NXN:
            for i in range(8):
                used |= int(macroblock.slots[i] != UNUSED) << (macroblock.slots[i] & 63)
    return used


@kernel
def gather_vectors(picture: Picture, out: F32) -> None:
    """Four numbers for each macroblock: its mean vector to the references that are shown earlier, and then later."""
    sums = scratch(np.int32, 8)
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        store(sums, 0, splat(0, np.int32, 8))
        for ref_list in range(2 if macroblock.kind < INTRA_NXN else 0):
            for block in range(16):
                reference = reference_of(macroblock, ref_list, QUADRANTS[block])
                if reference != UNUSED:
                    total = sums[4 * int(picture.slices[macroblock.slice].ages[LIST * ref_list + reference] < 0) :]
                    vector = vector_of(macroblock, ref_list, block)
                    total[0], total[1], total[2] = total[0] + x_of(vector), total[1] + y_of(vector), total[2] + 1
        for i in range(4):
            count = sums[4 * (i >> 1) + 2]
            out[4 * address + i] = sums[4 * (i >> 1) + (i & 1)] / (4 * count) if count else _NAN


@kernel
def gather_block_vectors(picture: Picture, out: F32) -> None:
    """Four numbers for each block, in pixels."""
    stride = 16 * picture.columns
    for row in range(picture.rows):
        for column in range(picture.columns):
            macroblock = picture.macroblocks[row * picture.columns + column]
            for half in range(2):
                blanks = load(_BLANKS, 16 * _unused_lists(macroblock, half), 16)
                for line in range(2 * half, 2 * half + 2):
                    both = interleave(load(macroblock.vectors, 4 * line, 4), load(macroblock.vectors, 16 + 4 * line, 4))
                    quarters = convert(reinterpret(both, np.int16), np.float32)
                    store(out, (4 * row + line) * stride + 16 * column, quarters * 0.25 + blanks)


@inline
def _unused_lists(macroblock: Macroblock, half: int) -> int:
    """The entry of `_BLANKS` for the upper or lower half."""
    if macroblock.kind >= INTRA_NXN:
        return 15
    bits = 0
    for i in range(4):
        bits |= int(reference_of(macroblock, i >> 1, 2 * half + (i & 1)) == UNUSED) << i
    return bits


@kernel
def gather_block_references(picture: Picture, numbers: I32, out: I32) -> None:
    """Two frame numbers for each block. `numbers` has that of each slot."""
    stride = 8 * picture.columns
    for row in range(picture.rows):
        for column in range(picture.columns):
            macroblock = picture.macroblocks[row * picture.columns + column]
            for quadrant in range(4):
                at = (4 * row + (quadrant & 2)) * stride + 8 * column + 4 * (quadrant & 1)
                for ref_list in range(2):
                    is_used = macroblock.kind < INTRA_NXN and reference_of(macroblock, ref_list, quadrant) != UNUSED
                    number = numbers[slot_of(macroblock, ref_list, quadrant)] if is_used else NO_REFERENCE
                    first = out[at + ref_list :]
                    first[0] = first[2] = first[stride] = first[stride + 2] = number


@kernel
def gather_partitions(picture: Picture, out: U8) -> None:
    """A width and a height for each block."""
    for address in range(picture.rows * picture.columns):
        for block in range(16):
            at = 2 * _place(picture, address, block)
            out[at], out[at + 1] = _part_size(picture.macroblocks[address], QUADRANTS[block])


@inline
def _part_size(macroblock: Macroblock, quadrant: int) -> tuple[int, int]:
    if macroblock.kind >= INTRA_NXN:
        side = 16 if macroblock.kind != INTRA_NXN else 8 if macroblock.transform_8x8 else 4
        return side, side
    is_split = macroblock.partition == QUARTERS
    sizes = _SIZES[2 * (macroblock.sub_partitions[quadrant] if is_split else macroblock.partition) :]
    return sizes[0] >> is_split, sizes[1] >> is_split


@kernel
def gather_intra_modes(picture: Picture, out: I8) -> None:
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        whole = macroblock.luma_mode if macroblock.kind == INTRA_16X16 else -1
        for block in range(16):
            out[_place(picture, address, block)] = macroblock.modes[block] if macroblock.kind == INTRA_NXN else whole


@inline
def _place(picture: Picture, address: int, block: int) -> int:
    """Where a block of a macroblock lies in a block map."""
    row, column = address // picture.columns, address % picture.columns
    return 4 * ((4 * row + (block >> 2)) * picture.columns + column) + (block & 3)
