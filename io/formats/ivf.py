"""IVF, the plainest container that names its codec and has timestamps."""

import struct

from halfpel.stages.video.packet import CLOCK, Packet

_LONGEST_END_CODE = 4


class IvfWriter:
    """Takes the pieces of a bare stream, and gives each picture once it is whole."""

    def __init__(self, fourcc: bytes) -> None:
        self._header = struct.pack("<4sHH4s4xII8x", b"DKIF", 0, 32, fourcc, CLOCK, 1)
        self._parts: list[bytes] = []
        self._pts = 0

    def push(self, piece: Packet) -> bytes:
        before = b""
        if piece.pts is not None:
            before, self._pts = self.flush(), piece.pts
        self._parts.append(piece.data)
        return before + self.flush() if piece.ends_picture else before

    def flush(self) -> bytes:
        picture, self._parts = b"".join(self._parts), []
        if len(picture) <= _LONGEST_END_CODE:
            return b""
        header, self._header = self._header, b""
        return header + struct.pack("<Iq", len(picture), self._pts) + picture
