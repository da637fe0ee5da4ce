"""What application segments say of a picture: JFIF, EXIF, the ICC profile and Adobe's colour transform."""

import struct
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from halfpel.stages.errors import SettingError
from halfpel.stages.jpeg.syntax.headers import (
    APP0,
    APP1,
    APP2,
    APP14,
    APP15,
    COM,
    START,
    FrameHeader,
    next_segment,
    segment,
)
from halfpel.stages.video.metadata import LABEL
from halfpel.stages.video.packet import RATE_COMMENT

ColourSpace = Literal["grey", "ycbcr", "rgb", "differences", "cmyk", "ycck"]
"""`differences` is FFmpeg's lossless RGB, in 9 bits: (R + 2G + B) / 4, B - G and R - G."""

_JFIF, _EXIF, _ICC, _ADOBE = b"JFIF\0", b"Exif\0\0", b"ICC_PROFILE\0", b"Adobe"
_ORIENTATION_TAG, _SHORT_TYPE = 274, 3
_PROFILE_CHUNK = 0xFFFF - 2 - len(_ICC) - 2
_NO_UNIT, _PER_INCH, _PER_CENTIMETRE = 0, 1, 2


@dataclass(slots=True)
class Metadata:
    jfif: bool = False
    """Whether there is a JFIF segment, which implies YCbCr."""
    transform: int | None = None
    """From Adobe's segment: 0 if the colours are coded as they are, and more if they were turned into YCbCr."""
    orientation: int | None = None
    dpi: tuple[float, float] | None = None
    sample_aspect: Fraction = Fraction(1)
    rate: Fraction | None = None
    users_own: bytes | None = None
    """What rides with a frame of Motion JPEG."""
    _chunks: dict[int, bytes] = field(default_factory=dict)
    """The parts of the ICC profile, by number. A segment is too small for some profiles."""
    _chunk_count: int = 0

    def read(self, marker: int, payload: bytes) -> None:
        """A damaged segment is passed over: the picture does not depend on it."""
        with suppress(struct.error):
            if marker == APP0 and payload.startswith(_JFIF):
                self._read_jfif(payload)
            elif marker == APP1 and payload.startswith(_EXIF) and self.orientation is None:
                self.orientation = _orientation(payload[len(_EXIF) :])
            elif marker == APP2 and payload.startswith(_ICC):
                number, self._chunk_count = struct.unpack_from("2B", payload, len(_ICC))
                self._chunks[number] = payload[len(_ICC) + 2 :]
            elif marker == APP14 and payload.startswith(_ADOBE):
                _version, _flags, self.transform = struct.unpack_from(">HIB", payload, len(_ADOBE))
            elif marker == APP15 and payload.startswith(LABEL):
                self.users_own = payload.removeprefix(LABEL)
            elif marker == COM and (rate := RATE_COMMENT.fullmatch(payload)):
                self.rate = Fraction(rate[1].decode())

    def _read_jfif(self, payload: bytes) -> None:
        self.jfif = True
        _version, unit, across, down = struct.unpack_from(">HBHH", payload, len(_JFIF))
        if across and down:
            self.sample_aspect = Fraction(across, down) if unit == _NO_UNIT else Fraction(down, across)
            scale = {_PER_INCH: 1, _PER_CENTIMETRE: 2.54}.get(unit)
            self.dpi = (scale * across, scale * down) if scale else None

    @property
    def profile(self) -> bytes | None:
        if not self._chunks or len(self._chunks) != self._chunk_count:
            return None
        return b"".join(chunk for _, chunk in sorted(self._chunks.items()))

    def colour_space(self, frame: FrameHeader) -> ColourSpace:
        """T.81 says nothing of colour. These are the conventions of T.871, T.872 and libjpeg.

        Writers of lossless files add a JFIF segment out of habit, but YCbCr would not be lossless. As in FFmpeg, those
        are RGB unless their sampling says otherwise.
        """
        if len(frame.components) == 1:
            return "grey"
        if len(frame.components) == 4:
            return "ycck" if self.transform else "cmyk"
        if frame.lossless:
            if self.transform is not None:
                return "ycbcr" if self.transform else "rgb"
            if any((component.horizontal, component.vertical) != (1, 1) for component in frame.components):
                return "rgb" if bytes(c.id for c in frame.components) == b"RGB" else "ycbcr"
            return "differences" if frame.precision == 9 else "rgb"
        if self.jfif:
            return "ycbcr"
        if self.transform is not None:
            return "ycbcr" if self.transform else "rgb"
        return "rgb" if bytes(c.id for c in frame.components) == b"RGB" else "ycbcr"


def _orientation(tiff: bytes) -> int | None:
    """EXIF data is a small TIFF file. The orientation is among the entries, of 12 bytes, in its first directory."""
    order = "<" if tiff.startswith(b"II") else ">"
    (directory,) = struct.unpack_from(order + "I", tiff, 4)
    (count,) = struct.unpack_from(order + "H", tiff, directory)
    for at in range(directory + 2, directory + 2 + 12 * count, 12):
        tag, type, _count, value, rest = struct.unpack_from(order + "HHIHH", tiff, at)
        if tag == _ORIENTATION_TAG:
            return int(value if type == _SHORT_TYPE else value | rest)  # a small LONG lies in either half
    return None


def jfif_segment(density: tuple[float, float] | None, *, per_inch: bool = True) -> bytes:
    """Without a unit, the densities are the width and height of a pixel, as FFmpeg takes them."""
    across, down = (min(max(round(value), 1), 0xFFFF) for value in density or (1, 1))
    unit = _PER_INCH if density and per_inch else _NO_UNIT
    return segment(APP0, _JFIF + struct.pack(">BBBHHBB", 1, 2, unit, across, down, 0, 0))


def rate_segment(rate: Fraction) -> bytes:
    """The comment that gives the frame rate of Motion JPEG. `RATE_COMMENT` reads it."""
    return segment(COM, b"%d/%d frames a second" % rate.as_integer_ratio())


def with_metadata(picture: bytes, metadata: bytes) -> bytes:
    """It goes after the segments that readers look for at the start."""
    at = len(START)
    while (found := next_segment(picture, at)) and found[0] in (APP0, COM):
        at = found[2]
    return picture[:at] + segment(APP15, LABEL + metadata) + picture[at:]


def rgb_segment() -> bytes:
    """Says that the components are red, green and blue."""
    return segment(APP14, _ADOBE + struct.pack(">HHHB", 100, 0, 0, 0))


def profile_segments(profile: bytes) -> bytes:
    chunks = [profile[at : at + _PROFILE_CHUNK] for at in range(0, len(profile), _PROFILE_CHUNK)]
    if len(chunks) > 255:
        raise SettingError("the colour profile is over 16 MB, which no JPEG can hold")
    return b"".join(segment(APP2, _ICC + bytes([n, len(chunks)]) + chunk) for n, chunk in enumerate(chunks, 1))
