"""Reads a picture's macroblocks, a segment at a time, and decides which to trust where there is damage."""

from halfpel.stages.bits.reader import Reader
from halfpel.stages.h263.decoder.elements import DAMAGED, ReadJob, begin_codes, coded_up_to, ends_segment, read_type
from halfpel.stages.h263.decoder.macroblocks import read_macroblock
from halfpel.stages.h263.decoder.markers import Segment, find_segment, first_segment, next_one
from halfpel.stages.h263.modes import ANY_SLICE_ORDER, ARITHMETIC_CODING, PB_FRAMES, RECTANGULAR_SLICES, SLICES
from halfpel.stages.h263.syntax.segments import group_size
from halfpel.stages.hybrid.picture import I_PICTURE, LOST, Macroblock, Picture
from halfpel.stages.hybrid.tables import STUFFING
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, new

_SUSPECT_BITS = 1000
"""Damage seldom shows at once, so the macroblocks in so many bits before it are not trusted."""
_LONGEST_CODE = 33
"""A code that fails so near to the end of the data may only be cut short."""


@kernel
def read_picture(job: ReadJob) -> None:
    reading, segment, following = job.reading, new(Segment), new(Segment)
    picture = reading.picture
    count, missing = picture.columns * picture.rows, picture.columns * picture.rows
    reading.may_go_on = (job.modes & ARITHMETIC_CODING) != 0  # its last bits may decode, but wrongly, without the rest
    if reading.is_headless or not first_segment(job, segment):
        find_segment(job, reading.position, segment)
    while segment.address < count:
        address, read, is_damaged = _read_segment(job, segment)
        is_followed = not is_damaged and _is_padding(job, following)
        if not is_followed:
            find_segment(job, segment.position, following)
            reading.has_fault = True
        if not (is_followed and (address == following.address or _may_jump(job, address, following.address))):
            _distrust(job, segment, address, following.address, read)
        missing -= read
        assign(segment, following)
    if missing and not reading.is_headless:
        reading.has_fault = True


@outline
def _read_segment(job: ReadJob, segment: Segment) -> tuple[int, int, bool]:
    """Return the address at which it has stopped, how many macroblocks it has read, and whether damage stopped it."""
    reading, reader = job.reading, new(Reader)
    picture, reader.data, reader.position = reading.picture, reading.data, segment.position
    address, quantiser, cursor, read = segment.address, segment.quantiser, reading.cursor, 0
    column, count, is_damaged = address % picture.columns, picture.columns * picture.rows, False
    begin_codes(job, reader)
    start = coded_up_to(job, reader)
    while address < count and not ends_segment(job, reader, address):
        macroblock, type = picture.macroblocks[address], read_type(job, reader, picture.type == I_PICTURE)
        is_damaged = type < 0 or macroblock.mode != LOST or coded_up_to(job, reader) > reading.end
        if is_damaged:
            break
        if type == STUFFING:
            continue
        macroblock.segment, macroblock.first, macroblock.quantiser = segment.address, cursor, quantiser
        coefficients = read_macroblock(job, reader, picture, type, address, column)
        position = coded_up_to(job, reader)
        is_damaged = coefficients == DAMAGED or position > reading.end
        if is_damaged:
            _forget(job, address)
            break
        macroblock.bits, start, quantiser, cursor = (
            position - start,
            position,
            macroblock.quantiser,
            cursor + coefficients,
        )
        address, column, read = address + 1, column + 1, read + 1
        if column == segment.left + segment.width:
            address, column = address + picture.columns - segment.width, segment.left
    reading.cursor, reading.position = cursor, min(coded_up_to(job, reader), reading.end)
    return address, read, is_damaged


@inline
def has_cod(picture: Picture) -> bool:
    return picture.type != I_PICTURE


@inline
def _is_padding(job: ReadJob, following: Segment) -> bool:
    """Find the next segment, and tell whether only zeros lie before it, and any stuffing after the last macroblock."""
    reading = job.reading
    position = reading.position
    find_segment(job, position, following)
    stuffing = 9 + has_cod(reading.picture)
    while position < following.marker:
        one = next_one(reading.data, position, following.marker)
        if one < following.marker and one + 1 - position != stuffing:
            return False
        position = one + 1
    return True


@inline
def _may_jump(job: ReadJob, address: int, following: int) -> bool:
    """Whether a segment can well end at `address` though the next starts elsewhere: those between may be lost."""
    if job.modes & (RECTANGULAR_SLICES | ANY_SLICE_ORDER):
        return True
    return address < following and ((job.modes & SLICES) != 0 or address % group_size(job.reading.picture) == 0)


@inline
def _forget(job: ReadJob, address: int) -> None:
    assign(job.reading.picture.macroblocks[address], new(Macroblock))
    if job.modes & PB_FRAMES:
        assign(job.reading.other.macroblocks[address], new(Macroblock))


@outline
def _distrust(job: ReadJob, segment: Segment, address: int, following: int, read: int) -> None:
    """Forget the last of the macroblocks that were `read` before `address`, and any that belong to the next segment."""
    reading = job.reading
    picture, reading.has_fault = reading.picture, True
    count = picture.columns * picture.rows
    if following == count and (address >= count or reading.position + _LONGEST_CODE > reading.end):
        return  # the data only ends too soon, or too late
    bits, overrun = 0, following if following > segment.address and not job.modes & RECTANGULAR_SLICES else count
    for _ in range(read):
        address -= 1 + (picture.columns - segment.width if address % picture.columns == segment.left else 0)
        if bits > _SUSPECT_BITS and address < overrun:
            return
        bits += picture.macroblocks[address].bits
        reading.cursor = picture.macroblocks[address].first
        _forget(job, address)
