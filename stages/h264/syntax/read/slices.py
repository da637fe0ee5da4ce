"""Reads slice data (7.3.4) and the macroblock layer (7.3.5), with either entropy coder."""

import numpy as np

from halfpel.stages.h264.neighbours import (
    Around,
    clear,
    enter_slice,
    intra_neighbours,
    locate,
    predicted_intra_mode,
    set_intra_mode,
    token_table,
)
from halfpel.stages.h264.picture import (
    ALL_QUADRANTS,
    CODING_ORDER,
    DIRECT,
    FIRST_OF_QUADRANT,
    INTER,
    INTRA_16X16,
    INTRA_NXN,
    LUMA_BLOCKS,
    QUADRANT_BLOCKS,
    QUADRANTS,
    QUARTERS,
    SAMPLES,
    Macroblock,
    Picture,
    Slice,
    is_direct,
    pack_coefficient,
    pack_vector,
    reference_of,
    x_of,
    y_of,
)
from halfpel.stages.h264.residual import PCM_PLACES, make_pcm
from halfpel.stages.h264.syntax.cavlc_tables import INTER_PATTERNS, INTRA_PATTERNS, PATTERN_COUNT
from halfpel.stages.h264.syntax.contexts import (
    LAST_QP_DELTA,
    LAST_REFERENCE,
    LATER_CHROMA_MODE,
    LATER_QP_DELTA,
    LATER_REFERENCE,
    MODE_IS_PREDICTED,
    MVD_X,
    MVD_Y,
    OTHER_MODE,
    QP_DELTA,
    SUB_TYPE_TREES,
    TERMINATE,
    chroma_mode_context,
    coded_context,
    initialise_states,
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
    DIRECT_MEANING,
    FIRST_INTRA_TYPE,
    I_NXN,
    I_PCM,
    P_8X8_REF0,
    SUB_TYPE_COUNTS,
    SUB_TYPES,
    category_of,
    first_index,
    intra_16x16_fields,
    list_blocks,
    lists_of,
    may_use_8x8,
    meaning_of,
    partition_of,
)
from halfpel.stages.h264.syntax.read.cabac import (
    TERMINATING_SHIFT,
    read_bin,
    read_cabac_block,
    read_mvd,
    read_pattern,
    read_type,
    read_unary,
    return_spare_bits,
    start_engine,
)
from halfpel.stages.h264.syntax.read.cavlc import read_cavlc_block, read_token
from halfpel.stages.h264.syntax.read.stream import Stream, below, read_bits, read_signed, read_unsigned, signed_value
from halfpel.stages.h264.syntax.slice_header import B_SLICE, I_SLICE, P_SLICE
from halfpel.stages.h264.syntax.tables import QP_COUNT
from halfpel.stages.h264.vectors import (
    PART_COUNTS,
    PARTS,
    PARTS_ROOM,
    blocks_of,
    first_block,
    infer_direct,
    list_parts,
    predict_vector,
    set_mvd,
    set_reference,
    set_vectors,
    skip_vector,
)
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, new, scratch

FINISHED, WAITING, DAMAGED = 0, 1, 2
"""What `read_slice` returns."""
_PATTERNS = np.array(INTER_PATTERNS + INTRA_PATTERNS, np.uint8)
_QP_DELTA_CODES = QP_COUNT + 1
"""The codes of mb_qp_delta from -26 to 26."""


@kernel
def read_slice(stream: Stream, picture: Picture, slice: Slice, index: int, is_whole: bool) -> int:
    """Read macroblocks from `stream.address` on. `index` is the slice's place in `Picture.slices`.

    `is_whole` says that all of the slice has arrived. If it has not, only the picture's last macroblock shows that the
    slice is finished. Short of that, the stream goes back to the start of a row and is WAITING: it can be read again
    from there when more has arrived.
    """
    around, saved = new(Around), new(Stream)
    enter_slice(around, slice, new(Macroblock))
    assign(saved, stream)
    if stream.address == slice.first:
        _start_slice(stream, slice)
    row, column = stream.address // picture.columns, stream.address % picture.columns
    more, intact = True, True
    while more and row < picture.rows:
        locate(around, picture, column, row)
        start = stream.position - stream.spare
        more = _read_next(stream, around, picture, index)
        around.current.bits = stream.position - stream.spare - start
        # CABAC's last bin takes in the stop bit too.
        intact = not stream.damaged and stream.position - stream.spare <= stream.end + slice.cabac
        if not intact:
            break
        stream.address += 1
        column += 1
        if column == picture.columns:
            column, row = 0, row + 1
            if more and not is_whole and row < picture.rows and stream.position - stream.spare < stream.end:
                assign(saved, stream)
    if intact and not more and (is_whole or row == picture.rows):
        return FINISHED
    if is_whole:
        return DAMAGED
    assign(stream, saved)
    return_spare_bits(stream)
    return WAITING


@inline
def _start_slice(stream: Stream, slice: Slice) -> None:
    stream.qp, stream.skip_run, stream.cursor = slice.qp, -1, SAMPLES * slice.first
    if slice.cabac:
        initialise_states(stream.states, slice)
        start_engine(stream)


@inline
def _read_next(stream: Stream, around: Around, picture: Picture, index: int) -> bool:
    """Read or skip one macroblock. Return whether the slice has more."""
    macroblock, slice = around.current, around.slice
    clear(macroblock)
    macroblock.slice, macroblock.first, macroblock.qp = index, stream.cursor, stream.qp
    if slice.type != I_SLICE and _is_skipped(stream, around):
        macroblock.skipped, stream.qp_changed = True, False
        if slice.type == B_SLICE:
            macroblock.kind = DIRECT
            infer_direct(around, ALL_QUADRANTS)
        else:
            macroblock.kind = INTER
            set_reference(macroblock, slice, 0, LUMA_BLOCKS, 0)
            set_vectors(macroblock, 0, LUMA_BLOCKS, skip_vector(around))
    else:
        _read_macroblock(stream, around, picture)
    if not slice.cabac:
        return stream.skip_run > 0 or stream.position < stream.end
    ends = read_bin(stream, TERMINATE)
    stream.spare += TERMINATING_SHIFT * ends
    return ends == 0


@inline
def _is_skipped(stream: Stream, around: Around) -> bool:
    if around.slice.cabac:
        return read_bin(stream, skip_context(around)) != 0
    run = read_unsigned(stream) if stream.skip_run < 0 else stream.skip_run
    stream.skip_run = run - 1
    return run > 0


@inline
def _read_flag(stream: Stream, slice: Slice, context: int) -> int:
    return read_bin(stream, context) if slice.cabac else read_bits(stream, 1)


@outline
def _read_macroblock(stream: Stream, around: Around, picture: Picture) -> None:
    macroblock, slice = around.current, around.slice
    first_intra = FIRST_INTRA_TYPE[slice.type]
    if slice.cabac:
        type = read_type(stream, slice.type, type_increment(around))
    else:
        type = below(stream, read_unsigned(stream), first_intra + I_PCM + 1)
    if type == first_intra + I_PCM:
        _read_pcm_samples(stream, around, picture)
        return
    if type >= first_intra:
        _read_intra_modes(stream, around, type - first_intra)
    else:
        _read_motion(stream, around, type)
    if macroblock.kind != INTRA_16X16:
        if slice.cabac:
            macroblock.pattern = read_pattern(stream, around)
        else:
            code = below(stream, read_unsigned(stream), PATTERN_COUNT)
            macroblock.pattern = _PATTERNS[PATTERN_COUNT * (type >= first_intra) + code]
        if type < first_intra and may_use_8x8(macroblock, slice):
            macroblock.transform_8x8 = _read_flag(stream, slice, transform_size_context(around)) != 0
    if macroblock.pattern or macroblock.kind == INTRA_16X16:
        macroblock.qp = _read_qp(stream, slice)
        _read_residual(stream, around, picture)
    else:
        stream.qp_changed = False


@outline
def _read_pcm_samples(stream: Stream, around: Around, picture: Picture) -> None:
    macroblock = around.current
    make_pcm(macroblock)
    if around.slice.cabac:
        stream.position -= stream.spare + TERMINATING_SHIFT
    stream.position += -stream.position & 7
    stream.spare, stream.qp_changed = 0, False
    if stream.position + 8 * SAMPLES > stream.end:
        stream.damaged = True
        return
    for i in range(SAMPLES):
        picture.coefficients[stream.cursor + i] = pack_coefficient(read_bits(stream, 8), PCM_PLACES[i])
    stream.cursor += SAMPLES
    if around.slice.cabac:
        start_engine(stream)


@inline
def _read_intra_modes(stream: Stream, around: Around, type: int) -> None:
    macroblock, slice = around.current, around.slice
    macroblock.neighbours = intra_neighbours(around)
    if type == I_NXN:
        macroblock.kind = INTRA_NXN
        if slice.transform_8x8:
            macroblock.transform_8x8 = _read_flag(stream, slice, transform_size_context(around)) != 0
        for i in range(0, 16, 4 if macroblock.transform_8x8 else 1):
            mode = predicted_intra_mode(around, CODING_ORDER[i])
            if not _read_flag(stream, slice, MODE_IS_PREDICTED):
                other = _read_other_mode(stream) if slice.cabac else read_bits(stream, 3)
                mode = other + (other >= mode)
            set_intra_mode(macroblock, CODING_ORDER[i], mode)
    else:
        macroblock.kind = INTRA_16X16
        macroblock.luma_mode, macroblock.pattern = intra_16x16_fields(type)
    if slice.cabac:
        context = chroma_mode_context(around)
        macroblock.chroma_mode = read_unary(stream, context, LATER_CHROMA_MODE, LATER_CHROMA_MODE, 3)
    else:
        macroblock.chroma_mode = below(stream, read_unsigned(stream), 4)


@inline
def _read_other_mode(stream: Stream) -> int:
    """rem_intra4x4_pred_mode: one of the eight modes that were not predicted, its lowest bit first."""
    return read_bin(stream, OTHER_MODE) | (read_bin(stream, OTHER_MODE) << 1) | (read_bin(stream, OTHER_MODE) << 2)


@inline
def _read_motion(stream: Stream, around: Around, type: int) -> None:
    """mb_pred or sub_mb_pred of an inter macroblock: all reference indices, and then all vectors."""
    macroblock, slice = around.current, around.slice
    meaning = meaning_of(slice.type, type)
    if meaning == DIRECT_MEANING:
        macroblock.kind = DIRECT
        infer_direct(around, ALL_QUADRANTS)
        return
    partition = partition_of(meaning)
    macroblock.kind, macroblock.partition = INTER, partition
    lists = _read_sub_types(stream, around) if partition == QUARTERS else lists_of(meaning)
    for ref_list in range(1 + slice.type):
        count = 1 if slice.type == P_SLICE and type == P_8X8_REF0 else slice.reference_counts[ref_list]
        for i in range(PART_COUNTS[partition]):
            if (lists >> (2 * i + ref_list)) & 1:
                part = PARTS[4 * partition + i]
                reference = _read_reference(stream, around, ref_list, first_block(part), count) if count > 1 else 0
                set_reference(macroblock, slice, ref_list, blocks_of(part), reference)
    parts = scratch(np.int16, PARTS_ROOM)
    count = list_parts(macroblock, parts)
    for ref_list in range(1 + slice.type):
        for i in range(count):
            quadrant = QUADRANTS[first_block(parts[i])]
            reference = reference_of(macroblock, ref_list, quadrant)
            if reference >= 0 and not is_direct(macroblock, quadrant):
                _read_vector(stream, around, ref_list, parts[i], reference)


@inline
def _read_sub_types(stream: Stream, around: Around) -> int:
    """Read each quadrant's sub_mb_type. Return the lists that they use, in two bits each."""
    slice = around.slice
    lists = direct = 0
    for quadrant in range(4):
        if slice.cabac:
            type = read_type(stream, SUB_TYPE_TREES + slice.type, 0)
        else:
            type = below(stream, read_unsigned(stream), SUB_TYPE_COUNTS[slice.type])
        meaning = meaning_of(SUB_TYPES + slice.type, type)
        around.current.sub_partitions[quadrant] = partition_of(meaning)
        lists |= lists_of(meaning) << (2 * quadrant)
        direct |= (meaning == DIRECT_MEANING) << quadrant
    if direct:
        infer_direct(around, direct)
    return lists


@inline
def _read_reference(stream: Stream, around: Around, ref_list: int, block: int, count: int) -> int:
    if around.slice.cabac:
        context = reference_context(around, ref_list, block)
        reference = read_unary(stream, context, LATER_REFERENCE, LAST_REFERENCE, count)
    else:
        reference = 1 - read_bits(stream, 1) if count == 2 else read_unsigned(stream)  # te(v)
    return below(stream, reference, count)


@inline
def _read_vector(stream: Stream, around: Around, ref_list: int, part: int, reference: int) -> None:
    predicted, blocks = predict_vector(around, ref_list, part, reference), blocks_of(part)
    if around.slice.cabac:
        across, down = mvd_increments(around, ref_list, first_block(part))
        x, y = read_mvd(stream, MVD_X, across), read_mvd(stream, MVD_Y, down)
        set_mvd(around.current, ref_list, blocks, x, y)
    else:
        x, y = read_signed(stream), read_signed(stream)
    set_vectors(around.current, ref_list, blocks, pack_vector(x_of(predicted) + x, y_of(predicted) + y))


@inline
def _read_qp(stream: Stream, slice: Slice) -> int:
    if slice.cabac:
        code = read_unary(stream, QP_DELTA + stream.qp_changed, LATER_QP_DELTA, LAST_QP_DELTA, _QP_DELTA_CODES)
    else:
        code = read_unsigned(stream)
    stream.qp_changed = code != 0
    if code:
        stream.qp = (stream.qp + QP_COUNT + signed_value(below(stream, code, _QP_DELTA_CODES))) % QP_COUNT
    return stream.qp


@outline
def _read_residual(stream: Stream, around: Around, picture: Picture) -> None:
    macroblock, blocks = around.current, scratch(np.uint8, BLOCKS_ROOM)
    for i in range(list_blocks(macroblock, around.slice, blocks)):
        block, count = blocks[i], 0
        category = category_of(macroblock, block)
        first, out = first_index(block, category), picture.coefficients[stream.cursor :]
        if around.slice.cabac:
            if category == BLOCK_8X8 or read_bin(stream, coded_context(around, block, category)):
                count = read_cabac_block(stream, category, first, out)
        else:
            token = read_token(stream, token_table(around, block))
            if token and category == BLOCK_8X8:  # it is sent as four blocks, each with every fourth place
                count = read_cavlc_block(stream, token, 16, first + (i & 3), 4, out)
            elif token:
                count = read_cavlc_block(stream, token, BLOCK_LENGTHS[category], first, 1, out)
        if count:
            macroblock.counts[block] = count
            macroblock.coded |= QUADRANT_BLOCKS << (block & FIRST_OF_QUADRANT) if category == BLOCK_8X8 else 1 << block
            stream.cursor += count
    macroblock.count = stream.cursor - macroblock.first
