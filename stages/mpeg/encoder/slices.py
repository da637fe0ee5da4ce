"""Where a picture's size is needed at once, its slices are written as their rows are coded, from the cache."""

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import publish, wait_for
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I64, U8, Struct
from halfpel.stages.jit.vector import load, store
from halfpel.stages.mpeg.picture import Picture
from halfpel.stages.mpeg.syntax.tables import INTRA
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


def another_result(slices: Slices) -> Slices:
    """For another picture, which is not coded at the same time."""
    joined = pooled_bytes(len(slices.joined))
    return Slices(room=slices.room, apart=slices.apart, sizes=np.zeros_like(slices.sizes), joined=joined)


def joined_bytes(slices: Slices) -> memoryview:
    return slices.joined.data[: slices.joined_size]


def clear(slices: Slices) -> None:
    slices.sizes.fill(0)
    slices.joined_rows = slices.joined_size = 0


@inline
def write_row(slices: Slices, picture: Picture, row: int) -> None:
    publish(slices.sizes, row, write_slice(picture, row, slices.apart[row * slices.room :]))


@inline
def rewrite_intra_rows(slices: Slices, picture: Picture) -> None:
    """After a change of intra_vlc_format."""
    for row in range(picture.rows):
        for column in range(picture.columns):
            if picture.macroblocks[row * picture.columns + column].mode == INTRA:
                write_row(slices, picture, row)
                break


@inline
def join_rows(slices: Slices, until: int) -> None:
    """Wait for the rows above `until`, and join them. Only one thread may do this."""
    for row in range(slices.joined_rows, until):
        wait_for(slices.sizes, row, 1)
        size = min(slices.sizes[row], slices.room)
        for at in range(0, size, _COPIED):
            store(slices.joined, slices.joined_size + at, load(slices.apart, row * slices.room + at, _COPIED))
        slices.joined_rows, slices.joined_size = row + 1, slices.joined_size + size
