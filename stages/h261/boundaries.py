"""Where a picture's macroblocks meet, for a link that must cut a group of blocks (RFC 4587)."""

from collections.abc import Iterator

import numpy as np

from halfpel.stages.bits.reader import PADDING
from halfpel.stages.h261.headers import H261Syntax
from halfpel.stages.h261.read import Job, read_groups
from halfpel.stages.h261.tables import GROUP, GROUP_COLUMNS, GROUP_HEADER_BITS, GROUP_ROWS, GROUP_START_BITS
from halfpel.stages.hybrid.decoder.syntax import Reading
from halfpel.stages.hybrid.picture import P_PICTURE, Picture, new_picture
from halfpel.stages.video.blocks.tables import ADDRESS_INCREMENT, MACROBLOCK_STUFFING

_STUFFING = ADDRESS_INCREMENT[MACROBLOCK_STUFFING].replace(" ", "")
_SPARE_BITS = 9
"""A spare byte, and the flag after it."""


def boundaries(data: bytes, groups: list[int]) -> Iterator[tuple[int, int, int, int, int, int]]:
    """Of the `groups` that start at these bits, each macroblock that another follows.

    It is given as the bit after it, its group's number, its address there, its quantiser, and its vector in pixels.
    """
    if (picture := _read(data)) is None:
        return
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}"
    for start in groups:
        number, at = int(bits[start + GROUP_START_BITS : start + GROUP_START_BITS + 4], 2), start + GROUP_HEADER_BITS
        while bits[at - 1] == "1":
            at += _SPARE_BITS
        for address, size, quantiser, x, y in _coded(picture, number)[:-1]:
            while bits.startswith(_STUFFING, at):
                at += len(_STUFFING)
            at += size
            yield at, number, address, quantiser, x, y


def _read(data: bytes) -> Picture | None:
    """None if it is damaged."""
    header = H261Syntax().read(data, 0)
    picture = new_picture(header.format.columns, header.format.rows, P_PICTURE)
    reading = Reading(picture=picture, other=picture, position=header.position, end=8 * len(data))
    reading.data = np.frombuffer(bytearray(data + bytes(PADDING)), np.uint8)
    job = Job(reading=reading)
    read_groups(job)
    return None if job.reading.has_fault else picture


def _coded(picture: Picture, group: int) -> list[list[int]]:
    row, column = GROUP_ROWS * ((group - 1) // 2), GROUP_COLUMNS * ((group - 1) % 2)
    grid = np.asarray(picture.macroblocks).reshape(picture.rows, picture.columns)
    own = grid[row : row + GROUP_ROWS, column : column + GROUP_COLUMNS].ravel()
    table = np.column_stack((np.arange(1, GROUP + 1), own["bits"], own["quantiser"], own["vectors"][:, :2] // 2))
    rows: list[list[int]] = table[own["bits"] > 0].tolist()
    return rows
