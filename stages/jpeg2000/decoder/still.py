"""Decodes a JPEG 2000 file or codestream to a picture, or to its components as they are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.jit.workers import Workers
from halfpel.stages.jpeg2000.colour import TO_RGB
from halfpel.stages.jpeg2000.decoder.channels import Channels, channels_of
from halfpel.stages.jpeg2000.decoder.components import Decoded, decode_components
from halfpel.stages.jpeg2000.decoder.view import View
from halfpel.stages.jpeg2000.parameters import Area
from halfpel.stages.jpeg2000.syntax.boxes import Description, Source, read_boxes
from halfpel.stages.jpeg2000.syntax.codestream import Codestream
from halfpel.stages.jpeg2000.syntax.content import Content
from halfpel.stages.video.still import Pixels, Still, full_range, plausible_dpi

_BAND_PIXELS = 1 << 16
"""Colours are converted so many at a time, which keeps numpy's temporary arrays small."""


@dataclass(frozen=True, slots=True)
class Request:
    reduce: int = 0
    """How often the picture is halved."""
    region: Area | None = None
    """In pixels of the whole picture."""


def decode(content: Content, request: Request, workers: Workers) -> tuple[Still, list[str]]:
    """Also what the user should know, each as the rest of a sentence about the file."""
    description, start, end = read_boxes(content)
    codestream = Codestream(content, start, end)
    channels = channels_of(description, codestream.size, codestream.coding)
    shown = {source.component for source in channels.sources}
    joined = {0, 1, 2} if len(codestream.size.components) >= 3 and min(shown) < 3 else set()
    # A palette's indices cannot be averaged. They are all decoded, and then thinned out.
    reduce = 0 if description.palette else request.reduce
    view = View.of(codestream.size, sorted(shown | joined), reduce, request.region)
    decoded = decode_components(codestream, view, sorted(shown | joined), workers)
    pixels = _thinned(_pixels(decoded, view, channels, description), view.pixels, 1 << request.reduce - reduce)
    dpi = description.dpi and [
        dots / (unit << request.reduce) for dots, unit in zip(description.dpi, view.unit, strict=True)
    ]
    profile = None if len(channels.colours) == 4 else description.profile  # that of inks does not describe RGB
    return Still(pixels, profile, plausible_dpi(dpi)), [*channels.notices, *_lack(decoded)]


def decode_planes(content: Content, request: Request, workers: Workers) -> tuple[list[NDArray[Any]], list[str]]:
    """Every component in its own size, with the values that the codestream has."""
    codestream = Codestream(content, *read_boxes(content)[1:])
    components = range(len(codestream.size.components))
    view = View.of(codestream.size, components, request.reduce, request.region)
    decoded, planes = decode_components(codestream, view, components, workers), []
    for plane, (depth, is_signed, _, _) in zip(decoded.planes.values(), codestream.size.components, strict=True):
        width = 1 if depth <= 8 else 2 if depth <= 16 else 4
        own = plane.astype(f"u{width}", order="C")
        own -= is_signed << (depth - 1)
        planes.append(own.view(f"i{width}") if is_signed else own)
    return planes, _lack(decoded)


def _lack(decoded: Decoded) -> list[str]:
    return [f"{decoded.fault}; what it lacks is grey or blurred"] if decoded.fault else []


def _thinned(pixels: Pixels, area: Area, step: int) -> Pixels:
    left, top = min(-area.x0 % step, area.width - 1), min(-area.y0 % step, area.height - 1)
    return np.ascontiguousarray(pixels[top::step, left::step])


def _pixels(decoded: Decoded, view: View, channels: Channels, description: Description) -> Pixels:
    sources, area = channels.sources, view.pixels
    depths = [
        view.size.components[each.component].depth if each.column is None else description.palette[each.column].depth
        for each in sources
    ]
    bits = 8 if max(depths) <= 8 else 16
    is_plain = not (channels.is_ycbcr or channels.is_premultiplied or len(channels.colours) == 4)
    is_in_order = sources == [Source(index) for index in decoded.planes] and set(depths) == {bits}
    pixels = decoded.interleaved
    if not (is_plain and is_in_order and pixels is not None and pixels.shape[:2] == (area.height, area.width)):
        count = min(len(channels.colours), 3) + (channels.opacity is not None)
        pixels, band = np.empty((area.height, area.width, count), f"uint{bits}"), max(_BAND_PIXELS // area.width, 1)
        for top in range(0, area.height, band):
            rows = area._replace(y0=area.y0 + top, y1=min(area.y0 + top + band, area.y1))
            samples = [_samples(decoded, view, rows, source, description) for source in sources]
            if channels.is_ycbcr:
                samples[:3], depths_now = _from_ycbcr(samples[:3], depths[:3]), [depths[0]] * 3 + depths[3:]
            else:
                depths_now = depths
            filled = [full_range(each, depth, bits) for each, depth in zip(samples, depths_now, strict=True)]
            for index, channel in enumerate(_plain(filled, channels, (1 << bits) - 1)):
                pixels[top : top + band, :, index] = channel
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _samples(decoded: Decoded, view: View, area: Area, source: Source, description: Description) -> NDArray[Any]:
    """One for each pixel. Those of a subsampled component are repeated."""
    window, (across, down) = view.window(source.component), view.pixels_per_sample(source.component)
    rows = (np.arange(area.y0, area.y1) // down - window.y0).clip(0, window.height - 1)
    samples: NDArray[Any] = decoded.planes[source.component][rows]
    if across > 1 or window.width != area.width:
        samples = samples.take(np.arange(area.x0, area.x1) // across - window.x0, axis=1, mode="clip")
    return samples if source.column is None else description.palette[source.column].values.take(samples, mode="clip")


def _from_ycbcr(samples: list[NDArray[Any]], depths: list[int]) -> list[NDArray[Any]]:
    """In the depth of luma."""
    half = 1 << (depths[0] - 1)
    blue, red = (samples[at].astype(np.float32) * (2.0 ** (depths[0] - depths[at])) - half for at in (1, 2))
    rgb = (samples[0] + float(of_blue) * blue + float(of_red) * red for _, of_blue, of_red in TO_RGB)
    return [np.rint(channel).astype(np.int32).clip(0, 2 * half - 1) for channel in rgb]


def _plain(samples: list[Pixels], channels: Channels, most: int) -> list[Pixels]:
    """Grey or RGB, and an opacity that they are not multiplied by."""
    colours, opacity = samples[: len(channels.colours)], samples[len(channels.colours) :]
    if channels.is_premultiplied:
        divisor = np.maximum(opacity[0], 1)
        colours = [np.minimum((each.astype(np.uint32) * most + divisor // 2) // divisor, most) for each in colours]
    if len(colours) == 4:
        white = most - colours[3].astype(np.uint32)
        colours = [((most - ink) * white + most // 2) // most for ink in colours[:3]]
    return colours + opacity
