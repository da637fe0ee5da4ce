"""A decoded picture's components as grey or RGB pixels (T.871)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.colour import ONE, store_pixels
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jit.vector import load, saturate, scale
from halfpel.stages.jpeg.decoder.still import Picture
from halfpel.stages.jpeg.decoder.upsample import Upsampler, upsample_plane, upsampled_row, upsampler
from halfpel.stages.jpeg.layout import LEVEL_SHIFT, SLACK
from halfpel.stages.video.still import Pixels, Still, full_range

RED_CR, GREEN_CB, GREEN_CR, BLUE_CB = 1.402, -0.344136, -0.714136, 1.772
"""How much of Cb and Cr is added to Y for each colour."""


def to_still(picture: Picture) -> Still:
    """The pixels turned upright, with their colour profile and resolution."""
    metadata = picture.metadata
    is_ink = len(picture.layout.planes) == 4  # then its profile describes the inks, and not the RGB made of them
    still = Still(to_pixels(picture), None if is_ink else metadata.profile, metadata.dpi)
    return still.upright(metadata.orientation or 1)


def to_pixels(picture: Picture) -> Pixels:
    """Of 8 bits, or of 16 if the file has more than 8."""
    frame = picture.layout.frame
    space = picture.metadata.colour_space(frame)
    sources = [upsampler(picture.layout, picture.samples, index) for index in range(len(frame.components))]
    size, half = frame.height * frame.width, 1 << (frame.precision - 1)
    if space == "ycbcr" and frame.precision == 8:
        pixels = np.empty(3 * (size + SLACK), np.uint8)
        _ycbcr_to_rgb(sources[0], sources[1], sources[2], pixels, frame.height)
        return pixels[: 3 * size].reshape(frame.height, frame.width, 3)
    channels: list[NDArray[Any]] = [_whole_plane(source, frame.height) for source in sources]
    if space in ("ycbcr", "ycck"):
        channels[:3] = _centred_rgb(channels[:3], half)
    most = 2 * half - 1
    channels = [(channel.view(np.uint16) + half) & most for channel in channels]  # no longer centred on zero
    if space == "differences":
        mean, blue, red = (
            channel.astype(np.int16) - offset for channel, offset in zip(channels, (0, half, half), strict=True)
        )
        green = mean - ((blue + red) >> 2)
        return np.stack([red + green, green, blue + green], axis=2).astype(np.uint8)
    if len(channels) == 4:
        # As Adobe's programs write them, CMYK has the light that each ink lets through, and YCCK has that only for K.
        *colours, white = channels
        lights = [most - ink for ink in colours] if space == "ycck" else colours
        channels = [(light * white.astype(np.uint32) + most // 2) // most for light in lights]
    channels = [full_range(channel, frame.precision, 8 if frame.precision <= 8 else 16) for channel in channels]
    return channels[0] if space == "grey" else np.stack(channels, axis=2)


def _centred_rgb(ycbcr: list[I16], half: int) -> list[I16]:
    """For the rare pictures that the kernel does not take. Samples run from `-half` up to `half`."""
    y, cb, cr = (channel.astype(np.float32) for channel in ycbcr)
    rgb = y + RED_CR * cr, y + GREEN_CB * cb + GREEN_CR * cr, y + BLUE_CB * cb
    return [np.rint(channel).clip(-half, half - 1).astype(np.int16) for channel in rgb]


def _whole_plane(source: Upsampler, height: int) -> I16:
    out = np.empty(height * source.full_width + SLACK, np.int16)
    upsample_plane(source, out, height)
    return out[:-SLACK].reshape(height, -1)


@kernel
def _ycbcr_to_rgb(luma: Upsampler, blue: Upsampler, red: Upsampler, pixels: U8, height: int) -> None:
    """`scale` takes only factors below 1. Green's two products keep 7 bits of fraction until they are added."""
    width = luma.full_width
    for line in range(height):
        ys, cbs, crs = upsampled_row(luma, line), upsampled_row(blue, line), upsampled_row(red, line)
        for x in range(0, width, 16):
            y, cb, cr = load(ys, x, 16) + LEVEL_SHIFT, load(cbs, x, 16), load(crs, x, 16)
            r = y + cr + scale(cr, int((RED_CR - 1) * ONE))
            g = y + ((scale(cb << 7, int(GREEN_CB * ONE)) + scale(cr << 7, int(GREEN_CR * ONE)) + 64) >> 7)
            b = y + cb + scale(cb, int((BLUE_CB - 1) * ONE))
            at = 3 * (line * width + x)
            store_pixels(pixels, at, saturate(r, np.uint8), saturate(g, np.uint8), saturate(b, np.uint8))
