"""Reads a macroblock of a B, EI or EP picture (O.4). Segments and blocks are those of the base."""

import numpy as np

from halfpel.stages.bits.codes import decoding_table
from halfpel.stages.bits.reader import Reader, read, read_code
from halfpel.stages.h263.decoder import elements, macroblocks, pictures
from halfpel.stages.h263.decoder.elements import DAMAGED, LONGEST_VECTOR, NOT_CODED, ReadJob
from halfpel.stages.h263.layers.predict import set_direct
from halfpel.stages.h263.modes import ADVANCED_INTRA
from halfpel.stages.h263.syntax.upper import tables
from halfpel.stages.h263.syntax.upper.codes import takes_intra_cbpy
from halfpel.stages.h263.syntax.upper.tables import DIRECT, LONGEST_CBPC, LONGEST_TYPE, MODE_SHIFT, NO_TEXTURE
from halfpel.stages.h263.syntax.upper.vectors import predict_in_direction, sends_vector
from halfpel.stages.hybrid.codes import CHROMA_BLOCKS, read_cbpy
from halfpel.stages.hybrid.picture import B_PICTURE, BACKWARD, FORWARD, I_PICTURE, INTRA, Picture
from halfpel.stages.hybrid.tables import HAS_DQUANT
from halfpel.stages.hybrid.vectors import set_vectors
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.variant import Variant

_TYPES = np.concatenate([decoding_table(codes, LONGEST_TYPE) for codes in tables.TYPES])
_CBPC = decoding_table(tables.CBPC, LONGEST_CBPC)
_SKIPPED = np.array([BACKWARD << MODE_SHIFT, FORWARD << MODE_SHIFT, DIRECT], np.int16) | NOT_CODED | NO_TEXTURE
"""What COD stands for, by the type of picture."""


@inline
def _read_type(job: ReadJob, reader: Reader, in_i_picture: bool) -> int:
    """COD, and MBTYPE or MCBPC."""
    kind = job.reading.picture.type
    return int(_SKIPPED[kind]) if read(reader, 1) else read_code(reader, _TYPES[kind << LONGEST_TYPE :], LONGEST_TYPE)


@inline
def _has_cod(picture: Picture) -> bool:
    return True


@inline
def _read_macroblock(job: ReadJob, reader: Reader, picture: Picture, type: int, address: int, column: int) -> int:
    macroblock, has_texture = picture.macroblocks[address], not type & NO_TEXTURE
    macroblock.mode, macroblock.skipped = type >> MODE_SHIFT, (type & NOT_CODED) != 0
    if type & DIRECT:
        set_direct(picture, job.reading.other.macroblocks[address], macroblock)
    if type & NOT_CODED:
        return 0
    if macroblock.mode == INTRA and job.modes & ADVANCED_INTRA:
        macroblock.intra_mode = elements.read_choice(job, reader, False)
    if has_texture:
        chroma = type & CHROMA_BLOCKS if picture.type == I_PICTURE else read_code(reader, _CBPC, LONGEST_CBPC)
        luma = read_cbpy(reader, takes_intra_cbpy(job.modes, picture, macroblock.mode, chroma))
        if type & HAS_DQUANT:
            macroblock.quantiser = elements.read_quantiser(job, reader, macroblock.quantiser)
        if luma < 0 or macroblock.quantiser == 0:
            return DAMAGED
        macroblock.pattern = luma | chroma
    for direction in range(1 + (picture.type == B_PICTURE)):
        if sends_vector(picture, macroblock, has_texture, direction):
            dx, dy = elements.read_mvd(job, reader)
            x, y = predict_in_direction(picture, address, column, direction)
            if (abs(x + dx) | abs(y + dy)) > LONGEST_VECTOR:
                return DAMAGED
            x, y = elements.component(job.modes, x, dx), elements.component(job.modes, y, dy)
            set_vectors(macroblock, direction, x, y)
    return macroblocks.read_blocks(job, reader, picture, address, column)


_EXCHANGES = {elements.read_type: _read_type, pictures.has_cod: _has_cod, macroblocks.read_macroblock: _read_macroblock}
KERNEL = Variant(_EXCHANGES).of(pictures.read_picture)
