"""Reads the macroblock layer (7.3.5), with either entropy coder."""

import numpy as np

from halfpel.stages.h264.neighbours import (
    Around,
    intra_neighbours,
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
    QUADRANT_BLOCKS,
    QUADRANTS,
    QUARTERS,
    SAMPLES,
    SAMPLES_422,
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
from halfpel.stages.h264.syntax.cavlc_tables import (
    INTER_LUMA_PATTERNS,
    INTER_PATTERNS,
    INTRA_LUMA_PATTERNS,
    INTRA_PATTERNS,
    PATTERN_COUNT,
)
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
    chroma_mode_context,
    coded_context,
    mvd_increments,
    reference_context,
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
    coded_category,
    first_index,
    intra_16x16_fields,
    list_blocks,
    lists_of,
    may_use_8x8,
    meaning_of,
    partition_of,
)
from halfpel.stages.h264.syntax.parameter_sets import CHROMA_420, CHROMA_422, MONOCHROME
from halfpel.stages.h264.syntax.read.cabac import (
    TERMINATING_SHIFT,
    read_bin,
    read_cabac_block,
    read_mvd,
    read_pattern,
    read_type,
    read_unary,
    start_engine,
)
from halfpel.stages.h264.syntax.read.cavlc import read_cavlc_block, read_token
from halfpel.stages.h264.syntax.read.stream import Stream, below, read_bits, read_signed, read_unsigned, signed_value
from halfpel.stages.h264.syntax.slice_header import P_SLICE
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
)
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch

_PATTERNS = np.array(INTER_PATTERNS + INTRA_PATTERNS, np.uint8)
_LUMA_PATTERNS = np.array(INTER_LUMA_PATTERNS + INTRA_LUMA_PATTERNS, np.uint8)
_LUMA_SAMPLES = 256


@inline
def sample_format(slice: Slice) -> tuple[int, int, int]:
    """The chroma format, and the bits of luma and of chroma. Only the general reader looks at what the slice says."""
    return CHROMA_420, 8, 8


@inline
def samples_in(slice: Slice) -> int:
    """In each of its macroblocks."""
    return SAMPLES_422 if sample_format(slice)[0] == CHROMA_422 else SAMPLES


@inline
def _has_chroma(slice: Slice) -> bool:
    return sample_format(slice)[0] != MONOCHROME


@inline
def read_flag(stream: Stream, slice: Slice, context: int) -> int:
    return read_bin(stream, context) if slice.cabac else read_bits(stream, 1)


@outline
def read_macroblock(stream: Stream, around: Around, picture: Picture) -> None:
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
        macroblock.pattern = _read_coded_block_pattern(stream, around)
        if type < first_intra and may_use_8x8(macroblock, slice):
            macroblock.transform_8x8 = read_flag(stream, slice, transform_size_context(around)) != 0
    if macroblock.pattern or macroblock.kind == INTRA_16X16:
        macroblock.qp = _read_qp(stream, slice)
        _read_residual(stream, around, picture)
    else:
        stream.qp_changed = False


@inline
def _read_coded_block_pattern(stream: Stream, around: Around) -> int:
    has_chroma, is_intra = _has_chroma(around.slice), around.current.kind == INTRA_NXN
    if around.slice.cabac:
        return read_pattern(stream, around, has_chroma)
    patterns, count = (_PATTERNS, PATTERN_COUNT) if has_chroma else (_LUMA_PATTERNS, ALL_QUADRANTS + 1)
    return int(patterns[count * is_intra + below(stream, read_unsigned(stream), count)])


@outline
def _read_pcm_samples(stream: Stream, around: Around, picture: Picture) -> None:
    macroblock, count = around.current, samples_in(around.slice)
    _, luma_depth, chroma_depth = sample_format(around.slice)
    chroma_bits = chroma_depth * _has_chroma(around.slice)
    make_pcm(macroblock)
    macroblock.count = count
    if around.slice.cabac:
        stream.position -= stream.spare + TERMINATING_SHIFT
    stream.position += -stream.position & 7
    stream.spare, stream.qp_changed = 0, False
    if stream.position + luma_depth * _LUMA_SAMPLES + chroma_bits * (count - _LUMA_SAMPLES) > stream.end:
        stream.damaged = True
        return
    places = PCM_PLACES[SAMPLES * (count == SAMPLES_422) :]
    for i in range(count):
        bits = luma_depth if i < _LUMA_SAMPLES else chroma_bits
        sample = read_bits(stream, bits) if bits else 1 << (chroma_depth - 1)
        picture.coefficients[stream.cursor + i] = pack_coefficient(sample, places[i])
    stream.cursor += count
    if around.slice.cabac:
        start_engine(stream)


@inline
def _read_intra_modes(stream: Stream, around: Around, type: int) -> None:
    macroblock, slice = around.current, around.slice
    macroblock.neighbours = intra_neighbours(around)
    if type == I_NXN:
        macroblock.kind = INTRA_NXN
        if slice.transform_8x8:
            macroblock.transform_8x8 = read_flag(stream, slice, transform_size_context(around)) != 0
        for i in range(0, 16, 4 if macroblock.transform_8x8 else 1):
            mode = predicted_intra_mode(around, CODING_ORDER[i])
            if not read_flag(stream, slice, MODE_IS_PREDICTED):
                other = _read_other_mode(stream) if slice.cabac else read_bits(stream, 3)
                mode = other + (other >= mode)
            set_intra_mode(macroblock, CODING_ORDER[i], mode)
    else:
        macroblock.kind = INTRA_16X16
        macroblock.luma_mode, macroblock.pattern = intra_16x16_fields(type)
    if not _has_chroma(slice):
        macroblock.pattern &= ALL_QUADRANTS
    elif slice.cabac:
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
    """Each further bit of depth extends the range of QP downwards by 6. It wraps around (7.4.5)."""
    lowest = 6 * (8 - sample_format(slice)[1])
    span = QP_COUNT - lowest
    if slice.cabac:
        code = read_unary(stream, QP_DELTA + stream.qp_changed, LATER_QP_DELTA, LAST_QP_DELTA, span + 1)
    else:
        code = read_unsigned(stream)
    stream.qp_changed = code != 0
    if code:
        stream.qp = lowest + (stream.qp - lowest + span + signed_value(below(stream, code, span + 1))) % span
    return stream.qp


@outline
def _read_residual(stream: Stream, around: Around, picture: Picture) -> None:
    macroblock, blocks = around.current, scratch(np.uint8, BLOCKS_ROOM)
    for i in range(list_blocks(macroblock, around.slice, blocks)):
        block, count = blocks[i], 0
        category = coded_category(macroblock, around.slice, block)
        first, out = first_index(block, category), picture.coefficients[stream.cursor :]
        if around.slice.cabac:
            if category == BLOCK_8X8 or read_bin(stream, coded_context(around, block, category)):
                count = read_cabac_block(stream, category, around.slice.is_field, first, out)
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
