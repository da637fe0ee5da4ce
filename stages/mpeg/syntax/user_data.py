"""A picture's metadata as user data (6.2.2.2.2), between its header and its first slice.

It is in Base64, which holds no start code, and in sections so short that a parser need not wait for a long one.
"""

import base64
import binascii
import re

from halfpel.stages.mpeg.syntax.headers import USER_DATA
from halfpel.stages.video.metadata import LABEL, LARGEST

SECTION = 240
MOST_SECTIONS = (LARGEST + 8) * 4 // 3 // SECTION + 1
_START = b"\0\0\1" + bytes((USER_DATA,)) + LABEL
_FIRST_SLICE = re.compile(rb"\x00\x00\x01[\x01-\xaf]")


def with_metadata(picture: bytes, metadata: bytes) -> bytes:
    text, found = base64.b64encode(metadata), _FIRST_SLICE.search(picture)
    assert found is not None
    sections = (_START + text[at : at + SECTION] for at in range(0, len(text), SECTION))
    return b"".join((picture[: found.start()], *sections, picture[found.start() :]))


def joined(sections: list[bytes]) -> bytes | None:
    try:
        return base64.b64decode(b"".join(section.removeprefix(LABEL).rstrip(b"\0") for section in sections)) or None
    except binascii.Error:
        return None
