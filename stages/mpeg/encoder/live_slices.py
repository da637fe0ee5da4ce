"""A live picture's slices are written as their rows are coded, while those are still in the cache."""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import publish, wait_for
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I64, U8, Struct
from halfpel.stages.jit.vector import load, store
from halfpel.stages.mpeg.picture import Picture
from halfpel.stages.mpeg.syntax.write_slices import MOST_BYTES_PER_BLOCK, write_slice

_COPIED = 32
"""Bytes at a time."""


class Slices(Struct):
    """Each row is written at `room` times its number in `apart`. With no `room`, nothing is written."""

    room: int
    apart: U8
    sizes: I64
    """Of each row. It is 0 until the row is written."""
    joined: U8
    """The first `joined_rows` of them, which take `joined_size` bytes."""
    joined_rows: int
    joined_size: int


def new_slices(picture: Picture) -> Slices:
    room = picture.columns * picture.blocks * MOST_BYTES_PER_BLOCK
    apart, joined = (pooled_bytes(room * picture.rows + _COPIED) for _ in range(2))
    return Slices(room=room, apart=apart, sizes=np.zeros(picture.rows, np.int64), joined=joined)


def clear(slices: Slices) -> None:
    slices.sizes.fill(0)
    slices.joined_rows = slices.joined_size = 0


@inline
def write_row(slices: Slices, picture: Picture, row: int) -> None:
    publish(slices.sizes, row, write_slice(picture, row, slices.apart[row * slices.room :]))


@inline
def join_rows(slices: Slices, until: int) -> None:
    """Wait for the rows above `until`, and join them. Only one thread may do this."""
    for row in range(slices.joined_rows, until):
        wait_for(slices.sizes, row, 1)
        size = min(slices.sizes[row], slices.room)
        for at in range(0, size, _COPIED):
            store(slices.joined, slices.joined_size + at, load(slices.apart, row * slices.room + at, _COPIED))
        slices.joined_rows, slices.joined_size = row + 1, slices.joined_size + size
