"""A moving picture that needs no file: a landscape that pans by half pixels, bouncing balls, and colour bars."""

import itertools
import sys
from collections.abc import Generator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from halfpel.io.source import FrameSource
from halfpel.stages.errors import SettingError
from halfpel.stages.video.frame import Frame, Plane, VideoFormat, size_fault
from halfpel.stages.video.image import FROM_RGB

SIZE = (640, 360)
RATE = Fraction(30)
SECONDS = 10

TILE = 512
"""The landscape repeats after so many pixels."""
PAN = (3, 1)
"""Half pixels a frame, to the right and down."""
BARS = ((180, 128, 128), (162, 44, 142), (131, 156, 44), (112, 72, 58), (84, 184, 198), (65, 100, 212), (35, 212, 114))
"""The 75% colour bars in BT.601 YCbCr."""
BALLS = ((0.16, 0.011, 0.017, 90, 215), (0.11, 0.019, 0.008, 200, 100), (0.07, 0.006, 0.029, 45, 145))
"""Radius as a share of the shorter side; crossings a frame, across and down; Cb and Cr."""


def open_testcard(size: tuple[int, int] | None, rate: Fraction | None, frames: int | None) -> FrameSource:
    """`frames` of them, or with None, no end."""
    width, height = size or SIZE
    if fault := size_fault(width, height):
        raise SettingError(f"--size {fault}")
    format = VideoFormat(width, height, rate or RATE, colour=FROM_RGB)

    def seek(start: float) -> Generator[Frame, None, None]:
        return frames_of(format, frames, min(int(start * format.rate), (frames or sys.maxsize) - 1))

    return FrameSource(name="testcard", items=frames_of(format, frames), format=format, length=frames, seek=seek)


def frames_of(format: VideoFormat, count: int | None, first: int = 0) -> Generator[Frame, None, None]:
    card = _Card(format)
    for index in itertools.count(first) if count is None else range(first, count):
        yield card.draw(index)


class _Card:
    def __init__(self, format: VideoFormat) -> None:
        self._format = format
        random = np.random.default_rng(1)
        # Drawn at twice the size, so that every half-pixel position is a subsampling.
        land = _noise(random, 2 * TILE, slope=1.75)
        luma = 120 + 26 * land + 16 * np.tanh(6 * land)
        self._luma = [_tiled(luma[phase::2, phase::2], format.height, format.width) for phase in (0, 1)]
        chroma_shape = format.chroma_shape(format.height, format.width)
        shore = np.tanh(2 * land[::4, ::4])
        tints = (128 - 20 * shore, 122 + 6 * shore + 6 * _noise(random, TILE // 2, slope=2))
        self._chroma = [_tiled(tint, *chroma_shape) for tint in tints]
        self._balls = [_ball(2 * int(ball[0] * min(format.width, format.height))) for ball in BALLS]
        self._bars = np.array(BARS, np.uint8)[np.arange(chroma_shape[1]) * len(BARS) // chroma_shape[1]].T

    def draw(self, index: int) -> Frame:
        frame = Frame.allocate(self._format, index / float(self._format.rate))
        left, top = (index * step // 2 % TILE for step in PAN)
        _copy_window(frame.y, self._luma[index % 2], top, left)
        for plane, tint in zip((frame.cb, frame.cr), self._chroma, strict=True):
            _copy_window(plane, tint, top // 2, left // 2)
        for (shade, mask), (_, across, down, cb, cr) in zip(self._balls, BALLS, strict=True):
            size = len(shade)
            x, y = _bounce(index * across + down * 20, frame.width - size), _bounce(index * down, frame.height - size)
            np.copyto(frame.y[y : y + size, x : x + size], shade, where=mask)
            for plane, value in ((frame.cb, cb), (frame.cr, cr)):
                np.copyto(plane[y // 2 :, x // 2 :][: size // 2, : size // 2], value, where=mask[::2, ::2])
        top = len(frame.cb) - len(frame.cb) // 9
        frame.y[2 * top :] = self._bars[0].repeat(2)[: frame.width]
        frame.cb[top:], frame.cr[top:] = self._bars[1:]
        frame.extend_edges()
        return frame


def _noise(random: np.random.Generator, size: int, slope: float) -> NDArray[np.float32]:
    """A tile of unit variance whose spectrum falls as a power of frequency, as that of a photograph does."""
    frequency = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)).astype(np.float32)
    real, imaginary = random.standard_normal((2, *frequency.shape), np.float32)
    spectrum = (real + 1j * imaginary) * (frequency + 2 / size) ** -slope
    spectrum[0, 0] = 0
    tile = np.fft.irfft2(spectrum)
    return np.asarray(tile / tile.std(), np.float32)


def _tiled(tile: NDArray[np.floating], height: int, width: int) -> Plane:
    return np.pad(tile.clip(16, 235).astype(np.uint8), ((0, height), (0, width)), "wrap")


def _ball(size: int) -> tuple[Plane, NDArray[np.bool_]]:
    y, x = np.meshgrid(np.linspace(-1, 1, size), np.linspace(-1, 1, size), indexing="ij")
    shade = 200 - 75 * np.hypot(x + 0.35, y + 0.35) + 14 * np.sin(9 * (x - y))
    return shade.astype(np.uint8), np.hypot(x, y) < 1


def _bounce(crossings: float, span: int) -> int:
    return int(abs((crossings + 1) % 2 - 1) * span)


def _copy_window(plane: Plane, source: Plane, top: int, left: int) -> None:
    plane[:] = source[top : top + plane.shape[0], left : left + plane.shape[1]]
