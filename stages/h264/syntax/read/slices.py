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
    B_SLICE,
    CODING_ORDER,
    DIRECT,
    I_SLICE,
    INTER,
    INTRA_16X16,
    INTRA_NXN,
    P_SLICE,
    QUADRANT_BLOCKS,
    QUADRANTS,
    QUARTERS,
    SAMPLES,
    Macroblock,
    Picture,
    Slice,
    pack,
    x_of,
    y_of,
)
from halfpel.stages.h264.residual import PCM_PLACES, make_pcm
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
    chroma_mode_context,
    coded_context,
    difference_increments,
    initialise_states,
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
    P_8X8_REF0,
    SUB_TYPE_COUNTS,
    SUB_TYPES,
    TYPE_MEANINGS,
    category_of,
    first_index,
    list_blocks,
    may_use_8x8,
)
from halfpel.stages.h264.syntax.read.cabac import (
    TERMINATING_SHIFT,
    read_bin,
    read_cabac_block,
    read_difference,
    read_pattern,
    read_type,
    read_unary,
    return_spare_bits,
    start_engine,
)
from halfpel.stages.h264.syntax.read.cavlc import read_cavlc_block, read_token
from halfpel.stages.h264.syntax.read.stream import Stream, below, read_bits, read_signed, read_unsigned
from halfpel.stages.h264.vectors import (
    PART_COUNTS,
    PARTS,
    blocks_of,
    infer_direct,
    list_parts,
    predict_vector,
    set_difference,
    set_reference,
    set_vectors,
    skip_vector,
)
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, new, scratch

FINISHED, WAITING, DAMAGED = 0, 1, 2
_PATTERNS = np.array(INTER_PATTERNS + INTRA_PATTERNS, np.uint8)


@kernel
def read_slice(stream: Stream, picture: Picture, slice: Slice, index: int, is_whole: bool) -> int:
    """Read macroblocks from `stream.address` on.

    Unless the slice `is_whole`, it finishes only with the picture's last macroblock. Otherwise the stream goes back to
    the start of a row, from where it can be read again when more has arrived.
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
            infer_direct(around, 15)
        else:
            macroblock.kind = INTER
            set_reference(macroblock, slice, 0, 0xFFFF, 0)
            set_vectors(macroblock, 0, 0xFFFF, skip_vector(around))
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
        _read_samples(stream, around, picture)
        return
    if type >= first_intra:
        _read_intra_modes(stream, around, type - first_intra)
    else:
        _read_motion(stream, around, type)
    if macroblock.kind != INTRA_16X16:
        if slice.cabac:
            macroblock.pattern = read_pattern(stream, around)
        else:
            macroblock.pattern = _PATTERNS[48 * (type >= first_intra) + below(stream, read_unsigned(stream), 48)]
        if type < first_intra and may_use_8x8(macroblock, slice):
            macroblock.transform_8x8 = _read_flag(stream, slice, transform_size_context(around)) != 0
    if macroblock.pattern or macroblock.kind == INTRA_16X16:
        macroblock.qp = _read_qp(stream, slice)
        _read_residual(stream, around, picture)
    else:
        stream.qp_changed = False


@outline
def _read_samples(stream: Stream, around: Around, picture: Picture) -> None:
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
        picture.coefficients[stream.cursor + i] = read_bits(stream, 8) << 16 | PCM_PLACES[i]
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
        macroblock.kind, macroblock.luma_mode = INTRA_16X16, (type - 1) & 3
        macroblock.pattern = ((type - 1) >> 2) % 3 << 4 | 15 * (type > 12)
    if slice.cabac:
        macroblock.chroma_mode = read_unary(stream, chroma_mode_context(around), CHROMA_MODE + 3, CHROMA_MODE + 3, 3)
    else:
        macroblock.chroma_mode = below(stream, read_unsigned(stream), 4)


@inline
def _read_other_mode(stream: Stream) -> int:
    return read_bin(stream, OTHER_MODE) | read_bin(stream, OTHER_MODE) << 1 | read_bin(stream, OTHER_MODE) << 2


@inline
def _read_motion(stream: Stream, around: Around, type: int) -> None:
    macroblock, slice = around.current, around.slice
    meaning = TYPE_MEANINGS[64 * slice.type + type]
    if meaning == 0:
        macroblock.kind = DIRECT
        infer_direct(around, 15)
        return
    macroblock.kind, macroblock.partition = INTER, meaning & 3
    sides = _read_sub_types(stream, around) if meaning & 3 == QUARTERS else meaning >> 2  # two bits for each part
    for side in range(1 + slice.type):
        count = 1 if slice.type == P_SLICE and type == P_8X8_REF0 else slice.reference_counts[side]
        for i in range(PART_COUNTS[meaning & 3]):
            if sides >> (2 * i + side) & 1:
                part = PARTS[4 * (meaning & 3) + i]
                reference = _read_reference(stream, around, side, part & 15, count) if count > 1 else 0
                set_reference(macroblock, slice, side, blocks_of(part), reference)
    parts = scratch(np.int16, 20)
    count = list_parts(macroblock, parts)
    for side in range(1 + slice.type):
        for i in range(count):
            quadrant = QUADRANTS[parts[i] & 15]
            reference = macroblock.references[4 * side + quadrant]
            if reference >= 0 and not macroblock.direct >> quadrant & 1:
                _read_vector(stream, around, side, parts[i], reference)


@inline
def _read_sub_types(stream: Stream, around: Around) -> int:
    slice = around.slice
    sides = direct = 0
    for quadrant in range(4):
        if slice.cabac:
            type = read_type(stream, SUB_TYPE_TREES + slice.type, 0)
        else:
            type = below(stream, read_unsigned(stream), SUB_TYPE_COUNTS[slice.type])
        meaning = TYPE_MEANINGS[64 * (SUB_TYPES + slice.type) + type]
        around.current.sub_partitions[quadrant] = meaning & 3
        sides |= meaning >> 2 << 2 * quadrant
        direct |= (meaning == 0) << quadrant
    if direct:
        infer_direct(around, direct)
    return sides


@inline
def _read_reference(stream: Stream, around: Around, side: int, block: int, count: int) -> int:
    if around.slice.cabac:
        reference = read_unary(stream, reference_context(around, side, block), REFERENCE + 4, REFERENCE + 5, count)
    else:
        reference = 1 - read_bits(stream, 1) if count == 2 else read_unsigned(stream)
    return below(stream, reference, count)


@inline
def _read_vector(stream: Stream, around: Around, side: int, part: int, reference: int) -> None:
    predicted, blocks = predict_vector(around, side, part, reference), blocks_of(part)
    if around.slice.cabac:
        across, down = difference_increments(around, side, part & 15)
        x, y = read_difference(stream, MVD_X, across), read_difference(stream, MVD_Y, down)
        set_difference(around.current, side, blocks, x, y)
    else:
        x, y = read_signed(stream), read_signed(stream)
    set_vectors(around.current, side, blocks, pack(x_of(predicted) + x, y_of(predicted) + y))


@inline
def _read_qp(stream: Stream, slice: Slice) -> int:
    if slice.cabac:
        code = read_unary(stream, QP_DELTA + stream.qp_changed, QP_DELTA + 2, QP_DELTA + 3, 53)
    else:
        code = read_unsigned(stream)
    stream.qp_changed = code != 0
    if code:
        code = below(stream, code, 53)
        stream.qp = (stream.qp + 52 + ((code + 1) >> 1 if code & 1 else -(code >> 1))) % 52
    return stream.qp


@outline
def _read_residual(stream: Stream, around: Around, picture: Picture) -> None:
    macroblock, blocks = around.current, scratch(np.uint8, 40)
    for i in range(list_blocks(macroblock, around.slice, blocks)):
        block, count = blocks[i], 0
        category = category_of(macroblock, block)
        first, out = first_index(block, category), picture.coefficients[stream.cursor :]
        if around.slice.cabac:
            if category == BLOCK_8X8 or read_bin(stream, coded_context(around, block, category)):
                count = read_cabac_block(stream, category, first, out)
        else:
            token = read_token(stream, token_table(around, block))
            if token and category == BLOCK_8X8:  # four blocks take turns
                count = read_cavlc_block(stream, token, 16, first + (i & 3), 4, out)
            elif token:
                count = read_cavlc_block(stream, token, BLOCK_LENGTHS[category], first, 1, out)
        if count:
            macroblock.counts[block] = count
            macroblock.coded |= QUADRANT_BLOCKS << (block & 10) if category == BLOCK_8X8 else 1 << block
            stream.cursor += count
    macroblock.count = stream.cursor - macroblock.first
