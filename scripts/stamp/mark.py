"""The mark: a white ring, a black ring, and inside them 16 by 6 cells with a time, a frame count and their CRC-32."""

import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import SettingError
from halfpel.stages.video.frame import Frame

COLUMNS, ROWS = 20, 10
"""Of cells, with both rings."""
DATA = np.s_[2:-2, 2:-2]
TICKS = 10_000
"""In a second. 44 bits of them reach from `EPOCH` to the year 2075."""
EPOCH = 1_577_836_800
"""The start of 2020."""
COUNT_WRAP = 1 << 20
BLACK, WHITE, GREY = 16, 235, 128
BLOCK = 8
"""Cells lie on the transform blocks of most codecs, where they cost few bits and survive a coarse quantiser."""
MARGIN = 2
"""Cells to the picture's corner, which a screen may cut off."""

_PIXELS_A_CELL = 60
"""Of the picture's mean side, for each pixel of a cell's. The mark then covers about a twentieth."""
_WHITENING = 0x6C3A_9D52_E1B7_48D6_A5C3_5A96
"""Breaks up the runs of zeros in small numbers, which a camera's blur would merge with the ring."""


class Stamp(NamedTuple):
    time: float
    """Seconds since 1970, by the sender's clock."""
    number: int
    """Of the frame, modulo `COUNT_WRAP`."""


def cells_of(stamp: Stamp) -> NDArray[np.bool_]:
    """True is white."""
    ticks = round((stamp.time - EPOCH) * TICKS)
    if not 0 <= ticks * COUNT_WRAP < 1 << 64:
        raise SettingError("this machine's clock is not between 2020 and 2075; set it")
    message = (ticks * COUNT_WRAP + stamp.number % COUNT_WRAP).to_bytes(8)
    word = int.from_bytes(message + zlib.crc32(message).to_bytes(4)) ^ _WHITENING
    cells = np.ones((ROWS, COLUMNS), np.bool_)
    cells[1:-1, 1:-1] = False
    cells[DATA] = np.unpackbits(np.frombuffer(word.to_bytes(12), np.uint8)).reshape(ROWS - 4, COLUMNS - 4)
    return cells


def stamp_in(cells: NDArray[np.bool_]) -> Stamp | None:
    """None unless the checksum is right."""
    word = (int.from_bytes(np.packbits(cells[DATA]).tobytes()) ^ _WHITENING).to_bytes(12)
    if zlib.crc32(word[:8]) != int.from_bytes(word[8:]):
        return None
    ticks, number = divmod(int.from_bytes(word[:8]), COUNT_WRAP)
    return Stamp(EPOCH + ticks / TICKS, number)


def cell_size(width: int, height: int) -> int:
    size = BLOCK * max(round(math.sqrt(width * height) / _PIXELS_A_CELL / BLOCK), 1)
    while size > 2 and (COLUMNS * size > width / 2 or ROWS * size > height / 2):
        size = size - BLOCK if size > BLOCK else size // 2
    if (COLUMNS + MARGIN) * size > width or (ROWS + MARGIN) * size > height:
        least = f"{(COLUMNS + MARGIN) * size}x{(ROWS + MARGIN) * size}"
        raise SettingError(f"a picture of {width}x{height} has no room for the mark, which needs {least}")
    return size


def draw(frame: Frame, stamp: Stamp) -> None:
    size = cell_size(frame.width, frame.height)
    near, bottom, right = MARGIN * size, (MARGIN + ROWS) * size, (MARGIN + COLUMNS) * size
    shades = np.where(cells_of(stamp), np.uint8(WHITE), np.uint8(BLACK))
    frame.y[near:bottom, near:right] = shades.repeat(size, 1).repeat(size, 0)
    (top, left), (bottom, right) = frame.format.chroma_shape(near, near), frame.format.chroma_shape(bottom, right)
    frame.cb[top:bottom, left:right] = frame.cr[top:bottom, left:right] = GREY
