"""What a PMT says of sound: by stream type, by registration, and by DVB's descriptors (EN 300 468)."""

from collections.abc import Iterator
from typing import NamedTuple

from halfpel.io.formats.sound_frames import opus_head

BY_CONTENT, FOREIGN = "by content", "foreign"
"""In place of a codec's name: the stream's bytes must tell, or it is none that halfpel carries over."""

BY_TYPE = {
    **{0x03: "mp2", 0x04: "mp2", 0x0F: "aac", 0x11: "aac_latm", 0x81: "ac3", 0x87: "eac3", 0x8A: "dts"},
    **dict.fromkeys((0x1C, 0x2D), FOREIGN),  # MPEG-4 audio with no framing, and MPEG-H
}
_BLU_RAY = b"HDMV"
_BY_BLU_RAY_TYPE = {0x80: "pcm_bluray", 0x82: "dts", 0x83: "truehd", 0x84: "eac3", 0x85: "dts", 0x86: "dts"}
_PRIVATE_DATA = 0x06
_USER_TYPES = range(0x80, 0x100)
_SOUND_IF_IT_LOOKS_SO = _PRIVATE_DATA, 0x82, 0x83, 0x84, 0x85
"""FFmpeg gives DTS and TrueHD their Blu-ray types in any stream. In cable television those mean other things."""
_REGISTRATION, _EXTENSION = 0x05, 0x7F
_BY_DESCRIPTOR = {0x6A: "ac3", 0x7A: "eac3", 0x7B: "dts", 0x7C: "aac"}
_BY_EXTENSION = {b"\x0e": "dts", b"\x15": FOREIGN, b"\x21": FOREIGN}
"""DTS-HD, AC-4 and DTS-UHD."""
_OPUS_EXTENSION = b"\x80"
_BY_REGISTRATION = {
    **{b"AC-3": "ac3", b"EAC3": "eac3", b"BSSD": "s302m", b"Opus": "opus", b"AC-4": FOREIGN},
    **dict.fromkeys((b"DTS1", b"DTS2", b"DTS3", b"DTSH"), "dts"),
}
_SAY_NOTHING = {0x0A, 0x0E, 0x52}
"""The descriptors of language, of the highest bitrate, and of a component's tag."""


class SoundType(NamedTuple):
    codec: str | None = None
    """FFmpeg's name for it. None if the stream is no sound."""
    configuration: bytes = b""
    is_certain: bool = True
    """That it is sound."""


def sound_type(stream_type: int, descriptors: bytes, program_descriptors: bytes) -> SoundType:
    own = list(_descriptors(descriptors))
    is_blu_ray = any(tag == _REGISTRATION and body[:4] == _BLU_RAY for tag, body in _descriptors(program_descriptors))
    is_blu_ray |= any(tag == _REGISTRATION and body[:4] == _BLU_RAY for tag, body in own)
    codec = BY_TYPE.get(stream_type) or (_BY_BLU_RAY_TYPE.get(stream_type) if is_blu_ray else None)
    if codec is None and (stream_type == _PRIVATE_DATA or stream_type in _USER_TYPES):
        codec = next(filter(None, (_described(tag, body) for tag, body in own)), None)
    if codec == "opus":
        codes = [body[1] for tag, body in own if tag == _EXTENSION and body[:1] == _OPUS_EXTENSION and body[1:]]
        head = opus_head(codes[0] if codes else 2)
        return SoundType(codec, head) if head else SoundType(FOREIGN)
    if codec is None and stream_type in _SOUND_IF_IT_LOOKS_SO and all(tag in _SAY_NOTHING for tag, _ in own):
        return SoundType(BY_CONTENT, is_certain=is_blu_ray)  # so FFmpeg writes the codecs that no disc has
    return SoundType(codec)


def _descriptors(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 2 <= len(data):
        end = at + 2 + data[at + 1]
        yield data[at], data[at + 2 : end]
        at = end


def _described(tag: int, body: bytes) -> str | None:
    if tag == _REGISTRATION:
        return _BY_REGISTRATION.get(body[:4])
    return _BY_EXTENSION.get(body[:1]) if tag == _EXTENSION else _BY_DESCRIPTOR.get(tag)
