"""How a page's lines are coded and framed."""

from dataclasses import dataclass
from typing import Literal

Scheme = Literal["mh", "mr", "mmr"]

_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True, slots=True)
class Coding:
    scheme: Scheme
    lsb_first: bool = False
    """The first bit of each byte is its lowest, as a fax modem delivers it."""
    inverted: bool = False
    """The codes' white is the picture's black."""
    alignment: int = 0
    """If not zero, MH lines have no EOL, and each starts at a multiple of so many bits."""
    keeps_empty_runs: bool = True
    """A line is coded against the runs of the one above, even those of length 0, and not only against its pixels."""

    def in_fill_order(self, data: bytes) -> bytes:
        """Turn the bits of each byte from the order of the codes into that of the file, or back."""
        return data.translate(_REVERSED) if self.lsb_first else data
