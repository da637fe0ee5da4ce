"""Guesses from its subbands how many bytes a picture takes at a quantiser step."""

import math
from bisect import bisect_left

import numpy as np

from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I64
from halfpel.stages.jpeg2000.encoder.steps import Floats
from halfpel.stages.jpeg2000.parameters import (
    LL,
)
from halfpel.stages.jpeg2000.tile import MAGNITUDE, Tile, samples_at

FINEST_STEP = 0.5
"""In units of a sample. With it, few samples are off at all."""
_STEPS_IN_AN_OCTAVE = 256
_BINS, _BIN_SHIFT = 1024, 21
"""A magnitude's bin is the highest bits of its float32: four to an octave."""
_BIN_MIDDLES = ((np.arange(_BINS - 4, dtype=np.int32) << _BIN_SHIFT) + (1 << _BIN_SHIFT - 1)).view(np.float32)
_BITS_OF_A_SIGNIFICANT_SAMPLE = 1.3
"""Besides its place and its logarithm. Fitted to the block coder on photographs."""


def no_counts(components: int, levels: int) -> I64:
    """A histogram for each subband of each component."""
    return np.zeros((components, 1 + 3 * levels, _BINS), np.int64)


def count_magnitudes(tile: Tile, row_step: int, counts: I64) -> None:
    """Adds those of a tile, going by every so many rows."""
    _count(tile, len(np.asarray(tile.bands)), counts.shape[1], row_step, counts)


@kernel
def _count(tile: Tile, bands: int, subbands: int, row_step: int, counts: I64) -> None:
    for number in range(bands):
        band = tile.bands[number]
        if band.orientation == LL and number != tile.components[band.component].first_band:
            continue
        bins = counts[(band.component * subbands + band.subband) * _BINS :]
        for y in range(band.y0, band.y1 if band.x1 > band.x0 else band.y0, row_step):
            row, rows = samples_at(tile, band, band.x0, y), min(row_step, band.y1 - y)
            for x in range(band.x1 - band.x0):
                bins[(row[x] & MAGNITUDE) >> _BIN_SHIFT] += rows


class SizeModel:
    """The bytes that a picture's blocks take at each step, from the entropy of its histograms."""

    def __init__(self, counts: I64, importance: Floats) -> None:
        used = np.flatnonzero(counts.any(axis=(0, 1)))
        self._counts, self._samples = counts[..., used], np.maximum(counts.sum(axis=2), 1)
        self._octaves = np.log2(importance[:, : counts.shape[1], None] * _BIN_MIDDLES[used])

    def size_at(self, step: float) -> float:
        above = self._octaves - math.log2(step)
        significant = self._counts * np.clip(4 * above + 0.5, 0, 1)  # the step may fall within a bin
        values = significant * (_BITS_OF_A_SIGNIFICANT_SAMPLE + np.maximum(above, 0))
        share = np.clip(significant.sum(axis=2) / self._samples, 1e-12, 1 - 1e-12)
        places = -self._samples * (share * np.log2(share) + (1 - share) * np.log2(1 - share))
        return float(values.sum() + places.sum()) / 8

    def step_for(self, size: float) -> float:
        """It is on a grid, so that no maths library's last digit can change the file."""
        too_large = bisect_left(range(32 * _STEPS_IN_AN_OCTAVE), True, key=lambda at: self.size_at(_step(at)) < size)
        return _step(max(too_large - 1, 0))


def _step(number: int) -> float:
    octave, part = divmod(number, _STEPS_IN_AN_OCTAVE)
    return FINEST_STEP * (1 << octave) * (1 + part / _STEPS_IN_AN_OCTAVE)
