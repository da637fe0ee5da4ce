"""Writes a JPEG file: baseline, progressive or lossless."""

from collections.abc import Callable, Iterator

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.dsp.zigzag import ZIGZAG
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jpeg.encoder.from_pixels import to_samples
from halfpel.stages.jpeg.encoder.methods import Method
from halfpel.stages.jpeg.encoder.quantise import new_quantiser, quantise_plane
from halfpel.stages.jpeg.encoder.steps import Steps, quantisation_tables, scale_of
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.jpeg.predict import PREDICTORS
from halfpel.stages.jpeg.syntax import headers, metadata
from halfpel.stages.jpeg.syntax.headers import LONGEST_CODE, Component, FrameHeader, Member, ScanHeader, slot
from halfpel.stages.jpeg.syntax.symbols import (
    NO_SYMBOL,
    SLOTS,
    Blocks,
    Tokens,
    band_symbols,
    lossless_symbols,
    sequential_symbols,
)
from halfpel.stages.jpeg.syntax.tables import TYPICAL_HUFFMAN_TABLES
from halfpel.stages.jpeg.syntax.write_codes import codes_of, fitted_table, scan_bytes
from halfpel.stages.video.still import Pixels, Still

Part = bytes | memoryview

SAMPLING = {"420": (2, 2), "422": (2, 1), "444": (1, 1)}
TRELLIS_PASSES = 2
"""Each prices its symbols by the codes of the one before. A third gains nothing."""
_TRIAL_LINES, _TRIAL_BAND = 256, 64
"""About how many lines, in bands of how many, decide which predictor is best."""


def encode(still: Still, quality: int, chroma: str, method: Method, *, progressive: bool = False) -> bytes:
    """Of 8-bit pixels."""
    height, width = still.pixels.shape[:2]
    coder = Coder(width, height, chroma if still.pixels.ndim == 3 else None, method, progressive=progressive)
    description = metadata.jfif_segment(still.dpi) + metadata.profile_segments(still.profile or b"")
    return coder.code(to_samples(still.pixels, coder.layout), scale_of(quality), description)


class Coder:
    """The DCT modes, for pictures of one size. Without `chroma` they are grey."""

    def __init__(self, width: int, height: int, chroma: str | None, method: Method, *, progressive: bool = False):
        colour = () if chroma is None else (Component(2, table=1), Component(3, table=1))
        components = Component(1, *SAMPLING[chroma or "444"]), *colour
        self._frame = FrameHeader(headers.SOF2 if progressive else headers.SOF0, 8, height, width, components)
        self.layout = Layout(self._frame)
        self._method = method
        self._whole = ScanHeader(tuple(Member(i, c.table, c.table) for i, c in enumerate(components)))

    def code(self, samples: U8, scale: float, description: bytes) -> bytes:
        """A whole file, with its tables at `scale` percent and the application segments in `description`."""
        layout, frame = self.layout, self._frame
        tables = quantisation_tables(scale, self._method.shape, layout.horizontal * layout.vertical)
        tables_used = tables[: len(frame.components)]
        steps = b"".join(bytes([n, *table[ZIGZAG].tolist()]) for n, table in enumerate(tables_used))
        parts: list[Part] = [headers.START, description, headers.segment(headers.DQT, steps), frame.pack()]
        levels = self._quantise(samples, tables)
        for scan in self._progression() if frame.progressive else [self._whole]:
            tokens = _tokens(band_symbols if scan.first else sequential_symbols, layout, scan, levels)
            parts += _coded_scan(frame, scan, tokens, fitted=self._method.fitted_codes or frame.progressive)
        return b"".join([*parts, headers.END])

    def _quantise(self, samples: U8, tables: tuple[Steps, Steps]) -> I16:
        layout = self.layout
        levels = pooled_bytes(2 * layout.size).view(np.int16)
        pairs = list(zip(self._frame.components, layout.planes, strict=True))
        quantisers = [new_quantiser(tables[component.table], plane.stride) for component, plane in pairs]
        for later_passes in reversed(range(1 + TRELLIS_PASSES * bool(self._method.lambda_))):
            for quantiser, plane in zip(quantisers, layout.planes, strict=True):
                quantise_plane(quantiser, plane.view(samples), plane.stride, plane.lines, plane.view(levels))
            if later_passes:
                fitted = _fitted_tables(_tokens(sequential_symbols, layout, self._whole, levels))
                for quantiser, component in zip(quantisers, self._frame.components, strict=True):
                    lengths = codes_of(fitted[slot(component.table, ac=True)]) & LENGTH
                    quantiser.lengths[:] = np.where(lengths, lengths, LONGEST_CODE)
                    quantiser.lambda_ = self._method.lambda_
        return levels

    def _progression(self) -> list[ScanHeader]:
        """The DC, an outline, the colour, and then the detail with its last bit on its own."""
        luma, *colour = ((member,) for member in self._whole.members)
        return [
            ScanHeader(self._whole.members, 0, 0),
            ScanHeader(luma, 1, 5, low_bit=1),
            *(ScanHeader(member, 1, 63) for member in colour),
            ScanHeader(luma, 6, 63, low_bit=1),
            ScanHeader(luma, 1, 63, high_bit=1),
        ]


def encode_lossless(still: Still, predictor: int | None = None) -> bytes:
    """Of 8 or 16 bits, in RGB. Without a `predictor`, the one that does best on a sample of the picture is used."""
    pixels = still.pixels
    if predictor is None:
        period = _TRIAL_BAND * max(len(pixels) // _TRIAL_LINES, 1)
        sample = pixels[np.arange(len(pixels)) % period < _TRIAL_BAND]
        predictor = min(PREDICTORS, key=lambda trial: sum(map(len, _lossless_frame(sample, trial))))
    description = metadata.jfif_segment(still.dpi) if pixels.ndim == 2 else metadata.rgb_segment()
    profile = metadata.profile_segments(still.profile or b"")
    return b"".join([headers.START, description, profile, *_lossless_frame(pixels, predictor), headers.END])


def _lossless_frame(pixels: Pixels, predictor: int) -> Iterator[Part]:
    height, width = pixels.shape[:2]
    components = tuple(Component(name) for name in (b"RGB" if pixels.ndim == 3 else b"\1"))
    frame = FrameHeader(headers.SOF3, 8 * pixels.itemsize, height, width, components)
    layout = Layout(frame)
    samples = np.empty(layout.size, np.int16)
    for plane, channel in zip(layout.planes, np.moveaxis(np.atleast_3d(pixels), 2, 0), strict=True):
        plane.visible(samples.view(np.uint16))[:] = channel - np.uint16(1 << (frame.precision - 1))
    scan = ScanHeader(tuple(Member(index, 0, 0) for index in range(len(components))), predictor, 0)
    yield frame.pack()
    yield from _coded_scan(frame, scan, _tokens(lossless_symbols, layout, scan, samples), fitted=True)


def _tokens(symbols: Callable[[Blocks, Tokens], None], layout: Layout, scan: ScanHeader, levels: I16) -> Tokens:
    order = layout.order(scan, coefficients=not layout.frame.lossless)
    blocks = Blocks(levels=levels, units=order.units, unit_count=order.count, columns=order.columns, rows=order.rows)
    blocks.first, blocks.last, blocks.low_bit, blocks.refines = scan.first, scan.last, scan.low_bit, scan.high_bit > 0
    items = pooled_bytes(4 * layout.size).view(np.int32)  # at most one for each level; only those used take memory
    tokens = Tokens(items=items, frequencies=np.zeros(NO_SYMBOL + 1, np.int64))
    symbols(blocks, tokens)
    return tokens


def _fitted_tables(tokens: Tokens) -> dict[int, bytes]:
    by_slot = tokens.frequencies[:NO_SYMBOL].reshape(SLOTS, 256)
    return {at: fitted_table(frequencies) for at, frequencies in enumerate(by_slot) if frequencies.any()}


def _coded_scan(frame: FrameHeader, scan: ScanHeader, tokens: Tokens, *, fitted: bool) -> list[Part]:
    tables = _fitted_tables(tokens) if fitted else TYPICAL_HUFFMAN_TABLES
    return [headers.pack_huffman_tables(tables), scan.pack(frame), scan_bytes(tokens, tables)]
