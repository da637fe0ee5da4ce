"""`Box`: where a shaped VOP or a sprite lies."""

from typing import NamedTuple


class Box(NamedTuple):
    """A rectangle of luma pixels. `left` and `top` are even, and may be negative."""

    left: int
    top: int
    width: int
    height: int

    @property
    def columns(self) -> int:
        return -(-self.width // 16)

    @property
    def rows(self) -> int:
        return -(-self.height // 16)

    @property
    def address_bits(self) -> int:
        """Of a macroblock's number in the header of a video packet."""
        return max((self.columns * self.rows - 1).bit_length(), 1)
