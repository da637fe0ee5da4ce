"""Reads packets, to find where the bytes of each wanted code-block are (T.800, B.9 and B.10; T.814, B.3)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import bit_length, new
from halfpel.stages.jit.structs import I64, U8, Struct
from halfpel.stages.jpeg2000.parameters import BYPASS, HT, MIXED, TERMINATE_ALL, Coding, Progression
from halfpel.stages.jpeg2000.syntax.chunks import MOST_PASSES, Chunk, Coded, segment_end
from halfpel.stages.jpeg2000.syntax.header_bits import HeaderBits, end_header, read_bit, read_bits
from halfpel.stages.jpeg2000.syntax.markers import EPH, SOP, SOP_BYTES
from halfpel.stages.jpeg2000.syntax.progression import precincts_in_order
from halfpel.stages.jpeg2000.syntax.tag_tree import Leaf, read_tag
from halfpel.stages.jpeg2000.tile import EBCOT_CODER, HT_CODER, NODES_PER_BLOCK, UNKNOWN_CODER, Block, Precinct, Tile

_MOST_LENGTH_BITS = 22
"""Even with the bits that many passes add, a length then fits in an int32."""


class _Packets(Struct):
    coded: Coded
    parts: I64
    part_count: int
    part: int
    """Where each tile-part's packets start and end, how many there are, and which is next."""
    position: int
    end: int
    headers: HeaderBits
    are_headers_packed: bool
    body_length: int
    """Of the packet whose header is being read, so far."""
    wanted: int
    """How many packets are still needed."""
    is_damaged: bool


def read_packets(
    tile: Tile, coding: Coding, data: U8, parts: list[tuple[int, int]], headers: bytes | None
) -> tuple[Coded, bool]:
    """Also whether a packet was damaged or incomplete. `headers` are those that PPM or PPT segments held."""
    wanted = int(np.count_nonzero(tile.blocks["is_wanted"]))
    has_segments = any(style.block_style & (BYPASS | TERMINATE_ALL | HT) for style in coding.styles)
    bits = 8 * (sum(end - start for start, end in parts) if headers is None else len(headers))
    capacity = 1 + min(wanted * (MOST_PASSES if has_segments else coding.layers), bits // 3 + 1)
    coded = Coded(data=data, chunks=Chunk.zeros(capacity), chunk_count=1, capacity=capacity)
    packed = HeaderBits(data=data) if headers is None else HeaderBits(data=np.frombuffer(headers, np.uint8))
    packed.end = len(headers or b"")
    packets = _Packets(coded=coded, parts=np.array(parts, np.int64), part_count=len(parts), headers=packed)
    packets.are_headers_packed = headers is not None
    packets.wanted = coding.layers * int(np.count_nonzero(tile.precincts["is_wanted"]))
    for progression in coding.changes or [Progression(coding.order, coding.layers)]:
        progression = progression._replace(layers=min(progression.layers, coding.layers))
        order, ends = precincts_in_order(tile, progression)
        if not _read_progression(packets, tile, order, ends, len(ends), progression.layers):
            break
    return coded, packets.is_damaged


@kernel
def _read_progression(packets: _Packets, tile: Tile, order: I64, ends: I64, groups: int, layers: int) -> bool:
    """Returns whether to go on."""
    for group in range(groups):
        first, lowest = ends[group - 1] if group else 0, layers
        for at in range(first, ends[group]):
            lowest = min(lowest, tile.precincts[order[at]].next_layer)
        for layer in range(lowest, layers):
            for at in range(first, ends[group]):
                precinct = tile.precincts[order[at]]
                if precinct.next_layer == layer and not (packets.wanted and _read_packet(packets, tile, precinct)):
                    return False
    return True


@inline
def _is_marker(data: U8, position: int, end: int, marker: int) -> bool:
    return position + 2 <= end and bool((data[position] << 8) | data[position + 1] == marker)


@kernel
def _read_packet(packets: _Packets, tile: Tile, precinct: Precinct) -> bool:
    coded, bits = packets.coded, packets.headers
    while packets.position >= packets.end and packets.part < packets.part_count:
        packets.position, packets.end = packets.parts[2 * packets.part], packets.parts[2 * packets.part + 1]
        packets.part += 1
    if _is_marker(coded.data, packets.position, packets.end, SOP):
        packets.position = min(packets.position + SOP_BYTES, packets.end)
    if not packets.are_headers_packed:
        bits.position, bits.end = packets.position, packets.end
    if bits.position >= bits.end:
        return False
    first_chunk, packets.body_length = coded.chunk_count, 0
    if read_bit(bits):
        for part in range(3):
            _read_subband(packets, tile, precinct, part)
    end_header(bits)
    if packets.is_damaged or bits.position > bits.end:
        packets.is_damaged = True
        return False
    if _is_marker(bits.data, bits.position, bits.end, EPH):
        bits.position += 2
    if not packets.are_headers_packed:
        packets.position = bits.position
    _link_chunks(packets, tile, first_chunk)
    packets.position += packets.body_length
    packets.is_damaged = packets.position > packets.end
    precinct.next_layer += 1
    packets.wanted -= int(precinct.is_wanted)
    return not packets.is_damaged


@kernel
def _link_chunks(packets: _Packets, tile: Tile, first: int) -> None:
    """Gives the blocks those of a packet's chunks that are all there, or that have some planes of a first one."""
    chunks = packets.coded.chunks
    for number in range(first, packets.coded.chunk_count):
        chunk = chunks[number]
        chunk.start += packets.position
        block = tile.blocks[chunk.block]
        if chunk.start + chunk.length > packets.end:
            if chunk.first_pass == 0 and chunk.start < packets.end and block.coder == EBCOT_CODER:
                block.first_chunk, block.is_cut, chunk.length = number, True, packets.end - chunk.start
            return
        if block.last_chunk:
            chunks[block.last_chunk].next = number
        else:
            block.first_chunk = number
        block.last_chunk = number


@kernel
def _read_subband(packets: _Packets, tile: Tile, precinct: Precinct, part: int) -> None:
    """Squares of blocks that the tag tree excludes are skipped whole, so that the time follows the header's length."""
    bits, leaf, first = packets.headers, new(Leaf), precinct.first_block[part]
    leaf.columns, leaf.rows = precinct.columns[part], precinct.rows[part]
    component, layer = tile.components[precinct.component], precinct.next_layer
    while leaf.y < leaf.rows:
        leaf.x, least_level = 0, 16
        while leaf.x < leaf.columns:
            number, level = first + leaf.y * leaf.columns + leaf.x, 0
            block = tile.blocks[number]
            if block.length_bits:
                is_included = read_bit(bits) == 1
            else:
                first_layer, level = read_tag(bits, tile.inclusion[NODES_PER_BLOCK * first :], leaf, layer + 1)
                is_included = first_layer <= layer
                if is_included:
                    planes = component.planes[tile.bands[block.band].subband]
                    zeros, _ = read_tag(bits, tile.zero_planes[NODES_PER_BLOCK * first :], leaf, MOST_PASSES // 3)
                    block.planes, block.length_bits = planes - zeros, 3
            if is_included:
                _read_contribution(packets, block, number, component.block_style)
            if packets.is_damaged or bits.position > bits.end:
                return
            leaf.x, least_level = ((leaf.x >> level) + 1) << level, min(least_level, level)
        leaf.y = ((leaf.y >> least_level) + 1) << least_level


@inline
def _read_pass_count(bits: HeaderBits) -> int:
    """Table B.4."""
    if not read_bit(bits):
        return 1
    if not read_bit(bits):
        return 2
    count = 3 + read_bits(bits, 2)
    if count == 6:
        count += read_bits(bits, 5)
    return count + read_bits(bits, 7) if count == 37 else count


@kernel
def _read_contribution(packets: _Packets, block: Block, number: int, style: int) -> None:
    bits, coded = packets.headers, packets.coded
    end = block.passes + _read_pass_count(bits)
    while block.length_bits <= _MOST_LENGTH_BITS and read_bit(bits):
        block.length_bits += 1
    if end > MOST_PASSES or block.length_bits > _MOST_LENGTH_BITS:
        packets.is_damaged = True
        return
    if not style & HT:
        block.coder = EBCOT_CODER
    while block.passes < end:
        if block.coder == UNKNOWN_CODER:
            passes, length = _read_first_length(bits, block, end - block.passes, (style & MIXED) != 0)
        else:
            passes = min(segment_end(style, block.passes, block.coder == HT_CODER), end) - block.passes
            length = read_bits(bits, block.length_bits + bit_length(passes) - 1)
        if block.is_wanted and coded.chunk_count < coded.capacity:
            chunk = coded.chunks[coded.chunk_count]
            chunk.start, chunk.length, chunk.block = packets.body_length, length, number
            chunk.first_pass, chunk.passes = block.passes, passes
            coded.chunk_count += 1
        block.passes += passes
        packets.body_length += length


@kernel
def _read_first_length(bits: HeaderBits, block: Block, count: int, is_mixed: bool) -> tuple[int, int]:
    """The passes and bytes of a segment, for a block of an HT codestream that has had no byte yet.

    Empty placeholder passes may come before its first cleanup pass, in one segment with it. Where blocks of both
    coders are mixed, an HT one shows itself by a length that leaves its highest bit unused.
    """
    up_to_cleanup, width, length = count - (block.passes + count - 1) % 3, 0, 0
    if up_to_cleanup > 0:
        width = block.length_bits + bit_length(up_to_cleanup) - 1
        length = read_bits(bits, width)
        if length > 1 and (not is_mixed or (block.length_bits > 3 and bit_length(length) < width)):
            block.coder = HT_CODER
            return up_to_cleanup, length
    more = block.length_bits + bit_length(count) - 1 - width
    length = (length << more) | read_bits(bits, more)
    if length:
        block.coder = EBCOT_CODER
    return count, length
