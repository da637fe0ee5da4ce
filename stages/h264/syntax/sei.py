"""The two SEI messages that matter here.

A recovery point (D.1.8) lets decoding start without an IDR. Unregistered user data (D.1.7) holds a picture's metadata.
"""

import re
from collections.abc import Iterator

from halfpel.stages.h264.syntax.nal import SEI, START_CODE, HeaderWriter, nal_unit, unescaped

USER_DATA, RECOVERY_POINT = 5, 6
"""Their payloadTypes."""
METADATA_UUID = bytes.fromhex("9a4c7e52d1b3486fa7e56c1f28b9d034")
_TRAILING_BITS = b"\x80"
_FIRST_SLICE = re.compile(rb"\x00?\x00\x00\x01[\x01\x21\x41\x61\x05\x25\x45\x65]")


def has_recovery_point(data: bytes) -> bool:
    return any(type == RECOVERY_POINT for type, _ in _messages(data))


def read_metadata(data: bytes) -> bytes | None:
    """From the payload of an SEI unit."""
    found = (body for type, body in _messages(data) if type == USER_DATA and body.startswith(METADATA_UUID))
    return next((body.removeprefix(METADATA_UUID) for body in found), None)


def metadata_in(picture: bytes) -> bytes | None:
    """From a whole picture, with its start codes."""
    head = picture[: found.start()] if (found := _FIRST_SLICE.search(picture)) else picture
    units = (unit for unit in head.split(START_CODE[1:]) if unit[:1] == bytes([SEI]) and METADATA_UUID in unit)
    return next((read_metadata(bytes(unescaped(unit[1:]))) for unit in units), None)


def with_metadata(picture: bytes, metadata: bytes) -> bytes:
    found, (full, rest) = _FIRST_SLICE.search(picture), divmod(len(METADATA_UUID) + len(metadata), 255)
    assert found is not None
    message = bytes([USER_DATA, *[255] * full, rest]) + METADATA_UUID + metadata
    return picture[: found.start()] + nal_unit(SEI, 0, message + _TRAILING_BITS) + picture[found.start() :]


def _messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 2 < len(data):
        type, at = _number(data, at)
        size, at = _number(data, at)
        yield type, data[at : at + size]
        at += size


def _number(data: bytes, start: int) -> tuple[int, int]:
    """A payloadType or payloadSize (7.3.2.3.1), and where it ends. It is a sum of bytes, up to the first below 255."""
    end = len(data) - len(data[start:].lstrip(b"\xff")) + 1
    return sum(data[start:end]), end


def write_recovery_point(frames: int) -> bytes:
    """The NAL unit which promises that pictures are exact once frame_num has risen by `frames`."""
    fields = HeaderWriter()
    fields.unsigned(frames)
    fields.flags(True, False, False, False)  # an exact match, no broken link, no changing slice groups
    message = fields.payload()
    return nal_unit(SEI, 0, bytes([RECOVERY_POINT, len(message)]) + message + _TRAILING_BITS)
