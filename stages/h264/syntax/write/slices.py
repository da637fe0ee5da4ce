"""Writes slice data (7.3.4) and the macroblock layer (7.3.5), with either entropy coder. It decides nothing.

Mode decision counts its trials' bits with the same code. The 8x8 transform is written with CABAC only.
"""

import numpy as np

from halfpel.stages.bits.writer import align, write
from halfpel.stages.h264.neighbours import Around, predicted_intra_mode, token_table
from halfpel.stages.h264.picture import (
    CHROMA_DC_AND_AC,
    CODING_ORDER,
    DIRECT,
    INTER,
    INTRA_16X16,
    INTRA_NXN,
    PCM,
    QUADRANTS,
    QUARTERS,
    SAMPLES,
    UNUSED,
    WHOLE,
    WIDE,
    Macroblock,
    Slice,
    chroma_pattern,
    is_direct,
    level_of,
    reference_of,
    vector_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.syntax.cavlc_tables import INTER_PATTERNS, INTRA_PATTERNS, PATTERN_COUNT
from halfpel.stages.h264.syntax.contexts import (
    LAST_QP_DELTA,
    LAST_REFERENCE,
    LATER_CHROMA_MODE,
    LATER_QP_DELTA,
    LATER_REFERENCE,
    MODE_IS_PREDICTED,
    MVD_ESCAPE_ORDER,
    MVD_X,
    MVD_Y,
    OTHER_MODE,
    QP_DELTA,
    SUB_TYPE_TREES,
    TERMINATE,
    TYPE_PATHS,
    TYPE_TREES,
    UNARY_MVD,
    chroma_mode_context,
    chroma_pattern_context,
    coded_context,
    initialise_states,
    luma_pattern_context,
    mvd_increments,
    reference_context,
    skip_context,
    transform_size_context,
    type_increment,
)
from halfpel.stages.h264.syntax.macroblock_types import (
    BLOCK_8X8,
    BLOCK_LENGTHS,
    BLOCKS_ROOM,
    FIRST_INTRA_TYPE,
    I_NXN,
    I_PCM,
    L0,
    L1,
    SUB_TYPES,
    category_of,
    first_index,
    inter_type,
    intra_16x16_type,
    list_blocks,
    may_use_8x8,
)
from halfpel.stages.h264.syntax.slice_header import I_SLICE
from halfpel.stages.h264.syntax.tables import QP_COUNT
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
from halfpel.stages.h264.vectors import (
    PART_COUNTS,
    PARTS,
    PARTS_ROOM,
    blocks_of,
    first_block,
    list_parts,
    predict_vector,
    set_mvd,
)
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I32

_PATTERN_CODES = np.append(np.argsort(INTER_PATTERNS), np.argsort(INTRA_PATTERNS)).astype(np.uint8)
"""The codeNum of each coded_block_pattern, for inter and then for intra macroblocks."""
_UNBOUNDED = 1 << 16
"""As the limit of a unary code that has none."""


@inline
def start_slice(out: Output, slice: Slice) -> None:
    """Begin the slice data. The writer must stand just after the header."""
    out.qp, out.qp_changed, out.skip_run, out.bins = slice.qp, False, 0, 0
    if slice.cabac:
        spare = -out.writer.position & 7
        write(out.writer, (1 << spare) - 1, spare)  # cabac_alignment_one_bit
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
        write(out.writer, 1, 1)  # rbsp_stop_one_bit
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
        _write_pcm_samples(out, around.slice, coefficients)
    out.qp_changed, out.skip_run = out.qp != qp, (out.skip_run + 1) * macroblock.skipped


@outline
def write_modes(out: Output, around: Around) -> None:
    """Write all of a macroblock but its coefficients."""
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
        half = QP_COUNT // 2  # the difference wraps into -26 to 25
        code = signed_code((macroblock.qp - out.qp + QP_COUNT + half) % QP_COUNT - half)
        if slice.cabac:
            _put_unary(out, code, (QP_DELTA + out.qp_changed, LATER_QP_DELTA, LAST_QP_DELTA), _UNBOUNDED)
        else:
            put_unsigned(out, code)


@inline
def _lists_used(macroblock: Macroblock, quadrant: int) -> int:
    return L0 * (reference_of(macroblock, 0, quadrant) >= 0) + L1 * (reference_of(macroblock, 1, quadrant) >= 0)


@inline
def _type_of(macroblock: Macroblock, slice: Slice) -> int:
    """mb_type."""
    if macroblock.kind >= INTRA_NXN:
        whole = intra_16x16_type(macroblock.luma_mode, macroblock.pattern)
        type = I_NXN if macroblock.kind == INTRA_NXN else I_PCM if macroblock.kind == PCM else whole
        return int(FIRST_INTRA_TYPE[slice.type] + type)
    partition, first, second = macroblock.partition, 0, 0
    if partition != QUARTERS:
        first = _lists_used(macroblock, 0)
        second = _lists_used(macroblock, 2 if partition == WIDE else 1) * (partition != WHOLE)
    return 0 if macroblock.kind == DIRECT else inter_type(slice.type, partition, first, second)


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
    """Write `value` bins of 1, and a 0 unless `most` is reached. `contexts` are as `read_unary` takes them."""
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
            block = CODING_ORDER[i]
            write_intra_mode(out, slice, macroblock.modes[block], predicted_intra_mode(around, block))
    if slice.cabac:
        _put_unary(out, macroblock.chroma_mode, (chroma_mode_context(around), LATER_CHROMA_MODE, LATER_CHROMA_MODE), 3)
    else:
        put_unsigned(out, macroblock.chroma_mode)


@outline
def write_intra_mode(out: Output, slice: Slice, mode: int, predicted: int) -> None:
    """A flag says whether the mode is the predicted one. If not, three bits pick one of the other eight."""
    other = mode - (mode > predicted)
    if not slice.cabac:
        put_bits(out, 1 if mode == predicted else other, 1 if mode == predicted else 4)
        return
    put_bin(out, MODE_IS_PREDICTED, mode == predicted)
    if mode != predicted:
        for bit in range(3):
            put_bin(out, OTHER_MODE, (other >> bit) & 1)


@inline
def _write_motion(out: Output, around: Around) -> None:
    macroblock, slice = around.current, around.slice
    if macroblock.partition == QUARTERS:
        for quadrant in range(4):
            partition, lists = macroblock.sub_partitions[quadrant], _lists_used(macroblock, quadrant)
            type = 0 if is_direct(macroblock, quadrant) else inter_type(SUB_TYPES + slice.type, partition, lists, 0)
            _put_type(out, slice, SUB_TYPE_TREES + slice.type, 0, type)
    for ref_list in range(1 + slice.type):
        for i in range(PART_COUNTS[macroblock.partition] * (slice.reference_counts[ref_list] > 1)):
            block = first_block(PARTS[4 * macroblock.partition + i])
            reference = _sent_reference(macroblock, ref_list, block)
            if reference >= 0:
                _write_reference(out, around, ref_list, block, reference)
    parts = scratch(np.int16, PARTS_ROOM)
    count = list_parts(macroblock, parts)
    for ref_list in range(1 + slice.type):
        for i in range(count):
            reference = _sent_reference(macroblock, ref_list, first_block(parts[i]))
            if reference >= 0:
                _write_vector(out, around, ref_list, parts[i], reference)


@inline
def _sent_reference(macroblock: Macroblock, ref_list: int, block: int) -> int:
    """The reference index that the stream has for a block. It is UNUSED if the list is, or if the block is direct."""
    quadrant = QUADRANTS[block]
    return UNUSED if is_direct(macroblock, quadrant) else reference_of(macroblock, ref_list, quadrant)


@inline
def _write_reference(out: Output, around: Around, ref_list: int, block: int, reference: int) -> None:
    if around.slice.cabac:
        contexts = reference_context(around, ref_list, block), LATER_REFERENCE, LAST_REFERENCE
        _put_unary(out, reference, contexts, _UNBOUNDED)
    elif around.slice.reference_counts[ref_list] == 2:
        put_bits(out, 1 - reference, 1)
    else:
        put_unsigned(out, reference)


@inline
def _write_vector(out: Output, around: Around, ref_list: int, part: int, reference: int) -> None:
    block = first_block(part)
    vector, predicted = vector_of(around.current, ref_list, block), predict_vector(around, ref_list, part, reference)
    x, y = x_of(vector) - x_of(predicted), y_of(vector) - y_of(predicted)
    if around.slice.cabac:
        across, down = mvd_increments(around, ref_list, block)
        _write_mvd(out, x, MVD_X, across)
        _write_mvd(out, y, MVD_Y, down)
        set_mvd(around.current, ref_list, blocks_of(part), x, y)
    else:
        put_unsigned(out, signed_code(x))
        put_unsigned(out, signed_code(y))


@outline
def _write_mvd(out: Output, value: int, contexts: int, increment: int) -> None:
    _put_unary(out, abs(value), (contexts + increment, contexts + 3, contexts + 6), UNARY_MVD)
    if abs(value) >= UNARY_MVD:
        put_escape(out, abs(value) - UNARY_MVD, MVD_ESCAPE_ORDER)
    put_bypass(out, value < 0, value != 0)


@inline
def _write_pattern(out: Output, around: Around) -> None:
    pattern = around.current.pattern
    if not around.slice.cabac:
        put_unsigned(out, _PATTERN_CODES[PATTERN_COUNT * (around.current.kind >= INTRA_NXN) + pattern])
        return
    for quadrant in range(4):
        put_bin(out, luma_pattern_context(around, pattern, quadrant), (pattern >> quadrant) & 1)
    chroma = chroma_pattern(pattern)
    for bin in range(min(chroma + 1, CHROMA_DC_AND_AC)):
        put_bin(out, chroma_pattern_context(around, bin), chroma > bin)


@outline
def _write_pcm_samples(out: Output, slice: Slice, coefficients: I32) -> None:
    if slice.cabac:
        finish_encoding(out)
    align(out.writer)
    for i in range(SAMPLES):
        write(out.writer, level_of(coefficients[i]), 8)
    start_encoding(out)


@outline
def _write_residual(out: Output, around: Around, coefficients: I32) -> None:
    macroblock, blocks = around.current, scratch(np.uint8, BLOCKS_ROOM)
    for i in range(list_blocks(macroblock, around.slice, blocks)):
        block = blocks[i]
        category, count = category_of(macroblock, block), macroblock.counts[block]
        first = first_index(block, category)
        if around.slice.cabac:
            if category != BLOCK_8X8:
                put_bin(out, coded_context(around, block, category), count > 0)
            if count:
                write_cabac_block(out, coefficients, count, first, category, around.slice.is_field)
        else:
            write_cavlc_block(out, coefficients, count, first, BLOCK_LENGTHS[category], token_table(around, block))
        coefficients = coefficients[count:]
