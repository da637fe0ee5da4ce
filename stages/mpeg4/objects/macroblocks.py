"""Writes an object's macroblocks: each has its binary shape, then its texture, and then its grey shape (6.2.6)."""

import numpy as np

from halfpel.stages.bits.writer import Writer, write, write_code
from halfpel.stages.hybrid.picture import B_PICTURE, BLOCKS, INTRA, TRANSPARENT, Macroblock
from halfpel.stages.hybrid.vectors import predict_vector
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.variant import Variant
from halfpel.stages.mpeg4.intra import find_neighbours
from halfpel.stages.mpeg4.objects.babs import write_bab
from halfpel.stages.mpeg4.objects.job import ObjectWriting
from halfpel.stages.mpeg4.shape.prediction import OPAQUE_BLOCKS, gathered, object_cbpy_code, predict_object_vector
from halfpel.stages.mpeg4.syntax import write_packets
from halfpel.stages.mpeg4.syntax.layer import BINARY_ONLY
from halfpel.stages.mpeg4.syntax.write_blocks import Ways, code_intra_blocks, write_listed
from halfpel.stages.mpeg4.syntax.write_packets import Partitions, write_inter_blocks
from halfpel.stages.mpeg4.syntax.write_vop import Writing


@inline
def _write_macroblock(job: Writing, partitions: Partitions, place: tuple[int, int], ways: Ways) -> None:
    (head, _, texture), (address, column), has_texture = partitions, place, job.shape != BINARY_ONLY
    write_bab(job.object, head, job.picture, address, has_texture)
    macroblock = job.picture.macroblocks[address]
    if not has_texture or macroblock.mode == TRANSPARENT:
        return
    write_packets.write_macroblock(job, partitions, place, ways)
    is_implied = job.picture.type == B_PICTURE and macroblock.skipped and not macroblock.is_direct
    if job.object.has_grey and macroblock.mode == INTRA:
        _write_intra_grey(job.object, texture, address, column, ways)
    elif job.object.has_grey and not is_implied:
        _write_inter_grey(job.object, texture, job.object.grey.macroblocks[address])


@outline
def _write_intra_grey(job: ObjectWriting, writer: Writer, address: int, column: int, ways: Ways) -> None:
    (plain, predicted), grey, dc_codes = ways, job.grey.macroblocks[address], scratch(np.int64, BLOCKS)
    find_neighbours(job.grey_predictor, job.grey, address, column)
    code_intra_blocks(job.grey_predictor, grey, job.grey.coefficients[grey.first :], 1, ways, dc_codes)
    write(writer, grey.skipped, 1)  # coda_i
    if grey.skipped:
        return
    is_predicted = predicted.bits < plain.bits
    way = predicted if is_predicted else plain
    write(writer, is_predicted, 1)
    write_code(writer, object_cbpy_code(way.pattern, grey.transparent, False))
    for block in range(4):
        write_code(writer, dc_codes[block])
        write_listed(writer, way, block)


@outline
def _write_inter_grey(job: ObjectWriting, writer: Writer, grey: Macroblock) -> None:
    """coda_pb says that it is opaque, or is just its prediction, or has blocks."""
    if grey.mode == INTRA or grey.pattern == 0:
        write(writer, 1, 1 + (grey.mode == INTRA))
        return
    write(writer, 0, 2)
    write_code(writer, object_cbpy_code(grey.pattern, grey.transparent, False))
    write_inter_blocks(writer, 0, job.grey, grey)


@inline
def _luma_pattern_code(macroblock: Macroblock) -> int:
    return object_cbpy_code(macroblock.pattern, macroblock.transparent, macroblock.mode == INTRA)


@inline
def _write_b_pattern(writer: Writer, macroblock: Macroblock) -> None:
    if macroblock.pattern:
        write(
            writer,
            gathered(macroblock.pattern, macroblock.transparent, BLOCKS),
            OPAQUE_BLOCKS[macroblock.transparent] + 2,
        )


KERNEL = Variant(
    {
        write_packets.write_macroblock: _write_macroblock,
        write_packets.luma_pattern_code: _luma_pattern_code,
        write_packets.write_b_pattern: _write_b_pattern,
        predict_vector: predict_object_vector,
    }
).of(write_packets.write_vop)
