"""Reads and checks the marker segments that say how a picture is coded (T.800, A.5 and A.6)."""

import struct
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.jpeg2000.parameters import (
    CPRL,
    DERIVED,
    EXPOUNDED,
    LRCP,
    MANTISSA_BITS,
    MOST_LEVELS,
    NO_QUANTISATION,
    Area,
    Coding,
    CodingStyle,
    Progression,
    Quantisation,
    Sampling,
    Size,
)
from halfpel.stages.jpeg2000.syntax import markers

Segment = tuple[int, bytes]
"""A marker, and what follows its length."""
Item = TypeVar("Item")

MOST_COMPONENTS, MOST_TILES, MOST_DEPTH, MOST_PROGRESSIONS = 16384, 65535, 28, 128
LARGEST_GRID = (1 << 31) - 1
CODING_MARKERS = markers.COD, markers.COC, markers.QCD, markers.QCC, markers.RGN, markers.POC


def fields(layout: str, body: bytes, name: str, start: int = 0) -> tuple[Any, ...]:
    try:
        return struct.unpack_from(f">{layout}", body, start)
    except struct.error:
        raise StreamError(f"its {name} is too short") from None


def read_size(body: bytes) -> Size:
    _, x1, y1, x0, y0, width, height, tile_x, tile_y, count = fields("H8IH", body, "SIZ segment")
    if not 1 <= count <= MOST_COMPONENTS:
        raise StreamError(f"it has {count} components, and the standard allows 1 to {MOST_COMPONENTS}")
    rows = (fields("3B", body, "SIZ segment", 36 + 3 * index) for index in range(count))
    components = tuple(Sampling((depth & 0x7F) + 1, depth > 0x7F, dx, dy) for depth, dx, dy in rows)
    if not (tile_x <= x0 < min(x1, tile_x + width) and tile_y <= y0 < min(y1, tile_y + height)):
        raise StreamError("its SIZ segment gives the picture or its first tile no area")
    if not all(each.dx and each.dy for each in components):
        raise StreamError("its SIZ segment has a sampling distance of 0")
    if max(x1, y1) > LARGEST_GRID:
        raise UnsupportedError(f"its grid of {x1}x{y1} is past the limit of {LARGEST_GRID} a side")
    if (depth := max(each.depth for each in components)) > MOST_DEPTH:
        raise UnsupportedError(f"it has samples of {depth} bits, and the limit is {MOST_DEPTH}")
    size = Size(Area(x0, y0, x1, y1), Area(tile_x, tile_y, tile_x + width, tile_y + height), components)
    if size.tile_count > MOST_TILES:
        raise StreamError(f"it has {size.tile_count} tiles, and the standard allows {MOST_TILES}")
    return size


def read_coding(segments: Iterable[Segment], size: Size, main: Coding | None = None) -> Coding:
    """That of the main header, or of a tile's, which changes the `main` one."""
    bodies: dict[int, list[bytes]] = {marker: [] for marker in CODING_MARKERS}
    for marker, body in segments:
        bodies[marker].append(body)
    count = len(size.components)
    if main is None and not (bodies[markers.COD] and bodies[markers.QCD]):
        raise StreamError("its main header lacks a COD or QCD segment")
    coding = main or Coding(0, LRCP, (), False, (), (), (0,) * count)
    for body in bodies[markers.COD][-1:]:
        flags, order, layers, transform = fields("BBHB", body, "COD segment")
        if transform > 1:
            raise UnsupportedError("it uses a multiple component transform, of Part 2")
        if not layers:
            raise StreamError("its COD segment gives it no layers")
        coding = replace(coding, layers=layers, order=_checked_order(order), has_colour_transform=bool(transform))
        coding = replace(coding, styles=(_style(flags, body[5:]),) * count)
    for body in bodies[markers.QCD][-1:]:
        coding = replace(coding, quantisations=(_quantisation(body),) * count)
    styles = {index: _style(int.from_bytes(rest[:1]), rest[1:]) for index, rest in _each(bodies[markers.COC], count)}
    quantisations = {index: _quantisation(rest) for index, rest in _each(bodies[markers.QCC], count)}
    shifts = {index: _roi_shift(rest) for index, rest in _each(bodies[markers.RGN], count)}
    return replace(
        coding,
        changes=_progressions(b"".join(bodies[markers.POC]), count) or coding.changes,
        styles=_changed(coding.styles, styles),
        quantisations=_changed(coding.quantisations, quantisations),
        roi_shifts=_changed(coding.roi_shifts, shifts),
    )


def check_steps(coding: Coding) -> None:
    """For a tile. The main header's may fall short, if every tile has its own."""
    for style, quantisation in zip(coding.styles, coding.quantisations, strict=True):
        if len(quantisation.steps) < (1 if quantisation.style == DERIVED else 1 + 3 * style.levels):
            raise StreamError(f"it has too few quantiser steps for {style.levels} levels")


def _index_layout(components: int) -> str:
    return "B" if components <= 256 else "H"


def _each(bodies: list[bytes], components: int) -> Iterable[tuple[int, bytes]]:
    """For segments that start with the component that they are for."""
    layout = _index_layout(components)
    for body in bodies:
        (index,) = fields(layout, body, "segment for a component")
        if index >= components:
            raise StreamError(f"a segment is for component {index + 1} of {components}")
        yield index, body[struct.calcsize(layout) :]


def _changed(items: tuple[Item, ...], changes: dict[int, Item]) -> tuple[Item, ...]:
    return tuple(changes.get(index, item) for index, item in enumerate(items)) if changes else items


def _checked_order(order: int) -> int:
    if order > CPRL:
        raise StreamError(f"there is no progression order {order}")
    return order


def _style(flags: int, body: bytes) -> CodingStyle:
    levels, width, height, block_style, wavelet = fields("5B", body, "coding style")
    if wavelet > 1:
        raise UnsupportedError("it uses a wavelet of its own, of Part 2")
    if levels > MOST_LEVELS:
        raise StreamError(f"it has {levels} levels of the wavelet, and the standard allows {MOST_LEVELS}")
    if width + height > 8:
        raise StreamError("its code-blocks are larger than the standard's 4096 samples")
    precincts = fields(f"{levels + 1}s", body, "coding style", 5)[0] if flags & 1 else b""
    if not all(size & 15 and size >> 4 for size in precincts[1:]):
        raise StreamError("its precincts are too small to have subbands")
    return CodingStyle(levels, wavelet == 1, width + 2, height + 2, block_style, precincts)


def _quantisation(body: bytes) -> Quantisation:
    guard_bits, style = divmod(fields("B", body, "quantisation segment")[0], 32)
    if style > EXPOUNDED:
        raise UnsupportedError(f"it uses quantisation style {style}, which Part 1 does not have")
    if style == NO_QUANTISATION:
        return Quantisation(style, guard_bits, tuple(byte >> 3 << MANTISSA_BITS for byte in body[1:]))
    return Quantisation(style, guard_bits, fields(f"{(len(body) - 1) // 2}H", body, "quantisation segment", 1))


def _roi_shift(body: bytes) -> int:
    style, shift = fields("BB", body, "RGN segment")
    if style:
        raise UnsupportedError("it has a shaped region of interest, of Part 2")
    return int(shift)


def _progressions(body: bytes, components: int) -> tuple[Progression, ...]:
    index = _index_layout(components)
    layout = struct.Struct(f">B{index}HB{index}B")
    if len(body) % layout.size:
        raise StreamError("its POC segment is too short")
    if len(body) > MOST_PROGRESSIONS * layout.size:
        raise UnsupportedError(f"it changes its progression more often than the limit of {MOST_PROGRESSIONS} times")
    return tuple(
        Progression(_checked_order(order), layers, range(low, high), range(first, last or MOST_COMPONENTS))
        for low, first, layers, high, last, order in layout.iter_unpack(body)
    )
