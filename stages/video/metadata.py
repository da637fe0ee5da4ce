"""A user's value that rides with a picture, as the bytes that a codec puts in its stream.

They are a letter, J for JSON in UTF-8 or B for plain bytes; the content; and the CRC-32 of both, highest byte first.
"""

import json
import zlib
from typing import Any

from halfpel.stages.errors import SettingError

LARGEST = 60_000
"""Bytes of content. One JPEG segment holds it."""
LABEL = b"halfpel\0"
"""Marks it where a standard has no other way to tell whose data it is."""

_JSON, _BYTES = b"J", b"B"


def packed(value: object) -> bytes:
    """numpy's arrays and numbers become JSON's."""
    if isinstance(value, bytes | bytearray | memoryview):
        kind, content = _BYTES, bytes(value)
    else:
        try:
            kind, content = _JSON, json.dumps(value, allow_nan=False, separators=(",", ":"), default=_plain).encode()
        except (TypeError, ValueError, RecursionError) as error:
            raise SettingError(f"metadata must be bytes or a JSON value: {error}") from None
    if len(content) > LARGEST:
        raise SettingError(f"this frame's metadata has {len(content):,} bytes, and the limit is {LARGEST:,}")
    return kind + content + zlib.crc32(kind + content).to_bytes(4)


def unpacked(data: bytes | None) -> Any:
    """None if it is damaged."""
    if not data or zlib.crc32(data[:-4]).to_bytes(4) != data[-4:]:
        return None
    try:
        return data[1:-4] if data[:1] == _BYTES else json.loads(data[1:-4]) if data[:1] == _JSON else None
    except (ValueError, RecursionError):
        return None


def _plain(value: Any) -> Any:
    if not callable(getattr(value, "tolist", None)):
        raise TypeError(f"{type(value).__name__} is neither")
    return value.tolist()
