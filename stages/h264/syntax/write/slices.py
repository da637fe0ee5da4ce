"""Writes slice data (7.3.4) and the macroblock layer (7.3.5), with either entropy coder. It decides nothing.

Mode decision prices its trials with the same code. The 8x8 transform is written with CABAC only.
"""

import numpy as np

from halfpel.stages.bits.writer import align, write
from halfpel.stages.h264.neighbours import Around, predicted_intra_mode, token_table
from halfpel.stages.h264.picture import (
    CODING_ORDER,
    DIRECT,
    I_SLICE,
    INTER,
    INTRA_16X16,
    INTRA_NXN,
    PCM,
    QUADRANTS,
    QUARTERS,
    SAMPLES,
    WHOLE,
    WIDE,
    Macroblock,
    Slice,
    x_of,
    y_of,
)
from halfpel.stages.h264.syntax.cavlc_tables import INTER_PATTERNS, INTRA_PATTERNS
from halfpel.stages.h264.syntax.contexts import (
    CHROMA_MODE,
    MODE_IS_PREDICTED,
    MVD_X,
    MVD_Y,
    OTHER_MODE,
    QP_DELTA,
    REFERENCE,
    SUB_TYPE_TREES,
    TERMINATE,
    TYPE_PATHS,
    TYPE_TREES,
    UNARY_DIFFERENCES,
    chroma_mode_context,
    chroma_pattern_context,
    coded_context,
    difference_increments,
    initialise_states,
    luma_pattern_context,
    reference_context,
    skip_context,
    transform_size_context,
    type_increment,
)
from halfpel.stages.h264.syntax.macroblock_types import (
    BLOCK_8X8,
    BLOCK_LENGTHS,
    FIRST_INTRA_TYPE,
    I_NXN,
    I_PCM,
    SUB_TYPES,
    TYPE_VALUES,
    category_of,
    first_index,
    list_blocks,
    may_use_8x8,
)
from halfpel.stages.h264.syntax.write.blocks import put_escape, write_cabac_block, write_cavlc_block
from halfpel.stages.h264.syntax.write.output import (
    Output,
    finish_encoding,
    put_bin,
    put_bits,
    put_bypass,
    put_unsigned,
    signed_code,
    start_encoding,
)
from halfpel.stages.h264.vectors import PART_COUNTS, PARTS, blocks_of, list_parts, predict_vector, set_difference
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I32

_PATTERN_CODES = np.append(np.argsort(INTER_PATTERNS), np.argsort(INTRA_PATTERNS)).astype(np.uint8)
_UNBOUNDED = 1 << 16


@inline
def start_slice(out: Output, slice: Slice) -> None:
    """The writer stands after the header."""
    out.qp, out.qp_changed, out.skip_run, out.bins = slice.qp, False, 0, 0
    if slice.cabac:
        spare = -out.writer.position & 7
        write(out.writer, (1 << spare) - 1, spare)
        initialise_states(out.states, slice)
        start_encoding(out)


@inline
def end_macroblock(out: Output, slice: Slice, is_last: bool) -> None:
    if slice.cabac:
        put_bin(out, TERMINATE, is_last)
        if is_last:
            finish_encoding(out)
    elif is_last:
        if out.skip_run:
            put_unsigned(out, out.skip_run)
        write(out.writer, 1, 1)
        align(out.writer)


@inline
def has_qp(macroblock: Macroblock) -> bool:
    """Whether it has mb_qp_delta. Otherwise it keeps the last one's QP."""
    return macroblock.kind == INTRA_16X16 or (macroblock.pattern != 0 and macroblock.kind != PCM)


@inline
def write_macroblock(out: Output, around: Around, coefficients: I32) -> None:
    macroblock, qp = around.current, out.qp
    write_modes(out, around)
    if has_qp(macroblock):
        out.qp = macroblock.qp
        _write_residual(out, around, coefficients)
    elif macroblock.kind == PCM:
        _write_samples(out, around.slice, coefficients)
    out.qp_changed, out.skip_run = out.qp != qp, (out.skip_run + 1) * macroblock.skipped


@outline
def write_modes(out: Output, around: Around) -> None:
    """All of a macroblock but its coefficients."""
    macroblock, slice = around.current, around.slice
    if slice.type != I_SLICE:
        if slice.cabac:
            put_bin(out, skip_context(around), macroblock.skipped)
        elif not macroblock.skipped:
            put_unsigned(out, out.skip_run)
        if macroblock.skipped:
            return
    _put_type(out, slice, slice.type, type_increment(around), _type_of(macroblock, slice))
    if macroblock.kind == PCM:
        return
    if macroblock.kind >= INTRA_NXN:
        _write_intra_modes(out, around)
    elif macroblock.kind == INTER:
        _write_motion(out, around)
    if macroblock.kind != INTRA_16X16:
        _write_pattern(out, around)
        if macroblock.kind < INTRA_NXN and may_use_8x8(macroblock, slice):
            put_bin(out, transform_size_context(around), macroblock.transform_8x8)
    if has_qp(macroblock):
        code = signed_code((macroblock.qp - out.qp + 78) % 52 - 26)
        if slice.cabac:
            _put_unary(out, code, (QP_DELTA + out.qp_changed, QP_DELTA + 2, QP_DELTA + 3), _UNBOUNDED)
        else:
            put_unsigned(out, code)


@inline
def _sides(macroblock: Macroblock, quadrant: int) -> int:
    return int(macroblock.references[quadrant] >= 0) + 2 * int(macroblock.references[4 + quadrant] >= 0)


@inline
def _type_of(macroblock: Macroblock, slice: Slice) -> int:
    if macroblock.kind >= INTRA_NXN:
        whole = 1 + macroblock.luma_mode + 4 * (macroblock.pattern >> 4) + 12 * (macroblock.pattern & 1)
        type = I_NXN if macroblock.kind == INTRA_NXN else I_PCM if macroblock.kind == PCM else whole
        return int(FIRST_INTRA_TYPE[slice.type] + type)
    meaning = macroblock.partition
    if meaning != QUARTERS:
        meaning |= (
            _sides(macroblock, 0) << 2 | _sides(macroblock, 2 if meaning == WIDE else 1) * (meaning != WHOLE) << 4
        )
    return 0 if macroblock.kind == DIRECT else int(TYPE_VALUES[64 * slice.type + meaning])


@outline
def _put_type(out: Output, slice: Slice, tree: int, increment: int, value: int) -> None:
    if not slice.cabac:
        put_unsigned(out, value)
        return
    node, path = 3 * tree, TYPE_PATHS[64 * tree + value]
    while path > 1:
        put_bin(out, TYPE_TREES[node] + increment, path & 1)
        node, path, increment = TYPE_TREES[node + 1 + (path & 1)], path >> 1, 0


@outline
def _put_unary(out: Output, value: int, contexts: tuple[int, int, int], most: int) -> None:
    """The context is the first, and then rises from the second to the last."""
    context, second, last = contexts
    for passed in range(min(value + 1, most)):
        put_bin(out, context, value > passed)
        context = min(second + passed, last)


@inline
def _write_intra_modes(out: Output, around: Around) -> None:
    macroblock, slice = around.current, around.slice
    if macroblock.kind == INTRA_NXN:
        if slice.transform_8x8:
            put_bin(out, transform_size_context(around), macroblock.transform_8x8)
        for i in range(0, 16, 4 if macroblock.transform_8x8 else 1):
            write_intra_mode(
                out, slice, macroblock.modes[CODING_ORDER[i]], predicted_intra_mode(around, CODING_ORDER[i])
            )
    if slice.cabac:
        _put_unary(out, macroblock.chroma_mode, (chroma_mode_context(around), CHROMA_MODE + 3, CHROMA_MODE + 3), 3)
    else:
        put_unsigned(out, macroblock.chroma_mode)


@outline
def write_intra_mode(out: Output, slice: Slice, mode: int, predicted: int) -> None:
    other = mode - (mode > predicted)
    if not slice.cabac:
        put_bits(out, 1 if mode == predicted else other, 1 if mode == predicted else 4)
        return
    put_bin(out, MODE_IS_PREDICTED, mode == predicted)
    if mode != predicted:
        for bit in range(3):
            put_bin(out, OTHER_MODE, other >> bit & 1)


@inline
def _write_motion(out: Output, around: Around) -> None:
    macroblock, slice = around.current, around.slice
    if macroblock.partition == QUARTERS:
        for quadrant in range(4):
            meaning = macroblock.sub_partitions[quadrant] | _sides(macroblock, quadrant) << 2
            type = 0 if macroblock.direct >> quadrant & 1 else TYPE_VALUES[64 * (SUB_TYPES + slice.type) + meaning]
            _put_type(out, slice, SUB_TYPE_TREES + slice.type, 0, type)
    for side in range(1 + slice.type):
        for i in range(PART_COUNTS[macroblock.partition] * (slice.reference_counts[side] > 1)):
            block = PARTS[4 * macroblock.partition + i] & 15
            reference = _sent_reference(macroblock, side, block)
            if reference >= 0:
                _write_reference(out, around, side, block, reference)
    parts = scratch(np.int16, 20)
    count = list_parts(macroblock, parts)
    for side in range(1 + slice.type):
        for i in range(count):
            reference = _sent_reference(macroblock, side, parts[i] & 15)
            if reference >= 0:
                _write_vector(out, around, side, parts[i], reference)


@inline
def _sent_reference(macroblock: Macroblock, side: int, block: int) -> int:
    """Negative if there is none, or it is inferred."""
    return int(macroblock.references[4 * side + QUADRANTS[block]] | -(macroblock.direct >> QUADRANTS[block] & 1))


@inline
def _write_reference(out: Output, around: Around, side: int, block: int, reference: int) -> None:
    if around.slice.cabac:
        _put_unary(out, reference, (reference_context(around, side, block), REFERENCE + 4, REFERENCE + 5), _UNBOUNDED)
    elif around.slice.reference_counts[side] == 2:
        put_bits(out, 1 - reference, 1)
    else:
        put_unsigned(out, reference)


@inline
def _write_vector(out: Output, around: Around, side: int, part: int, reference: int) -> None:
    vector, predicted = around.current.vectors[16 * side + (part & 15)], predict_vector(around, side, part, reference)
    x, y = x_of(vector) - x_of(predicted), y_of(vector) - y_of(predicted)
    if around.slice.cabac:
        across, down = difference_increments(around, side, part & 15)
        _write_difference(out, x, MVD_X, across)
        _write_difference(out, y, MVD_Y, down)
        set_difference(around.current, side, blocks_of(part), x, y)
    else:
        put_unsigned(out, signed_code(x))
        put_unsigned(out, signed_code(y))


@outline
def _write_difference(out: Output, value: int, contexts: int, increment: int) -> None:
    _put_unary(out, abs(value), (contexts + increment, contexts + 3, contexts + 6), UNARY_DIFFERENCES)
    if abs(value) >= UNARY_DIFFERENCES:
        put_escape(out, abs(value) - UNARY_DIFFERENCES, 3)
    put_bypass(out, value < 0, value != 0)


@inline
def _write_pattern(out: Output, around: Around) -> None:
    pattern = around.current.pattern
    if not around.slice.cabac:
        put_unsigned(out, _PATTERN_CODES[48 * (around.current.kind >= INTRA_NXN) + pattern])
        return
    for quadrant in range(4):
        put_bin(out, luma_pattern_context(around, pattern, quadrant), pattern >> quadrant & 1)
    for bin in range(min((pattern >> 4) + 1, 2)):
        put_bin(out, chroma_pattern_context(around, bin), pattern >> 4 > bin)


@outline
def _write_samples(out: Output, slice: Slice, coefficients: I32) -> None:
    if slice.cabac:
        finish_encoding(out)
    align(out.writer)
    for i in range(SAMPLES):
        write(out.writer, coefficients[i] >> 16, 8)
    start_encoding(out)


@outline
def _write_residual(out: Output, around: Around, coefficients: I32) -> None:
    macroblock, blocks = around.current, scratch(np.uint8, 40)
    for i in range(list_blocks(macroblock, around.slice, blocks)):
        block = blocks[i]
        category, count = category_of(macroblock, block), macroblock.counts[block]
        first = first_index(block, category)
        if around.slice.cabac:
            if category != BLOCK_8X8:
                put_bin(out, coded_context(around, block, category), count > 0)
            if count:
                write_cabac_block(out, coefficients, count, first, category)
        else:
            write_cavlc_block(out, coefficients, count, first, BLOCK_LENGTHS[category], token_table(around, block))
        coefficients = coefficients[count:]
