"""Divides a tile into subbands, precincts and code-blocks, and finds those that a window needs (T.800, B.5 to B.7)."""

from collections.abc import Sequence

import numpy as np

from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import Records
from halfpel.stages.jpeg2000.parameters import LL, WHOLE_PRECINCT, Area, Coding, Size, nominal_range
from halfpel.stages.jpeg2000.tile import (
    LANES,
    NODES_PER_BLOCK,
    Band,
    Block,
    Component,
    Precinct,
    Tile,
    bands_of,
    is_empty,
    whole_vectors,
)
from halfpel.stages.jpeg2000.wavelet.lifting import REACH

_COUNTLESS = 1 << 40
"""Past every limit, and yet a sum of many does not overflow."""


def components_of(size: Size, coding: Coding, windows: Sequence[Area], reduce: int = 0) -> Records[Component]:
    """`windows` has the wanted samples of each component, without its `reduce` finest levels."""
    components, first_band = Component.zeros(len(size.components)), 0
    for index, (sampling, style, window) in enumerate(zip(size.components, coding.styles, windows, strict=True)):
        component = Component.from_buffer(np.asarray(components).data, index * Component.dtype.itemsize)
        component.dx, component.dy, component.depth = sampling.dx, sampling.dy, sampling.depth
        component.levels, component.is_reversible = style.levels, style.is_reversible
        component.block_width, component.block_height = style.block_width, style.block_height
        component.block_style, component.roi_shift = style.block_style, coding.roi_shifts[index]
        component.precincts[: style.levels + 1] = list(style.precincts) or WHOLE_PRECINCT
        component.first_band, component.resolution = first_band, max(style.levels - reduce, 0)
        component.left, component.top, component.right, component.bottom = window
        quantisation, subbands = coding.quantisations[index], range(1 + 3 * style.levels)
        exponents, shares = zip(*map(quantisation.step, subbands), strict=True)
        component.planes[: len(subbands)] = np.add(exponents, quantisation.guard_bits - 1 + component.roi_shift)
        component.steps[: len(subbands)] = [shares[at] * (1 << nominal_range(sampling.depth, at)) for at in subbands]
        first_band += 4 * (style.levels + 1)
    return components


def measured(area: Area, components: Records[Component]) -> Tile:
    """A tile with its subbands, and with counts of all else, which can be checked before `divide` allocates it."""
    tile = Tile(x0=area.x0, y0=area.y0, x1=area.x1, y1=area.y1, components=components)
    tile.component_count = len(components["levels"])
    tile.bands = Band.zeros(int(components["first_band"][-1]) + 4 * (int(components["levels"][-1]) + 1))
    _measure(tile)
    return tile


def divide(tile: Tile) -> None:
    tile.precincts, tile.blocks = Precinct.zeros(tile.precinct_count), Block.zeros(tile.block_count)
    tile.inclusion, tile.zero_planes = np.zeros((2, NODES_PER_BLOCK * tile.block_count), np.int32)
    tile.samples = np.zeros(tile.sample_count + LANES, np.int32)
    _divide(tile)


@inline
def _shifted_up(value: int, shift: int) -> int:
    return -(-value >> shift)


@inline
def _cells(start: int, end: int, size: int) -> int:
    """How many cells of 2 to the `size` a range touches."""
    return _shifted_up(end, size) - (start >> size) if end > start else 0


@inline
def _precinct_size(component: Component, resolution: int) -> tuple[int, int]:
    return component.precincts[resolution] & 15, component.precincts[resolution] >> 4


@inline
def _sizes_in_subband(component: Component, resolution: int) -> tuple[int, int, int, int]:
    """The width and height of a precinct, and of a code-block, which is never the larger."""
    width, height = _precinct_size(component, resolution)
    width, height = width - min(resolution, 1), height - min(resolution, 1)
    return width, height, min(component.block_width, width), min(component.block_height, height)


@inline
def _set_window(band: Band, left: int, top: int, right: int, bottom: int) -> None:
    band.left, band.top = max(left, band.x0), max(top, band.y0)
    band.right, band.bottom = min(right, band.x1), min(bottom, band.y1)


@kernel
def _split(whole: Band, band: Band, orientation: int) -> None:
    """Low-pass samples stand at even places, and high-pass ones at odd."""
    across, down = 1 - (orientation & 1), 1 - (orientation >> 1)
    band.x0, band.x1 = (whole.x0 + across) >> 1, (whole.x1 + across) >> 1
    band.y0, band.y1 = (whole.y0 + down) >> 1, (whole.y1 + down) >> 1
    band.component, band.orientation = whole.component, orientation
    if not is_empty(whole):
        right, bottom = _shifted_up(whole.right, 1) + REACH, _shifted_up(whole.bottom, 1) + REACH
        _set_window(band, (whole.left >> 1) - REACH, (whole.top >> 1) - REACH, right, bottom)


@kernel
def _measure(tile: Tile) -> None:
    for index in range(tile.component_count):
        component = tile.components[index]
        full = bands_of(tile, component, component.levels)[0]
        full.x0, full.x1 = -(-tile.x0 // component.dx), -(-tile.x1 // component.dx)
        full.y0, full.y1 = -(-tile.y0 // component.dy), -(-tile.y1 // component.dy)
        full.component = index
        for resolution in range(component.levels, -1, -1):
            bands = bands_of(tile, component, resolution)
            if resolution == component.resolution:
                _set_window(bands[0], component.left, component.top, component.right, component.bottom)
            if resolution:
                _split(bands[0], bands_of(tile, component, resolution - 1)[0], LL)
                for orientation in range(1, 4):
                    _split(bands[0], bands[orientation], orientation)
                    bands[orientation].subband = 3 * (resolution - 1) + orientation
            _count(tile, component, resolution)


@kernel
def _count(tile: Tile, component: Component, resolution: int) -> None:
    bands = bands_of(tile, component, resolution)
    whole = bands[0]
    width, height = _precinct_size(component, resolution)
    tile.precinct_count += min(_cells(whole.x0, whole.x1, width) * _cells(whole.y0, whole.y1, height), _COUNTLESS)
    _, _, width, height = _sizes_in_subband(component, resolution)
    for orientation in range(4 if resolution else 1):
        band, is_coded = bands[orientation], orientation != LL or resolution == 0
        if is_coded:
            tile.block_count += min(_cells(band.x0, band.x1, width) * _cells(band.y0, band.y1, height), _COUNTLESS)
        # The highest resolution is never held whole: it passes from or to the pixels a patch at a time.
        if not is_empty(band) and (is_coded or resolution < component.resolution):
            band.start, band.stride = tile.sample_count, whole_vectors(band.right - band.left)
            tile.sample_count += band.stride * (band.bottom - band.top)


@kernel
def _divide(tile: Tile) -> None:
    precincts = blocks = 0
    for index in range(tile.component_count):
        component = tile.components[index]
        for resolution in range(component.levels + 1):
            whole, scale = bands_of(tile, component, resolution)[0], component.levels - resolution
            width, height = _precinct_size(component, resolution)
            across = _cells(whole.x0, whole.x1, width)
            for place in range(across * _cells(whole.y0, whole.y1, height)):
                column, row = (whole.x0 >> width) + place % across, (whole.y0 >> height) + place // across
                precinct = tile.precincts[precincts]
                precinct.component, precinct.resolution = index, resolution
                precinct.x = max((column << (width + scale)) * component.dx, tile.x0)
                precinct.y = max((row << (height + scale)) * component.dy, tile.y0)
                for part in range(3 if resolution else 1):
                    precinct.first_block[part] = blocks
                    blocks += _add_blocks(tile, precinct, part, column, row)
                precincts += 1


@kernel
def _add_blocks(tile: Tile, precinct: Precinct, part: int, column: int, row: int) -> int:
    """Those of one subband. Returns how many."""
    component, resolution = tile.components[precinct.component], precinct.resolution
    number = component.first_band + 4 * resolution + part + min(resolution, 1)
    band = tile.bands[number]
    precinct_width, precinct_height, width, height = _sizes_in_subband(component, resolution)
    x0, x1 = max(column << precinct_width, band.x0), min((column + 1) << precinct_width, band.x1)
    y0, y1 = max(row << precinct_height, band.y0), min((row + 1) << precinct_height, band.y1)
    across, down = _cells(x0, x1, width), _cells(y0, y1, height)
    if across * down:
        precinct.columns[part], precinct.rows[part] = across, down
    for place in range(across * down):
        block = tile.blocks[precinct.first_block[part] + place]
        x, y = (x0 >> width) + place % across, (y0 >> height) + place // across
        right, bottom = min((x + 1) << width, x1), min((y + 1) << height, y1)
        block.band, block.x, block.y = number, max(x << width, x0), max(y << height, y0)
        block.width, block.height = right - block.x, bottom - block.y
        if max(block.x, band.left) < min(right, band.right) and max(block.y, band.top) < min(bottom, band.bottom):
            block.is_wanted = precinct.is_wanted = True
    return across * down
