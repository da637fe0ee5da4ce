"""H.263 as the samples of 3GP and MP4 (3GPP TS 26.244, 6.6 and 6.8)."""

import struct

from halfpel.io.formats.carriage import Mp4Mapping
from halfpel.io.formats.headers import h263
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import StreamDescription

ENTRIES = "s263", "h263", "H263"
_VENDOR = b"hpel"
_PROFILES = {0: "", 2: "F", 1: "IJT", 3: "IJKT", 5: "DFIJT", 6: "DFIJKT"}
"""The annexes of each (H.263, Annex X). A stream with others gets the last, which comes nearest."""


_LEVELS = {10: (99, 1485), 20: (396, 5940), 30: (396, 11880), 50: (396, 19800), 60: (810, 40500), 70: (1620, 81000)}
"""The macroblocks of a picture and of a second. Bitrates are left aside, since a file's is not known at its start."""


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


def _level(format: VideoFormat) -> int:
    count = -(-format.width // 16) * -(-format.height // 16)
    fitting = (
        level for level, (most, a_second) in _LEVELS.items() if count <= most and count * format.rate <= a_second
    )
    return next(fitting, max(_LEVELS))


def _box(configuration: bytes, stream: StreamDescription) -> bytes:
    return _VENDOR + bytes((0, _level(stream.format), configuration[0]))


MAPPING = Mp4Mapping(ENTRIES, "d263", _Packer, _box)
