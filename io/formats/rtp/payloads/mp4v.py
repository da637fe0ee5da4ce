"""MPEG-4 Visual as the payload of RTP (RFC 6416, sections 5 and 7.1)."""

import re
from collections.abc import Iterator, Mapping

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.headers import mpeg4
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.rtp.cutting import parts
from halfpel.io.formats.rtp.header import FIRST_DYNAMIC_TYPE, LONGEST_PAYLOAD
from halfpel.stages.errors import StreamError

_RESYNC_MARKER = re.compile(rb"\x00\x00[\x02-\xff]")
"""From 16 to 22 zeros and a one. It always begins a byte."""


def payloads(picture: bytes) -> Iterator[bytes]:
    """All headers stay with the first video packet (5.2)."""
    markers = _RESYNC_MARKER.finditer(picture, picture.find(mpeg4.VOP))
    return parts(picture, (marker.start() for marker in markers), LONGEST_PAYLOAD)


def _has_headers(payload: bytes) -> bool:
    return bool(mpeg4.SIGNATURE.opens(payload))


class _Unpacker:
    def __init__(self, pieces: Pieces, parameters: Mapping[str, str]) -> None:
        self._pieces = pieces
        try:
            self._configuration = bytes.fromhex(parameters.get("config", ""))
        except ValueError:
            raise StreamError("the SDP file's config is not hexadecimal") from None

    def can_start(self, payload: bytes) -> bool:
        return _has_headers(payload) or (bool(self._configuration) and mpeg4.is_intra(payload))

    def push(self, payload: bytes, marker: bool) -> None:
        if self._configuration and not _has_headers(payload):
            self._pieces.video(self._configuration)
        self._configuration = b""
        self._pieces.video(payload)
        if marker:
            self._pieces.end_picture()

    def lose(self) -> None:
        self._pieces.lose()


def _parameters(keyframe: bytes) -> str:
    configuration = mpeg4.configuration(keyframe)
    profile = f"profile-level-id={mpeg4.profile_and_level(configuration)}"
    return f"{profile}; config={configuration.hex().upper()}" if configuration else profile


PAYLOAD = PayloadFormat(
    name="MP4V-ES",
    type=FIRST_DYNAMIC_TYPE,
    signature=mpeg4.SIGNATURE,
    packer=lambda: payloads,
    unpacker=_Unpacker,
    announces=_has_headers,
    parameters=_parameters,
    says_goodbye=True,  # FFmpeg takes an end code for a damaged picture
)
