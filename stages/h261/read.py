"""Reads a picture's groups of blocks (4.2.2) and their macroblocks (4.2.3)."""

from collections.abc import Callable
from typing import Any, ClassVar

from halfpel.stages.bits.codes import decoding_table
from halfpel.stages.bits.reader import Reader, peek, read, read_code, window
from halfpel.stages.h261 import tables
from halfpel.stages.h261.read_blocks import DAMAGED, read_block
from halfpel.stages.h261.reconstruct import VARIANT
from halfpel.stages.h261.tables import (
    GROUP,
    GROUP_COLUMNS,
    GROUP_START_BITS,
    HAS_PATTERN,
    HAS_QUANTISER,
    HAS_VECTOR,
    IS_FILTERED,
    IS_INTRA,
    LONGEST_VECTOR,
    address_of,
    group_step,
    last_group,
    wrapped,
)
from halfpel.stages.hybrid.decoder.syntax import Header, Reading
from halfpel.stages.hybrid.picture import BLOCKS, FORWARD, I_PICTURE, INTRA, LOST, P_PICTURE, ROOM, Macroblock, Picture
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, bit_length, new, top_bits, trailing_zeros
from halfpel.stages.jit.structs import Struct
from halfpel.stages.jit.variant import Variant
from halfpel.stages.video.blocks.tables import ADDRESS_INCREMENT, MACROBLOCK_STUFFING, MOTION_CODE, PATTERN_BY_BLOCKS

DOUBTED_BITS = 500
"""Damage shows some way after it has struck. Chosen by the PSNR of real clips with one bit in 10,000 wrong."""
MOSTLY = 3
"""A picture with so many intra macroblocks for each other one is nearly all intra."""
_INCREMENTS = decoding_table(ADDRESS_INCREMENT, 11)
_TYPES = decoding_table(tables.MACROBLOCK_TYPE, 10)
_PATTERNS = decoding_table(PATTERN_BY_BLOCKS, 9)
_MOTION_CODES = decoding_table(MOTION_CODE, 10)
_START_ZEROS = GROUP_START_BITS - 1
_NONE = -1


class Job(Struct):
    reading: Reading


class _Group(Struct):
    number: int
    quantiser: int
    place: int
    """So many of its macroblocks are done."""
    x: int
    y: int
    """The prediction of the next vector, in pixels."""


@kernel
def read_groups(job: Job) -> None:
    reading, reader, group = job.reading, new(Reader), new(_Group)
    picture, reader.data, reading.may_go_on = reading.picture, reading.data, True
    start, step = _next_group(reading, reading.position), group_step(picture.columns)
    is_whole = not (reading.is_headless or reading.is_cut)
    if not reading.is_headless:
        reader.position = reading.position
        reading.has_fault = peek(reader, _START_ZEROS) != 0 and reader.position + 8 < reading.end
    while start != _NONE:
        reader.position, due = start, group.number + step if group.number else 1
        number = _group_number(reading, reader, due)
        if number < due or number > last_group(picture.rows) or (number - 1) % step or _is_read(picture, number):
            reading.has_fault = True
        else:
            group.number = number
            if _read_group(reading, reader, group):
                start = reading.position = reader.position
            else:
                reading.has_fault = True
        start = _next_group(reading, start)
    _set_type(picture, reading.has_fault)
    if is_whole and not reading.has_fault:
        _fill_absent_groups(picture)


@outline
def _next_group(reading: Reading, position: int) -> int:
    """Where the next group's number lies."""
    while position + GROUP_START_BITS <= reading.end:
        zeros = 56 - bit_length(top_bits(window(reading.data, position), 56))
        if _START_ZEROS <= zeros < 56:
            return position + zeros + 1 if position + zeros < reading.end else _NONE
        position += zeros + 1 if zeros < _START_ZEROS else 56 - _START_ZEROS
    return _NONE


@inline
def _group_number(reading: Reading, reader: Reader, due: int) -> int:
    """One out of turn is damaged, if the next group's is in turn again."""
    number = read(reader, 4)
    if number != due and not reading.is_headless:
        following, step = _next_group(reading, reader.position), group_step(reading.picture.columns)
        if following == _NONE:
            is_damaged = due == last_group(reading.picture.rows)
        else:
            is_damaged = top_bits(window(reading.data, following), 4) == due + step
        reading.has_fault |= is_damaged
        return due if is_damaged else number
    return number


@inline
def _is_read(picture: Picture, number: int) -> bool:
    return picture.macroblocks[address_of(picture.columns, number, 0)].mode != LOST


@inline
def _read_group(reading: Reading, reader: Reader, group: _Group) -> bool:
    """Return whether all is well."""
    picture, group.quantiser, group.place = reading.picture, read(reader, 5), 0
    while read(reader, 1):
        reader.position += 8  # a spare byte
    while group.quantiser and reader.position <= reading.end:
        start = reader.position
        if peek(reader, _START_ZEROS) == 0:
            reading.may_go_on = group.place < GROUP or group.number < last_group(picture.rows)
            if not (reading.is_cut and _next_group(reading, start) == _NONE):
                _skip(picture, group, GROUP)
            return True
        increment = read_code(reader, _INCREMENTS, 11)
        if increment == MACROBLOCK_STUFFING:
            continue
        if increment < 0 or group.place + increment > GROUP:
            break
        if increment > 1 or group.place % GROUP_COLUMNS == 0:
            group.x = group.y = 0
        _skip(picture, group, group.place + increment - 1)
        macroblock = _next_macroblock(picture, group)
        is_sound = _read_macroblock(reading, reader, group, macroblock)
        macroblock.bits, macroblock.quantiser = reader.position - start, group.quantiser
        if not is_sound or reader.position > reading.end:
            _lose_last(picture, group, 0)
            break
    if reader.position + GROUP_START_BITS < reading.end:  # or else the data has only run out
        _lose_last(picture, group, DOUBTED_BITS)
    return False


@inline
def _next_macroblock(picture: Picture, group: _Group) -> Macroblock:
    macroblock = picture.macroblocks[address_of(picture.columns, group.number, group.place)]
    macroblock.segment = address_of(picture.columns, group.number, 0)
    group.place += 1
    return macroblock


@inline
def _skip(picture: Picture, group: _Group, until: int) -> None:
    while group.place < until:
        macroblock = _next_macroblock(picture, group)
        macroblock.mode, macroblock.skipped, macroblock.quantiser = FORWARD, True, group.quantiser


@outline
def _lose_last(picture: Picture, group: _Group, bits: int) -> None:
    """Give up the latest macroblock, and those that lie within so many bits before its end."""
    while group.place and bits >= 0:
        group.place -= 1
        macroblock = picture.macroblocks[address_of(picture.columns, group.number, group.place)]
        bits -= macroblock.bits
        assign(macroblock, new(Macroblock))


@inline
def _read_macroblock(reading: Reading, reader: Reader, group: _Group, macroblock: Macroblock) -> bool:
    flags = read_code(reader, _TYPES, 10)
    if flags < 0:
        return False
    if flags & HAS_QUANTISER:
        group.quantiser = read(reader, 5)
    group.x = _read_component(reader, group.x) if flags & HAS_VECTOR else 0
    group.y = _read_component(reader, group.y) if flags & HAS_VECTOR else 0
    for block in range(4):
        macroblock.vectors[2 * block], macroblock.vectors[2 * block + 1] = 2 * group.x, 2 * group.y
    is_intra = (flags & IS_INTRA) != 0
    blocks = read_code(reader, _PATTERNS, 9) if flags & HAS_PATTERN else ((1 << BLOCKS) - 1) * is_intra
    macroblock.mode, macroblock.is_filtered = INTRA if is_intra else FORWARD, (flags & IS_FILTERED) != 0
    is_wild = min(group.x, group.y) < -LONGEST_VECTOR or (blocks <= 0 and (flags & HAS_PATTERN) != 0)
    picture = reading.picture
    if is_wild or group.quantiser == 0 or reading.cursor > ROOM * picture.rows * picture.columns:
        return False
    cursor = macroblock.first = reading.cursor
    while blocks:
        block = trailing_zeros(blocks)
        blocks &= blocks - 1
        count = read_block(reader, picture.coefficients[cursor:], is_intra, group.quantiser)
        if count == DAMAGED:
            return False
        macroblock.counts[block], cursor = count, cursor + count
        macroblock.pattern |= (count > is_intra) << block
    reading.cursor = cursor
    return True


@inline
def _read_component(reader: Reader, prediction: int) -> int:
    """With damage, it is -16."""
    size = read_code(reader, _MOTION_CODES, 10)
    if size < 0:
        return -LONGEST_VECTOR - 1
    return wrapped(prediction + (-size if read(reader, size > 0) else size))


@inline
def _set_type(picture: Picture, has_fault: bool) -> None:
    """In a damaged picture that is nearly all intra, the few other macroblocks are the work of the damage."""
    count, intra, inter = picture.rows * picture.columns, 0, 0
    for address in range(count):
        intra += picture.macroblocks[address].mode == INTRA
        inter += picture.macroblocks[address].mode == FORWARD
    is_intra = intra > 0 and inter <= has_fault * intra // MOSTLY
    picture.type = I_PICTURE if is_intra else P_PICTURE
    for address in range(count if is_intra and inter else 0):
        if picture.macroblocks[address].mode == FORWARD:
            assign(picture.macroblocks[address], new(Macroblock))


@inline
def _fill_absent_groups(picture: Picture) -> None:
    """Some encoders leave groups out, as for a picture of 240 lines. Those stay as they were."""
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        if macroblock.mode == LOST:
            macroblock.mode, macroblock.skipped, macroblock.quantiser = FORWARD, True, 1


class Macroblocks:
    """The `MacroblockReader`."""

    kernel: ClassVar[Callable[[Any], None]] = read_groups
    variant: ClassVar[Variant] = VARIANT

    @staticmethod
    def new_job(reading: Reading) -> Job:
        return Job(reading=reading)

    @staticmethod
    def set_up(job: Any, header: Header) -> None:
        """A header has nothing that the macroblocks depend on."""
