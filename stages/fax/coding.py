"""How a page's lines are coded and framed."""

from dataclasses import dataclass
from typing import Literal

Scheme = Literal["mh", "mr", "mmr"]

_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True, slots=True)
class Coding:
    scheme: Scheme
    lsb_first: bool = False
    inverted: bool = False
    """The codes' white is the picture's black."""
    alignment: int = 0
    """If not zero, MH lines have no EOL, and each starts at a multiple of so many bits."""

    def in_fill_order(self, data: bytes) -> bytes:
        """To the order of the file from that of the codes, or back."""
        return data.translate(_REVERSED) if self.lsb_first else data
