"""What the headers of a codestream say (T.800, Annex A)."""

from dataclasses import dataclass
from typing import NamedTuple

LRCP, RLCP, RPCL, PCRL, CPRL = range(5)
"""The progression orders: layer, resolution, component and position, from the outermost loop inward."""

# The flags of a code-block style. PREDICTABLE changes nothing for a decoder.
BYPASS, RESET, TERMINATE_ALL, CAUSAL, PREDICTABLE, SEGMENTATION, HT, MIXED = (1 << bit for bit in range(8))

NO_QUANTISATION, DERIVED, EXPOUNDED = range(3)
MANTISSA_BITS = 11

LL, HL, LH, HH = range(4)
"""The orientations of subbands. Bit 0 says high-pass across, and bit 1 high-pass down."""
MOST_LEVELS = 32
MOST_SUBBANDS = 1 + 3 * MOST_LEVELS
WHOLE_PRECINCT = 0xFF
"""The largest size, 2 to the 15 both ways, which holds where a header names none."""


def divided_up(value: int, by: int) -> int:
    return -(-value // by)


def orientation_of(subband: int) -> int:
    """Headers count subbands from the lowest: LL, and then HL, LH and HH of each level."""
    return (subband - 1) % 3 + 1 if subband else LL


def nominal_range(depth: int, subband: int) -> int:
    """In bits. Each high-pass filter doubles it."""
    return depth + orientation_of(subband).bit_count()


class Area(NamedTuple):
    """From the first column and row up to, and not including, the second."""

    x0: int
    y0: int
    x1: int
    y1: int

    @property
    def width(self) -> int:
        return self.x1 - self.x0

    @property
    def height(self) -> int:
        return self.y1 - self.y0

    def sampled(self, dx: int, dy: int) -> "Area":
        """The same area on a grid that has only every dx-th column and dy-th row."""
        return Area(divided_up(self.x0, dx), divided_up(self.y0, dy), divided_up(self.x1, dx), divided_up(self.y1, dy))

    def within(self, other: "Area") -> "Area":
        return Area(max(self.x0, other.x0), max(self.y0, other.y0), min(self.x1, other.x1), min(self.y1, other.y1))


class Sampling(NamedTuple):
    """Of one component."""

    depth: int
    is_signed: bool = False
    dx: int = 1
    dy: int = 1


@dataclass(frozen=True, slots=True)
class Size:
    """The SIZ segment. Areas are on the reference grid."""

    image: Area
    first_tile: Area
    components: tuple[Sampling, ...]

    @property
    def tiles_across(self) -> int:
        return divided_up(self.image.x1 - self.first_tile.x0, self.first_tile.width)

    @property
    def tile_count(self) -> int:
        return self.tiles_across * divided_up(self.image.y1 - self.first_tile.y0, self.first_tile.height)

    def tile(self, number: int) -> Area:
        first, (row, column) = self.first_tile, divmod(number, self.tiles_across)
        x, y = first.x0 + column * first.width, first.y0 + row * first.height
        return Area(x, y, x + first.width, y + first.height).within(self.image)

    def tiles_in(self, area: Area) -> list[int]:
        first, area, across = self.first_tile, area.within(self.image), self.tiles_across
        columns = range((area.x0 - first.x0) // first.width, divided_up(area.x1 - first.x0, first.width))
        rows = range((area.y0 - first.y0) // first.height, divided_up(area.y1 - first.y0, first.height))
        return [row * across + column for row in rows for column in columns]


@dataclass(frozen=True, slots=True)
class CodingStyle:
    """Of one component, from COD or COC. Sizes are exponents of 2."""

    levels: int
    is_reversible: bool
    block_width: int = 6
    block_height: int = 6
    block_style: int = 0
    precincts: bytes = b""
    """For each resolution, the height in the high four bits and the width in the low."""


@dataclass(frozen=True, slots=True)
class Quantisation:
    """Of one component, from QCD or QCC."""

    style: int
    guard_bits: int
    steps: tuple[int, ...]
    """An exponent above `MANTISSA_BITS` of mantissa, for each subband or, if `DERIVED`, for the lowest."""

    def step(self, subband: int) -> tuple[int, float]:
        """Its exponent, and its size as a share of the subband's nominal range (E.1.1)."""
        exponent, mantissa = divmod(self.steps[0 if self.style == DERIVED else subband], 1 << MANTISSA_BITS)
        if self.style == DERIVED:
            exponent = max(exponent - max(subband - 1, 0) // 3, 0)
        return exponent, (1 + mantissa / (1 << MANTISSA_BITS)) / (1 << exponent)


class Progression(NamedTuple):
    """An order, and the packets that it is for."""

    order: int
    layers: int
    resolutions: range = range(MOST_LEVELS + 1)
    components: range = range(1 << 14)


@dataclass(frozen=True, slots=True)
class Coding:
    """How a tile is coded. The last three have an item for each component."""

    layers: int
    order: int
    changes: tuple[Progression, ...]
    """From POC segments, which replace the order."""
    has_colour_transform: bool
    styles: tuple[CodingStyle, ...]
    quantisations: tuple[Quantisation, ...]
    roi_shifts: tuple[int, ...]
