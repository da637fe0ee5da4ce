"""H.263 as the samples of 3GP and MP4 (3GPP TS 26.244, 6.6 and 6.8)."""

import struct
from typing import NamedTuple

from halfpel.io.formats.carriage import Mp4Mapping
from halfpel.io.formats.headers import h263
from halfpel.stages.video.packet import StreamDescription

_VENDOR = b"hpel"
_PROFILES = {0: "", 2: "F", 1: "IJT", 3: "IJKT", 5: "DFIJT", 6: "DFIJKT"}
"""The annexes of each (H.263, Annex X). A stream with others gets the last, which comes nearest."""


class _Level(NamedTuple):
    number: int
    macroblocks: int
    macroblocks_a_second: int
    bitrate: int


_LEVELS = (
    _Level(10, 99, 1485, 64_000),
    _Level(45, 99, 1485, 128_000),
    _Level(20, 396, 5940, 128_000),
    _Level(30, 396, 11880, 384_000),
    _Level(40, 396, 11880, 2_048_000),
    _Level(50, 396, 19800, 4_096_000),
    _Level(60, 810, 40500, 8_192_000),
    _Level(70, 1620, 81000, 16_384_000),
)


class _Packer:
    size_step = 1
    codec_string = "s263"

    def __init__(self, first_picture: bytes) -> None:
        """The size is a part of the configuration so that a recording begins a new file where it changes."""
        size, _, annexes, _ = h263.outline(first_picture) or h263.Outline(None, False, frozenset())
        profile = next((number for number, own in _PROFILES.items() if annexes.issubset(own)), max(_PROFILES))
        self.configuration = struct.pack(">BHH", profile, *size or (0, 0))

    def samples(self, picture: bytes) -> tuple[list[bytes], bool]:
        return [picture], h263.is_intra(picture)


def _level(stream: StreamDescription) -> int:
    """By the size and the frame rate alone, if no bitrate is kept to."""
    format, bitrate = stream.format, stream.max_bitrate * stream.buffer_is_obeyed
    count = -(-format.width // 16) * -(-format.height // 16)
    for level in _LEVELS:
        if (
            count <= level.macroblocks
            and count * format.rate <= level.macroblocks_a_second
            and bitrate <= level.bitrate
        ):
            break
    return level.number


def _box(configuration: bytes, stream: StreamDescription) -> bytes:
    return _VENDOR + bytes((0, _level(stream), configuration[0]))


MAPPING = Mp4Mapping(("s263", "h263", "H263"), "d263", _Packer, _box)
