"""Joins the fax codec to its two kinds of file: TIFF, and raw Group 3."""

from collections.abc import Iterable

import numpy as np

from halfpel.io.formats import tiff
from halfpel.pipeline.settings.stills import RawFaxSettings, TiffSettings
from halfpel.stages.dsp.matrices import BT601_WEIGHTS
from halfpel.stages.errors import notices
from halfpel.stages.fax import encoder
from halfpel.stages.fax.changes import THRESHOLD, WHITE
from halfpel.stages.fax.coding import Coding, Scheme
from halfpel.stages.fax.decoder import Strip, decode_strip
from halfpel.stages.video.still import Pixels, Still, in_eight_bits

DEFAULT_DPI = (200.0, 200.0)
STANDARD_RESOLUTION = 150
"""Up to so many lines an inch K is 2, and above it 4 (T.4, 4.2.1.1)."""

_SCHEMES: dict[str, Scheme] = {"mh": "mh", "mr": "mr", "mmr": "mmr"}
_ALIGNMENTS = {tiff.BYTE_ALIGNED: 8, tiff.WORD_ALIGNED: 16}


def encode_fax(stills: Iterable[Still], settings: RawFaxSettings) -> bytes:
    coding = Coding(_SCHEMES[settings.coding], settings.fill_order == "lsb", settings.polarity == "black")
    pages: list[tiff.Page] = []
    thresholded = False
    for still in stills:
        pixels, dpi = _grey(still.pixels), still.dpi or DEFAULT_DPI
        thresholded |= bool((pixels + np.uint8(1)).max() > 1)
        height, width = pixels.shape
        k = settings.k or (2 if dpi[1] <= STANDARD_RESOLUTION else 4)
        is_tiff = isinstance(settings, TiffSettings)
        rows = min(getattr(settings, "strip_rows", None) or height, height)
        strips = [encoder.encode(pixels[y : y + rows], coding, k, end_page=not is_tiff) for y in range(0, height, rows)]
        compression = tiff.GROUP_4 if coding.scheme == "mmr" else tiff.GROUP_3
        flags = coding.scheme == "mr", coding.lsb_first, coding.inverted
        pages.append(tiff.Page(width, height, compression, *flags, width, rows, strips, dpi))
    if thresholded:
        notices.warning(
            f"a fax is only black and white, so the picture is thresholded: grey under {THRESHOLD} is black"
        )
    return tiff.write(pages) if isinstance(settings, TiffSettings) else b"".join(page.pieces[0] for page in pages)


def _grey(pixels: Pixels) -> Pixels:
    pixels = in_eight_bits(pixels)
    if pixels.ndim == 2:
        return pixels
    red, blue = (round(256 * weight) for weight in BT601_WEIGHTS)
    weighted = (pixels[..., i] * np.uint16(weight) for i, weight in enumerate((red, 256 - red - blue, blue)))
    return (sum(weighted, np.full(pixels.shape[:2], 128, np.uint16)) >> 8).astype(np.uint8)


def decode_tiff_page(page: tiff.Page) -> Strip:
    scheme: Scheme = "mr" if page.compression == tiff.GROUP_3 and page.two_dimensional else "mh"
    scheme = "mmr" if page.compression == tiff.GROUP_4 else scheme
    coding = Coding(scheme, page.lsb_first, page.min_is_black, _ALIGNMENTS.get(page.compression, 0))
    pixels = np.full((page.height, page.width), WHITE, np.uint8)
    across, damaged = -(-page.width // page.piece_width), 0
    for index, piece in enumerate(page.pieces):
        y, x = index // across * page.piece_rows, index % across * page.piece_width
        target = pixels[y : y + page.piece_rows, x : x + page.piece_width]
        is_tile = page.piece_width != page.width
        strip = decode_strip(bytes(piece), coding, page.piece_width, page.piece_rows if is_tile else len(target))
        target[:] = strip.pixels[: len(target), : target.shape[1]]
        damaged += strip.damaged
    missing = max(page.height - len(page.pieces) // across * page.piece_rows, 0)
    return Strip(pixels, min(damaged + missing, page.height))
