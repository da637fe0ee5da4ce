"""Reads slices and macroblocks (H.262, 6.2.4 and 6.2.5) into a `Picture`. The bytes may be anything."""

import numpy as np

from halfpel.stages.bits.codes import decoding_table
from halfpel.stages.bits.reader import Reader, peek, read, read_code
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, choose, new, trailing_zeros
from halfpel.stages.jit.structs import Struct
from halfpel.stages.jit.vector import load, store
from halfpel.stages.mpeg.picture import (
    BOTTOM_FIELD,
    BY_FIELDS,
    BY_HALVES,
    D_PICTURE,
    DUAL_PRIME,
    FRAME_PICTURE,
    I_PICTURE,
    LOST,
    P_PICTURE,
    WHOLE,
    Macroblock,
    Picture,
)
from halfpel.stages.mpeg.predictors import (
    Predictors,
    field_shift,
    remember_vectors,
    reset_dc,
    reset_vectors,
    vector_count,
    wrapped,
)
from halfpel.stages.mpeg.syntax import tables
from halfpel.stages.mpeg.syntax.headers import FIRST_SLICE, LAST_SLICE
from halfpel.stages.mpeg.syntax.read_blocks import DAMAGED, read_coefficients, read_dc_differential
from halfpel.stages.mpeg.syntax.tables import (
    BACKWARD,
    FORWARD,
    INTRA,
    MACROBLOCK_ESCAPE,
    MACROBLOCK_STUFFING,
    PATTERN,
    QUANT,
)
from halfpel.stages.video.blocks.coefficients import (
    packed,
)
from halfpel.stages.video.blocks.layout import COMPONENTS

_INCREMENTS = decoding_table(tables.ADDRESS_INCREMENT, 11)
_TYPES = np.concatenate([decoding_table(codes, 6) for codes in tables.MACROBLOCK_TYPES])
_PATTERNS = decoding_table(tables.PATTERN_BY_BLOCKS, 9)
_MOTION_CODES = decoding_table(tables.MOTION_CODE, 10)
_RESERVED = 255
_MOTION_TYPES = np.array([_RESERVED, WHOLE, BY_HALVES, DUAL_PRIME, _RESERVED, BY_FIELDS, WHOLE, DUAL_PRIME], np.uint8)
"""By field_motion_type, then by frame_motion_type (tables 6-17 and 6-18)."""

# How reading a slice ended.
ENDED, FAULTY = 0, 1


class Slice(Struct):
    """How far a slice has been read. It stays at the last whole macroblock, so reading can go on from there."""

    reader: Reader
    predictors: Predictors
    end: int
    """The position of the first bit that is not the slice's."""
    address: int
    """Of the last macroblock that was read."""
    limit: int
    """The first address that the slice cannot reach."""
    cursor: int
    """Where the next coefficient goes, or -1 before the first macroblock."""


@kernel
def read_slice_header(state: Slice, picture: Picture) -> bool:
    """Start at a slice's start code. Return whether its header is whole and sound."""
    reader = state.reader
    code = read(reader, 32) & 0xFF
    row = code - FIRST_SLICE + (read(reader, 3) << 7 if picture.tall else 0)
    state.predictors.quantiser = read(reader, 5)
    while read(reader, 1) and reader.position < state.end:  # intra_slice and extra_information_slice look alike
        reader.position += 8
    reset_dc(state.predictors, picture)
    reset_vectors(state.predictors)
    state.address, state.cursor = row * picture.columns - 1, -1
    state.limit = (row + 1 if picture.mpeg2 else picture.rows) * picture.columns
    sound = FIRST_SLICE <= code <= LAST_SLICE and row < picture.rows and state.predictors.quantiser > 0
    return sound and reader.position <= state.end


@outline
def read_macroblocks(state: Slice, picture: Picture) -> int:
    """Read until the slice ends, or its bits make no sense or run out."""
    reader, predictors = new(Reader), new(Predictors)
    assign(reader, state.reader)
    assign(predictors, state.predictors)
    while peek(reader, 23):
        address = state.address + read_increment(reader, state.end)
        if address <= state.address or address >= state.limit or reader.position > state.end:
            return FAULTY
        cursor = state.cursor
        if cursor < 0:
            cursor = address * picture.blocks * 64
        elif address > state.address + 1 and not _skip(picture, predictors, state.address + 1, address):
            return FAULTY
        macroblock = picture.macroblocks[address]
        assign(macroblock, new(Macroblock))
        macroblock.first = cursor
        sound = _read_modes(reader, picture, predictors, macroblock)
        cursor = _read_blocks(reader, picture, predictors, macroblock) if sound else DAMAGED
        if cursor == DAMAGED or reader.position > state.end:
            macroblock.mode = LOST
            return FAULTY
        macroblock.bits = reader.position - state.reader.position
        state.address, state.cursor, state.reader.position = address, cursor, reader.position
        assign(state.predictors, predictors)
    return ENDED


@inline
def read_increment(reader: Reader, end: int) -> int:
    """macroblock_address_increment with its escapes, or 0 if it is damaged."""
    increment = 0
    while reader.position < end:
        symbol = read_code(reader, _INCREMENTS, 11)
        if symbol < MACROBLOCK_ESCAPE:
            return increment + symbol if symbol > 0 else 0
        if symbol != MACROBLOCK_STUFFING:
            increment += 33
    return 0


@inline
def _skip(picture: Picture, predictors: Predictors, start: int, end: int) -> bool:
    """Fill in skipped macroblocks (7.6.6), unless there can be none here."""
    if picture.type == P_PICTURE:
        predictors.mode = FORWARD
        reset_vectors(predictors)
    elif predictors.mode == INTRA:
        return False
    reset_dc(predictors, picture)
    skipped = new(Macroblock)
    skipped.mode, skipped.quantiser, skipped.skipped = predictors.mode, predictors.quantiser, True
    store(skipped.vectors, 0, load(predictors.vectors, 0, 4))
    skipped.field_select[0] = skipped.field_select[1] = picture.structure == BOTTOM_FIELD
    for address in range(start, end):
        picture.macroblocks[address] = skipped
    return True


@inline
def _read_modes(reader: Reader, picture: Picture, predictors: Predictors, macroblock: Macroblock) -> bool:
    """Read all that comes before the blocks. Return whether it is sound."""
    flags = read_code(reader, _TYPES[(picture.type - I_PICTURE) << 6 :], 6)
    if flags < 0:
        return False
    frame = picture.structure == FRAME_PICTURE
    if not (frame and picture.frame_pred_frame_dct):
        if flags & (FORWARD | BACKWARD):
            macroblock.motion_type = _MOTION_TYPES[4 * frame + read(reader, 2)]
            if macroblock.motion_type == _RESERVED or (
                macroblock.motion_type == DUAL_PRIME and picture.type != P_PICTURE
            ):
                return False
        if frame and flags & (INTRA | PATTERN):
            macroblock.field_dct = read(reader, 1) == 1
    if flags & QUANT:
        predictors.quantiser = read(reader, 5)
    macroblock.quantiser = predictors.quantiser

    mode = flags & (INTRA | FORWARD | BACKWARD)
    concealment = mode == INTRA and picture.concealment_motion_vectors
    sent = FORWARD if concealment else mode & ~INTRA
    for direction in range(2):
        if sent & (FORWARD << direction) and not _read_vectors(reader, picture, predictors, macroblock, direction):
            return False
    reader.position += concealment  # marker_bit
    if not sent:
        reset_vectors(predictors)
        macroblock.field_select[0] = picture.structure == BOTTOM_FIELD
    macroblock.mode = predictors.mode = mode if mode else FORWARD

    if mode == INTRA:
        macroblock.pattern = (1 << picture.blocks) - 1
    else:
        reset_dc(predictors, picture)
    if flags & PATTERN:
        pattern = read_code(reader, _PATTERNS, 9)
        if pattern < 0:
            return False
        if picture.blocks == 8:
            pattern |= read(reader, 1) << 6
            pattern |= read(reader, 1) << 7
        macroblock.pattern = pattern
    return predictors.quantiser > 0


@inline
def _read_vectors(
    reader: Reader, picture: Picture, predictors: Predictors, macroblock: Macroblock, direction: int
) -> bool:
    dual_prime = macroblock.motion_type == DUAL_PRIME
    selects_field = not dual_prime and (picture.structure != FRAME_PICTURE or macroblock.motion_type != WHOLE)
    full_pel = picture.full_pel[direction]
    for number in range(vector_count(macroblock)):
        if selects_field:
            macroblock.field_select[2 * number + direction] = read(reader, 1)
        for axis in range(2):
            code = read_code(reader, _MOTION_CODES, 10)
            if code < 0:
                return False
            slot, f_code = 4 * number + 2 * direction + axis, picture.f_code[2 * direction + axis]
            prediction = predictors.vectors[slot] >> (full_pel + axis * field_shift(picture, macroblock))
            macroblock.vectors[slot] = wrapped(prediction + _read_delta(reader, code, f_code), f_code) << full_pel
            if dual_prime and read(reader, 1):
                macroblock.dual_prime[axis] = 1 - 2 * read(reader, 1)
    remember_vectors(predictors, picture, macroblock, direction)
    return True


@inline
def _read_delta(reader: Reader, code: int, f_code: int) -> int:
    """Read the sign and motion_residual that follow a motion_code other than 0."""
    rest = read(reader, choose(code > 0, f_code, 0))
    r_size = f_code - 1
    magnitude = choose(code > 0, ((code - 1) << r_size) + (rest & ((1 << r_size) - 1)) + 1, 0)
    return choose((rest >> r_size) > 0, -magnitude, magnitude)


@inline
def _read_blocks(reader: Reader, picture: Picture, predictors: Predictors, macroblock: Macroblock) -> int:
    """Return where the next macroblock's coefficients go, or `DAMAGED`."""
    cursor, pattern, mpeg2 = macroblock.first, macroblock.pattern, picture.mpeg2
    intra = macroblock.mode == INTRA
    while pattern:
        block = trailing_zeros(pattern)
        pattern &= pattern - 1
        out = picture.coefficients[cursor:]
        if intra:
            component = COMPONENTS[block]
            dc = predictors.dc[component] + read_dc_differential(reader, component > 0)
            predictors.dc[component], out[0] = dc, packed(dc, 0)
            count = (
                1
                if picture.type == D_PICTURE
                else read_coefficients(reader, out, True, picture.intra_vlc_format, mpeg2)
            )
        else:
            count = read_coefficients(reader, out, False, False, mpeg2)
        if count == DAMAGED:
            return DAMAGED
        macroblock.counts[block] = count
        cursor += count
    if picture.type == D_PICTURE and not read(reader, 1):  # end_of_macroblock
        return DAMAGED
    return cursor
