"""Encodes a still picture as a JPEG file: baseline, progressive or lossless."""

from fractions import Fraction

import numpy as np

from halfpel.stages.jpeg.encoder.entropy import Part, write_file, write_scan
from halfpel.stages.jpeg.encoder.from_pixels import to_samples
from halfpel.stages.jpeg.encoder.methods import Method
from halfpel.stages.jpeg.encoder.steps import scale_of
from halfpel.stages.jpeg.encoder.transform import dct_layout, transform
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.jpeg.predict import PREDICTORS
from halfpel.stages.jpeg.syntax import headers, metadata
from halfpel.stages.jpeg.syntax.headers import Component, FrameHeader, Member, ScanHeader
from halfpel.stages.video.still import Pixels, Still

_TRIAL_LINES, _TRIAL_BAND = 256, 64
"""The best lossless predictor is chosen on about so many lines, taken in evenly spaced bands of so many."""


def encode(
    still: Still,
    quality: int,
    chroma: str,
    method: Method,
    *,
    progressive: bool = False,
    sample_aspect: Fraction = Fraction(1),
) -> bytes:
    """A baseline or progressive file, from pixels of 8 bits."""
    height, width = still.pixels.shape[:2]
    layout = dct_layout(width, height, chroma if still.pixels.ndim == 3 else None, progressive=progressive)
    density = still.dpi or sample_aspect.limit_denominator(1000).as_integer_ratio()
    description = metadata.jfif_segment(density, per_inch=bool(still.dpi))
    description += metadata.profile_segments(still.profile or b"")
    coded = transform(to_samples(still.pixels, layout), layout, method, scale_of(quality))
    return write_file(coded, description, fitted=method.fitted_codes)


def encode_lossless(still: Still, predictor: int | None = None) -> bytes:
    """A lossless file, from pixels of 8 or 16 bits. Colour stays RGB.

    Without a `predictor`, the one that does best on a sample of the picture is used.
    """
    pixels = still.pixels
    if predictor is None:
        period = _TRIAL_BAND * max(len(pixels) // _TRIAL_LINES, 1)
        sample = pixels[np.arange(len(pixels)) % period < _TRIAL_BAND]
        predictor = min(PREDICTORS, key=lambda trial: sum(map(len, _lossless_frame(sample, trial))))
    description = metadata.jfif_segment(still.dpi) if pixels.ndim == 2 else metadata.rgb_segment()
    profile = metadata.profile_segments(still.profile or b"")
    return b"".join([headers.START, description, profile, *_lossless_frame(pixels, predictor), headers.END])


def _lossless_frame(pixels: Pixels, predictor: int) -> list[Part]:
    """The frame header, and one scan of all the components."""
    height, width = pixels.shape[:2]
    components = tuple(Component(name) for name in (b"RGB" if pixels.ndim == 3 else b"\1"))
    frame = FrameHeader(headers.SOF3, 8 * pixels.itemsize, height, width, components)
    layout = Layout(frame)
    samples = np.empty(layout.size, np.int16)
    for plane, channel in zip(layout.planes, np.moveaxis(np.atleast_3d(pixels), 2, 0), strict=True):
        plane.visible(samples.view(np.uint16))[:] = channel - np.uint16(1 << (frame.precision - 1))  # centred on zero
    scan = ScanHeader(tuple(Member(index, 0, 0) for index in range(len(components))), predictor, 0)
    return [frame.pack(), *write_scan(layout, scan, samples, fitted=True)]
