"""Where a picture's samples and blocks lie in memory, and the order in which a scan visits them (T.81, A.2).

A picture is cut into minimum coded units (MCUs), each with a few blocks of every component. In 4:2:0, an MCU has four
blocks of Y, one of Cb and one of Cr.

One flat array holds all the components, one after another. It has either rows of samples, or blocks of 64
coefficients, which take the same room. Decoded samples are centred on zero, so whatever a damaged file leaves
out is grey.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

from numpy.typing import NDArray

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import Records, Struct
from halfpel.stages.jpeg.syntax.headers import FrameHeader, ScanHeader, slot

SLACK = 64
"""Elements after the last component, for vectors that overshoot a row."""
LEVEL_SHIFT = 128
"""What is taken from a sample of 8 bits to centre it on zero (A.3.1)."""


class Unit(Struct):
    """One of the blocks of an MCU; in a lossless scan, one of its samples."""

    component: int
    offset: int
    """Where it lies in the first MCU."""
    across: int
    down: int
    """How far it moves with each column and each row of MCUs."""
    stride: int
    x: int
    y: int
    """Its place within the MCU."""
    dc_slot: int
    ac_slot: int
    """Its entropy tables: see `slot`."""


@inline
def locate(unit: Unit, column: int, row: int) -> int:
    """Where the unit of the MCU at `column` and `row` starts in the flat array."""
    return unit.offset + column * unit.across + row * unit.down


@dataclass(frozen=True, slots=True)
class Plane:
    """Where one component lies in the flat array."""

    offset: int
    stride: int
    lines: int
    """With `stride`, the size in memory."""
    coded_width: int
    """With `lines`, the size in whole MCUs."""
    width: int
    height: int
    """The part that belongs to the picture."""

    def view(self, memory: NDArray[Any]) -> NDArray[Any]:
        return memory[self.offset : self.offset + self.lines * self.stride].reshape(self.lines, self.stride)

    def visible(self, memory: NDArray[Any]) -> NDArray[Any]:
        return self.view(memory)[: self.height, : self.width]


@dataclass(frozen=True, slots=True)
class Order:
    """The MCUs of one scan."""

    units: Records[Unit]
    count: int
    """Units in an MCU."""
    columns: int
    rows: int


class Layout:
    """The planes of a frame, and its `columns` and `rows` of MCUs."""

    def __init__(self, frame: FrameHeader) -> None:
        self.frame = frame
        self.block_size = 1 if frame.lossless else 8
        """Samples across and down a block."""
        self.horizontal = max(c.horizontal for c in frame.components)
        self.vertical = max(c.vertical for c in frame.components)
        """The largest sampling factors, which are those of a component at full size."""
        self.columns = _divide_up(frame.width, self.block_size * self.horizontal)
        self.rows = _divide_up(frame.height, self.block_size * self.vertical)
        self.planes: list[Plane] = []
        offset = 0
        for c in frame.components:
            coded_width = self.columns * c.horizontal * self.block_size
            stride = 4 * _divide_up(self.columns, 4) * c.horizontal * self.block_size  # whole vectors of 32
            lines = self.rows * c.vertical * self.block_size
            width = _divide_up(frame.width * c.horizontal, self.horizontal)
            height = _divide_up(frame.height * c.vertical, self.vertical)
            self.planes.append(Plane(offset, stride, lines, coded_width, width, height))
            offset += stride * lines
        self.size = offset + SLACK

    def order(self, scan: ScanHeader, *, coefficients: bool) -> Order:
        """The MCUs of a scan, in an array of blocks of `coefficients` or else of rows of samples.

        In a scan of one component each block is an MCU, so it leaves out the blocks that only fill up larger MCUs.
        """
        alone = len(scan.members) == 1
        units = []
        for member in scan.members:
            component, plane = self.frame.components[member.index], self.planes[member.index]
            wide, high = (1, 1) if alone else (component.horizontal, component.vertical)
            across, down = (64 if coefficients else self.block_size), self.block_size * plane.stride
            slots = slot(member.dc_table, ac=False), slot(member.ac_table, ac=True)
            for y, x in product(range(high), range(wide)):
                offset = plane.offset + x * across + y * down
                units.append((member.index, offset, wide * across, high * down, plane.stride, x, y, *slots))
        records: Any = Unit.zeros(len(units))
        records[:] = units
        if alone:
            return Order(
                records, 1, _divide_up(plane.width, self.block_size), _divide_up(plane.height, self.block_size)
            )
        return Order(records, len(units), self.columns, self.rows)


def _divide_up(a: int, b: int) -> int:
    return -(-a // b)
