"""The start codes of MPEG-4 Visual (ISO 14496-2, 6.2.1), and the headers that configure a decoder."""

import re

from halfpel.io.formats.carriage import Signature

START_CODE = b"\0\0\1"
VOP, END_CODE = START_CODE + b"\xb6", START_CODE + b"\xb1"
SIMPLE_LEVEL_1 = 1
"""What a stream is taken for that names no profile (RFC 6416, 7.1)."""

_SEQUENCE = START_CODE + b"\xb0"
_FRAME_SIZE, _LONGEST_HEADERS = START_CODE + b"\xb2halfpel size ", 1024
_LAYER = re.compile(rb"\x00\x00\x01[\x20-\x2f]")
_ENTRY = re.compile(
    rb"\x00\x00\x01(?:\xb0.\x00\x00\x01[\xb2\xb5]"
    rb"|[\x00-\x09\x0c-\x1f]\x00\x00\x01[\x20-\x2f](?!\x00\x00).."
    rb"|[\x20-\x2f](?!\x00\x00).{3,400}?\x00\x00\x01\xb6)",
    re.DOTALL,
)
"""A sequence header, an object with its layer, or a layer and soon a VOP.

In MPEG-1 and MPEG-2 each has a reserved code or an empty slice. Objects 10 and 11 would be end codes of H.264. No layer
begins with two zeros, as the next number in a table of sizes would.
"""
_RARE_START = re.compile(rb"\x00\x00\x01(?:[\x00-\x1f]\x00\x00[\x80-\x83]|\xbe..[\x80-\xfe])", re.DOTALL)
"""An object with short headers, or still texture, whose marker bit tells it from a program stream's padding."""


def _opens(head: bytes) -> bool:
    start = b"\0\0" + head.lstrip(b"\0")
    return head.startswith(b"\0\0") and bool(_ENTRY.match(start) or _RARE_START.match(start))


SIGNATURE = Signature(_opens, _ENTRY)


def configuration(picture: bytes) -> bytes:
    """The headers up to the end of the video object layer's; nothing if there is none before the VOP."""
    headers = picture.partition(VOP)[0]
    if (layer := _LAYER.search(headers)) is None:
        return b""
    end = headers.find(START_CODE, layer.end())
    return headers if end < 0 else headers[:end]


def is_our_object(picture: memoryview) -> bool:
    """Whether it has the user data that halfpel writes after the headers of a shaped object."""
    return _FRAME_SIZE in bytes(picture[:_LONGEST_HEADERS])


def profile_and_level(configuration: bytes) -> int:
    return int.from_bytes(configuration.partition(_SEQUENCE)[2][:1]) or SIMPLE_LEVEL_1


def is_intra(picture: bytes) -> bool:
    """Whether its first VOP is an I-VOP."""
    at = picture.find(VOP)
    return 0 <= at < len(picture) - len(VOP) and picture[at + len(VOP)] >> 6 == 0
