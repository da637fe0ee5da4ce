"""A picture's metadata as user data just before its VOP. It is in Base64, which holds no start code."""

import base64
import binascii

from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.mpeg4.syntax.layer import USER_DATA, VOP
from halfpel.stages.video.metadata import LABEL

START = PREFIX + bytes([USER_DATA]) + LABEL


def with_metadata(picture: bytes, metadata: bytes) -> bytes:
    at = picture.find(PREFIX + bytes([VOP]))
    return picture if at < 0 else b"".join((picture[:at], START, base64.b64encode(metadata), picture[at:]))


def metadata_in(picture: bytes) -> bytes | None:
    try:
        return base64.b64decode(picture.partition(START)[2].partition(b"\0")[0]) or None
    except binascii.Error:
        return None
