"""Tag trees, which code a number for each block of a precinct by the least of each 2x2, 4x4 and so on (T.800, B.10.2).

The nodes lie level by level from the root. Each holds twice what its number is known to reach, and 1 if that is it.
"""

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import bit_length
from halfpel.stages.jit.structs import I32, Struct
from halfpel.stages.jpeg2000.syntax.header_bits import HeaderBits, read_bit, write_bits


class Leaf(Struct):
    """A block's place among those that a precinct has in one subband."""

    x: int
    y: int
    columns: int
    rows: int


@inline
def _root_level(leaf: Leaf) -> int:
    return bit_length(max(leaf.columns, leaf.rows) - 1)


@inline
def _node(leaf: Leaf, level: int, first: int) -> tuple[int, int]:
    """The one over a leaf in a level that starts at `first`, and where the next level starts."""
    columns, rows = ((leaf.columns - 1) >> level) + 1, ((leaf.rows - 1) >> level) + 1
    return first + (leaf.y >> level) * columns + (leaf.x >> level), first + columns * rows


@kernel
def read_tag(bits: HeaderBits, nodes: I32, leaf: Leaf, limit: int) -> tuple[int, int]:
    """The leaf's number and 0. If all under some node are `limit` or more, it is `limit` and that node's level."""
    number = first = 0
    for level in range(_root_level(leaf), -1, -1):
        at, first = _node(leaf, level, first)
        number, is_known = max(number, nodes[at] >> 1), nodes[at] & 1
        while not is_known and number < limit:
            is_known = read_bit(bits)
            number += 1 - is_known
        nodes[at] = 2 * number + is_known
        if not is_known:
            return limit, level
    return number, 0


@kernel
def set_tag(numbers: I32, leaf: Leaf, number: int) -> None:
    """For a writer's tree of the numbers themselves. The leaves must be set row by row."""
    first = 0
    for level in range(_root_level(leaf), -1, -1):
        at, first = _node(leaf, level, first)
        is_first_leaf = ((leaf.x | leaf.y) & ((1 << level) - 1)) == 0
        numbers[at] = number if is_first_leaf else min(numbers[at], number)


@kernel
def write_tag(bits: HeaderBits, nodes: I32, numbers: I32, leaf: Leaf, limit: int) -> None:
    number = first = 0
    for level in range(_root_level(leaf), -1, -1):
        at, first = _node(leaf, level, first)
        number, is_known = max(number, nodes[at] >> 1), nodes[at] & 1
        while not is_known and number < limit:
            is_known = int(number == numbers[at])
            write_bits(bits, is_known, 1)
            number += 1 - is_known
        nodes[at] = 2 * number + is_known
        if not is_known:
            return
