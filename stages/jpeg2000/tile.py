"""A tile as kernels see it: components, their subbands, precincts and code-blocks (T.800, Annex B)."""

from typing import Annotated

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import F32, I16, I32, U8, Int16, Int32, Records, Struct, UInt8
from halfpel.stages.jpeg2000.parameters import MOST_LEVELS, MOST_SUBBANDS

LANES = 8
MOST_PLANES = 30
"""Of a code-block. With a bit of fraction and a sign, they fill an int32."""
SIGN, MAGNITUDE = -(1 << 31), (1 << 31) - 1
BLOCK_SAMPLES = LANES * 1024
"""The most in a block, once its rows are whole vectors: a block of 4x1024 doubles."""
BLOCK_BYTES = 1 << 15
"""More than any code-block takes."""
NODES_PER_BLOCK = 3
"""No tag tree has more."""
UNKNOWN_CODER, EBCOT_CODER, HT_CODER = range(3)


class Component(Struct):
    """What does not depend on the tile's place. Sizes of blocks and precincts are exponents of 2."""

    dx: int
    dy: int
    depth: int
    levels: int
    is_reversible: bool
    block_width: int
    block_height: int
    block_style: int
    roi_shift: int
    precincts: Annotated[U8, MOST_LEVELS + 1]
    planes: Annotated[I16, MOST_SUBBANDS]
    steps: Annotated[F32, MOST_SUBBANDS]
    first_band: int
    resolution: int
    """The highest that is wanted."""
    left: int
    top: int
    right: int
    bottom: int
    """The samples of that resolution that are wanted, in the whole image."""


class Band(Struct):
    """Each resolution has four: its own picture, which is LL of the next, and the HL, LH and HH that it adds."""

    x0: int
    y0: int
    x1: int
    y1: int
    left: int
    top: int
    right: int
    bottom: int
    """The window that is needed, which is all that has memory."""
    start: int
    stride: int
    """In `Tile.samples`."""
    component: int
    orientation: int
    subband: int
    """As headers count them."""


class Precinct(Struct):
    component: Int16
    resolution: Int16
    x: Int32
    y: Int32
    """On the reference grid."""
    next_layer: Int32
    is_wanted: bool
    first_block: Annotated[I32, 3]
    columns: Annotated[I16, 3]
    rows: Annotated[I16, 3]
    """Its code-blocks in each subband."""


class Block(Struct):
    band: Int32
    x: Int32
    y: Int32
    width: Int16
    height: Int16
    planes: Int16
    """From the highest that is coded down to the lowest that there is."""
    passes: Int16
    length_bits: Int16
    """Lblock of B.10.7.1, or 0 until the block is first included."""
    coder: UInt8
    is_wanted: bool
    is_cut: bool
    """The file ends within its only chunk."""
    first_chunk: Int32
    last_chunk: Int32
    """0 stands for none."""


class Tile(Struct):
    x0: int
    y0: int
    x1: int
    y1: int
    components: Records[Component]
    component_count: int
    bands: Records[Band]
    precincts: Records[Precinct]
    precinct_count: int
    blocks: Records[Block]
    block_count: int
    inclusion: I32
    zero_planes: I32
    """The nodes of the two kinds of tag tree."""
    samples: I32
    """Those of the 9/7 wavelet are float32."""
    sample_count: int


@inline
def whole_vectors(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inline
def bands_of(tile: Tile, component: Component, resolution: int) -> Records[Band]:
    return tile.bands[component.first_band + 4 * resolution :]


@inline
def samples_at(tile: Tile, band: Band, x: int, y: int) -> I32:
    return tile.samples[band.start + (y - band.top) * band.stride + x - band.left :]


@inline
def is_empty(band: Band) -> bool:
    return band.left >= band.right or band.top >= band.bottom
