"""Writes a tile's packets, layer by layer (T.800, B.9 and B.10)."""

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import bit_length, new
from halfpel.stages.jit.structs import I32, I64, U8, Records, Struct
from halfpel.stages.jpeg2000.parameters import LRCP, Progression
from halfpel.stages.jpeg2000.quantised import Truncation
from halfpel.stages.jpeg2000.syntax.chunks import copy_bytes
from halfpel.stages.jpeg2000.syntax.header_bits import HeaderBits, end_header, write_bits
from halfpel.stages.jpeg2000.syntax.progression import precincts_in_order
from halfpel.stages.jpeg2000.syntax.tag_tree import Leaf, set_tag, write_tag
from halfpel.stages.jpeg2000.tile import NODES_PER_BLOCK, Precinct, Tile

_MOST_HEADER_BYTES = 32
"""For a block or a precinct, in a layer."""


class _Packets(Struct):
    tile: Tile
    order: I64
    data: U8
    truncations: Records[Truncation]
    firsts: I64
    """Each block's first truncation, and the end of the last block's."""
    first_layers: I32
    zero_planes: I32
    """The numbers of the tag trees."""
    limits: I64
    """A layer has the truncations whose rank is below its limit."""
    layers: int
    has_bodies: bool


class PacketWriter:
    def __init__(self, tile: Tile, data: U8, truncations: Records[Truncation]) -> None:
        order, _ = precincts_in_order(tile, Progression(LRCP, 1))
        firsts = np.searchsorted(truncations["block"], np.arange(tile.block_count + 1))
        self._packets = _Packets(tile=tile, order=order, data=data, truncations=truncations, firsts=firsts)
        self._packets.first_layers, self._packets.zero_planes = np.zeros((2, len(tile.inclusion)), np.int32)
        self._header_room = _MOST_HEADER_BYTES * (tile.block_count + tile.precinct_count)

    def size(self, limits: list[int]) -> int:
        """Of all the layers."""
        return int(self._write(limits, False)[1][-1])

    def layers(self, limits: list[int]) -> list[U8]:
        out, ends = self._write(limits, True)
        return np.split(out, ends)[:-1]

    def _write(self, limits: list[int], has_bodies: bool) -> tuple[U8, I64]:
        packets, ends = self._packets, np.zeros(len(limits), np.int64)
        packets.limits, packets.layers, packets.has_bodies = np.array(limits, np.int64), len(limits), has_bodies
        out = np.empty(len(limits) * self._header_room + has_bodies * len(packets.data), np.uint8)
        _write_layers(packets, out, ends)
        return out, ends


@inline
def _taken(packets: _Packets, block: int, layer: int) -> int:
    """The last of a block's truncations up to a layer, or -1."""
    first = end = packets.firsts[block]
    while layer >= 0 and end < packets.firsts[block + 1] and packets.truncations[end].rank < packets.limits[layer]:
        end += 1
    return end - 1 if end > first else -1


@inline
def _added(packets: _Packets, block: int, layer: int) -> tuple[int, int, int]:
    """The passes that a layer adds to a block, and where their bytes start and end."""
    before, after = _taken(packets, block, layer - 1), _taken(packets, block, layer)
    if after == before:
        return 0, 0, 0
    now = packets.truncations[after]
    if before < 0:
        return now.passes, now.start, now.start + now.length
    earlier = packets.truncations[before]
    return now.passes - earlier.passes, now.start + earlier.length, now.start + now.length


@inline
def _blocks_of(precinct: Precinct) -> tuple[int, int]:
    count = 0
    for part in range(3):
        count += precinct.columns[part] * precinct.rows[part]
    return precinct.first_block[0], precinct.first_block[0] + count


@kernel
def _write_layers(packets: _Packets, out: U8, ends: I64) -> None:
    tile, bits, skipped = packets.tile, new(HeaderBits), 0
    bits.data = out
    for at in range(NODES_PER_BLOCK * tile.block_count):
        tile.inclusion[at] = tile.zero_planes[at] = 0
    for at in range(tile.precinct_count):
        for part in range(3):
            _fill_trees(packets, tile.precincts[at], part)
    for layer in range(packets.layers):
        for at in range(tile.precinct_count):
            precinct, is_empty = tile.precincts[packets.order[at]], True
            first, last = _blocks_of(precinct)
            for block in range(first, last):
                is_empty = is_empty and _added(packets, block, layer)[0] == 0
            write_bits(bits, int(not is_empty), 1)
            for part in range(0 if is_empty else 3):
                _write_subband(packets, bits, precinct, part, layer)
            out[bits.position] = 0
            end_header(bits)
            for block in range(first, last):
                _, start, end = _added(packets, block, layer)
                if packets.has_bodies:
                    copy_bytes(out[bits.position :], packets.data[start:], end - start)
                    bits.position += end - start
                else:
                    skipped += end - start
        ends[layer] = bits.position + skipped


@inline
def _leaf(leaf: Leaf, precinct: Precinct, part: int, place: int) -> None:
    leaf.columns, leaf.rows = precinct.columns[part], precinct.rows[part]
    leaf.x, leaf.y = place % leaf.columns, place // leaf.columns


@kernel
def _fill_trees(packets: _Packets, precinct: Precinct, part: int) -> None:
    tile, leaf, first = packets.tile, new(Leaf), precinct.first_block[part]
    for place in range(precinct.columns[part] * precinct.rows[part]):
        block, layer = tile.blocks[first + place], 0
        while layer < packets.layers and _taken(packets, first + place, layer) < 0:
            layer += 1
        planes = packets.truncations[_taken(packets, first + place, layer)].planes if layer < packets.layers else 0
        _leaf(leaf, precinct, part, place)
        set_tag(packets.first_layers[NODES_PER_BLOCK * first :], leaf, layer)
        zeros = tile.components[precinct.component].planes[tile.bands[block.band].subband] - planes
        set_tag(packets.zero_planes[NODES_PER_BLOCK * first :], leaf, zeros)
        block.length_bits = 0


@kernel
def _write_subband(packets: _Packets, bits: HeaderBits, precinct: Precinct, part: int, layer: int) -> None:
    tile, leaf, first = packets.tile, new(Leaf), precinct.first_block[part]
    tree = NODES_PER_BLOCK * first
    for place in range(precinct.columns[part] * precinct.rows[part]):
        block, (passes, start, end) = tile.blocks[first + place], _added(packets, first + place, layer)
        _leaf(leaf, precinct, part, place)
        if block.length_bits:
            write_bits(bits, min(passes, 1), 1)
        else:
            write_tag(bits, tile.inclusion[tree:], packets.first_layers[tree:], leaf, layer + 1)
        if not passes:
            continue
        if not block.length_bits:
            write_tag(bits, tile.zero_planes[tree:], packets.zero_planes[tree:], leaf, 1 << 16)
            block.length_bits = 3
        _write_pass_count(bits, passes)
        more = max(bit_length(end - start) - (block.length_bits + bit_length(passes) - 1), 0)
        block.length_bits += more
        write_bits(bits, -2, more + 1)
        write_bits(bits, end - start, block.length_bits + bit_length(passes) - 1)


@inline
def _write_pass_count(bits: HeaderBits, count: int) -> None:
    """Table B.4."""
    if count <= 2:
        write_bits(bits, 2 * (count - 1), count)
    elif count <= 5:
        write_bits(bits, (0b11 << 2) | (count - 3), 4)
    elif count <= 36:
        write_bits(bits, (0b1111 << 5) | (count - 6), 9)
    else:
        write_bits(bits, (0b111111111 << 7) | (count - 37), 16)
