"""Frames as PNG, which is how a notebook shows them."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_TRUECOLOUR, _UP = 2, 2
"""PNG's colour type for RGB, and its filter that takes each row from the one below."""
_EFFORT = 1
"""Of zlib. More takes several times as long, to save a tenth."""


def png_of(rgb: NDArray[np.uint8]) -> bytes:
    """The file for `(height, width, 3)` pixels."""
    height, width, _ = rgb.shape
    rows = np.full((height, 1 + 3 * width), _UP, np.uint8)
    rows[:, 1:] = np.diff(rgb.reshape(height, -1), axis=0, prepend=np.uint8(0))
    header = struct.pack(">IIBB3x", width, height, 8, _TRUECOLOUR)
    return (
        _SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", zlib.compress(rows.data, _EFFORT)) + _chunk(b"IEND", b"")
    )


def _chunk(type: bytes, data: bytes) -> bytes:
    return len(data).to_bytes(4) + type + data + zlib.crc32(type + data).to_bytes(4)
