"""PNG and other ordinary images, through Pillow. It has no 16-bit colour, so PyAV moves those samples."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import BytesIO
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.still import Pixels, Still, check_size, flattened, in_eight_bits, plausible_dpi

WRITTEN = {
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".pbm": "PPM",
    ".pgm": "PPM",
    ".ppm": "PPM",
    ".pnm": "PPM",
}
_READ = ("PNG", "TIFF", "BMP", "PPM", "GIF", "WEBP", "AVIF", "QOI", "PCX", "TGA")
_ORIENTATION, _BITS_PER_SAMPLE = 274, 258
_PNG_DEPTH, _PNG_HEAD = 24, 33
"""Where a PNG has its bit depth, and where its IHDR chunk ends."""


_is_reading = ContextVar("is_reading", default=False)


class _MatchesWhileReading(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _is_reading.get()


class _WarningWhileReading(Warning, metaclass=_MatchesWhileReading):
    """To a warnings filter, this is every category in a thread that is reading an image, and none elsewhere."""


@contextmanager
def _pillow_silenced() -> Iterator[None]:
    """Pillow warns of odd tags and large pictures, which we handle. `catch_warnings` would silence every thread."""
    if not warnings.filters or warnings.filters[0][2] is not _WarningWhileReading:  # the first match decides
        warnings.filterwarnings("ignore", category=_WarningWhileReading, module=r"PIL\.")
    token = _is_reading.set(True)
    try:
        yield
    finally:
        _is_reading.reset(token)


class ImageFile:
    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        with self._explained():
            Image.init()
            self._image = Image.open(BytesIO(data), formats=[format for format in _READ if format in Image.OPEN])
            self.pages: int = getattr(self._image, "n_frames", 1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with _pillow_silenced():
                yield
        except UnidentifiedImageError:
            raise HalfpelError(f"{self._name} is no image that halfpel reads; convert it to PNG") from None
        except (HalfpelError, MemoryError):
            raise
        except Exception as error:  # a damaged file can make Pillow raise almost anything
            raise HalfpelError(f"cannot read {self._name}: {error}") from error

    def read(self, page: int) -> Still:
        image = self._image
        with self._explained():
            image.seek(page)
            check_size(*image.size)
            pixels = _deep_colour(self._data) if page == 0 and self._has_deep_colour() else _pixels(image)
            orientation = image.getexif().get(_ORIENTATION)  # gone if loading has turned the picture
            profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
            still = Still(np.ascontiguousarray(pixels), profile or None, plausible_dpi(image.info.get("dpi")))
        return still.upright(orientation if isinstance(orientation, int) else 1)

    def _has_deep_colour(self) -> bool:
        image: Any = self._image
        if image.mode not in ("RGB", "RGBA"):
            return False
        if image.format == "PPM":
            return bool(image.tile[0].codec_name != "raw" and image.tile[0].args[-1] > 255)
        if image.format == "TIFF":
            return 16 in image.tag_v2.get(_BITS_PER_SAMPLE, ())
        return bool(image.format == "PNG" and self._data[_PNG_DEPTH] == 16)


def _pixels(image: Image.Image) -> Pixels:
    """With alpha as a last channel, if there is any."""
    if image.mode == "F":
        raise ValueError("its samples are floating-point numbers; convert it to 8 or 16 bits")
    if image.mode.startswith("I"):
        samples = np.asarray(image)
        if samples.min() < 0 or samples.max() > 0xFFFF:
            raise ValueError("its samples do not fit in 16 bits")
        return samples.astype(np.uint16)
    mode = ("L" if image.mode in ("1", "L", "LA") else "RGB") + "A" * image.has_transparency_data
    return np.asarray(image if image.mode == mode else image.convert(mode))


def _deep_colour(data: bytes) -> Pixels:
    import av

    with av.open(BytesIO(data), "r") as container:
        frame = next(container.decode(video=0))
    has_alpha = any(component.is_alpha for component in frame.format.components)
    pixels = np.array(frame.to_ndarray(format="rgba64le" if has_alpha else "rgb48le"), np.uint16)
    return pixels if frame.format.is_rgb else pixels[..., ::3]


def image_bytes(still: Still, suffix: str, *, bilevel: bool = False) -> bytes:
    """A file of one of the `WRITTEN` kinds."""
    format, pixels = WRITTEN[suffix], still.pixels
    if format not in ("PNG", "TIFF"):
        pixels = flattened(pixels, "the picture")
    if pixels.itemsize > 1 and format == "PNG" and pixels.ndim == 3:
        return _deep_png(still)
    if pixels.itemsize > 1 and (pixels.ndim == 3 or format == "BMP"):
        notices.warning(f"the picture is cut to 8 bits for {suffix}; a .png keeps them all")
        pixels = in_eight_bits(pixels)
    image = Image.fromarray(pixels > 0 if bilevel and suffix != ".pgm" else pixels)
    extras: dict[str, Any] = {"icc_profile": still.profile, "dpi": plausible_dpi(still.dpi)}
    out = BytesIO()
    image.save(out, format, compress_level=3, **{name: value for name, value in extras.items() if value})
    return out.getvalue()


def _deep_png(still: Still) -> bytes:
    import av

    encoder = av.CodecContext.create("png", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.height, encoder.width = still.pixels.shape[:2]
    encoder.pix_fmt = format = {2: "ya16be", 3: "rgb48be", 4: "rgba64be"}[still.pixels.shape[2]]
    frame = av.VideoFrame(encoder.width, encoder.height, format)
    rows = np.frombuffer(frame.planes[0], ">u2").reshape(encoder.height, -1)  # type: ignore[call-overload]
    rows[:, : still.pixels[0].size] = still.pixels.reshape(encoder.height, -1)
    png = b"".join(map(bytes, encoder.encode(frame) + encoder.encode(None)))
    chunks = [b"iCCPICC profile\0\0" + zlib.compress(still.profile)] if still.profile else []
    if still.dpi:
        chunks.append(b"pHYs" + struct.pack(">IIB", *(round(dots / 0.0254) for dots in still.dpi), 1))
    framed = b"".join(struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks)
    rest = png[_PNG_HEAD:]
    if rest[4:8] == b"pHYs":  # FFmpeg's has only the shape of a pixel
        rest = rest[12 + int.from_bytes(rest[:4]) :]
    return png[:_PNG_HEAD] + framed + rest
