"""Partitions and the prediction of their motion (8.4.1): from neighbours, and in the skip and direct modes.

A *part* is a rectangle of luma blocks: its first block, and its width and height in blocks, packed into one number.
"""

import numpy as np

from halfpel.stages.h264.neighbours import Around
from halfpel.stages.h264.picture import (
    ABSENT,
    CODING_ORDER,
    LIST,
    QUADRANT_BLOCKS,
    QUADRANTS,
    QUARTERS,
    UNUSED,
    WHOLE,
    Macroblock,
    Slice,
    pack,
    x_of,
    y_of,
)
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import prefetch
from halfpel.stages.jit.structs import I16
from halfpel.stages.jit.vector import bitmask, load, splat, store, where

_SHAPES = [(4, 4, [0]), (4, 2, [0, 8]), (2, 4, [0, 2]), (2, 2, [0, 2, 8, 10])]
PART_COUNTS = np.array([len(blocks) for *_, blocks in _SHAPES], np.uint8)
PARTS = np.array([[b | w << 4 | h << 8 for b in (blocks * 4)[:4]] for w, h, blocks in _SHAPES], np.int16).ravel()
"""At 4 * partition + index. Half of one is the same part of the first quadrant."""
WHOLE_PART = int(PARTS[0])
BLOCK_BITS = (1 << np.arange(16)).astype(np.int16)
_QUADRANT_BITS = np.array([1, 2, 4, 8], np.int8)
_CORNERS = np.array([0, 3, 12, 15], np.uint8)
_EQUAL_WEIGHTS = 32
_TWO_ON = 2 * Macroblock.dtype.itemsize // 4
"""From a vector to the same one two macroblocks on."""


@inline
def shape_of(part: int) -> tuple[int, int, int]:
    return part & 15, part >> 4 & 15, part >> 8


@inline
def blocks_of(part: int) -> int:
    """A bit for each."""
    block, width, height = shape_of(part)
    return ((1 << width) - 1) * (0x1111 & ((1 << 4 * height) - 1)) << block


@outline
def list_parts(macroblock: Macroblock, parts: I16) -> int:
    """Put the parts of an inter macroblock in the order of the stream, and return how many there are."""
    partition = macroblock.partition
    if partition != QUARTERS:
        store(parts, 0, load(PARTS, 4 * partition, 4))
        return int(PART_COUNTS[partition])
    count = 0
    for quadrant in range(4):
        sub = macroblock.sub_partitions[quadrant]
        store(parts, count, (load(PARTS, 4 * sub, 4) >> 1) + CODING_ORDER[4 * quadrant])
        count += PART_COUNTS[sub]
    return count


@inline
def set_vectors(macroblock: Macroblock, side: int, blocks: int, vector: int) -> None:
    inside = (load(BLOCK_BITS, 0, 16) & blocks) != 0
    vectors = macroblock.vectors
    store(vectors, 16 * side, where(inside, splat(vector, np.int32, 16), load(vectors, 16 * side, 16)))


@inline
def set_difference(macroblock: Macroblock, side: int, blocks: int, x: int, y: int) -> None:
    inside, sizes = (load(BLOCK_BITS, 0, 16) & blocks) != 0, min(abs(x), 63) | min(abs(y), 63) << 8
    differences = macroblock.differences
    store(differences, 16 * side, where(inside, splat(sizes, np.int16, 16), load(differences, 16 * side, 16)))


@inline
def set_reference(macroblock: Macroblock, slice: Slice, side: int, blocks: int, reference: int) -> None:
    """Of the quadrants whose first blocks are among `blocks`."""
    quadrants = blocks & 1 | blocks >> 1 & 2 | blocks >> 6 & 4 | blocks >> 7 & 8
    inside = (load(_QUADRANT_BITS, 0, 4) & quadrants) != 0
    slot = slice.slots[LIST * side + reference] if reference >= 0 else UNUSED
    references, slots = macroblock.references, macroblock.slots
    store(references, 4 * side, where(inside, splat(reference, np.int8, 4), load(references, 4 * side, 4)))
    store(slots, 4 * side, where(inside, splat(slot, np.int8, 4), load(slots, 4 * side, 4)))


@inline
def _motion(macroblock: Macroblock, side: int, block: int) -> tuple[int, int]:
    return macroblock.references[4 * side + QUADRANTS[block]], macroblock.vectors[16 * side + block]


@inline
def _diagonal(around: Around, block: int, width: int) -> tuple[Macroblock, int]:
    """Neighbour C, or D where that is not available or not yet decoded."""
    x, y = block & 3, block >> 2
    if y == 0:
        macroblock = around.top if x + width < 4 else around.top_right
        if macroblock.kind != ABSENT:
            return macroblock, 12 + ((x + width) & 3)
        return (around.top if x else around.top_left), 12 + ((x - 1) & 3)
    if x + width < 4 and CODING_ORDER[block - 4 + width] < CODING_ORDER[block]:
        return around.current, block - 4 + width
    return (around.current if x else around.left), 4 * (y - 1) + ((x - 1) & 3)


@inline
def _median(a: int, b: int, c: int) -> int:
    return max(min(a, b), min(max(a, b), c))


@inline
def _predict(around: Around, side: int, part: int, reference: int) -> int:
    block, width, height = shape_of(part)
    left = around.current if block & 3 else around.left
    top = around.current if block >= 4 else around.top
    diagonal, diagonal_block = _diagonal(around, block, width)
    reference_a, a = _motion(left, side, block & 12 | (block - 1) & 3)
    reference_b, b = _motion(top, side, (block - 4) & 15)
    reference_c, c = _motion(diagonal, side, diagonal_block)
    matches = (reference_a == reference) + 2 * (reference_b == reference) + 4 * (reference_c == reference)
    if width + height == 6:  # 16x8 and 8x16 each prefer one neighbour
        preferred = (1 if block else 2) if width == 4 else (4 if block else 1)
        matches = preferred if matches & preferred else matches
    if (matches == 1) | ((top.kind == ABSENT) & (diagonal.kind == ABSENT)):
        return a
    median = pack(_median(x_of(a), x_of(b), x_of(c)), _median(y_of(a), y_of(b), y_of(c)))
    return b if matches == 2 else c if matches == 4 else median


@outline
def predict_vector(around: Around, side: int, part: int, reference: int) -> int:
    """The parts before this one must be set in the current macroblock."""
    if part == WHOLE_PART:
        return _predict(around, side, WHOLE_PART, reference)
    return _predict(around, side, part, reference)


@inline
def skip_vector(around: Around) -> int:
    """Of P_Skip (8.4.1.1)."""
    (reference_a, a), (reference_b, b) = _motion(around.left, 0, 3), _motion(around.top, 0, 12)
    if around.left.kind == ABSENT or around.top.kind == ABSENT or reference_a | a == 0 or reference_b | b == 0:
        return 0
    return predict_vector(around, 0, WHOLE_PART, 0)


@inline
def _distance_scale(slice: Slice, first: int, second: int) -> int:
    """DistScaleFactor between references in list 0 and list 1, which must differ in age."""
    near, far = min(max(slice.ages[first], -128), 127), slice.ages[first] - slice.ages[LIST + second]
    span = min(max(far, -128), 127)
    inverse = (16384 + (abs(span) >> 1)) // abs(span)
    return int(min(max((near * (inverse if span > 0 else -inverse) + 32) >> 6, -1024), 1023))


@inline
def implicit_weight(slice: Slice, first: int, second: int) -> int:
    """Of the list 1 prediction, in 64ths (8.4.2.3.1)."""
    if slice.ages[first] == slice.ages[LIST + second] or slice.long_term[first] or slice.long_term[LIST + second]:
        return _EQUAL_WEIGHTS
    weight = _distance_scale(slice, first, second) >> 2
    return weight if -64 <= weight <= 128 else _EQUAL_WEIGHTS


@outline
def infer_direct(around: Around, quadrants: int) -> None:
    """Set the motion of these quadrants of the current macroblock, which has none there yet (8.4.1.2)."""
    macroblock, slice = around.current, around.slice
    prefetch(slice.colocated[around.address].references, 4 * _TWO_ON)
    for corner in range(2):
        prefetch(slice.colocated[around.address].vectors, _TWO_ON + 15 * corner)
    blocks = 0
    for quadrant in range(4):
        if quadrants >> quadrant & 1:
            blocks |= QUADRANT_BLOCKS << CODING_ORDER[4 * quadrant]
            macroblock.sub_partitions[quadrant] = WHOLE if slice.direct_8x8_inference else QUARTERS
    if slice.spatial_direct:
        _infer_spatial(around, blocks)
    else:
        _infer_temporal(around, blocks)
    macroblock.direct = quadrants
    if macroblock.partition != QUARTERS and not (_is_uniform(macroblock, 0) and _is_uniform(macroblock, 1)):
        macroblock.partition = QUARTERS


@inline
def _is_uniform(macroblock: Macroblock, side: int) -> bool:
    vectors, references = macroblock.vectors[16 * side :], macroblock.references[4 * side :]
    return bitmask(load(vectors, 0, 16) != vectors[0]) | bitmask(load(references, 0, 4) != references[0]) == 0


@inline
def _colocated(around: Around, block: int) -> tuple[int, int, int]:
    """The reference index, slot and vector that stand for a block in the first picture of list 1."""
    other, quadrant = around.slice.colocated[around.address], QUADRANTS[block]
    side = int(other.references[quadrant] < 0)
    vector = other.vectors[16 * side + (_CORNERS[quadrant] if around.slice.direct_8x8_inference else block)]
    return other.references[4 * side + quadrant], other.slots[4 * side + quadrant], vector


@inline
def _nearest_reference(around: Around, side: int) -> int:
    """The lowest index that the neighbours use; as a byte, so that UNUSED is the highest."""
    diagonal, block = _diagonal(around, 0, 4)
    a, b, c = _motion(around.left, side, 3)[0], _motion(around.top, side, 12)[0], _motion(diagonal, side, block)[0]
    return min(a & 255, min(b & 255, c & 255)) << 56 >> 56


@inline
def _infer_spatial(around: Around, blocks: int) -> None:
    macroblock, slice = around.current, around.slice
    first, second = _nearest_reference(around, 0), _nearest_reference(around, 1)
    still = -1
    for side in range(2):
        reference = 0 if first & second < 0 else second if side else first
        if reference >= 0:
            set_reference(macroblock, slice, side, blocks, reference)
            vector = 0 if first & second < 0 else predict_vector(around, side, WHOLE_PART, reference)
            if vector and reference == 0 and still < 0:
                still = 0 if slice.long_term[LIST] else _still_blocks(around)
            set_vectors(macroblock, side, blocks if reference else blocks & ~still, vector)


@outline
def _still_blocks(around: Around) -> int:
    """Those with colZeroFlag."""
    step, blocks = (4, QUADRANT_BLOCKS) if around.slice.direct_8x8_inference else (1, 1)
    still = 0
    for i in range(0, 16, step):
        reference, _, vector = _colocated(around, CODING_ORDER[i])
        still |= blocks * ((reference == 0) & (abs(x_of(vector)) <= 1) & (abs(y_of(vector)) <= 1)) << CODING_ORDER[i]
    return still


@outline
def _infer_temporal(around: Around, blocks: int) -> None:
    macroblock, slice = around.current, around.slice
    step, each = (4, QUADRANT_BLOCKS) if slice.direct_8x8_inference else (1, 1)
    set_reference(macroblock, slice, 1, blocks, 0)
    for i in range(0, 16, step):
        block = CODING_ORDER[i]
        if blocks >> block & 1:
            _, slot, vector = _colocated(around, block)
            reference = 0
            for index in range(slice.reference_counts[0] - 1, -1, -1):
                reference = index if slice.slots[index] == slot else reference
            scale = 256
            if not slice.long_term[reference] and slice.ages[reference] != slice.ages[LIST]:
                scale = _distance_scale(slice, reference, 0)
            x, y = (scale * x_of(vector) + 128) >> 8, (scale * y_of(vector) + 128) >> 8
            set_reference(macroblock, slice, 0, each << block, reference)
            set_vectors(macroblock, 0, each << block, pack(x, y))
            set_vectors(macroblock, 1, each << block, pack(x - x_of(vector), y - y_of(vector)))
