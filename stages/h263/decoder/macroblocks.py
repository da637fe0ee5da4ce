"""Reads a macroblock (5.3), and in a PB-frame the one of the B picture that comes with it (Annex G)."""

from halfpel.stages.bits.reader import Reader
from halfpel.stages.h263.decoder.elements import (
    DAMAGED,
    LONGEST_VECTOR,
    NOT_CODED,
    ReadJob,
    component,
    read_b_pattern,
    read_choice,
    read_intra_dc,
    read_levels,
    read_luma_pattern,
    read_mvd,
    read_quantiser,
)
from halfpel.stages.h263.intra import restore_block
from halfpel.stages.h263.modes import ADVANCED_INTRA, PB_FRAMES
from halfpel.stages.h263.quantisers import COARSEST, chroma_quantiser
from halfpel.stages.h263.reconstruct import scaled_vector
from halfpel.stages.h263.syntax.codes import has_intra_cbpy
from halfpel.stages.hybrid.codes import CHROMA_BLOCKS, NO_DIFFERENCE, SCANS
from halfpel.stages.hybrid.picture import (
    BACKWARD,
    BLOCKS,
    FORWARD,
    FOUR_VECTORS,
    INTRA,
    ROOM,
    Macroblock,
    Picture,
    pack_coefficient,
)
from halfpel.stages.hybrid.tables import HAS_DQUANT, HAS_FOUR_VECTORS, IS_INTRA
from halfpel.stages.hybrid.vectors import predict_vector, set_vectors
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import trailing_zeros
from halfpel.stages.jit.structs import I32

_HAS_MVDB, _HAS_CBPB_TOO = 1, 2
"""MODB."""


@inline
def read_macroblock(job: ReadJob, reader: Reader, picture: Picture, type: int, address: int, column: int) -> int:
    """All after MCBPC. Its `segment`, `first` and prior `quantiser` are set. Return its coefficients, or `DAMAGED`."""
    macroblock, modes, is_intra = picture.macroblocks[address], job.modes, (type & IS_INTRA) != 0
    macroblock.mode, macroblock.skipped = INTRA if is_intra else FORWARD, type == NOT_CODED
    count = b_mode = b_pattern = 0
    if type != NOT_CODED:
        if is_intra and modes & ADVANCED_INTRA:
            macroblock.intra_mode = read_choice(job, reader, False)
        if modes & PB_FRAMES:
            b_mode = read_choice(job, reader, True)
            b_pattern = read_b_pattern(job, reader) if b_mode == _HAS_CBPB_TOO else 0
        luma = read_luma_pattern(job, reader, is_intra or has_intra_cbpy(modes, type))
        macroblock.pattern = luma | (type & CHROMA_BLOCKS)
        if type & HAS_DQUANT:
            macroblock.quantiser = read_quantiser(job, reader, macroblock.quantiser)
        if luma < 0 or macroblock.quantiser == 0:
            return DAMAGED
        if (not is_intra or modes & PB_FRAMES) and not _read_vectors(job, reader, picture, type, address, column):
            return DAMAGED
        if b_mode >= _HAS_MVDB and not _read_delta(job, reader, job.reading.other.macroblocks[address]):
            return DAMAGED
        count = read_blocks(job, reader, picture, address, column)
    if modes & PB_FRAMES:
        other = job.reading.other
        _derive_b_macroblock(job, macroblock, address, b_pattern)
        if _read_inter_blocks(job, reader, other, other.macroblocks[address], other.coefficients[ROOM * address :]) < 0:
            return DAMAGED
    return count


@inline
def read_blocks(job: ReadJob, reader: Reader, picture: Picture, address: int, column: int) -> int:
    macroblock = picture.macroblocks[address]
    out = picture.coefficients[macroblock.first :]
    if macroblock.mode == INTRA:
        return _read_intra_blocks(job, reader, picture, address, column, out)
    return _read_inter_blocks(job, reader, picture, macroblock, out)


@inline
def _read_vectors(job: ReadJob, reader: Reader, picture: Picture, type: int, address: int, column: int) -> bool:
    macroblock = picture.macroblocks[address]
    for block in range(4):
        dx, dy = read_mvd(job, reader)
        x, y = predict_vector(picture, address, column, block, False)
        if (abs(x + dx) | abs(y + dy)) > LONGEST_VECTOR:
            return False
        x, y = component(job.modes, x, dx), component(job.modes, y, dy)
        if not type & HAS_FOUR_VECTORS:
            set_vectors(macroblock, 0, x, y)
            return True
        macroblock.vectors[2 * block], macroblock.vectors[2 * block + 1] = x, y
    macroblock.motion_type = FOUR_VECTORS
    return True


@inline
def _read_inter_blocks(job: ReadJob, reader: Reader, picture: Picture, macroblock: Macroblock, out: I32) -> int:
    blocks, total, quantiser = int(macroblock.pattern), 0, int(macroblock.quantiser)
    chroma = chroma_quantiser(picture, quantiser)
    while blocks:
        block = trailing_zeros(blocks)
        blocks &= blocks - 1
        count = read_levels(job, reader, False, SCANS, quantiser if block < 4 else chroma, out[total:])
        if count == DAMAGED:
            return DAMAGED
        macroblock.counts[block] = count
        total += count
    return total


@inline
def _read_intra_blocks(job: ReadJob, reader: Reader, picture: Picture, address: int, column: int, out: I32) -> int:
    macroblock, total, is_advanced = picture.macroblocks[address], 0, (job.modes & ADVANCED_INTRA) != 0
    mode = int(macroblock.intra_mode)
    for block in range(BLOCKS):
        quantiser = int(macroblock.quantiser) if block < 4 else chroma_quantiser(picture, macroblock.quantiser)
        count = 0
        if not is_advanced:
            level = read_intra_dc(job, reader)
            if level == 0:
                return DAMAGED
            out[total], count = pack_coefficient(8 * level, level, 0), 1
        if (macroblock.pattern >> block) & 1:
            more = read_levels(job, reader, True, SCANS[64 * mode :], quantiser, out[total + count :])
            if more == DAMAGED:
                return DAMAGED
            count += more
        if is_advanced:
            count = restore_block(picture, job.edges, (address, column, block), mode, quantiser, out[total:], count)
        macroblock.counts[block] = count
        total += count
    return total


@inline
def _read_delta(job: ReadJob, reader: Reader, macroblock: Macroblock) -> bool:
    x, y = read_mvd(job, reader)
    macroblock.delta[0], macroblock.delta[1] = x, y
    return max(x, y) != NO_DIFFERENCE


@outline
def _derive_b_macroblock(job: ReadJob, future: Macroblock, address: int, pattern: int) -> None:
    """Its vectors are those of the P picture's macroblock, scaled by time and corrected by MVDB (G.4)."""
    picture = job.reading.other
    macroblock = picture.macroblocks[address]
    macroblock.mode, macroblock.is_direct, macroblock.motion_type = FORWARD | BACKWARD, True, future.motion_type
    macroblock.pattern, macroblock.first, macroblock.segment = pattern, ROOM * address, future.segment
    macroblock.quantiser, macroblock.skipped = min((job.b_quarters * future.quantiser) >> 2, COARSEST), future.skipped
    for i in range(8):
        vector, delta = int(future.vectors[i]), int(macroblock.delta[i & 1])
        forward = component(job.modes, scaled_vector(vector, picture.since_past, picture.span), delta)
        backward = forward - vector if delta else scaled_vector(vector, picture.since_past - picture.span, picture.span)
        macroblock.vectors[i], macroblock.vectors[8 + i] = forward, backward
