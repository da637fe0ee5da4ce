"""Decodes the components of a codestream, tile by tile."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import SettingError, StreamError, UnsupportedError
from halfpel.stages.jit.structs import Records
from halfpel.stages.jit.workers import Workers
from halfpel.stages.jpeg2000.decoder.blocks import BLOCK_TOO_DEEP, decode_blocks
from halfpel.stages.jpeg2000.decoder.samples import Output, Target, write_samples
from halfpel.stages.jpeg2000.decoder.view import View
from halfpel.stages.jpeg2000.layout import components_of, divide, measured
from halfpel.stages.jpeg2000.parameters import Area, Coding
from halfpel.stages.jpeg2000.syntax.codestream import DAMAGED, CodedTile, Codestream
from halfpel.stages.jpeg2000.syntax.read_packets import read_packets
from halfpel.stages.jpeg2000.syntax.read_segments import check_steps
from halfpel.stages.jpeg2000.threads import map_tiles
from halfpel.stages.jpeg2000.tile import MOST_PLANES, Component, Tile
from halfpel.stages.jpeg2000.wavelet.synthesis import synthesise_resolution
from halfpel.stages.video import still

MOST_PIECES = 1 << 22
"""Precincts and code-blocks in a tile. That is an untiled picture of five gigapixels, in the usual blocks."""
PIECES_PER_BYTE = 512
"""All tiles together may have so many more for each byte of the file. A resolution counts as a byte's worth."""
_PIXELS_PER_BIT = 4096
"""A large picture whose file is cut short must have a bit left for so many pixels."""
_NOTHING = Area(0, 0, 0, 0)


@dataclass(frozen=True, slots=True)
class Decoded:
    planes: dict[int, NDArray[Any]]
    """Unsigned, by the number of the component."""
    interleaved: NDArray[Any] | None
    """The same memory as `(height, width, components)`, if all have one size."""
    fault: str | None


def decode_components(codestream: Codestream, view: View, wanted: Sequence[int], workers: Workers) -> Decoded:
    """`wanted` is in ascending order. With any of the first three components it has all, for the colour transform."""
    return _Decoder(codestream, view, wanted).decode(workers)


class _Decoder:
    def __init__(self, codestream: Codestream, view: View, wanted: Sequence[int]) -> None:
        self._codestream, self._view, self._wanted = codestream, view, wanted
        self._windows = [_NOTHING] * len(codestream.size.components)
        for index in wanted:
            self._windows[index] = view.window(index)
        self._check_size()
        self._allowance, self._lock = MOST_PIECES + PIECES_PER_BYTE * codestream.content.size, threading.Lock()
        self._main_components: Records[Component] | None = None

    def _check_size(self) -> None:
        width, height = self._view.pixels.width, self._view.pixels.height
        samples = sum(window.width * window.height for window in self._windows)
        if width * height > still.MOST_PIXELS or samples > 4 * still.MOST_PIXELS:
            raise UnsupportedError(
                f"{width}x{height} in {len(self._wanted)} components is past the limit of "
                f"{still.MOST_PIXELS // 1_000_000} megapixels of four; decode less, with --reduce or --region"
            )
        size = self._codestream.content.size
        if self._codestream.fault and width * height > max(still.TAKEN_ON_TRUST, 8 * size * _PIXELS_PER_BIT):
            raise StreamError(f"the header promises a picture of {width}x{height}, which {size} bytes cannot hold")

    def decode(self, workers: Workers) -> Decoded:
        size, tiles = self._codestream.size, self._view.tiles(self._wanted)
        present = [number for number in tiles if number in self._codestream.parts]
        planes, interleaved = self._allocate()
        for index, plane in planes.items():
            bounds = self._view.bounds(index)
            if len(present) < len(tiles) or not bounds.width * bounds.height:
                plane[:] = 1 << (size.components[index].depth - 1)
        tile_pixels = size.first_tile.width * size.first_tile.height >> 2 * self._view.reduce
        are_sound = map_tiles(self._decode_tile, present, tile_pixels, workers)
        return Decoded(planes, interleaved, self._codestream.fault or (None if all(are_sound) else DAMAGED))

    def _allocate(self) -> tuple[dict[int, NDArray[Any]], NDArray[Any] | None]:
        depth = max(self._codestream.size.components[index].depth for index in self._wanted)
        shapes = [(self._windows[index].height, self._windows[index].width) for index in self._wanted]
        starts = [0, *accumulate(height * width for height, width in shapes)]
        memory = np.empty(starts[-1], np.uint8 if depth <= 8 else np.uint16 if depth <= 16 else np.uint32)
        interleaved = memory.reshape(*shapes[0], -1) if len(set(shapes)) == 1 else None
        planes, targets = {}, Target.zeros(len(self._windows))
        for at, (index, (height, width)) in enumerate(zip(self._wanted, shapes, strict=True)):
            start, step = (starts[at], 1) if interleaved is None else (at, len(shapes))
            planes[index] = memory[start::step][: height * width].reshape(height, width)
            targets["start"][index], targets["step"][index], targets["stride"][index] = start, step, step * width
        self._output = Output(data=memory.view(np.uint8), sample_bytes=memory.itemsize, targets=targets)
        return planes, interleaved

    def _decode_tile(self, number: int, workers: Workers) -> bool:
        """Returns whether it was sound."""
        try:
            coded = self._codestream.tile(number)
            check_steps(coded.coding)
        except UnsupportedError:
            raise
        except StreamError:
            if self._codestream.size.tile_count == 1:
                raise
            coded = CodedTile(self._codestream.coding, [], None)
            check_steps(coded.coding)
        tile = self._laid_out(number, coded.coding)
        is_sound = bool(coded.parts) and self._decode_blocks(tile, coded, workers)
        for index in self._wanted:
            for resolution in range(1, coded.coding.styles[index].levels - self._view.reduce):
                workers.share_rows(synthesise_resolution, tile, index, resolution)
        joined = 3 if self._has_colour_transform(coded.coding) else 0
        if joined:
            workers.share_rows(write_samples, tile, self._output, 0, joined)
        for index in self._wanted[joined:]:
            workers.share_rows(write_samples, tile, self._output, index, 1)
        return is_sound

    def _laid_out(self, number: int, coding: Coding) -> Tile:
        levels = min(coding.styles[index].levels for index in self._wanted)
        if self._view.reduce > levels:
            raise SettingError(f"--reduce can be at most {levels} for this picture, the levels of its wavelet")
        self._spend(PIECES_PER_BYTE * sum(style.levels + 1 for style in coding.styles))
        is_main = coding is self._codestream.coding
        if not is_main or (components := self._main_components) is None:
            components = components_of(self._codestream.size, coding, self._windows, self._view.reduce)
        if is_main:
            self._main_components = components
        tile = measured(self._codestream.size.tile(number), components)
        if (pieces := tile.precinct_count + tile.block_count) > MOST_PIECES:
            raise UnsupportedError(f"a tile has more than the limit of {MOST_PIECES} precincts and code-blocks")
        self._spend(pieces + tile.precinct_count * len(coding.changes))
        divide(tile)
        return tile

    def _spend(self, pieces: int) -> None:
        with self._lock:
            self._allowance -= pieces
        if self._allowance < 0:
            size = self._codestream.content.size
            raise StreamError(f"its headers promise more precincts and code-blocks than {size} bytes can describe")

    def _decode_blocks(self, tile: Tile, coded: CodedTile, workers: Workers) -> bool:
        data, parts = self._codestream.content.fetch(coded.parts)
        blocks, is_damaged = read_packets(tile, coded.coding, data, parts, coded.packet_headers)
        faults = workers.share_rows(decode_blocks, tile, blocks)
        if any(each & BLOCK_TOO_DEEP for each in faults):
            raise UnsupportedError(f"a code-block has more than the limit of {MOST_PLANES} bit-planes")
        return not is_damaged and not any(faults)

    def _has_colour_transform(self, coding: Coding) -> bool:
        """It needs three components that are sampled and transformed alike."""
        first_three = zip(self._codestream.size.components[:3], coding.styles, strict=False)
        kinds = {(sampling.dx, sampling.dy, style.is_reversible) for sampling, style in first_three}
        return coding.has_colour_transform and list(self._wanted[:3]) == [0, 1, 2] and len(kinds) == 1
