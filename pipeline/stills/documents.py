"""Opens a file of still pictures, whose kind is told by its content."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from numpy.typing import NDArray

from halfpel.io.files import STANDARD, Location, explained, name_of, open_input, regular_size
from halfpel.io.formats import tiff
from halfpel.pipeline.stills import jpeg2000
from halfpel.pipeline.stills.fax import decode_tiff_page
from halfpel.pipeline.stills.jpeg2000 import Reading
from halfpel.stages.errors import HalfpelError, SettingError, StreamError, UnsupportedError, notices
from halfpel.stages.fax.decoder import RawStream, Strip
from halfpel.stages.jpeg.decoder.still import decode
from halfpel.stages.jpeg.decoder.to_pixels import to_still
from halfpel.stages.jpeg.syntax import headers
from halfpel.stages.jpeg2000.decoder import still as wavelet_decoder
from halfpel.stages.jpeg2000.syntax import boxes
from halfpel.stages.video.still import Still, plausible_dpi

Coded = Location | bytes | bytearray | memoryview
"""A file, or its content."""

_OTHER_IMAGES = (b"\x89PNG", b"GIF8", b"BM", b"RIFF", b"%PDF")
"""Not worth searching for fax lines."""


@dataclass(frozen=True, slots=True)
class Document:
    name: str
    pages: int
    read: Callable[[int], Still]
    """Decodes a page, counted from 0."""
    is_bilevel: Callable[[int], bool] = lambda _: False


def open_coded(source: Coded, *, inverted: bool, reading: Reading) -> Document:
    """JPEG, JPEG 2000 or fax. `inverted` is for raw Group 3, which does not say."""
    data, name = _content(source)
    if not isinstance(data, bytes) or data.startswith(boxes.SIGNATURES):
        return _jpeg2000(data, name, reading)
    if document := _ours(data, name, inverted):
        for option in (option for option, value in asdict(reading).items() if value is not None):
            raise SettingError(f"--{option} is for JPEG 2000, which {name} is not")
        return document
    if data.startswith(tiff.SIGNATURES):
        raise UnsupportedError(f"{name} is a TIFF file, but not of fax pages: its compression is not Group 3 or 4")
    raise StreamError(f"{name} is not a JPEG, JPEG 2000, a fax TIFF or raw Group 3")


def components_in(source: Coded, reading: Reading) -> list[NDArray[Any]]:
    data, name = _content(source)
    if isinstance(data, bytes) and not data.startswith(boxes.SIGNATURES):
        raise StreamError(f"{name} is not JPEG 2000")
    with _naming(name):
        return jpeg2000.read(data, name, reading, wavelet_decoder.decode_planes)


def open_any(source: Location, threads: int | None) -> Document:
    """Also ordinary images."""
    from halfpel.io.frames.images import ImageFile

    data, name = _content(source)
    if not isinstance(data, bytes) or data.startswith(boxes.SIGNATURES):
        return _jpeg2000(data, name, Reading(threads=threads))
    if data.startswith((headers.START, *tiff.SIGNATURES)) and (document := _ours(data, name, False)):
        return document
    try:
        image = ImageFile(data, name)
    except HalfpelError:  # raw Group 3 has no signature, so it is tried last
        if document := _ours(data, name, False):
            return document
        raise
    return Document(name, image.pages, image.read)


def _content(source: Coded) -> tuple[bytes | Location, str]:
    """And its name. A JPEG 2000 file is left where it is, to be read in pieces."""
    if isinstance(source, bytes | bytearray | memoryview):
        return bytes(source), "the picture"
    with open_input(source) as file, explained("read", name_of(source)):
        if source != STANDARD and regular_size(file):
            if file.read(len(boxes.SIGNATURE)).startswith(boxes.SIGNATURES):
                return source, name_of(source)
            file.seek(0)
        return file.readall(), name_of(source)


def _jpeg2000(source: bytes | Location, name: str, reading: Reading) -> Document:
    def read(_: int) -> Still:
        with _naming(name):
            return jpeg2000.read(source, name, reading, wavelet_decoder.decode)

    return Document(name, 1, read)


def _ours(data: bytes, name: str, inverted: bool) -> Document | None:
    if data.startswith(headers.START):
        return Document(name, 1, lambda _: _jpeg(data, name))
    with _naming(name):
        if data.startswith(tiff.SIGNATURES):
            return _tiff(data, name)
        raw = None if data.startswith(_OTHER_IMAGES) else RawStream.recognise(data, inverted=inverted)
    if raw is None:
        return None
    return Document(
        name, len(raw.pages), lambda page: Still(_reported(raw.decode(page), name, page).pixels), lambda _: True
    )


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except StreamError as error:
        raise type(error)(f"cannot decode {name}: {error}") from None


def _jpeg(data: bytes, name: str) -> Still:
    with _naming(name):
        picture = decode(data)
    if picture.fault:
        notices.warning(f"{name} {picture.fault}; what it lacks is grey or blurred")
    return to_still(picture)


def _tiff(data: bytes, name: str) -> Document | None:
    found: list[tiff.Directory] = []
    try:
        found.extend(tiff.directories(data))
    except StreamError as error:
        if not found:
            raise
        notices.warning(f"{name} is read only up to page {len(found)}: {error}")
    if not any(directory.is_fax for directory in found):
        return None

    def read(number: int) -> Still:
        if not found[number].is_fax:
            return _other_page(found[number], f"page {number + 1} of {name}")
        with _naming(name):
            page = found[number].page()
        pixels = _reported(decode_tiff_page(page), name, number).pixels
        return Still(pixels, dpi=plausible_dpi(page.dpi)).upright(page.orientation)

    return Document(name, len(found), read, lambda number: found[number].is_fax)


def _other_page(directory: tiff.Directory, name: str) -> Still:
    """Scanners keep a document's grey and colour pages among its fax pages."""
    from halfpel.io.frames.images import ImageFile

    try:
        return ImageFile(directory.alone(), name).read(0)
    except HalfpelError as error:
        raise StreamError(f"{error}; --page picks another") from error


def _reported(strip: Strip, name: str, page: int) -> Strip:
    if strip.damaged:
        notices.warning(f"{name}, page {page + 1}: {strip.damaged} of {len(strip.pixels)} lines are damaged or missing")
    return strip
