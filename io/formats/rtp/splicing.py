"""Joins payloads that begin and end inside a byte."""

from halfpel.io.formats.pieces import Pieces


class Splicer:
    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self._bits = self._count = 0
        """Those that do not yet fill a byte."""

    def add(self, data: bytes, unused_first: int, unused_last: int, ends_picture: bool) -> None:
        """The unused bits are left out. A sender need not begin a payload at the bit where it ended the last."""
        count = max(8 * len(data) - unused_first - unused_last, 0)
        bits = self._bits << count | (int.from_bytes(data) >> unused_last) & ((1 << count) - 1)
        size, self._count = divmod(self._count + count, 8)
        self._bits = bits & ((1 << self._count) - 1)
        self._pieces.video((bits >> self._count).to_bytes(size))
        if ends_picture:
            self.pad()
            self._pieces.end_picture()

    def pad(self) -> None:
        """With zeros, which may precede any start code."""
        if self._count:
            self._pieces.video(bytes((self._bits << (8 - self._count),)))
        self._bits = self._count = 0

    def lose(self) -> None:
        self.pad()
        self._pieces.lose()


def from_bit(data: bytes, bit: int) -> bytes:
    """Moved up so that this bit is the first."""
    return (int.from_bytes(data) << bit).to_bytes(len(data) + 1)[1:] if bit else data
