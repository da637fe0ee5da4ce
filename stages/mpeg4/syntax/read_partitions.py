"""Reads a packet with data partitioning (6.2.5.3), and saves what it can of a damaged one.

The first partition has the modes and vectors of all its macroblocks, or in an I-VOP their DCs. After a marker come the
rest of their headers, and last their texture. So damage to the texture, which has most of the bits, spares the rest.
"""

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.bits.reader import Reader, peek, window
from halfpel.stages.hybrid.codes import LAST, event_step
from halfpel.stages.hybrid.picture import BLOCKS, I_PICTURE, INTRA, ROOM, Picture
from halfpel.stages.hybrid.tables import HAS_DQUANT
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import top_bits
from halfpel.stages.mpeg4.intra import find_neighbours
from halfpel.stages.mpeg4.syntax.codes import (
    DC_MARKER,
    LONGEST_EVENT,
    MOTION_MARKER,
    NO_DC,
    marker_length,
    read_dc,
    reversible_event_before,
)
from halfpel.stages.mpeg4.syntax.job import Job, Packet
from halfpel.stages.mpeg4.syntax.markers import is_nearly, is_stuffing
from halfpel.stages.mpeg4.syntax.read_blocks import DAMAGED, DC_IN_TEXTURE, read_inter_block, read_intra_block
from halfpel.stages.mpeg4.syntax.read_macroblocks import read_pattern, read_quantiser, read_type, read_vectors
from halfpel.stages.mpeg4.syntax.salvage import LOST_BLOCK, forget, trusted_end, trusted_ends

_VOP_START_CODE = 0x1B6


@outline
def read_partitions(job: Job, reader: Reader, packet: Packet, first: int) -> int:
    """Return the address after the last macroblock that it keeps."""
    picture = job.reading.picture
    end = _read_first_partition(job, reader, packet, first)
    if end == first:
        return first
    has_headers = _read_second_partition(job, reader, packet, first, end)
    begin = reader.position
    failed = _read_texture(job, reader, packet, first, end, False) if has_headers else BLOCKS * first
    packet.is_sound = failed == BLOCKS * end and _ends_here(job, reader, packet)
    if packet.is_sound:
        return end
    if end != packet.following and not (packet.is_last and reader.position >= packet.stop):
        forget(picture, first, end)  # the count is wrong, so the first partition was hit
        return first
    if has_headers:
        _choose_blocks(job, packet, first, end, failed, (begin, reader.position))
        _read_texture(job, reader, packet, first, end, True)
    else:
        _keep_first_partition(job, reader, packet, first, end)
    return end


@inline
def _ends_here(job: Job, reader: Reader, packet: Packet) -> bool:
    """Its stuffing may also be followed by zeros, or by a marker or a start code that was hit."""
    position, picture = reader.position, job.reading.picture
    if position >= packet.stop or not is_stuffing(reader.data, position):
        return position == packet.stop
    bits, length = window(reader.data, (position | 7) + 1), marker_length(picture.type, job.forward_code, 1)
    return is_nearly(top_bits(bits, length), 1) or is_nearly(top_bits(bits, 32), _VOP_START_CODE)


@inline
def _read_dcs(job: Job, reader: Reader, address: int, has_dc_codes: bool) -> bool:
    for block in range(BLOCKS):
        dc = read_dc(reader, block) if has_dc_codes else DC_IN_TEXTURE
        job.dcs[BLOCKS * address + block] = dc
        if dc == NO_DC:
            return False
    return True


@inline
def _read_first_partition(job: Job, reader: Reader, packet: Packet, first: int) -> int:
    """Return the address after it; or `first`, if it is damaged."""
    picture, address = job.reading.picture, first
    marker, count = DC_MARKER if picture.type == I_PICTURE else MOTION_MARKER, picture.rows * picture.columns
    column = first % picture.columns
    while reader.position < packet.stop:
        bits, start = peek(reader, marker & LENGTH), reader.position
        if bits == marker >> 8 or (address == packet.following and is_nearly(bits, marker >> 8)):
            job.reading.has_fault |= bits != marker >> 8
            reader.position += marker & LENGTH
            return address
        if skip_stuffing(reader, picture):
            continue
        if address == count:
            break
        macroblock = picture.macroblocks[address]
        macroblock.segment, flags = first, read_type(job, reader, picture, macroblock)
        if flags < 0:
            break
        if picture.type == I_PICTURE:
            is_sound = _read_dcs(job, reader, address, read_quantiser(job, reader, flags))
            macroblock.quantiser = job.quantiser
        else:
            is_sound = macroblock.mode == INTRA or read_vectors(job, reader, picture, address, column)
            macroblock.quantiser = flags & HAS_DQUANT  # until the second partition
        if not is_sound:
            break
        macroblock.bits = reader.position - start
        address, column = address + 1, column + 1 if column + 1 < picture.columns else 0
    forget(picture, first, min(address + 1, count))
    return first


@inline
def skip_stuffing(reader: Reader, picture: Picture) -> bool:
    """One macroblock of it, if it is there."""
    length = 9 if picture.type == I_PICTURE else 10
    is_there = peek(reader, length) == 1
    reader.position += length * is_there
    return is_there


@inline
def _read_second_partition(job: Job, reader: Reader, packet: Packet, first: int, end: int) -> bool:
    picture = job.reading.picture
    for address in range(first, end):
        macroblock, start = picture.macroblocks[address], reader.position
        if not macroblock.skipped and not read_pattern(reader, macroblock):
            return False
        if picture.type != I_PICTURE:
            if not macroblock.skipped:
                has_dc_codes = read_quantiser(job, reader, macroblock.quantiser)
                if macroblock.mode == INTRA and not _read_dcs(job, reader, address, has_dc_codes):
                    return False
            macroblock.quantiser = job.quantiser
        macroblock.bits += reader.position - start
        if reader.position > packet.stop:
            return False
    return True


@outline
def _read_texture(job: Job, reader: Reader, packet: Packet, first: int, end: int, is_chosen: bool) -> int:
    """Return the number of the block at which it fails. If the blocks have been chosen, each is read from its start."""
    picture, cursor = job.reading.picture, ROOM * first
    for address in range(first, end):
        macroblock = picture.macroblocks[address]
        macroblock.first = cursor
        if macroblock.mode == INTRA:
            find_neighbours(job.predictor, picture, address, address % picture.columns)
        elif macroblock.pattern == 0:
            continue
        for block in range(BLOCKS):
            number, is_coded, count = BLOCKS * address + block, (macroblock.pattern >> block) & 1 == 1, 0
            if is_chosen and is_coded:
                is_coded = job.starts[number] != LOST_BLOCK
                reader.position = job.starts[number] if is_coded else reader.position
                macroblock.lacks_texture |= not is_coded
            start, out = reader.position, picture.coefficients[cursor:]
            if macroblock.mode == INTRA:
                count = read_intra_block(job, reader, macroblock, block, job.dcs[number], is_coded, out)
            elif is_coded:
                count = read_inter_block(job, reader, macroblock.quantiser, job.is_reversible, out)
            if not is_chosen:
                if count == DAMAGED or reader.position > packet.stop:
                    return number
                job.starts[number], job.ends[number] = start, reader.position
                macroblock.bits += reader.position - start
            macroblock.counts[block] = max(count, 0)
            cursor += max(count, 0)
    return BLOCKS * end


@inline
def _keep_first_partition(job: Job, reader: Reader, packet: Packet, first: int, end: int) -> None:
    """The vectors of a P-VOP, and the DCs of an I-VOP."""
    picture = job.reading.picture
    for address in range(first, end):
        macroblock = picture.macroblocks[address]
        macroblock.pattern, macroblock.lacks_texture = 0, not macroblock.skipped
        if picture.type != I_PICTURE:
            macroblock.quantiser = packet.quantiser
    if picture.type == I_PICTURE:
        _read_texture(job, reader, packet, first, end, True)


@inline
def _is_coded(picture: Picture, number: int) -> bool:
    return (picture.macroblocks[number // BLOCKS].pattern >> (number % BLOCKS)) & 1 == 1


@inline
def _choose_blocks(job: Job, packet: Packet, first: int, end: int, failed: int, stretch: tuple[int, int]) -> None:
    """Leave in `job.starts` only the blocks that are likely right. The texture made sense for a `stretch` of bits."""
    begin, reached = stretch
    blocks = BLOCKS * first, BLOCKS * end
    forward_end, backward_end = trusted_end(job, packet, reached), packet.stop
    if job.is_reversible and not (packet.is_last and job.reading.is_cut) and end == packet.following:
        forward_end, backward_end = trusted_ends(
            min(reached, packet.stop), _walk_back(job, packet, blocks, begin, False)
        )
    for number in range(BLOCKS * first, BLOCKS * end):
        if number >= failed or job.ends[number] > forward_end:
            job.starts[number] = LOST_BLOCK
    if backward_end < packet.stop:
        _walk_back(job, packet, blocks, max(backward_end, begin), True)


@outline
def _walk_back(job: Job, packet: Packet, blocks: tuple[int, int], floor: int, keeps: bool) -> int:
    """Read reversible codes from the packet's end down to the bit `floor`. Return the bit at which they fail.

    If it `keeps` them, it gives lost blocks their starts.
    """
    picture, data, position = job.reading.picture, job.reading.data, packet.stop
    for number in range(blocks[1] - 1, blocks[0] - 1, -1):
        if not _is_coded(picture, number):
            continue
        is_intra = picture.macroblocks[number // BLOCKS].mode == INTRA
        room, events = 63 if is_intra and job.dcs[number] != DC_IN_TEXTURE else 64, 0
        while position > floor:
            event = reversible_event_before(is_intra, top_bits(window(data, position - LONGEST_EVENT), LONGEST_EVENT))
            if events and event_step(event) > LAST:
                break  # it ends the block before
            room -= event_step(event) & (LAST - 1)
            if room < 0 or (events == 0 and event_step(event) < LAST):
                return position
            position, events = position - (event & LENGTH), events + 1
        if keeps:
            if position <= floor or job.starts[number] != LOST_BLOCK:
                break
            job.starts[number] = position
    return max(position, floor)
